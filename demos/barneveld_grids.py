"""How large and how dense must an ECoG grid be to predict the EEG over it? (van Barneveld)

A square grid on the pole, and a reference contact on the far pole, are interpolated over the whole
cortex and carried to a 5 by 5 patch of the scalp, 40 mm wide. The paper interpolates with Δφ = 0
off the contacts (penalty "gradient"); headfem's default takes the least ∫ (Δφ)² instead.
Errors are relative, with each surface zero at its south pole.

The paper finds that density matters only for the shallowest dipole, and far less for the EEG than
for the ECoG, and that a larger grid helps that dipole.
"""

import matplotlib.pyplot as plt
import numpy as np
from barneveld_transfer import HEIGHTS, MODEL, error, exact
from common import run

import headfem as hf

STYLES = {"gradient": "--", "laplacian": "-"}


def contacts(head, size, side):
    """A grid of side² contacts, or its corners and centre for side 2, and the reference."""
    grid = hf.ecog_grid(head, (0, 0, 0.075), size, size / max(side - 1, 2))
    if side == 2:
        grid = grid.pick(grid.names[::2])
    return grid + hf.Electrodes(["reference"], [(0, 0, -0.075)], kinds="ecog")


def errors(head, grid, patch, transfer, truth, penalty):
    """(2, dipoles): of the ECoG over the whole cortex, and of the EEG on the patch."""
    ecog = hf.interpolate_ecog(head, grid, exact(grid.positions), penalty=penalty)
    sides = (
        (ecog, truth, head.cortex.points),
        (transfer @ ecog, exact(patch.positions), patch.positions),
    )
    return [[error(a, b, at) for a, b in zip(u.T, v.T, strict=True)] for u, v, at in sides]


def main(out, small=False):
    if small:
        head = hf.mesh_spheres(MODEL, "coarse")
    else:
        head = hf.mesh_spheres(
            MODEL, refine=[(0, 0, 0.075)], refine_size=0.003, refine_radius=0.045
        )
    above = hf.ecog_grid(head.scalp, (0, 0, 0.085), 0.04, 0.01).positions
    patch = hf.Electrodes([f"E{i}" for i in range(26)], [*above, (0, 0, -0.085)])
    transfer, truth = hf.transfer_matrix(head, patch), exact(head.cortex.points)
    sizes, sides = ((30, 60), (2, 5)) if small else ((30, 50, 60), (2, 3, 5, 9, 17))
    figure, axes = plt.subplots(2, len(sizes), figsize=(12, 7), sharey=True, layout="constrained")
    figures = {}
    print("Errors for the dipoles at 0, 20, 40 and 60 mm. The paper gives curves, not numbers.")
    for column, size in zip(axes.T, sizes, strict=True):
        grids = [contacts(head, size / 1e3, side) for side in sides]
        counts = [len(grid) - 1 for grid in grids]
        for penalty, style in STYLES.items():
            table = np.array([errors(head, g, patch, transfer, truth, penalty) for g in grids])
            for count, (ecog, eeg) in zip(counts, table, strict=True):
                figures[penalty, size, count] = {"ecog": ecog, "eeg": eeg}
                shown = ["".join(f"{value:7.1%}" for value in row) for row in (ecog, eeg)]
                print(f"{penalty:10}{size} mm,{count:4} contacts: ECoG{shown[0]}   EEG{shown[1]}")
            for ax, lines in zip(column, table.transpose(1, 2, 0), strict=True):
                for i, line in enumerate(lines):
                    label = f"{HEIGHTS[i]} mm, {penalty}"
                    ax.loglog(counts, 100 * line, f"oC{i}{style}", markersize=4, label=label)
                ax.set_xticks(counts, counts)
                ax.set_xticks([], minor=True)
                ax.yaxis.set_major_formatter("{x:g}")
        column[0].set_title(f"{size} mm grid")
        column[1].set_xlabel("contacts")
    axes[0, 0].set_ylabel("error of the ECoG, whole cortex (%)")
    axes[1, 0].set_ylabel("error of the EEG over the grid (%)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right", title="dipole at z")
    figure.savefig(out / "barneveld_grids.png", dpi=100)
    return figures


if __name__ == "__main__":
    run(main)
