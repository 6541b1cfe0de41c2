"""Does the Cauchy problem sharpen patches of current in a real head? (Koshev, Figures 4 and 5)

Four patches under the template's cortex carry a constant current, and then a random one. They are
simulated on another mesh, and read by 128 electrodes with 2 % noise. The paper gives pictures
from exact data at every node, and no figure. Ours are correlations with the truth under the cap.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import run
from koshev_cases import noisy

import headfem as hf

DIRECTIONS = np.array([(-0.6, 0.1, 0.8), (0.55, -0.1, 0.8), (0.15, 0.75, 0.65), (-0.1, -0.7, 0.7)])


def patches(cortex, rng):
    """Discs of radius 20 mm, 6 mm under the cortex: constant, and random at each point."""
    centre = cortex.points.mean(axis=0)
    spots = cortex.project(centre + 0.08 * DIRECTIONS).points
    near = np.linalg.norm(cortex.points[:, None] - spots, axis=2) < 0.02
    constant = 1e-4 * near @ (1, -1, 1, -1)
    density = np.column_stack([constant, constant * rng.uniform(0, 2, len(constant))])
    return hf.Patch(hf.Surface(cortex.points - 0.006 * cortex.normals, cortex.triangles), density)


def cap_on(head):
    centre = head.cortex.points.mean(axis=0)
    places = head.scalp.project(centre + 0.09 * hf.spiral_points(128, lowest=0)).points
    return hf.Electrodes([f"E{i}" for i in range(128)], places)


def main(out, small=False):
    head = hf.template_head(resolution="coarse" if small else "medium")
    other = hf.template_head(resolution=0.0135 if small else 0.0085)
    rng, cap = np.random.default_rng(0), cap_on(head)
    field = hf.potential_field(other, patches(other.cortex, rng))
    clean = other.scalp.sampler(cap.positions) @ field.scalp
    truths = other.cortex.sampler(head.cortex.points) @ field.cortex - clean.mean(axis=0)
    above = other.scalp.sampler(head.cortex.points) @ field.scalp  # the exact scalp map
    imager = hf.cortical_imager(head, cap, method="cauchy")
    figure, axes = plt.subplots(2, 3, figsize=(10, 8.4), layout="constrained")
    figures = {}
    for i, (row, name) in enumerate(zip(axes, ("constant", "random"), strict=True)):
        image, truth = imager.apply(noisy(clean[:, i], 0.02, rng)), truths[:, i]
        under = image.covered
        cortex, scalp = (
            np.corrcoef(values[under], truth[under])[0, 1]
            for values in (image.potential, above[:, i])
        )
        figures[name] = {"cortex": cortex, "scalp": scalp}
        print(f"{name} patches: the restored cortex {cortex:.3f}, the exact scalp map {scalp:.3f}")
        title = f"Scalp, {name} patches"
        hf.plot_surface(other.scalp, field.scalp[:, i], ax=row[0], electrodes=cap, title=title)
        options = {"covered": under, "limits": np.abs(truth[under]).max() * np.array([-1, 1])}
        hf.plot_surface(head.cortex, truth, ax=row[1], title="True cortex", **options)
        hf.plot_surface(head.cortex, image.potential, ax=row[2], title="Restored", **options)
    figure.savefig(out / "koshev_head.png", dpi=90)
    return figures


if __name__ == "__main__":
    run(main)
