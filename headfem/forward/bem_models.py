"""The head that MNE's ``bem`` argument stands for."""

import os
from collections.abc import Mapping
from typing import Any

from headfem.core.errors import HeadFemError
from headfem.files.archive import archive_kind
from headfem.files.atomic import existing
from headfem.files.foreign import is_fif, through_mne
from headfem.forward.fields import load_fields
from headfem.geometry.surface import Surface
from headfem.meshing.convert import read_head
from headfem.meshing.formats.surface_sets import holds_surfaces
from headfem.meshing.surfaces import mesh_surfaces


def is_mne_sphere(model: Any) -> bool:
    """Whether this is what ``mne.make_sphere_model`` returns."""
    return isinstance(model, Mapping) and bool(model.get("is_sphere"))


def head_of_model(model: Any, *, eeg: bool) -> Any:
    """Mesh a BEM model or solution, or open a file. Anything else comes back as it is."""
    if isinstance(model, str | os.PathLike):
        if not is_fif(path := existing(model)):
            if archive_kind(path) == "fields":
                return load_fields(path)
            return mesh_surfaces(path) if holds_surfaces(path) else read_head(path)
        with through_mne(f"read a BEM from {path}", "Give a -bem.fif or -bem-sol.fif file.") as mne:
            model = mne.read_bem_surfaces(path)
    layers = model.get("surfs") if isinstance(model, Mapping) else model
    if not (isinstance(layers, list) and layers and all(map(_is_layer, layers))):
        return model
    if eeg and len(layers) == 1:
        raise HeadFemError(
            "This BEM has one layer, and so no scalp for the EEG. Give three layers, or eeg=False."
        )
    pairs = [(Surface(layer["rr"], layer["tris"]), float(layer["sigma"])) for layer in layers]
    surfaces, sigma = zip(*sorted(pairs, key=lambda pair: abs(pair[0].volume)), strict=True)
    return mesh_surfaces(surfaces, sigma, unit="m")


def _is_layer(layer: Any) -> bool:
    return isinstance(layer, Mapping) and {"rr", "tris", "sigma"} <= layer.keys()
