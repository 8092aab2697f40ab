"""The one place where a user's file is unpacked, and its text decoded."""

import bz2
import codecs
import gzip
import io
import lzma
import sys
import zipfile
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any, TextIO

from scenarios.files.limits import LARGEST_FILE, UnreadableError, require_bytes
from scenarios.files.spelling import in_any_case

_PACKED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def read_bytes(path: Path, limit: int = LARGEST_FILE) -> bytes:
    """Refuse what is not a file, or is too large, before any of it is read."""
    if not path.is_file():
        raise ValueError("is not a file" if path.exists() else "there is no such file")
    require_bytes(path.stat().st_size, limit)
    return path.read_bytes()


def read_text(path: Path, limit: int = LARGEST_FILE) -> str:
    """Return the text of a file, with plain line ends. Raises ValueError if it is not text."""
    return decoded(read_bytes(path, limit))


def read_stream(path: Path, limit: int = LARGEST_FILE) -> str:
    """Do as `read_text` does for a pipe, or for standard input, whose name is "-"."""
    with nullcontext(sys.stdin.buffer) if str(path) == "-" else path.open("rb") as stream:
        data = stream.read(limit + 1)
    require_bytes(len(data), limit)
    return decoded(data)


def opened(path: Path) -> TextIO:
    """Open text of any length, which may be packed by gzip, bzip2 or xz, to be read bit by bit."""
    if not path.is_file():
        raise ValueError("is not a file" if path.exists() else "there is no such file")
    with path.open("rb") as stream:
        start = stream.read(8)
    opener = next((opener for mark, opener in _PACKED.items() if start.startswith(mark)), open)
    with opener(path, "rb") as stream:
        encoding = _encoding(stream.read(200)).replace("utf-8", "utf-8-sig")
    return io.TextIOWrapper(opener(path, "rb"), encoding, errors="replace")


def unpacked(data: bytes, part: str) -> tuple[bytes, str]:
    """Undo gzip, bzip2, xz or zip. A zip file's member is named first in `part`, and the rest of that is returned.

    Workbooks and NumPy's archives are zip files too. They are only measured.
    """
    for mark, opener in _PACKED.items():
        if data.startswith(mark):
            stream = opener(io.BytesIO(data))
            while stream.read(1 << 20):  # measured first, so that too large a file takes no memory
                require_bytes(stream.tell())
            data = opener(io.BytesIO(data)).read()
    if not data.startswith(b"PK\3\4"):
        return data, part
    archive = zipfile.ZipFile(io.BytesIO(data))
    require_bytes(sum(member.file_size for member in archive.infolist()))
    if any(member.compress_type > zipfile.ZIP_DEFLATED for member in archive.infolist()):  # zipfile cannot bound those
        raise UnreadableError("is zipped by an unusual method; unpack it first")
    names = [name for name in archive.namelist() if not name.endswith("/") and not Path(name).name.startswith(".")]
    if "xl/workbook.xml" in names or all(name.endswith(".npy") for name in names):
        return data, part
    name, _, rest = part.partition(":")
    if (name := in_any_case(name, names)) not in names:
        if len(names) > 1:
            raise UnreadableError(f"name one of its files after a colon: {', '.join(names):.200}")
        name, rest = names[0], part
    return archive.open(name).read(archive.getinfo(name).file_size), rest


def decoded(data: bytes) -> str:
    """What is neither marked as UTF-16 or UTF-32 nor valid UTF-8 is read as Windows-1252.

    A wrong guess of the code page can garble a label, but never a number.
    """
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise UnreadableError("is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _encoding(data: bytes) -> str:
    """Tell the encoding from a byte-order mark, or from the zero bytes that UTF-16 puts beside ASCII characters."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for name, high_bytes in (("utf-16-le", data[1:200:2]), ("utf-16-be", data[0:200:2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return name
    return "utf-8"
