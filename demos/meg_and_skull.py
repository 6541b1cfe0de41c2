"""What must a head model get right for MEG: the shape, or the skull's conductivity?

A coil with the vector potential A reads q · (A - ∇w) of a dipole q, where

    ∫ σ ∇w · ∇v dx = ∫ σ A · ∇v dx    for every v.

The template sits in a Neuromag helmet, with dipoles 10 mm under its inner skull. Each map is the
change ‖G' - G‖ / ‖G‖ of a source's gain: for MEG with a fitted sphere in place of the head, and
for MEG and EEG with a skull that conducts half as well.
"""

from pathlib import Path

import mne
import numpy as np
from common import run
from matplotlib.figure import Figure
from scipy.spatial import KDTree

import headfem as hf


def change(other, gain):
    """In %, for each source of two gains (channels, 3 · sources)."""
    other, gain = (g.reshape(len(g), -1, 3) for g in (other, gain))
    return 100 * np.linalg.norm(other - gain, axis=(0, 2)) / np.linalg.norm(gain, axis=(0, 2))


def main(out: Path, small: bool = False) -> dict:
    mne.set_log_level("error")
    head = hf.template_head("coarse" if small else "medium")
    weak = head.with_conductivities({"skull": head.tissues[1].conductivity / 2})
    info = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.pick_info(info, mne.pick_types(info, "mag")[:: 13 if small else 1])
    info["dev_head_t"]["trans"][:3, 3] = 0, -0.015, 0.005
    cap = hf.align_electrodes(head, "biosemi16" if small else "biosemi64").electrodes
    positions = head.source_space("cortex", spacing=0.03 if small else 0.005, depth=0.01)
    src = mne.setup_volume_source_space(pos={"rr": positions, "nn": 0 * positions + [0, 0, 1]})

    upper = head.cortex.points[head.cortex.points[:, 2] > -0.02]
    terms = np.column_stack([2 * upper, np.ones(len(upper))])
    sphere = mne.make_sphere_model(np.linalg.lstsq(terms, (upper**2).sum(axis=1))[0][:3], None)
    meg, on_sphere, on_weak = (
        hf.make_forward_solution(info, None, src, model, meg=True)["sol"]["data"]
        for model in (head, sphere, weak)
    )
    maps = {
        "MEG, on a sphere": change(on_sphere, meg),
        "MEG, half the skull's conductivity": change(on_weak, meg),
        "EEG, half the skull's conductivity": change(
            *(hf.lead_field(model, cap, positions).gain for model in (weak, head))
        ),
    }
    figure, nearest = Figure(figsize=(12, 3.4), layout="constrained"), KDTree(positions)
    for ax, (name, values) in zip(figure.subplots(1, 3), maps.items(), strict=True):
        shown = values[nearest.query(head.cortex.points, 4)[1]].mean(axis=1)
        title = f"{name}: {np.median(values):.2g} %"
        hf.plot_surface(
            head.cortex, shown, ax=ax, view="left", limits=(0, 60), unit="%", title=title
        )
        print(f"{name}: a median change of {np.median(values):.2g} %")
    figure.savefig(out / "meg_and_skull.png", dpi=110)
    return {name: np.median(values) for name, values in maps.items()}


if __name__ == "__main__":
    run(main)
