"""Text files, however they were saved, within the limits of size, line length and nesting."""

import codecs
import gzip
import json
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import accumulate
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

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
        content = bytearray()
        for block in _blocks(path, "bytes of metadata" if metadata else "bytes of text"):
            content += block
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
    """The root of a small XML file."""
    text = re.sub(r"^\s*<\?xml.*?\?>", "", read_text(path, metadata=True))
    _check_markup(path, [text])
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise HeadFemError(f"{path} is damaged XML ({error}). Export it again.") from error


def check_text(path: PathLike) -> None:
    """Refuse a text file that is past a limit, before another library reads it whole."""
    for _ in _blocks(path, "bytes of text"):
        pass


def check_if_text(path: PathLike) -> None:
    """As ``check_text``, for a format that may also be binary, where bytes make no lines."""
    with existing(path).open("rb") as stream:
        start = stream.read(4096)
    if is_plain_text(start):
        check_text(path)


def is_plain_text(start: bytes) -> bool:
    """Whether a mesh's file that begins so is text. A binary one may have a header of text."""
    if _evident_encoding(bytearray(start)) is not None:
        return True
    return b"\0" not in start and not re.search(rb"(?im)^(format )?binary", start)


def check_xml(path: PathLike) -> None:
    """Refuse XML, gzipped or not, that is past a limit. Its arrays count as no lines."""
    size = 0

    def blocks() -> Iterator[bytes]:
        nonlocal size
        opener = gzip.open if str(path).lower().endswith(".gz") else open
        with suppress(OSError, EOFError, zlib.error), opener(path, "rb") as stream:
            while block := stream.read(_BLOCK):
                size += len(block)
                check_limit("bytes of text", size, f"Is {path} the right file?")
                yield block

    _check_markup(path, blocks())


def _check_markup(path: PathLike, pieces: Iterable[str | bytes]) -> None:
    """Refuse entities, a few lines of which can expand to gigabytes, and deep nesting."""
    depth = 0

    def enter(*_: Any) -> None:
        nonlocal depth
        depth += 1
        check_limit("levels of nesting", depth, f"Is {path} the right file?")

    def leave(*_: Any) -> None:
        nonlocal depth
        depth -= 1

    def define(*_: Any) -> None:
        raise HeadFemError(f"{path} defines XML entities, which are not read. Export it again.")

    parser = expat.ParserCreate()
    parser.StartElementHandler = enter
    parser.EndElementHandler = leave
    parser.EntityDeclHandler = define
    with suppress(expat.ExpatError, ValueError, LookupError):  # its reader will name the damage
        for piece in pieces:
            parser.Parse(piece)


def _blocks(path: PathLike, limit: str) -> Iterator[bytes]:
    """Read in blocks, to stop as soon as a limit is passed. A pipe tells no size beforehand."""
    file = existing(path)
    advice = f"Is {path} the right file? If so, use a binary format."
    size = file.stat().st_size
    check_limit(limit, size, advice)
    check_memory(f"Reading {path}", 4 * size, "Give a smaller file.")
    line = total = 0
    with file.open("rb") as stream:
        while block := stream.read(_BLOCK):
            total += len(block)
            breaks = block.replace(b"\r", b"\n")
            check_limit("bytes in a line", line + len(breaks.partition(b"\n")[0]), advice)
            check_limit(limit, total, advice)
            line = len(breaks.rpartition(b"\n")[2]) + (0 if b"\n" in breaks else line)
            yield block


def _evident_encoding(content: bytearray) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    for high, low, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if start[high::2].count(0) > 0.4 * len(start) and 0 not in start[low::2]:
            return encoding
    return None
