"""The structs in a MATLAB file of any version."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from headfem.core.errors import HeadFemError
from headfem.core.limits import check_memory
from headfem.files.foreign import reading
from headfem.meshing.formats.zipped import check_unpacked

type Struct = dict[str, Any]

_DEEPEST = 4  # as in data.headmodel.bnd{1}
_HISTORY = ("cfg", "hdr", "history")  # these hold copies of earlier steps' heads
_INHERITED = ("unit", "coordsys")
_COMPRESSED = 15  # the type of a compressed variable in format 5


def is_matlab(path: Path) -> bool:
    """Whether a file is named as MATLAB's are."""
    return path.suffix.lower() == ".mat"


def read_structs(path: Path) -> dict[str, Struct]:
    """Each struct by its name, outer ones first, with fields in lower case. "" is the file.

    A struct takes its unit and its coordinate system from the one round it, unless it has its own.
    """
    from pymatreader import read_mat

    with reading(path, "a MATLAB file"):
        size = _unpacked_size(path)
        check_unpacked(path, size)
        check_memory(f"Reading {path}", 3 * size, "Save the head alone.")
        return dict(_structs("", read_mat(path, ignore_fields=["#subsystem#"]), {}, 0))


def _unpacked_size(path: Path) -> int:
    import h5py

    sizes = [path.stat().st_size]
    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        return max(sizes[0], sum(sizes[1:]))
    with path.open("rb") as stream:
        header = stream.read(128)
        if header.startswith(b"# Created by Octave"):
            raise HeadFemError(f"{path} is in Octave's text format. Save it again with save -v7.")
        if header and b"\0" not in header and not header.startswith(b"MATLAB"):
            raise HeadFemError(f"{path} is text, such as FSL's matrix. Give a MATLAB file.")
        order: Any = {b"IM": "little", b"MI": "big"}.get(header[126:])
        while order and len(tag := stream.read(8)) == 8:
            start, length = stream.tell(), int.from_bytes(tag[4:], order)
            if int.from_bytes(tag[:4], order) == _COMPRESSED:
                tag = zlib.decompressobj().decompress(stream.read(min(length, 4096)), 8)
            elif not length:
                break
            sizes.append(int.from_bytes(tag[4:], order))
            stream.seek(start + length)
    return max(sizes[0], sum(sizes[1:]))


def _structs(name: str, value: Any, outer: Struct, depth: int) -> Iterator[tuple[str, Struct]]:
    if depth > _DEEPEST:
        return
    if isinstance(value, list):
        for number, item in enumerate(value, 1):
            yield from _structs(f"{name}({number})", item, outer, depth + 1)
    elif isinstance(value, dict):
        fields = {k.lower(): value[k] for k in sorted(value) if not k.startswith("__")}
        # pymatreader gives an array of structs as one struct of lists.
        if name and fields and all(isinstance(column, list) for column in fields.values()):
            rows = [dict(zip(fields, r, strict=True)) for r in zip(*fields.values(), strict=False)]
            yield from _structs(name, rows, outer, depth)
            return
        own = {key: outer[key] for key in _INHERITED if key in outer} | fields
        yield name, own
        for key, item in fields.items():
            is_mmc = not name and isinstance(item, dict) and "elem" in item  # its cfg is the head
            if key not in _HISTORY or is_mmc:
                yield from _structs(f"{name}.{key}".lstrip("."), item, own, depth + 1)
