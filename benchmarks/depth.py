"""The error of ``estimate_depth`` with 128 electrodes and 5 % noise, at depths of 15.6 to 50 mm.

Places and orientations are random. The data come from the exact series on the spheres of Koshev's
Table 1, and from another mesh on the template.
"""

import argparse

import numpy as np
from common import heading, row

import headfem as hf

RADII = (0.085, 0.088, 0.091, 0.094, 0.097, 0.1)
SIGMA = np.array([2.2, 0.1, 0.05, 0.2, 0.1, 0.05])
NAMES = [f"E{i}" for i in range(128)]
CASES = {  # sources, and the true skull's conductivity over the assumed one
    "one source": (1, 1),
    "three sources": (3, 1),
    "true skull half as conductive": (1, 0.5),
    "true skull twice as conductive": (1, 2),
}


def spheres():
    """The head, its cap, and the true conductor for a factor on the skull (85 to 97 mm)."""
    cap = hf.Electrodes(NAMES, 0.1 * hf.spiral_points(128, lowest=0))
    head = hf.mesh_spheres(hf.SphereModel(RADII, SIGMA), "coarse")
    return head, cap, lambda factor: hf.SphereModel(RADII, SIGMA * (1, *[factor] * 4, 1))


def template():
    head, other = hf.template_head(), hf.template_head(resolution=0.0105)
    directions = 0.09 * hf.spiral_points(128, lowest=0)
    cap = hf.Electrodes(NAMES, head.scalp.project(head.cortex.points.mean(0) + directions).points)
    skull = next(tissue.conductivity for tissue in other.tissues if tissue.name == "skull")
    return (
        head,
        cap,
        lambda factor: hf.electrode_fields(
            other.with_conductivities({"skull": factor * skull}), cap
        ),
    )


def places(head, cap, depth, count, rng):
    """Positions at this depth under the cap, at least 0.5 mm inside the cortex."""
    above = np.flatnonzero(head.scalp.points[:, 2] > np.quantile(cap.positions[:, 2], 0.2))
    chosen = rng.choice(above, 300)
    points = head.scalp.points[chosen] - depth * head.scalp.normals[chosen]
    good = head.contains(points) & (head.cortex.project(points).distances > 5e-4)
    good &= head.scalp.project(points).distances > depth - 3e-4
    return points[good][:count]


def trials(head, cap, conductor, sources, count):
    rng = np.random.default_rng(0)
    for depth in np.linspace(0.0156, 0.05, count):
        positions = places(head, cap, depth, sources, rng)
        moments = 1e-8 * rng.standard_normal((len(positions), 3))
        clean = hf.lead_field(conductor, cap, positions).apply(moments)
        yield depth, clean + 0.05 * clean.std() * rng.standard_normal(len(cap))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=20, help="for each row")
    count = parser.parse_args().trials
    columns = "median error (mm)", "90th percentile", "bias", "in the interval", "no depth"
    heading("head", "case", *columns, "median by `layer`")
    for make in (spheres, template):
        head, cap, truth = make()
        conductors = {factor: truth(factor) for factor in (1, 0.5, 2)}
        for case, (sources, factor) in CASES.items():
            runs = trials(head, cap, conductors[factor], sources, count)
            found = [(depth, hf.estimate_depth(head, cap, y)) for depth, y in runs]
            errors = 1e3 * np.array([f.depth - d for d, f in found if f.depth is not None])
            held = sum(f.interval[0] <= d <= f.interval[1] for d, f in found if f.interval)
            layer = 1e3 * np.median([abs(f.estimates["layer"] - d) for d, f in found])
            sizes = [*np.percentile(np.abs(errors), [50, 90]), np.median(errors)]
            shares = f"{held} of {len(errors)}", f"{count - len(errors)} of {count}"
            row(make.__name__, case, *(f"{size:.1f}" for size in sizes), *shares, f"{layer:.1f}")
        noise = np.random.default_rng(1).standard_normal((count, len(cap)))
        refused = sum(hf.estimate_depth(head, cap, y).depth is None for y in noise)
        row(make.__name__, "noise alone", *[""] * 4, f"{refused} of {count}", "")


if __name__ == "__main__":
    main()
