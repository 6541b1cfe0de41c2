"""The sidecars of BIDS: which of them apply to a file, and their tables and JSON."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from headfem.core.errors import HeadFemError, listing
from headfem.core.log import collected_notes, note
from headfem.files.rows import Row
from headfem.files.text import read_json, read_text

# How the names of the template spaces begin, in lower case.
STANDARD_SPACES = ("mni", "icbm", "ixi", "fs", "talairach", "unc", "nihpd", "oasis")
_DEEPEST = 4  # folders from a file up to its dataset: the kind of data, session, subject and top
_CELL = re.compile(r'"(?:[^"]|"")*+"(?=\t|\Z)|[^\t]*')  # BIDS quotes a cell that holds a tab
_QUOTED = re.compile(r'"((?:[^"]|"")*+)"')
_LONGEST_CELL = 20  # lines, for a quoted cell that a spreadsheet has wrapped
_EMPTY = ("", "n/a", "nan", "#n/a")


class Record(NamedTuple):
    """A row of a table: its cells that hold something, by their column's title."""

    cells: dict[str, str]
    row: Row


def entity(path: Path, key: str) -> str:
    """The value of an entity in a file's name, such as "01" for "run". Empty if it has none."""
    return f"_{path.name}".partition(f"_{key}-")[2].partition("_")[0]


def plain_folder(folder: Path) -> Path:
    """An absolute path without "..". Links are kept if they can be: a subject may be one."""
    return folder.resolve() if ".." in folder.parts else folder.absolute()


def inherited(path: Path, ending: str, free: str | None = None) -> list[Path]:
    """The sidecars whose entities are all this file's, as BIDS inherits them: the nearest first.

    ``ending`` is such as "events.tsv". The ``free`` entity may have any value. Outside a dataset,
    only the file's own folder counts.
    """
    entities = set(path.name.split("_")[:-1])
    own = plain_folder(path.parent)
    folders = [own, *own.parents][:_DEEPEST]
    tops = [i for i, at in enumerate(folders) if (at / "dataset_description.json").exists()]

    def applies(file: Path) -> bool:
        *parts, last = file.name.split("_")
        shared = all(part in entities or part.partition("-")[0] == free for part in parts)
        return shared and last == ending and bool(parts or tops or not entities)

    return [
        file
        for folder in folders[: tops[0] + 1 if tops else 1]
        for file in sorted(folder.glob(f"*{ending}"), key=lambda f: (-f.name.count("_"), f))
        if applies(file)
    ]


def sidecars_of(recording: Path, ending: str, free: str | None = None) -> list[Path]:
    """What ``inherited`` finds, if the file is named as a recording of BIDS."""
    if not re.fullmatch(r"(.+)_(i?eeg|meg)(\.[\w.]+)?", recording.name, re.IGNORECASE):
        return []
    return inherited(recording, ending, free)


def electrode_table(recording: Path) -> Path | None:
    """The nearest table with positions. Of several spaces, a standard one is the last choice."""
    tables = sidecars_of(recording, "electrodes.tsv", free="space")
    with collected_notes(shown=False):
        placed = [table for table in tables if read_table(table, "x")]
    nearest = [table for table in placed if table.parent == placed[0].parent]
    own = [t for t in nearest if not entity(t, "space").casefold().startswith(STANDARD_SPACES)]
    return next(iter(own or nearest), None)


def coordinate_sidecars(table: Path, recording: Path | None = None) -> list[Path]:
    """The coordsystem.json files of an electrodes.tsv, or of its recording: the nearest first."""
    if not table.stem.endswith("electrodes"):
        return []
    beside = table.with_name(table.stem.removesuffix("electrodes") + "coordsystem.json")
    found = [] if recording is None else inherited(recording, "coordsystem.json", free="space")
    found += [plain_folder(beside.parent) / beside.name] if beside.is_file() else []
    found += inherited(table, "coordsystem.json")
    found = sorted(dict.fromkeys(found), key=lambda file: -len(file.parts))
    # Another space's landmarks must not fill the gaps of this one's.
    own = [file for file in found if entity(file, "space") == entity(table, "space")]
    return own or [file for file in found if not entity(file, "space")]


def merged_json(files: Iterable[Path]) -> dict[str, Any]:
    """The keys of all these JSON files. Of several with one key, the first file's counts."""
    merged: dict[str, Any] = {}
    for file in files:
        if not isinstance(stated := read_json(file), dict):
            raise HeadFemError(f"{file} is damaged: it holds no keys. Repair or remove it.")
        merged = stated | merged
    return merged


def read_table(path: Path, needed: str, wanted: Collection[str] = ()) -> list[Record]:
    """The rows that have a value in the needed column. Titles are in lower case, with "_".

    A row whose cells cannot be told apart is refused, and so is a doubled title that is wanted.
    """
    numbered = enumerate(read_text(path, metadata=True).split("\n"), 1)
    lines = [(number, line) for number, line in numbered if line.strip()]
    if not lines:
        return []
    titles = [_unquoted(cell) for cell in lines[0][1].rstrip().split("\t")]
    header = [_key(title) for title in titles]
    if needed not in header:
        raise HeadFemError(f"{path} has no column {needed!r} between tabs. Repair or remove it.")
    if twice := [key for key in (needed, *wanted) if header.count(key) > 1]:
        raise HeadFemError(f"{path} has the column {listing(twice)} twice. Keep one.")
    rows = [row for row in _rows(lines[1:], len(header)) if row.cells[: len(titles)] != titles]
    records, lacking = [], []
    for row in _whole_rows(path, rows, len(header)):
        pairs = zip(header, row.cells, strict=False)
        cells = {key: cell for key, cell in pairs if cell.casefold() not in _EMPTY}
        if needed in cells:
            records.append(Record(cells, row))
        elif cells:
            lacking.append(row.line)
    if lacking:
        note(f"{path.name} has no {needed} in line {listing(lacking)}: left out.")
    return records


def _key(title: str) -> str:
    """The title as BIDS spells it: trial_type for "Trial Type", and onset for "onset (s)"."""
    bare = re.sub(r"\s*[(\[](s|sec|seconds)[)\]]$", "", title)
    return re.sub(r"[\s.-]+|(?<=[a-z])(?=[A-Z])", "_", bare).casefold()


def _unquoted(cell: str) -> str:
    quoted = _QUOTED.fullmatch(cell.strip())
    return quoted[1].replace('""', '"').strip() if quoted else cell.strip()


def _split_at_bare_tabs(text: str) -> list[str]:
    cells, start = [], 0
    while start <= len(text):
        cell = _CELL.match(text, start)
        assert cell is not None  # it may be empty
        cells.append(cell[0])
        start = cell.end() + 1
    return cells


def _rows(lines: list[tuple[int, str]], width: int) -> list[Row]:
    """Each line is a row. Quotation marks join cells or lines only where that makes a whole row."""
    rows, at = [], 0
    while at < len(lines):
        number, text = lines[at]
        cells, taken = text.split("\t"), 1
        if '"' in text and len(cells) != width and len(_split_at_bare_tabs(text)) == width:
            cells = _split_at_bare_tabs(text)
        elif text.count('"') % 2:
            for count, (_, more) in enumerate(lines[at + 1 : at + _LONGEST_CELL], 2):
                if more.count("\t") + 1 >= width and len(cells) >= width:
                    break  # both are rows of their own
                text += " " + more
                if '"' in more:
                    if len(joined := _split_at_bare_tabs(text)) == width:
                        cells, taken = joined, count
                    break
        rows.append(Row(number, [_unquoted(cell) for cell in cells]))
        at += taken
    return rows


def _whole_rows(path: Path, rows: list[Row], width: int) -> list[Row]:
    """Rows may lack their last cells, as editors save empty ones. No cell may be out of place."""
    full = [row.cells for row in rows if len(row.cells) >= width]
    known = [{cells[column] for cells in full} for column in range(width)]
    whole, short = [], []
    for row in rows:
        if any(row.cells[width:]):
            raise row.fault(path, f"has more cells than the {width} titles. Take out a tab.")
        if len(row.cells) < width:
            short.append(row.line)
            odd = [
                (column, cell) for column, cell in enumerate(row.cells) if cell not in known[column]
            ]
            parts = [part for cell in row.cells for part in re.split(" {2,}", cell)]
            misplaced = any(cell in later for i, cell in odd for later in known[i + 1 :] if cell)
            if odd and len(parts) == width:  # an editor has turned tabs into spaces
                row = Row(row.line, parts)
            elif full and (misplaced or any(" " in cell for _, cell in odd)):
                what = f"has {len(row.cells)} cells under {width} titles."
                raise row.fault(path, f"{what} Put one tab between cells, and n/a in empty ones.")
        whole.append(row)
    if short:
        note(f"{path.name} lacks a tab in line {listing(short)}. Check the cells there.")
    return whole
