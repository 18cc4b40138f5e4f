"""Unpacks a compressed file or a zip archive, unless it would be too large."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import IO, Any

from jaxseg._io.tables.names import listed, matching, not_one

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

LARGEST_UNPACKED = 512 * 2**20
ZIP = b"PK\x03\x04"
_BLOCK = 2**20
# By default zstd refuses the window of `zstd --long`. Only the part that is used takes memory.
_WINDOW = zstd.DecompressionParameter.window_log_max
_ANY_WINDOW: dict[int, int] = {_WINDOW: _WINDOW.bounds()[1]}
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Iterator[bytes]]] = {
    rb"\x1f\x8b": lambda file: _blocks(gzip.open(file)),  # noqa: SIM115 - _blocks closes it
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda file: _streams(
        file, lambda: zstd.ZstdDecompressor(options=_ANY_WINDOW)
    ),
    rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)": lambda file: _streams(file, bz2.BZ2Decompressor),
    rb"\xfd7zXZ": lambda file: _streams(
        file, lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ), may_be_padded=True
    ),
}
# A check gets the first bytes and the size so far, and refuses a format with a lower limit.
Check = Callable[[bytes, int], None]
_FAULTS = (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile)
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype", "xl/workbook.xml"}
_BESIDE_THE_DATA = re.compile(r"metadata|^(readme|licen[cs]e|notes?\.)|\.(pdf|md|html?)$")
_DAMAGED = "the compressed file is damaged, cut short or locked; fetch it again, or unpack it"


def is_packed(head: bytes) -> bool:
    """Whether the file is compressed. A workbook is too, and `is_workbook` tells it apart."""
    return head.startswith(ZIP) or any(re.match(magic, head) for magic in _UNPACKERS)


def is_workbook(file: IO[bytes]) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            return not _WORKBOOK_PARTS.isdisjoint(archive.namelist())
    except (*_FAULTS, NotImplementedError) as error:
        raise ValueError(
            "the file is not a workbook or a whole zip archive; fetch it again"
        ) from error
    finally:
        file.seek(0)


def unpacked(
    file: IO[bytes], head: bytes, member: str | None, check: Check
) -> tuple[bytes, list[str]]:
    """The unpacked content, with a notice if it is one of several files. `member` names one."""
    try:
        if not head.startswith(ZIP):
            unpack = next(_UNPACKERS[magic] for magic in _UNPACKERS if re.match(magic, head))
            return _within_limit(file, lambda: unpack(file), check), []
        with zipfile.ZipFile(file) as archive:
            names = [each.filename for each in archive.infolist() if _is_visible(each)]
            name = _chosen(names, member)
            notices = [f"Took {name!r} from the archive."] * (len(names) > 1)
            return _within_limit(file, lambda: _blocks(archive.open(name)), check), notices
    except (*_FAULTS, RuntimeError) as error:
        raise ValueError(_DAMAGED) from error


def _within_limit(file: IO[bytes], blocks: Callable[[], Iterator[bytes]], check: Check) -> bytes:
    """The unpacked content. A first pass measures it, so that a refusal takes no memory."""
    head, size = b"", 0
    for block in blocks():
        head += block[: 2**12 - len(head)]
        if (size := size + len(block)) > LARGEST_UNPACKED:
            raise ValueError("the file unpacks to over the limit of 512 MB; unpack it first")
        check(head, size)
    file.seek(0)
    content = io.BytesIO()
    content.writelines(blocks())
    return content.getvalue()


def _blocks(stream: IO[bytes] | gzip.GzipFile) -> Iterator[bytes]:
    with stream:
        while block := stream.read(_BLOCK):
            yield block


def _streams(
    file: IO[bytes], start: Callable[[], Any], may_be_padded: bool = False
) -> Iterator[bytes]:
    """The blocks of each stream in turn, from the decompressors that `start` makes.

    Python's own readers take a fault in a later stream for trailing junk, and end without a word.
    """
    data = file.read(_BLOCK // 16)
    while data:
        stream = start()
        while not stream.eof:
            if stream.needs_input and not (data := data or file.read(_BLOCK // 16)):
                raise EOFError
            yield stream.decompress(data, _BLOCK)
            data = b""
        data = stream.unused_data or file.read(_BLOCK // 16)
        zeros = 0
        while may_be_padded and data.startswith(b"\0"):
            rest = data.lstrip(b"\0")
            zeros += len(data) - len(rest)
            data = rest or file.read(_BLOCK // 16)
        if zeros % 4:
            raise lzma.LZMAError("padding comes in fours")


def _is_visible(member: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(member.filename)
    return not (member.is_dir() or path.name.startswith(".") or "__MACOSX" in path.parts)


def _chosen(names: list[str], wanted: str | None) -> str:
    if not names:
        raise ValueError("the archive holds no file")
    tables = [n for n in names if not _BESIDE_THE_DATA.search(PurePosixPath(n).name.lower())]
    # The sheet may be that of the one workbook inside.
    if len(tables or names) == 1 and (wanted is None or not matching(names, wanted)):
        return (tables or names)[0]
    if wanted is None:
        raise ValueError(f"the archive holds {listed(tables or names)}; choose one with --sheet")
    found = [names[at] for at in matching(names, wanted)]
    if len(found) != 1:
        raise not_one("member", wanted, found, names)
    return found[0]
