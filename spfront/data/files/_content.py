"""The bytes of a file: unpacked and, for text, in UTF-8."""

import codecs
import re
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from ..._exceptions import DataWarning, InputError, warn
from ..._text import listing
from ._archives import TABLES, unpacked

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_SCRIPTS = ["gb18030", "big5", "cp932", "cp949", "cp1251"]


class Content(NamedTuple):
    """``name`` is of the file inside any archive; ``is_utf8`` where the source gave
    text, and not bytes."""

    data: bytes
    name: str = ""
    is_utf8: bool = False


def name_of(source: Any) -> str:
    is_path = isinstance(source, str | PathLike)
    return str(source if is_path else getattr(source, "name", ""))


def content_of(source: Any, suffixes: Sequence[str] = TABLES) -> Content:
    """From an archive, it takes the one file with any of the ``suffixes``."""
    data = _all_of(source) if hasattr(source, "read") else _file_bytes(source)
    if isinstance(data, str):
        return Content(data.encode(), name_of(source), True)
    if not isinstance(data, bytes):
        raise InputError(f"A {type(source).__name__} is not a file. Pass the path.")
    return Content(*guarded(unpacked, data, name_of(source), suffixes))


def _all_of(file: Any) -> Any:
    try:
        return file.read()
    except UnicodeDecodeError:
        # A binary file, or one in another encoding, that was opened as text.
        file.buffer.seek(0)
        return file.buffer.read()
    except ValueError as error:
        raise InputError(f"The file could not be read: {error}") from None


def _file_bytes(source: Any) -> bytes:
    try:
        return Path(source).expanduser().read_bytes()
    except (OSError, TypeError) as error:
        raise InputError(
            "Pass a DataFrame, or the path of a file such as CSV, Excel, Stata or "
            f"Parquet. This one could not be opened: {error}"
        ) from None


def guarded(read: Any, *args: Any, **options: Any) -> Any:
    try:
        return read(*args, **options)
    except (ImportError, InputError, MemoryError, DataWarning):
        raise
    # Each format's reader has its own errors for a damaged file.
    except Exception as error:
        raise InputError(
            f"The file is damaged, or not of a supported kind: {error}"
        ) from error


def in_utf8(content: Content, encoding: str | None, names: Iterable[Any] = ()) -> bytes:
    """``names`` are words that the file is known to hold."""
    data = content.data
    is_plain = content.is_utf8 or (
        encoding is None and 0 not in data[:200] and _is_utf8(data)
    )
    if not is_plain:
        data = _decoded(data, encoding or _encoding_that_shows(data, names)).encode()
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\x00")
    if (place := data.find(b"\x00")) >= 0:
        number = data.count(b"\n", 0, place) + 1
        raise InputError(
            f"Line {number} holds a NUL byte, so the file is damaged or is not text. "
            "Export it again."
        )
    return data


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _encoding_that_shows(data: bytes, names: Iterable[Any]) -> str | None:
    """The encoding in which the file holds a known column name that is in another
    script.
    """
    words = [n for n in map(str, names) if re.search(r"[^\x00-\u03ff]{2}", n)]
    for encoding in _OTHER_SCRIPTS:
        text = data[:100_000].decode(encoding, errors="replace")
        if any(word in text for word in [*words, "国家统计局"]):
            return encoding
    return None


def _decoded(content: bytes, encoding: str | None) -> str:
    marked = (
        name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)
    )
    encoding = next(marked, encoding)
    if encoding is None and content[:200].count(0) > len(content[:200]) / 8:
        even, odd = (content[k:200:2].count(0) for k in (0, 1))
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not known. Try 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    cure = (
        "Pass encoding=, such as 'cp1252' (Western), 'cp1250' (Central European), "
        "'cp1251' (Cyrillic) or 'gbk'."
    )
    text = content.decode("cp1252", errors="replace")
    # In Western languages accented letters are scattered. Other scripts, decoded
    # wrongly, give long runs of them.
    if encoding or re.search(r"[^\x00-\x7f]{4}|\ufffd|[ÂÃ][\x80-\xbf]", text):
        raise InputError(
            f"Line {line} is not {encoding or 'UTF-8'}, and the file does not state "
            f"its encoding. {cure}"
        )
    words = dict.fromkeys(re.findall(r"\w*[^\x00-\x7f]\w*", text))
    warn(
        DataWarning(
            "The file is not UTF-8, so it was read as Windows-1252, which gives "
            f"{listing(words, 3)}. Check that these are right. {cure}",
            code="guessed_encoding",
        )
    )
    return text
