"""The record beside each result: its inputs, settings and code, and the files that it made.

A later run tells by it whether the result must be made again.
"""

import hashlib
import json
import os
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import headfem
from headfem.core.errors import HeadFemError
from headfem.files.atomic import staged_file
from headfem.files.cache import code_digest
from headfem.files.text import read_json
from headfem.pipelines.summary import write_json

RECORD = "record.json"
FAILURE = "failure.json"
FORMAT = {"format": "headfem study record", "version": 1}
_COARSEST_CLOCK = 2 * 10**9  # in ns: a file that changed since may change again with one time

type Record = dict[str, Any]

_digests: dict[tuple[Path, tuple[int, ...]], str] = {}  # by file and stamp, for this run
_opened: list[set[str]] = []  # for each ``files_read`` that is under way


def read_record(path: Path) -> Record:
    """A record, which is empty if the file is missing or damaged."""
    try:
        found = read_json(path)
    except HeadFemError:
        return {}
    if not (isinstance(found, dict) and found.get("format") == FORMAT["format"]):
        return {}
    if found.get("version") != FORMAT["version"]:
        raise HeadFemError(f"{path} is from a later release. Upgrade headfem.")
    seal = found.pop("seal", None)  # the first release wrote none
    return found if seal in (None, _digest_of(found)) else {}


def write_record(path: Path, facts: Mapping[str, Any]) -> None:
    """Write facts with the format's name and version, and a seal that shows any damage."""
    text = json.dumps({**FORMAT, **facts}, ensure_ascii=False)
    record = json.loads(text.encode(errors="replace"))  # as it will be read
    with staged_file(path) as temporary:
        write_json(temporary, record | {"seal": _digest_of(record)})


def write_failure(folder: Path, cause: object) -> None:
    """Say why the last attempt failed. Earlier results stay, but no longer count."""
    write_record(folder / FAILURE, {"cause": " ".join(str(cause).split())})


def provenance(root: Path, files: Iterable[Path], settings: Any, earlier: Record) -> Record:
    """What a result is made from, and a signature that changes only if that does."""
    inputs = fingerprints(root, files, earlier)
    digests = {name: facts["sha256"] for name, facts in inputs.items()}
    return {
        "signature": signature([digests, settings, code_digest()]),
        "inputs": inputs,
        "settings": settings,
        "code": code_digest(),
    }


def fingerprints(root: Path, files: Iterable[Path], earlier: Record) -> Record:
    """The digest of each file, by its name in a record."""
    known = earlier.get("inputs", {})
    names = (name_in(root, file) for file in files)
    return {name: _fingerprint(root / name, known.get(name, {})) for name in names}


@contextmanager
def files_read(folder: Path) -> Iterator[list[Path]]:
    """A list that gains the files under a folder which Python opens meanwhile.

    A recording's header may name other files, in a way of its own for each format.
    """
    found: list[Path] = []
    _listen()
    _opened.append(names := set[str]())
    try:
        yield found
    finally:
        _opened.pop()
    files = (Path(name).absolute() for name in sorted(names))
    inside = (file for file in files if file.is_relative_to(folder) and file.is_file())
    found += [file for file in inside if file.suffix not in (".py", ".pyc")]


@cache
def _listen() -> None:
    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _opened and not isinstance(arguments[0], int):
            _opened[-1].add(os.fsdecode(arguments[0]))

    sys.addaudithook(hear)  # for the rest of the process, so only once


def signature(values: Any) -> str:
    """A digest of plain values and of this release."""
    return _digest_of([headfem.__version__, values])


def output_digests(files: Iterable[Path]) -> dict[str, str]:
    """The ``outputs`` of a record, for files that will lie beside it."""
    return {file.name: _fingerprint(file, {})["sha256"] for file in sorted(files)}


def changed_inputs(root: Path, record: Record) -> list[str]:
    """The files that are no longer what the result was made from."""
    return [name for name, facts in record["inputs"].items() if not _is_same(root / name, facts)]


def damaged_outputs(folder: Path, record: Record) -> list[str]:
    """The files that are no longer as they were written."""
    outputs = record.get("outputs", {})
    return [name for name in outputs if not _is_same(folder / name, {"sha256": outputs[name]})]


def is_made(folder: Path, wanted: str) -> bool:
    """Whether the folder has a record with this signature, and all its files whole."""
    record = read_record(folder / RECORD)
    return record.get("signature") == wanted and not damaged_outputs(folder, record)


def name_in(root: Path, file: Path) -> str:
    """A path from the dataset's top, so that the dataset may move."""
    file = file.absolute()
    return str(file.relative_to(root) if file.is_relative_to(root) else file)


def _digest_of(values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _is_same(file: Path, facts: Record) -> bool:
    try:
        return bool(_fingerprint(file, facts)["sha256"] == facts["sha256"])
    except HeadFemError:
        return False


def _fingerprint(file: Path, earlier: Record) -> Record:
    """A file is read again unless its stamp proves that nothing has touched it."""
    try:
        stamp = _stamp(file)
        if stamp is None:
            return {"sha256": _read_digest(file)}
        if earlier.get("stamp") == list(stamp):
            return earlier
        if (file, stamp) not in _digests:
            _digests[file, stamp] = _read_digest(file)
        return {"sha256": _digests[file, stamp], "stamp": list(stamp)}
    except OSError as error:
        advice = "Fetch its content (datalad get)." if file.is_symlink() else "Check the file."
        raise HeadFemError(f"Cannot read {file}: {error.strerror}. {advice}") from error


def _stamp(file: Path) -> tuple[int, ...] | None:
    """Size, inode and times. Programs can set the time of the content back, but not the inode's."""
    states = [part.stat() for part in (file, *file.rglob("*"))]  # some amplifiers write a folder
    changed = max(state.st_ctime_ns for state in states)
    if time.time_ns() - changed < _COARSEST_CLOCK:
        return None
    modified = max(state.st_mtime_ns for state in states)
    return sum(state.st_size for state in states), states[0].st_ino, modified, changed


def _read_digest(file: Path) -> str:
    if file.is_dir():
        return signature([_read_digest(part) for part in sorted(file.iterdir())])
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
