"""Can the inner sphere's potential be restored from the outer one? (Koshev, Figures 2 and 3)

In the shell, u and λ solve, for all h that vanish outside and all μ that vanish inside,

    ε ∫ σ ∇u · ∇h + ∫ σ ∇λ · ∇h = 0,    ∫ σ ∇u · ∇μ - δ ∫ σ ∇λ · ∇μ = 0.

Three spots of current lie under the inner sphere, and then on it. The paper shows pictures and
gives no error. Its own settings (P1, a fixed ε, no smoothing) are run beside ours.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import run
from koshev_cases import PAPER, SHELL, SPOTS, error, three_dipoles

import headfem as hf


def spots_on_the_surface(points, t):
    """1e-7 A/m² along y, within 0.2 of each spot on the inner sphere."""
    near = np.linalg.norm(points[:, None] - 0.8 * SPOTS, axis=2).min(axis=1) < 0.2
    return np.outer(near, (0, 1e-7, 0))


def main(out, small=False):
    head = hf.mesh_spheres(SHELL, 0.18 if small else "medium")
    other = hf.mesh_spheres(SHELL, 0.16 if small else 0.075)  # simulates on another mesh
    field = hf.potential_field(other, hf.VolumeCurrent(other, spots_on_the_surface))
    radius = 0.5 if small else 0.7  # large cells hold only deep sources
    scalp, cortex = (three_dipoles(s, radius=radius) for s in (head.scalp, head.cortex))
    cases = {
        "under": (scalp, cortex, 1e-4),
        "on": (field.at(0.999 * head.scalp.points), field.at(head.cortex.points), 1e-5),
    }
    figure, axes = plt.subplots(2, 4, figsize=(13, 7.6), layout="constrained")
    figures = {}
    for row, (name, (scalp, truth, epsilon)) in zip(axes, cases.items(), strict=True):
        ours = hf.solve_cauchy(head, None, scalp)
        paper = hf.solve_cauchy(head, None, scalp, **{**PAPER, "epsilon": epsilon})
        found = figures[name] = {
            "ours": error(ours.cortex, truth),
            "paper": error(paper.cortex, truth),
        }
        print(
            f"Sources {name} the inner sphere: error {found['ours']:.1%} at the chosen "
            f"ε = {ours.epsilon:.2g}, and {found['paper']:.0%} in P1 at the paper's {epsilon:g}."
        )
        hf.plot_surface(head.scalp, scalp, ax=row[0], title=f"Data: sources {name} the surface")
        maps = {"True": truth, "Restored": ours.cortex, "The paper's settings": paper.cortex}
        limits = np.abs(truth).max() * np.array([-1, 1])
        for ax, (title, values) in zip(row[1:], maps.items(), strict=True):
            hf.plot_surface(head.cortex, values, ax=ax, limits=limits, title=title)
    figure.savefig(out / "koshev_shell.png", dpi=90)
    return figures


if __name__ == "__main__":
    run(main)
