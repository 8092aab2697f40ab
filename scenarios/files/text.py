"""The one place where a user's text file is decoded."""

import codecs
import sys
from contextlib import nullcontext
from pathlib import Path

LARGEST_FILE = 256 << 20  # bytes


def require_readable(path: Path, limit: int = LARGEST_FILE) -> None:
    """Refuse what is not a file, or is too large, before any of it is read."""
    if not path.is_file():
        raise ValueError("is not a file" if path.exists() else "there is no such file")
    if path.stat().st_size > limit:
        raise ValueError(f"is larger than the limit of {limit >> 20} MB")


def read_text(path: Path, limit: int = LARGEST_FILE) -> str:
    """Return the text of a file, with plain line ends. Raises ValueError if it is not text.

    What is neither marked as UTF-16 or UTF-32 nor valid UTF-8 is read as Windows-1252. A wrong guess of the code
    page can garble a label, but never a number.
    """
    require_readable(path, limit)
    return _decoded(path.read_bytes())


def read_stream(path: Path, limit: int = LARGEST_FILE) -> str:
    """Do as `read_text` does for a pipe, or for standard input, whose name is "-"."""
    with nullcontext(sys.stdin.buffer) if str(path) == "-" else path.open("rb") as stream:
        data = stream.read(limit + 1)
    if len(data) > limit:
        raise ValueError(f"is larger than the limit of {limit >> 20} MB")
    return _decoded(data)


def _decoded(data: bytes) -> str:
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("is not a text file" + ("; save a spreadsheet as CSV" if data.startswith(b"PK") else ""))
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
