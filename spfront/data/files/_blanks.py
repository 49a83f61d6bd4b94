"""Text in which runs of blanks separate the cells, as Frontier 4.1 and R write it."""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any

from ..._exceptions import InputError
from ..._text import counted
from ._cells import Rows, trimmed

BLANKS = " "
# R escapes a quotation mark with a backslash, and spreadsheets double it.
_WORD = re.compile(r'"((?:\\"|""|[^"])*)"(?!\S)|(\S+)')
_WHOLE = re.compile(r"\d+\.0*|\d\.\d+[eE]\+?\d\d?")


def lines_of(data: bytes) -> Iterator[tuple[int, str]]:
    """The lines, numbered from 1 and decoded only as they are needed."""
    return enumerate(io.TextIOWrapper(io.BytesIO(data), "utf-8"), 1)


def words_of(line: str) -> list[str]:
    if '"' not in line:
        words = line.split()
        return words if line.isascii() else [trimmed(word) for word in words]
    return [
        trimmed(bare or re.sub(r'[\\"]"', '"', inside))
        for inside, bare in _WORD.findall(line)
    ]


def full_rows(rows: Rows, width: int, data: bytes) -> Rows:
    """Refuse a row of another width: nothing shows which of its cells is missing."""
    odd = {line for line, row in rows.items() if len(row) != width}
    texts = {line: text for line, text in lines_of(data) if line in odd} if odd else {}
    for line, text in texts.items():
        # pandas writes a missing value as nothing between two single blanks.
        cells = next(csv.reader([text], delimiter=BLANKS))
        if len(cells) != width or len(rows[line]) > width:
            raise InputError(
                f"Line {line} has {counted(len(rows[line]), 'cell')} between blanks, "
                f"but the table has {counted(width, 'column')}. Write NA for each "
                "missing value, and put quotes around text that holds a blank. For "
                "notes at the end, pass skipfooter=."
            )
        rows[line] = [trimmed(cell) for cell in cells]
    return rows


def whole_labels(labels: list[Any]) -> list[Any]:
    """Programs that know only real numbers write the id 1 as 1.000000."""
    distinct = set(labels)
    if all(_WHOLE.fullmatch(k) and float(k).is_integer() for k in distinct):
        return [str(int(float(label))) for label in labels]
    return labels
