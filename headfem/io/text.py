"""Text files, however they were saved."""

import codecs

from headfem.io.files import PathLike, existing
from headfem.model.errors import HeadFemError
from headfem.model.limits import check_memory
from headfem.model.progress import note

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What the bytes that are no UTF-8 stand for in Windows-1252.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_text(path: PathLike) -> str:
    """The text of a file in UTF-8, -16, -32 or Windows-1252, with "\\n" ending its lines."""
    file = existing(path)
    check_memory(f"Reading {path}", 4 * file.stat().st_size, "Give a smaller file.")
    try:
        content = file.read_bytes()
    except OSError as error:
        raise HeadFemError(f"Cannot read {path}: {error.strerror}. Give a text file.") from error
    encoding = _evident_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise HeadFemError(f"{path} is damaged {encoding} text. Save it again.") from error
        text = content.decode("utf-8", "surrogateescape").translate(_WINDOWS)
        if "\0" not in text:
            note(f"{path} is not UTF-8, and was read as Windows-1252.")
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        raise HeadFemError(f"{path} is not a text file. Check the path, or export it as text.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    for high, low, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if start[high::2].count(0) > 0.4 * len(start) and 0 not in start[low::2]:
            return encoding
    return None
