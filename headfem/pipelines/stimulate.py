"""From a head and a montage to a folder of fields: the work of ``headfem stimulate``."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from headfem.alignment.atlas import read_atlas
from headfem.core.errors import HeadFemError, listing
from headfem.core.log import step
from headfem.core.names import match_names
from headfem.core.parallel import on_root
from headfem.files.atomic import staged_folder
from headfem.head.head import Head
from headfem.head.mesh import mesh_of
from headfem.pipelines.inputs import Anatomy
from headfem.pipelines.summary import write_json
from headfem.sensors.electrodes import Electrodes, altered, pack_electrodes
from headfem.sensors.read import read_electrodes
from headfem.stimulation.export import voxel_grid
from headfem.stimulation.optimise import optimise_stimulation
from headfem.stimulation.sampling import brain_cells, cell_fields
from headfem.stimulation.stimulus import Stimulus, check_currents, injection_of, stimulate


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """Currents in A by name, or else the arguments of ``optimise_stimulation``. All is in SI."""

    currents: Mapping[str, float] | None = None
    aim: Mapping[str, Any] | None = None
    radius: float = 0.005
    impedance: float | None = None
    voxel: float = 0.002


def write_stimulus(anatomy: Anatomy, protocol: Protocol, folder: Path) -> tuple[Stimulus, Any]:
    """Solve, and write all files or none. Returns the stimulus and its summary."""
    head, electrodes = _montage(anatomy, protocol)
    voxel_grid(head, protocol.voxel)
    if protocol.currents is None:
        stimulus = optimise_stimulation(head, electrodes, **(protocol.aim or {}))
    else:
        stimulus = stimulate(head, electrodes, list(protocol.currents.values()))
    summary = _summary(stimulus)

    def write() -> None:
        with step("Writing the fields"), staged_folder(folder) as stage:
            for name in ("stimulation.png", "stimulation.vtu", "field.nii.gz"):
                stimulus.save(stage / name, voxel=protocol.voxel)
            density = stage / "current_density.nii.gz"
            stimulus.save(density, quantity="current density", voxel=protocol.voxel)
            write_json(stage / "stimulation.json", summary)

    on_root(write)
    return stimulus, summary


def _montage(anatomy: Anatomy, protocol: Protocol) -> tuple[Head, Electrodes]:
    """The head, and on it the electrodes that are named, or else the whole cap."""
    standard = anatomy.electrodes is None
    if standard and protocol.currents is None:
        raise HeadFemError("Give the electrodes to choose from, such as --electrodes biosemi64.")
    cap = read_atlas().sites if standard else read_electrodes(anatomy.electrodes)
    names = list(cap.names)
    if protocol.currents is not None:
        check_currents(np.array(list(protocol.currents.values())))
        found = match_names(list(protocol.currents), cap.names)
        if missing := [n for n, at in zip(protocol.currents, found, strict=True) if at is None]:
            if twice := [name for name in missing if match_names([name], cap.names) != [None]]:
                raise HeadFemError(f"{listing(twice)} names an electrode again. Give each once.")
            advice = "Use 10-05 names, or give --electrodes." if standard else ""
            raise HeadFemError(
                f"No electrode is named {listing(missing)}. "
                + (advice or f"Choose from: {listing(cap.names)}.")
            )
        names = [cap.names[at] for at in found if at is not None]
    alignment = anatomy.aligned(anatomy.open_head(), cap, standard)
    chosen = alignment.electrodes.pick(names)
    return alignment.head, altered(chosen, radii=protocol.radius, impedances=protocol.impedance)


def _summary(stimulus: Stimulus) -> dict[str, Any]:
    brain = brain_cells(stimulus.head)
    strength = np.linalg.norm(cell_fields(injection_of(stimulus), brain)[1], axis=1)
    volumes = mesh_of(stimulus.head).cell_volumes[brain]
    levels = np.percentile(strength, [50, 99, 99.9], weights=volumes, method="inverted_cdf")
    summary = {
        "format": "headfem stimulation summary",
        "version": 1,
        "units": "m, A, V, V/m and ohm",
        "electrodes": pack_electrodes(stimulus.electrodes),
        "currents": stimulus.currents.tolist(),
        "voltages": stimulus.voltages.tolist(),
        "brain_field_percentiles": dict(zip(("50", "99", "99.9"), levels.tolist(), strict=True)),
    }
    if stimulus.target is not None:
        summary["target"] = stimulus.target.mean(axis=0).tolist()
        summary["target_field"] = stimulus.field(stimulus.target).mean(axis=0).tolist()
    return summary
