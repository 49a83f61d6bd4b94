"""Compressed files and archives: which file they hold, and how large it is."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import PurePosixPath
from typing import IO, Any

from ..._exceptions import DataWarning, InputError, warn
from ..._text import listing, quoted

ZIP = b"PK\x03\x04"
TABLES = (
    *(".csv", ".tsv", ".txt", ".tab", ".dat", ".prn", ".dta", ".parquet"),
    *(".xls", ".xlsx", ".xlsm", ".xlsb", ".ods"),
)
_MOST_BYTES = 10**9
_BYTES_AT_ONCE = 2**24
_MOST_LAYERS = 5
_UNPACK = "If it fits in memory, unpack it yourself and pass the file inside."

_GZIP = b"\x1f\x8b"
_STREAMS: dict[bytes, Callable[..., Any]] = {
    _GZIP: gzip.open,
    rb"BZh\d1AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_UNSUPPORTED = {b"7z\xbc\xaf": "7z", b"Rar!\x1a": "RAR", b"\x28\xb5\x2f\xfd": "zstd"}
_PACKED = re.compile(r"(?i)(\.(gz|bz2|xz|zip|tar|tgz))+$")
_HIDDEN = re.compile(r"(^|/)(__MACOSX/|\.[^/]*$|~\$[^/]*$)")
_PROSE = re.compile(r"(?i)(.*read_?me.*|licen[sc]e)\.txt")
_FAO_DATA = re.compile(r"(.+_)All_Data.*")
_FAO_LISTS = r"(All_Data.*_NOFLAG|\w*Codes|Flags|Elements|Units)"
_LOOKUP = "(codes|flags|elements|units|noflag)"


def unpacked(data: bytes, name: str, suffixes: Sequence[str]) -> tuple[bytes, str]:
    """The innermost file and its name. ``suffixes`` tell data from other members."""
    for _ in range(_MOST_LAYERS):
        if opener := _opener(data):
            name = _inner_name(data, name)
            data = _decompressed(opener, data)
        elif data.startswith(ZIP):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                sizes = {one.filename: one.file_size for one in archive.infolist()}
                # A workbook is an archive too, and stays whole.
                if {"[Content_Types].xml", "mimetype", "xl/workbook.xml"} & set(sizes):
                    _check_size(sum(sizes.values()), "Save the sheet as a CSV file.")
                    return data, name
                name = _only_member(sizes, suffixes)
                _check_size(sizes[name], _UNPACK)
                data = archive.read(name)
        elif data[257:263] in (b"ustar\x00", b"ustar "):
            with tarfile.open(fileobj=io.BytesIO(data)) as tape:
                members: dict[str, Any] = {k.name: k for k in tape if k.isfile()}
                name = _only_member(members, suffixes)
                _check_size(members[name].size, _UNPACK)
                file: Any = tape.extractfile(members[name])
                data = file.read()
        else:
            break
    for signature, kind in _UNSUPPORTED.items():
        if data.startswith(signature):
            raise InputError(f"{kind} archives cannot be read. Unpack this one first.")
    return data, name


def check_unpacked_size(file: IO[bytes]) -> None:
    """Check the size of an archive that another library will open. This moves the
    file's position.
    """
    start = file.read(10)
    file.seek(-len(start), io.SEEK_CUR)
    if opener := _opener(start):
        _stream_size(opener(file))
    elif start.startswith(ZIP):
        with zipfile.ZipFile(file) as archive:
            _check_size(sum(one.file_size for one in archive.infolist()), _UNPACK)


def _opener(data: bytes) -> Callable[..., Any] | None:
    return next((one for mark, one in _STREAMS.items() if re.match(mark, data)), None)


def _check_size(size: int, cure: str) -> None:
    if size > _MOST_BYTES:
        raise InputError(
            f"The file unpacks to {size / 1e9:.2f} GB, and the limit is "
            f"{_MOST_BYTES / 1e9:g} GB. {cure}"
        )


def _stream_size(stream: IO[bytes]) -> int:
    """The unpacked size. A stream does not state it, so the bytes are counted and not
    kept.
    """
    size = stream.tell()
    while piece := stream.read(_BYTES_AT_ONCE):
        if (size := size + len(piece)) > _MOST_BYTES:
            raise InputError(
                f"The file unpacks to more than the limit of {_MOST_BYTES / 1e9:g} GB. "
                f"{_UNPACK}"
            )
    return size


def _decompressed(opener: Callable[..., Any], data: bytes) -> bytes:
    """Only a large file is unpacked twice: first to measure it."""
    with opener(io.BytesIO(data)) as stream:
        whole = stream.read(_MOST_BYTES // 4)
        if not stream.read(1):
            return whole
        del whole
        size = _stream_size(stream)
        stream.seek(0)
        return stream.read(size)


def _inner_name(data: bytes, name: str) -> str:
    """'w.gal' for 'w.gal.gz'. For 'w.gz', the name that gzip's header may hold."""
    name = _PACKED.sub("", name)
    has_only_name = data.startswith(_GZIP) and data[3:4] == b"\x08"
    if has_only_name and not PurePosixPath(name).suffix:
        return data[10:300].partition(b"\x00")[0].decode("latin-1")
    return name


def data_members(names: Iterable[str], suffixes: Sequence[str]) -> list[str]:
    """The members with one of the suffixes, except hidden files and read-me files."""
    return [
        name
        for name in names
        if _PACKED.sub("", name).lower().endswith(tuple(suffixes))
        and not (_HIDDEN.search(name) or _PROSE.fullmatch(PurePosixPath(name).name))
    ]


def _only_member(names: Iterable[str], suffixes: Sequence[str]) -> str:
    files = [name for name in names if not name.endswith("/")]
    tables = data_members(files, suffixes) or data_members(files, [""]) or files
    stems = {name: PurePosixPath(_PACKED.sub("", name)).stem for name in tables}
    for name, stem in stems.items():
        others = (k for k in tables if k != name)
        if all(_is_agencys_companion(stems[k], stem) for k in others):
            return name
    likeliest = [
        name
        for name, stem in stems.items()
        if all(_seems_companion(stems[k], stem) for k in tables if k != name)
    ]
    cure = "Unpack it and pass one file, or pass zipfile.ZipFile(path).open(name)."
    if len(likeliest) != 1:
        raise InputError(f"The archive holds {listing(tables) or 'nothing'}. {cure}")
    warn(
        DataWarning(
            f"The archive holds {listing(tables)}, and {quoted(likeliest[0])} was "
            f"read. Is that the right one? {cure}",
            code="guessed_archive_member",
            subject=likeliest[:1],
        )
    )
    return likeliest[0]


def _is_agencys_companion(other: str, table: str) -> bool:
    """The World Bank and the FAO name their lists of codes after the table itself."""
    if other in (f"Metadata_Country_{table}", f"Metadata_Indicator_{table}"):
        return True
    found = _FAO_DATA.fullmatch(table)
    return bool(found and re.fullmatch(re.escape(found[1]) + _FAO_LISTS, other))


def _seems_companion(other: str, table: str) -> bool:
    """Whether it seems to describe another file, as 'codes' or 'farms_codes' do beside
    'farms'. 'postcodes' does not.
    """
    own = re.escape(re.split(r"[-_ .]", table)[0])
    pattern = rf"(?i).*(metadata|readme).*|({own}[-_ .].*)?{_LOOKUP}"
    return bool(re.fullmatch(pattern, other))
