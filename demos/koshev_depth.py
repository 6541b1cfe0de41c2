"""Do the four curves of the sweep jump at the source? (Koshev, Table 1 and Figure 7)

U_i solves the Cauchy problem in the first i layers. The curves are e = ‖U_i - U_(i-1)‖, the
residual r, d = ‖λ_i‖ and m = max |U_i|. The paper sees them jump at its one source, 15.6 mm deep.
Here a second source, twice as deep, gives curves of the same shape.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import run
from koshev_cases import CAP, HETEROGENEOUS, HOMOGENEOUS

import headfem as hf

DIRECTION = np.array([0.28, 0, 0.96])
CASES = {
    "heterogeneous, 15.6 mm": (HETEROGENEOUS, 0.0156, "r--"),
    "homogeneous, 15.6 mm": (HOMOGENEOUS, 0.0156, "b-"),
    "heterogeneous, 31.2 mm": (HETEROGENEOUS, 0.0312, "k:"),
}


def millimetres(depth):
    return "none" if depth is None else f"{1e3 * depth:.1f}"


def main(out, small=False):
    head = hf.mesh_spheres(HETEROGENEOUS, 0.017 if small else "coarse")
    depths = np.arange(0.0078, 0.04, 0.0075) if small else np.arange(0.0032, 0.04, 0.003)
    figure, axes = plt.subplots(1, 4, figsize=(14, 3.8), layout="constrained")
    figures = {}
    print(f"{'Depth in mm by':24}" + "".join(f"{name:>8}" for name in (*"erdm", "dipole")))
    for name, (model, depth, style) in CASES.items():
        data = 1e-8 * model.dipole_gain(CAP.positions, (0.1 - depth) * DIRECTION)[:, 0] @ DIRECTION
        found = hf.estimate_depth(head, CAP, data, depths=depths, sweep=True)
        figures[name] = dict(found.estimates)
        values = (millimetres(found.estimates[key]) for key in (*"erdm", "dipole"))
        print(f"{name:24}" + "".join(f"{value:>8}" for value in values))
        for ax, key in zip(axes, "erdm", strict=True):
            levels, curve = found.curves[key]
            ax.plot(1e3 * levels, curve / curve.max(), style, marker=".", label=name)
            ax.plot(1e3 * depth, 0, f"{style[0]}o", clip_on=False, fillstyle="none", markersize=9)
            ax.set(title=key, xlabel="Depth (mm); circles are the sources", ylim=(0, 1.05))
    print("The paper: every curve jumps near 15.6 mm.")
    axes[0].set_ylabel("Share of the curve's largest value")
    axes[0].legend(frameon=False)
    figure.savefig(out / "koshev_depth.png", dpi=100)
    return figures


if __name__ == "__main__":
    run(main)
