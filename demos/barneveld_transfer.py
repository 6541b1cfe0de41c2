"""How well does the transfer matrix carry ECoG to EEG, and back? (van Barneveld)

Forward: ψ = T φ. Inverse: φ minimises ‖T φ - ψ‖² + λ ‖Δφ‖², from 642 points all over the scalp.
As in the paper, the error is ‖estimate - truth‖ / ‖truth‖, with both zero at the south pole.

The paper's true ECoG left out the skull and the scalp, which causes much of its error. Here the
truth on both surfaces is the layered series.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import run

import headfem as hf

MODEL = hf.SphereModel(radii=(0.075, 0.080, 0.085), conductivities=(1, 1 / 15, 1))
HEIGHTS = (0, 20, 40, 60)  # of the dipoles on the z axis, in mm
PAPER = {"forward": (0.075, 0.066, 0.079, 0.11), "inverse": (0.041, 0.058, 0.075, 0.077)}


def exact(points, model=MODEL):
    """The potential (points, dipoles) of 10 nA·m along z at each height."""
    return 1e-8 * model.dipole_gain(points, [(0, 0, z / 1e3) for z in HEIGHTS])[:, :, 2]


def error(estimate, truth, points):
    south = points[:, 2].argmin()
    truth = truth - truth[south]
    return np.linalg.norm(estimate - estimate[south] - truth) / np.linalg.norm(truth)


def main(out, small=False):
    head, count = hf.mesh_spheres(MODEL, "coarse" if small else "medium"), 162 if small else 642
    electrodes = hf.Electrodes([f"E{i}" for i in range(count)], 0.085 * hf.spiral_points(count))
    imager, cortex = hf.cortical_imager(head, electrodes), head.cortex
    figures = {"forward": [], "inverse": []}
    figure, axes = plt.subplots(3, 4, figsize=(12, 10), layout="constrained")
    print("dipole at    forward (paper)    inverse (paper)")
    cases = zip(HEIGHTS, exact(cortex.points).T, exact(electrodes.positions).T, strict=True)
    for i, (z, ecog, eeg) in enumerate(cases):
        restored = imager.apply(eeg).potential + eeg.mean()
        figures["forward"].append(error(imager.transfer @ ecog, eeg, electrodes.positions))
        figures["inverse"].append(error(restored, ecog, cortex.points))
        columns = (f"{figures[key][i]:11.3%} ({PAPER[key][i]:5.1%})" for key in PAPER)
        print(f"{z:6} mm{''.join(columns)}")
        maps = {f"True ECoG, z = {z} mm": ecog, "From the EEG": restored, "Error": restored - ecog}
        for ax, (title, values) in zip(axes[:, i], maps.items(), strict=True):
            hf.plot_surface(cortex, values, ax=ax, title=title)
    figure.savefig(out / "barneveld_transfer.png", dpi=90)
    return figures


if __name__ == "__main__":
    run(main)
