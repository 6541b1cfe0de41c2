"""The Cauchy problem on the shell of Koshev et al., from 0.8 to 1, over three dipoles at 0.7.

speed: at the paper's size, 90,000 vertices and 480,000 cells in P1. The paper's own time stands
beside ours. It is from other hardware, so no ratio is given.
accuracy: on the default mesh, with no parameter given.
"""

import argparse
import time

import numpy as np
from common import heading, row
from scipy.spatial import ConvexHull

import headfem as hf
from headfem.head.tissues import Tissue
from headfem.localisation.depth.layers import stack

MODEL = hf.SphereModel((0.8, 1.0), (2.2, 0.1))
DIPOLES = np.array([(0, 0, 1), (0.7, 0.3, 0.5), (-0.5, -0.5, 0.6)])
DIPOLES *= 0.7 / np.linalg.norm(DIPOLES, axis=1, keepdims=True)
EPSILON, DELTA = 1e-4, 1e-3
SAMPLES = 1000
PAPER_SECONDS = 5.7  # for each sample, as Koshev et al. report it


def shell(count, layers=8):
    """Prisms on ``count`` rays, cut into tetrahedra, around a brain that is never solved in."""
    rays = hf.spiral_points(count)
    triangles = ConvexHull(rays).simplices
    spheres = [hf.Surface(r * rays, triangles) for r in np.linspace(1, 0.8, layers + 1)]
    outer = stack(spheres, np.ones(count, bool)).mesh
    inverted = np.linalg.det(rays[triangles]) < 0
    triangles[inverted] = triangles[inverted, ::-1]
    inner = np.insert(triangles + layers * count, 0, len(outer.points), axis=1)
    labels = np.repeat([1, 0], [len(outer.cells), len(inner)])
    points, cells = np.vstack([outer.points, np.zeros(3)]), np.vstack([outer.cells, inner])
    return hf.Head(points, cells, labels, (Tissue("brain", 2.2), Tissue("scalp", 0.1)), labels == 0)


def gain_on(surface, radius):
    """Flat cells put the middles of edges under the sphere, so those are lifted onto it."""
    points = radius * surface.points / np.linalg.norm(surface.points, axis=1, keepdims=True)
    return MODEL.dipole_gain(points, DIPOLES)


def timed(work, *arguments, **options):
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def speed(head):
    gain, rng = gain_on(head.scalp, 1).reshape(-1, 9), np.random.default_rng(0)
    data = gain @ rng.normal(size=(9, SAMPLES))
    data += 0.01 * data.std() * rng.normal(size=data.shape)

    def seconds(values, **options):
        return timed(lambda: hf.solve_cauchy(head, None, values, order=1, **options).cortex)[1]

    tiny = shell(100)  # compiles the forms, which would otherwise count to the first sample
    hf.solve_cauchy(tiny, None, gain_on(tiny.scalp, 1)[:, 0, 0], order=1)
    heading("method", "first sample (s)", "each further (s)", f"{SAMPLES} samples (s)")
    row("the paper, on its own laptop", *[PAPER_SECONDS] * 2, f"{SAMPLES * PAPER_SECONDS:,.0f}")
    given = {"epsilon": EPSILON, "delta": DELTA, "smooth": False}
    for name, options in (("the paper's ε, no smoothing", given), ("no parameter given", {})):
        first, whole = seconds(data[:, 0], **options), seconds(data, **options)
        further = f"{(whole - first) / (SAMPLES - 1):.3f}"
        row(f"headfem, {name}", f"{first:.1f}", further, f"{whole:.0f}")


def accuracy(head):
    clean, truth = (gain_on(s, r)[:, :, 1].sum(1) for s, r in ((head.scalp, 1), (head.cortex, 0.8)))
    draw = clean.std() * np.random.default_rng(0).normal(size=len(clean))
    heading("noise at each node", "error on the inner sphere", "ε chosen")
    for level in (0, 0.001, 0.01, 0.05):
        found = hf.solve_cauchy(head, None, clean + level * draw)
        row(
            f"{level:.1%}",
            f"{hf.compare(found.cortex, truth).relative:.1%}",
            f"{found.epsilon:.2g}",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", nargs="?", choices=["speed", "accuracy"], default="speed")
    parser.add_argument("--small", action="store_true", help="coarse meshes, for a trial run")
    options = parser.parse_args()
    if options.table == "accuracy":
        return accuracy(hf.mesh_spheres(MODEL, "coarse" if options.small else "medium"))
    head = shell(300 if options.small else 10_000)
    print(f"{len(head.points) - 1:,} vertices and {np.sum(~head.enclosed):,} cells in the shell")
    speed(head)


if __name__ == "__main__":
    main()
