"""How much does the skull weaken and smear the EEG? (van Barneveld)

A radial dipole 15 mm under the cortex is solved by finite elements for several conductivities of
the skull. The paper shows two maps, for 1 and 1/15 of the brain's: the second is lower and wider.
"""

import matplotlib.pyplot as plt
import numpy as np
from barneveld_transfer import MODEL, exact
from common import run

import headfem as hf

ANGLES = np.linspace(0, np.pi, 91)[:-1]


def width(profile):
    """The full width at half maximum along the scalp, in mm."""
    return 2 * 85 * np.interp(-profile[0] / 2, -profile, ANGLES)


def main(out, small=False):
    head = hf.mesh_spheres(MODEL, "coarse" if small else "medium")
    meridian = 0.085 * np.column_stack([np.sin(ANGLES), 0 * ANGLES, np.cos(ANGLES)])
    dipole, ratios = hf.Dipoles([(0, 0, 0.06)], [(0, 0, 1e-8)]), (1, 15) if small else (1, 15, 80)
    figure, axes = plt.subplots(1, len(ratios) + 1, figsize=(14, 4), layout="constrained")
    figures = {}
    print("The paper: lower and wider at 1/15 than at 1. Ours, with the series in brackets:")
    for ax, ratio in zip(axes, ratios, strict=False):
        scalp = hf.potential_field(head.with_conductivities({"skull": 1 / ratio}), dipole).scalp
        profile = head.scalp.sampler(meridian) @ scalp
        series = exact(meridian, hf.SphereModel(MODEL.radii, (1, 1 / ratio, 1)))[:, -1]
        figures[ratio] = {"peak": profile[0], "width": width(profile), "exact width": width(series)}
        print(
            f"skull 1/{ratio:<3} peak {1e6 * profile[0]:.2f} µV ({1e6 * series[0]:.2f}), "
            f"width at half height {width(profile):.0f} mm ({width(series):.0f})"
        )
        hf.plot_surface(head.scalp, scalp, ax=ax, title=f"Scalp, skull at 1/{ratio}")
        axes[-1].plot(85 * ANGLES, profile / profile[0], label=f"1/{ratio}")
    axes[-1].set(xlabel="distance along the scalp (mm)", ylabel="share of the peak", xlim=(0, 140))
    axes[-1].legend(title="skull")
    figure.savefig(out / "barneveld_skull.png", dpi=100)
    return figures


if __name__ == "__main__":
    run(main)
