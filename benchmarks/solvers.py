"""Where multigrid overtakes the direct solver: the size at which the package changes over."""

import time
from dataclasses import replace

from common import heading, row

import headfem as hf
from headfem.fem.solver import multigrid as solver


def main():
    model = hf.SphereModel((0.080, 0.086, 0.092), (0.33, 0.0042, 0.33))
    electrodes = hf.Electrodes(map(str, range(64)), 0.092 * hf.spiral_points(64))
    print(f"The package factors below {solver.DIRECT_BELOW:,} unknowns.")
    heading("unknowns", "MUMPS s", "multigrid s", "ratio")
    for size in (0.03, 0.02, 0.015, 0.011, 0.008, 0.006):
        head, seconds = hf.mesh_spheres(model, size), []
        for solver.DIRECT_BELOW in (0, 10**9, 0):  # the first warms the caches
            start = time.perf_counter()
            hf.electrode_fields(replace(head), electrodes)  # a copy shares no set-up
            seconds.append(time.perf_counter() - start)
        _, direct, multigrid = seconds
        row(f"{len(head.points):,}", *(f"{x:.2f}" for x in (direct, multigrid, direct / multigrid)))


if __name__ == "__main__":
    main()
