"""A private, quiet Gmsh model, and the tetrahedra read back from it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from headfem.core.arrays import Floats, Ints
from headfem.core.errors import HeadFemError
from headfem.core.signals import restore_signals
from headfem.geometry.tetrahedra import without_unused


@contextmanager
def gmsh_model(options: Mapping[str, float]) -> Iterator[Any]:
    """Yield the ``gmsh`` module with an empty model. A user's own session is left as it was."""
    try:
        import gmsh
    except OSError as error:  # it links these libraries even where there is no screen
        raise HeadFemError(
            f"Gmsh cannot start ({error}). On Debian or Ubuntu: apt-get install libglu1-mesa "
            "libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"
        ) from error

    ours = not gmsh.isInitialized()
    if ours:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        restore_signals()
    options = {"General.Terminal": 0, **options}
    before = {name: gmsh.option.getNumber(name) for name in options}
    current = gmsh.model.getCurrent()
    gmsh.model.add("headfem")
    try:
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        yield gmsh
    finally:
        if ours:
            gmsh.finalize()
        else:
            gmsh.model.remove()
            gmsh.model.setCurrent(current)
            for name, value in before.items():
                gmsh.option.setNumber(name, value)


def tetrahedra(gmsh: Any, volumes: Sequence[int]) -> tuple[Floats, Ints, Ints]:
    """Points, cells, and each cell's place in ``volumes``. Unused nodes are left out."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    blocks = []
    for volume in volumes:
        _, (cell_tags,), (nodes,) = gmsh.model.mesh.getElements(3, volume)
        blocks.append(nodes.reshape(len(cell_tags), -1).astype(np.int64))
    cells = np.vstack(blocks)
    points = np.zeros((int(tags.max()) + 1, 3))
    points[tags] = coordinates.reshape(-1, 3)
    labels = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    return *without_unused(points, cells), labels
