"""How time and memory grow with the unknowns and sources, and fall with the cores.

Four shells and 128 electrodes, from the radii to the gain: meshing is included.
"""

import argparse

import numpy as np
from common import heading, measure, row, serve

import headfem as hf

MODEL = (0.078, 0.080, 0.086, 0.092), (0.33, 1.79, 0.01, 0.43)


def lead_field(size, sources):
    model = hf.SphereModel(*MODEL)
    head = hf.mesh_spheres(model, size)
    electrodes = hf.Electrodes(map(str, range(128)), 0.092 * hf.spiral_points(128))
    depths = np.random.default_rng(0).uniform(0, 1, (sources, 1)) ** (1 / 3)
    positions = 0.9 * 0.078 * depths * hf.spiral_points(sources)
    gain = hf.lead_field(head, electrodes, positions).gain
    some = slice(0, None, sources // 100)
    truth = model.dipole_gain(electrodes.positions, positions[some])
    error = np.median(hf.compare(gain[:, some], truth).relative)
    return {"unknowns": len(head.points), "error": float(error)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="add a run of two million unknowns")
    sizes = [(0.0083, 2000), (0.0033, 20_000)] + [(0.0019, 20_000)] * parser.parse_args().large
    measure(__file__, lead_field, 0.012, 100)  # compiles the forms

    heading("unknowns", "sources", "median error %", "seconds", "times the first", "GB")
    first = None
    for size, sources in sizes:
        r = measure(__file__, lead_field, size, sources)
        first = first or r["seconds"]
        figures = 100 * r["error"], r["seconds"], r["seconds"] / first, r["gigabytes"]
        row(f"{r['unknowns']:,}", f"{sources:,}", *(f"{x:.3g}" for x in figures))

    heading("unknowns", "ranks", "threads each", "seconds", "speed-up", "GB in all")
    first, layouts = None, ((1, 1), (1, 2), (2, 1))
    rounds = [  # the best of three turns, as a shared machine's speed drifts
        [measure(__file__, lead_field, 0.0045, 10_000, ranks=n, threads=t) for n, t in layouts]
        for _ in range(3)
    ]
    for (ranks, threads), *results in zip(layouts, *rounds, strict=True):
        r = min(results, key=lambda result: result["seconds"])
        first = first or r["seconds"]
        figures = r["seconds"], first / r["seconds"], r["gigabytes"]
        row(f"{r['unknowns']:,}", ranks, threads, *(f"{x:.3g}" for x in figures))


if __name__ == "__main__":
    serve(main)
