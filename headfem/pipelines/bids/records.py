"""The record beside each result, by which a later run tells whether it must be made again."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import headfem
from headfem.core.errors import HeadFemError
from headfem.files.atomic import staged_file
from headfem.files.text import read_json
from headfem.pipelines.summary import write_json

RECORD, FAILURE = "record.json", "failure.json"
_FORMAT, _VERSION = "headfem study record", 1

type Record = dict[str, Any]


def read_record(path: Path) -> Record:
    """A record, which is empty if the file is missing or damaged."""
    try:
        found = read_json(path)
    except HeadFemError:
        return {}
    if not (isinstance(found, dict) and found.get("format") == _FORMAT):
        return {}
    if found.get("version") != _VERSION:
        raise HeadFemError(f"{path} is from a later release. Upgrade headfem.")
    return found


def write_record(path: Path, facts: Mapping[str, Any]) -> None:
    """Write facts with the format's name and version."""
    with staged_file(path) as temporary:
        write_json(temporary, {"format": _FORMAT, "version": _VERSION, **facts})


def write_failure(folder: Path, cause: object) -> None:
    """Say why the last attempt failed. Earlier results stay, but no longer count."""
    write_record(folder / FAILURE, {"cause": " ".join(str(cause).split())})


def provenance(root: Path, files: Iterable[Path], settings: Any, earlier: Record) -> Record:
    """The inputs and settings of a result, and a signature that changes only if they do."""
    known = earlier.get("inputs", {})
    names = (name_in(root, file) for file in files)
    inputs = {name: _fingerprint(root / name, known.get(name, {})) for name in names}
    digests = {name: facts["sha256"] for name, facts in inputs.items()}
    return {"signature": signature([digests, settings]), "inputs": inputs, "settings": settings}


def signature(values: Any) -> str:
    """A digest of plain values and of this release."""
    text = json.dumps([headfem.__version__, values], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def changed_inputs(root: Path, record: Record) -> list[str]:
    """The files that are no longer what the result was made from."""

    def same(name: str, facts: Record) -> bool:
        try:
            return bool(_fingerprint(root / name, facts)["sha256"] == facts["sha256"])
        except HeadFemError:
            return False

    return [name for name, facts in record["inputs"].items() if not same(name, facts)]


def name_in(root: Path, file: Path) -> str:
    """A path from the dataset's top, so that the dataset may move."""
    file = file.absolute()
    return str(file.relative_to(root) if file.is_relative_to(root) else file)


def _fingerprint(file: Path, earlier: Record) -> Record:
    """A file is read again only if its size or its time has changed."""
    try:
        status = file.stat()
        facts = {"bytes": status.st_size, "modified_ns": status.st_mtime_ns}
        same = facts.items() <= earlier.items()
        return earlier if same else facts | {"sha256": _digest(file, *facts.values())}
    except OSError as error:
        advice = "Fetch its content (datalad get)." if file.is_symlink() else "Check the file."
        raise HeadFemError(f"Cannot read {file}: {error.strerror}. {advice}") from error


@cache
def _digest(file: Path, size: int, modified: int) -> str:
    if file.is_dir():  # some amplifiers write a folder
        return signature([_fingerprint(part, {})["sha256"] for part in sorted(file.iterdir())])
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
