"""What a cell's spelling shows: a number with either decimal mark, a gap, or text."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..._typing import Array
from ._cells import bytes_of

MISSING_TEXT = {
    "na",
    "n/a",
    "#n/a",
    "n.a.",
    "nan",
    "<na>",
    "null",
    ".",
    "..",
    "...",
    r"\n",
}
# The BEA's and the Census Bureau's marks for a number that exists but is not shown.
WITHHELD = {"(d)", "(l)", "(s)", "(t)", "(z)", "(*)"}
# These could be categories in a column of text, but not in one of numbers.
MISSING_NUMBER = MISSING_TEXT | {
    *WITHHELD,
    "(na)",
    "(nm)",
    "(x)",
    "none",
    "missing",
    "-",
    "--",
    "–",
    "—",
    ":",
    "?",
    "…",
}
_PLAIN_FORMS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {
    ord("−"): ord("-")
}


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), f"[{re.escape(grouping)}]"
    indian = rf"[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|{indian})"
    return re.compile(
        rf"[-+]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


GROUPING = {".": ", '’", ",": ". '’"}
_PATTERNS = {
    mark: _number_pattern(mark, grouping) for mark, grouping in GROUPING.items()
}


def parse_number(text: str, decimal: str) -> float | None:
    text = re.sub(
        r"^([-+(]?)\s*[$€£¥]\s*|\s*[$€£¥]$", r"\1", text.translate(_PLAIN_FORMS)
    )
    # Accountants write a negative number as (5) or 5-.
    text = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", text)
    if not _PATTERNS[decimal].fullmatch(text):
        return float(text) if text.lower() in ("inf", "-inf") else None
    plain = text.translate(dict.fromkeys(map(ord, GROUPING[decimal]))).replace(",", ".")
    return int(plain) if plain.lstrip("-+").isdigit() else float(plain)


class Spelling(NamedTuple):
    """``marks`` are the decimal marks that it can be read with. With ``plain`` ones,
    nothing but its grouping has to be taken out."""

    marks: frozenset[str] = frozenset()
    plain: frozenset[str] = frozenset()
    whole: frozenset[str] = frozenset()
    is_ambiguous: bool = False
    is_code: bool = False
    is_missing: bool = False


_WORD = re.compile(r"[a-dghj-mo-z]", re.IGNORECASE)
_TEXT, _MISSING = Spelling(), Spelling(is_missing=True)


def spelling_of(text: str) -> Spelling:
    if not text or text.casefold() in MISSING_NUMBER:
        return _MISSING
    return _TEXT if _WORD.search(text) else _as_number(text)


def is_text(cell: Any) -> bool:
    """Neither a number nor a mark for a missing one."""
    if not isinstance(cell, str):
        return False
    spelling = spelling_of(cell)
    return not (spelling.marks or spelling.is_missing)


@lru_cache(4096)
def _as_number(text: str) -> Spelling:
    read = {m: v for m in GROUPING if (v := parse_number(text, m)) is not None}
    return Spelling(
        frozenset(read),
        frozenset(m for m in read if _PATTERNS[m].fullmatch(text)),
        frozenset(m for m, value in read.items() if isinstance(value, int)),
        is_ambiguous=len(set(read.values())) > 1,
        is_code=bool(re.fullmatch(r"0\d+", text)),
    )


_AS_ONES = bytes.maketrans(b"023456789", b"1" * 9)
_STARTS_NUMBER = np.isin(np.arange(256), list(b"0123456789.,"))
_LONGEST_PREFIX = 8


def patterns_of(text: pa.Array) -> tuple[list[str], Array]:
    """The cells with each digit but a leading zero as 1; and each cell's pattern.

    A million numbers have a few dozen patterns, which show how they are spelled.
    """
    data, offsets = bytes_of(text)
    masked = np.frombuffer(bytearray(data).translate(_AS_ONES), np.uint8)
    places, ends = offsets[:-1], offsets[1:]
    for _ in range(_LONGEST_PREFIX):
        if not (is_inside := places < ends).all():
            places, ends = places[is_inside], ends[is_inside]
        found = data[places]
        masked[places[found == ord("0")]] = ord("0")
        is_prefix = ~_STARTS_NUMBER[found]
        if not is_prefix.any():
            break
        places, ends = places[is_prefix] + 1, ends[is_prefix]
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(masked)]
    coded = pa.Array.from_buffers(text.type, len(text), buffers).dictionary_encode()
    return coded.dictionary.to_pylist(), coded.indices.to_numpy()
