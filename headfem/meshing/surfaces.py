"""What surface files say of their layers: units and conductivities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from headfem.core.errors import HeadFemError, listing
from headfem.core.log import note
from headfem.core.units import METRES, head_scale, likely_unit
from headfem.geometry.surface import Surface
from headfem.head import anatomy
from headfem.head.tissues import Tissue, shell_names
from headfem.meshing.formats.surfaces import Layer
from headfem.meshing.triangles.layers import Named


def surfaces_in_metres(found: Sequence[Layer], unit: str | float | None) -> tuple[Named, list[str]]:
    """Each surface in m, and notes on the units that were guessed."""
    scales, notes = {}, []
    for stated in dict.fromkeys(layer.unit for layer in found):
        # Files of one kind share a unit, which the widest of them shows.
        widths = {x.name: np.ptp(x.surface.points, axis=0).max() for x in found if x.unit == stated}
        widest = max(widths, key=widths.__getitem__)
        scales[stated], guess = head_scale(widest, widths[widest], unit, stated)
        notes += guess
        if unit is None:
            _check_one_unit(widths, widest)
    return [
        (layer.name, Surface(layer.surface.points * scales[layer.unit], layer.surface.triangles))
        for layer in found
    ], notes


def _check_one_unit(widths: Mapping[str, float], widest: str) -> None:
    """Refuse a surface that is a speck in the widest one's unit, and a like layer in another."""
    if (usual := likely_unit(widths[widest])) is None:
        return
    for name, width in widths.items():
        own = likely_unit(width) or usual
        if own != usual and 0.5 < width * METRES[own] / (widths[widest] * METRES[usual]) < 2:
            raise HeadFemError(
                f"{name} is {width:.3g} units across and {widest} {widths[widest]:.3g}, so their "
                f"likely units are {own} and {usual}. Save them in one unit, or state the unit "
                "if they do share it."
            )


def stated_conductivities(
    found: Sequence[Layer], layers: Named, names: Sequence[str], given: Any
) -> Mapping[str, float]:
    """The defaults for these layers: the files' own, if they state all."""
    stated = {layer.name: layer.conductivity for layer in found if layer.conductivity}
    if not all(file in stated for file, _ in layers):
        three = tuple(names) == shell_names(3)
        return anatomy.THREE_LAYERS if three else anatomy.DEFAULT_CONDUCTIVITIES
    values = {name: stated[file] for name, (file, _) in zip(names, layers, strict=True)}
    if given is None or (isinstance(given, Mapping) and len(given) < len(names)):
        pairs = listing(f"{name} {value:g}" for name, value in values.items())
        note(f"The files' own conductivities are the defaults, in S/m: {pairs}.")
    return values


def note_order(named: Named, layers: Named, tissues: Sequence[Tissue], given: Any) -> None:
    """Say which file got which conductivity, where a list in the files' order would differ."""
    if given is None or isinstance(given, Mapping) or len(named) != len(layers):
        return
    by_file = {file: tissue.conductivity for (file, _), tissue in zip(layers, tissues, strict=True)}
    if not all(
        np.array_equal(by_file.get(file, 0), tissue.conductivity)
        for (file, _), tissue in zip(named, tissues, strict=True)
    ):
        pairs = listing(f"{value} inside {file}" for file, value in by_file.items())
        note(f"Conductivities go from the inside out, whatever the files' order: {pairs}.")
