"""Which criteria follow the true depth? (Koshev, Algorithm 1, over many depths)

Dipoles of random place and orientation lie in the spheres of Table 1, under 128 electrodes with
5 % noise. Algorithm 1 takes the first layer where e rises by more than its mean; r and d are read
alike, and m by its peak. The two likelihoods are those of one dipole, and of dipoles all over a
layer. The paper tests one depth. A criterion that works lies on the diagonal, with a slope of one.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import run
from koshev_cases import CAP, HETEROGENEOUS, noisy

import headfem as hf


def simulate(depth, rng):
    position = (0.1 - depth) * rng.choice(hf.spiral_points(200, lowest=0.4))
    gain = HETEROGENEOUS.dipole_gain(CAP.positions, position)[:, 0]
    return noisy(1e-8 * gain @ rng.standard_normal(3), 0.05, rng)


def judge(truths, found):
    """The median error in mm, and the slope against the truth, of those that gave a depth."""
    given = np.isfinite(found)
    if len(set(truths[given])) < 2:
        return {"answers": int(given.sum()), "error": np.nan, "slope": np.nan}
    return {
        "answers": int(given.sum()),
        "error": 1e3 * np.median(np.abs(found - truths)[given]),
        "slope": np.polyfit(truths[given], found[given], 1)[0],
    }


def main(out, small=False):
    head, rng = (
        hf.mesh_spheres(HETEROGENEOUS, 0.022 if small else "coarse"),
        np.random.default_rng(0),
    )
    truths = np.linspace(0.016, 0.036, 3 if small else 11)
    depths = np.arange(0.0078, 0.046, 0.0075) if small else np.arange(0.0032, 0.043, 0.003)
    maps = [simulate(depth, rng) for depth in truths]
    figure, axes = plt.subplots(2, 3, figsize=(11, 7.4), layout="constrained")
    panels, figures = dict(zip(("e", "r", "d", "m", "layer", "dipole"), axes.flat, strict=True)), {}
    print(f"{'criterion':22}{'answers':>8}{'error (mm)':>12}{'slope':>8}")
    for epsilon in (1e-2,) if small else (1, 1e-2, 1e-4):
        options = {"depths": depths, "sweep": True, "epsilon": epsilon}
        estimates = [hf.estimate_depth(head, CAP, y, **options).estimates for y in maps]
        for key, ax in panels.items():
            name = f"{key}, ε = {epsilon:g}" if len(key) == 1 else key
            if name not in figures:
                found = np.array([each[key] for each in estimates], dtype=float)
                figures[name] = verdict = judge(truths, found)
                print("{:22}{:8}{:12.1f}{:8.2f}".format(name, *verdict.values()))
                label = name + ": no answer" * (not verdict["answers"])
                ax.plot(1e3 * truths, 1e3 * found, "o", alpha=0.7, label=label)
    for ax in panels.values():
        ax.axline((0, 0), slope=1, color="grey", linewidth=0.8)
        ax.set(xlim=(12, 40), ylim=(0, 52), xlabel="True depth (mm)", ylabel="Estimate (mm)")
        ax.legend(frameon=False, loc="lower right", fontsize=9)
    figure.savefig(out / "koshev_criteria.png", dpi=100)
    return figures


if __name__ == "__main__":
    run(main)
