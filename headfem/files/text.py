"""Text files, however they were saved, within the limits of size, line length and nesting."""

import codecs
import json
import re
from itertools import accumulate
from typing import Any
from xml.etree import ElementTree

from headfem.core.errors import HeadFemError
from headfem.core.limits import check_limit, check_memory
from headfem.core.log import note
from headfem.files.atomic import PathLike, existing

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
_BLOCK = 2**20  # shorter than the longest line, so only a line that crosses blocks can be too long
_ALL_BUT_BRACKETS = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[^][{}"]++', re.DOTALL)


def read_text(path: PathLike, *, metadata: bool = False) -> str:
    """The text of a file in UTF-8, -16, -32 or Windows-1252, with "\\n" ending its lines.

    ``metadata`` is for files that are small by nature, such as caps, which have a lower limit.
    """
    try:
        content = _read_bytes(path, "bytes of metadata" if metadata else "bytes of text")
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


def read_json(path: PathLike) -> Any:
    """The value in a JSON file."""
    try:
        return parse_json(read_text(path, metadata=True), path)
    except ValueError as error:
        raise HeadFemError(f"{path} is damaged JSON ({error}). Repair or remove it.") from error


def parse_json(text: str, source: PathLike) -> Any:
    """As ``json.loads``, with its ValueError, but refusing text that is nested past the limit."""
    depths = accumulate(1 if mark in "[{" else -1 for mark in _ALL_BUT_BRACKETS.sub("", text))
    check_limit("levels of nesting", max(depths, default=0), f"Is {source} the right file?")
    return json.loads(text)


def read_xml(path: PathLike) -> ElementTree.Element:
    """The root of an XML file."""
    text = re.sub(r"^\s*<\?xml.*?\?>", "", read_text(path, metadata=True))
    if "<!ENTITY" in text:  # a few lines of them can expand to gigabytes
        raise HeadFemError(f"{path} defines XML entities, which are not read. Export it again.")
    parser: Any = ElementTree.XMLPullParser(["start", "end"])
    depth = 0
    try:
        for start in range(0, len(text), 2**16):
            parser.feed(text[start : start + 2**16])
            for event, _ in parser.read_events():
                depth += 1 if event == "start" else -1
                check_limit("levels of nesting", depth, f"Is {path} the right file?")
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise HeadFemError(f"{path} is damaged XML ({error}). Export it again.") from error


def _read_bytes(path: PathLike, limit: str) -> bytearray:
    """Read in blocks, to stop as soon as a limit is passed. A pipe tells no size beforehand."""
    file, advice = existing(path), f"Is {path} the right file? If so, use a binary format."
    content, line, size = bytearray(), 0, file.stat().st_size
    check_limit(limit, size, advice)
    check_memory(f"Reading {path}", 4 * size, "Give a smaller file.")
    with file.open("rb") as stream:
        while block := stream.read(_BLOCK):
            content += block
            breaks = block.replace(b"\r", b"\n")
            check_limit("bytes in a line", line + len(breaks.partition(b"\n")[0]), advice)
            check_limit(limit, len(content), advice)
            line = len(breaks.rpartition(b"\n")[2]) + (0 if b"\n" in breaks else line)
    return content


def _evident_encoding(content: bytearray) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    for high, low, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if start[high::2].count(0) > 0.4 * len(start) and 0 not in start[low::2]:
            return encoding
    return None
