"""Tetrahedra in Gmsh's formats 2 and 4.1, as text or binary.

meshio fails on binary 2.2 with gaps in the node numbers and on partitioned 4.1, and in 4.1 it
hides a volume's second physical group. tests/meshing/test_meshes.py has such files. Gmsh itself
runs scripts that it finds in or beside a file.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError, listing
from headfem.core.limits import check_memory
from headfem.files.foreign import reading
from headfem.files.text import check_if_text, read_text

_TO_VTK = [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]  # the order of ten nodes
# Nodes in each type of element. Types 4 and 11 are tetrahedra.
_FLAT = {1: 2, 2: 3, 3: 4, 8: 3, 9: 6, 10: 9, 15: 1, 16: 8}
_NODES = {**_FLAT, 4: 4, 11: 10}

type _Block = tuple[int, Ints, Ints | None]  # the type of some elements, their nodes and their tags


class Tagged(NamedTuple):
    """Tetrahedra as a file holds them."""

    points: Floats
    cells: Ints
    tags: Ints | None
    names: dict[int, str]
    conductivities: Mapping[int, float] = {}  # in S/m, by tag
    unit: str | None = None


class _Numbers:
    """The numbers of one section, taken in order."""

    def __init__(self, content: bytes, name: str, order: str | None) -> None:
        start = re.search(rb"\$%b[ \t\r]*\n" % name.encode(), content)
        end = content.rfind(b"$End" + name.encode())
        if start is None or end < start.end():
            raise ValueError(f"it has no whole ${name} section")
        self.binary, self._order, self._at = order is not None, order, 0
        self._data: Any = content[start.end() : end]
        if order is None:
            self._data = np.fromstring(
                self._data, np.int64 if name == "Elements" else float, sep=" "
            )

    def count(self) -> int:
        """The count that opens a section of format 2. It is text in any file."""
        if not self.binary:
            return int(self.take("i4", 1)[0])
        self._at = self._data.index(b"\n") + 1
        return int(self._data[: self._at])

    def take(self, kind: str, count: Any, *, peek: bool = False) -> Any:
        """The next numbers, which a binary file stores as this NumPy type."""
        count = int(count)
        if self.binary:
            dtype = np.dtype(kind).newbyteorder(self._order)  # type: ignore[arg-type]
            found, length = (
                np.frombuffer(self._data, dtype, count, self._at),
                count * dtype.itemsize,
            )
        else:
            found, length = self._data[self._at : self._at + count], count
        if len(found) != count:
            raise ValueError("a section is shorter than it announces")
        self._at += 0 if peek else length
        return found if "f" in kind else found.astype(np.int64, copy=False)

    def rows_like_next(self, width: int, columns: slice, most: int) -> Ints:
        """The next rows of integers, as long as they agree with the first in some columns."""
        left = (len(self._data) - self._at) // (4 if self.binary else 1) // width
        count, most = 16, max(min(most, left), 1)
        while True:
            rows = self.take("i4", min(count, most) * width, peek=True).reshape(-1, width)
            alike = np.cumprod((rows[:, columns] == rows[0, columns]).all(axis=1)).sum()
            if alike < count:
                return self.take("i4", alike * width).reshape(-1, width)
            count *= 8


def read_msh(path: Path) -> Tagged:
    """The tetrahedra of a .msh file, with their physical tags. Surfaces are left out."""
    check_memory(f"Reading {path}", 8 * path.stat().st_size, "Give a coarser mesh.")
    with reading(path, "a Gmsh mesh"):
        check_if_text(path)
        content = path.read_bytes()
        if not re.search(rb"\$MeshFormat[ \t\r]*\n", content[:4096]):
            content = read_text(path).encode()
        header = re.search(rb"\$MeshFormat\s+([\d.]+)\s+([01])\s+8[ \t\r]*\n", content)
        if header is None:
            raise ValueError("it has no $MeshFormat section")
        if not (header[1].startswith(b"2") or header[1] == b"4.1"):
            raise HeadFemError(
                f"{path} has Gmsh's format {header[1].decode()}. Save it as 2.2 or 4.1."
            )
        order = None if header[2] == b"0" else "<" if content[header.end()] else ">"
        nodes, elements = (_Numbers(content, name, order) for name in ("Nodes", "Elements"))
        if header[1] == b"4.1":
            numbers, points = _nodes4(nodes)
            blocks = _elements4(path, elements, _groups(path, content, order))
        else:
            numbers, points = _nodes2(nodes)
            blocks = _elements2(path, elements)
        cells, tags = _tetrahedra(path, [block for block in blocks if block[0] not in _FLAT])
        by_number = np.argsort(numbers)
        places = np.searchsorted(numbers[by_number], cells, side="right") - 1
        if (numbers[by_number][places] != cells).any():
            raise ValueError("cells use nodes that it lacks")
        return Tagged(points[by_number], places, tags, _names(content))


def _width(path: Path, kind: int) -> int:
    if kind not in _NODES:
        raise HeadFemError(
            f"{path} has elements of Gmsh's type {kind}. Give tetrahedra of four or ten nodes."
        )
    return _NODES[kind]


def _nodes2(section: _Numbers) -> tuple[Ints, Floats]:
    count = section.count()
    if section.binary:
        rows = section.take("i4,(3,)f8", count)
        return rows["f0"].astype(np.int64), rows["f1"].astype(float)
    rows = section.take("f8", 4 * count).reshape(-1, 4)
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def _elements2(path: Path, section: _Numbers) -> Iterator[_Block]:
    left = section.count()
    while left > 0:
        first = section.take("i4", 3, peek=True).tolist()
        kind, count, tags = first if section.binary else (first[1], 1, first[2])
        nodes = _width(path, kind)
        if count < 1 or tags < 0:
            raise ValueError("a block of elements has a bad header")
        if not section.binary:
            rows = section.rows_like_next(3 + tags + nodes, slice(1, 3), left)
        elif count == 1:  # Gmsh gives each element a header of its own
            rows = section.rows_like_next(4 + tags + nodes, slice(0, 3), left)
        else:
            rows = section.take("i4", 3 + count * (1 + tags + nodes))[3:].reshape(count, -1)
        left -= len(rows)
        yield kind, rows[:, -nodes:], rows[:, -nodes - tags] if tags else None


def _groups(path: Path, content: bytes, order: str | None) -> dict[int, int]:
    """The physical tag of each volume that has one."""
    if b"$Entities" not in content:
        return {}
    parted = b"$PartitionedEntities" in content  # then the cells belong to the parts
    section, groups = _Numbers(content, "PartitionedEntities" if parted else "Entities", order), {}
    if parted:
        section.take("i4", 2 * section.take("u8", 2)[1])  # the ghosts
    for dimension, count in enumerate(section.take("u8", 4)):
        for _ in range(count):
            (entity,) = section.take("i4", 1)
            if parted:
                section.take("i4", 2)  # the parent
                section.take("i4", section.take("u8", 1)[0])  # the partitions
            section.take("f8", 6 if dimension else 3)
            tags = section.take("i4", section.take("u8", 1)[0])
            if dimension:
                section.take("i4", section.take("u8", 1)[0])
            if dimension == 3 and len(set(abs(tags))) > 1:
                raise HeadFemError(
                    f"{path} has cells in two groups: volume {entity} is in {listing(tags)}. "
                    "Put each volume in one physical group."
                )
            if dimension == 3 and len(tags):
                groups[int(entity)] = int(tags[0])
    return groups


def _nodes4(section: _Numbers) -> tuple[Ints, Floats]:
    numbers, points = [], []
    for _ in range(section.take("u8", 4)[0]):
        dimension, _, parametric = section.take("i4", 3)
        (count,), width = section.take("u8", 1), 3 + dimension * parametric
        numbers.append(section.take("u8", count))
        points.append(section.take("f8", count * width).reshape(count, width)[:, :3])
    return np.concatenate(numbers), np.vstack(points).astype(float)


def _elements4(path: Path, section: _Numbers, groups: dict[int, int]) -> Iterator[_Block]:
    for _ in range(section.take("u8", 4)[0]):
        _, entity, kind = section.take("i4", 3).tolist()
        (count,), width = section.take("u8", 1), 1 + _width(path, kind)
        nodes = section.take("u8", count * width).reshape(count, width)[:, 1:]
        yield kind, nodes, np.full(count, groups[entity]) if entity in groups else None


def _tetrahedra(path: Path, blocks: list[_Block]) -> tuple[Ints, Ints | None]:
    if not blocks:
        raise HeadFemError(
            f"{path} holds no tetrahedra. Mesh its volumes, or give its surfaces to mesh_surfaces."
        )
    width = min(nodes.shape[1] for _, nodes, _ in blocks)
    cells = np.vstack([nodes[:, _TO_VTK[:width]] for _, nodes, _ in blocks])
    tags = [tags for _, _, tags in blocks if tags is not None]
    return cells, np.concatenate(tags) if len(tags) == len(blocks) else None


def _names(content: bytes) -> dict[int, str]:
    section = content[content.find(b"$PhysicalNames") : content.find(b"$EndPhysicalNames")]
    found = re.findall(r'(?m)^\s*3\s+(\d+)\s+"(.*)"', section.decode(errors="replace"))
    return {int(tag): name for tag, name in found}
