"""Text files, in whichever encoding an editor or a spreadsheet saved them."""

import codecs
import re
from pathlib import Path

from jaxeon.errors import InputError, warn_caller

MEGABYTE = 2**20

_MARKS = {  # UTF-32 comes first, as its mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password; save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it",
    b"\x89HDF": "HDF5; save the table as CSV",
    **{
        bytes([0x80, protocol]): "a pickle, which is not opened as it can run code; save it as CSV"
        for protocol in range(2, 6)
    },
}
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""")


def read_text(path: str | Path, max_bytes: int = 64 * MEGABYTE) -> str:
    """A file's text, without a byte-order mark and with `\\n` for every kind of line end.

    UTF-8, UTF-16 and UTF-32 are recognized. Anything else is read as Windows-1252, with a warning.
    """
    return decode_text(read_bytes(Path(path), max_bytes), path)


def decode_text(data: bytearray, path: str | Path) -> str:
    """As `read_text`, for the bytes of a file that has been read."""
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path}: not text, but {what}")
    binary = b"\0" in data and not _marked_encoding(data)
    if binary or "\0" in (text := _decode(data, path)):
        raise InputError(f"{path}: not a text file")
    # Files joined end to end carry marks in the middle, and DOS tools end theirs with Ctrl-Z.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_bytes(path: Path, max_bytes: int) -> bytearray:
    """A file's content. One that is too large is refused unread."""
    data = bytearray()
    try:
        with open(path, "rb") as file:
            size = path.stat().st_size  # 0 for a pipe, which is measured as it is read
            while size <= max_bytes and (block := file.read(MEGABYTE)):
                data += block
                size = len(data)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        cause = "a folder, not a file" if path.is_dir() else error.strerror
        raise InputError(f"{path}: {cause}") from None
    if size > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / MEGABYTE:g} MB")
    return data


def _marked_encoding(data: bytearray) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that goes with each ASCII character.
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if abs(even - odd) > len(data[:200]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(data: bytearray, path: str | Path) -> str:
    marked = _marked_encoding(data)
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    refusal = InputError(f"{path}, line {line}: unknown or mixed text encoding; save it as UTF-8")
    if marked:
        raise refusal
    try:
        declared = _XML_ENCODING.match(data)
        if declared and declared[1].lower() != b"utf-8":
            return data.decode(declared[1].decode())
        text = data.decode("cp1252")
    except (UnicodeDecodeError, LookupError):
        raise refusal from None
    if not data.decode("utf-8", "ignore").isascii():  # part of it is UTF-8, which would be garbled
        raise refusal
    sample = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    warn_caller(
        f"{path}, line {line}: not UTF-8, so read as Windows-1252; "
        f"if {sample and sample[0]!r} looks wrong, save the file as UTF-8"
    )
    return text
