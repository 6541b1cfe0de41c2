"""The Cauchy problem on the shell of Koshev et al., from 0.8 to 1, over three dipoles at 0.7.

speed: at the paper's size, 90,000 vertices and 480,000 cells in P1. The peer is the paper's method,
one GMRES solve per sample to a relative residual of 1e-6. The paper names no preconditioner, so
GMRES(30) runs both without one and with ILU. Where it does not converge, its time and the ratios
are lower bounds.
accuracy: on the default mesh, with no parameter given.
"""

import argparse
import time

import numpy as np
from common import heading, row
from scipy.spatial import ConvexHull

import headfem as hf
from headfem.fem.backend import PETSc
from headfem.meshing.depth_layers import stack
from headfem.model.tissues import Tissue
from headfem.workflows.continuation import Continuation

MODEL = hf.SphereModel((0.8, 1.0), (2.2, 0.1))
DIPOLES = np.array([(0, 0, 1), (0.7, 0.3, 0.5), (-0.5, -0.5, 0.6)])
DIPOLES *= 0.7 / np.linalg.norm(DIPOLES, axis=1, keepdims=True)
EPSILON, DELTA = 1e-4, 1e-3
SAMPLES, MOST_STEPS = 1000, 2000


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


def gmres(head, field, preconditioner):
    """The seconds and steps of one solve of the paper's system, and its relative residual."""
    steps = Continuation(head, 1, np.ones(len(field), bool))
    matrix = steps.problem.matrix(EPSILON * DELTA)
    load = steps.problem.load(EPSILON * DELTA, field[steps.gamma, None])[:, 0]
    scale, b = matrix.createVecs()  # from ε = δ back to the paper's own pair
    scale.array = np.repeat([EPSILON / DELTA, DELTA / EPSILON], len(load) // 2) ** 0.25
    matrix.diagonalScale(scale, scale)
    b.array = scale.array * load
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.setType("gmres")
    ksp.setPCSide(PETSc.PC.Side.RIGHT)
    ksp.pc.setType(preconditioner)
    ksp.setTolerances(rtol=1e-6, max_it=MOST_STEPS)
    ksp.setUp()
    return timed(ksp.solve, b, b.duplicate())[1], ksp.its, ksp.norm / b.norm()


def speed(head):
    gain, rng = gain_on(head.scalp, 1).reshape(-1, 9), np.random.default_rng(0)
    data = gain @ rng.normal(size=(9, SAMPLES))
    data += 0.01 * data.std() * rng.normal(size=data.shape)

    def seconds(values, **options):
        return timed(lambda: hf.solve_cauchy(head, None, values, order=1, **options).cortex)[1]

    heading("method", "first sample (s)", "each further (s)", f"{SAMPLES} samples (s)", "ratio")
    fastest = np.inf
    for preconditioner in ("none", "ilu"):
        each, steps, residual = gmres(head, data[:, 0], preconditioner)
        name = f"GMRES, {preconditioner}: residual {residual:.0e} after {steps} steps"
        if residual > 1e-6 and steps < MOST_STEPS:
            row(name, "breaks down", "", "", "")
            continue
        fastest, more = min(fastest, SAMPLES * each), "over " * (steps >= MOST_STEPS)
        row(name, *[f"{more}{each:.1f}"] * 2, f"{more}{SAMPLES * each:,.0f}", "")
    given = {"epsilon": EPSILON, "delta": DELTA, "smooth": False}
    for name, options in (("the paper's ε, no smoothing", given), ("no parameter given", {})):
        first, whole = seconds(data[:, 0], **options), seconds(data, **options)
        further = f"{(whole - first) / (SAMPLES - 1):.3f}"
        row(f"headfem, {name}", f"{first:.1f}", further, f"{whole:.0f}", f"{fastest / whole:.0f}")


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
