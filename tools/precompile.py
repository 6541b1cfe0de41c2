"""Compile the forms and kernels into the cache, by solving each kind of problem on a tiny head."""

from dataclasses import replace
from itertools import product

import numpy as np

import headfem as hf
from headfem.compiled.loops import new_block
from headfem.fem.solver import kernels
from headfem.geometry.surface import icosphere
from headfem.geometry.tetrahedra import without_unused
from headfem.inverse.splines import smooth_to_surface

curved = hf.mesh_spheres(hf.SphereModel((0.08, 0.086, 0.092), (0.33, 0.01, 0.33)), 0.03)
points, cells = without_unused(curved.points, curved.cells[:, :4])
cap = hf.Electrodes(map(str, range(16)), 0.092 * hf.spiral_points(16))

for head, order in product((curved, replace(curved, points=points, cells=cells)), (1, 2)):
    for brain in (0.33, 0.5, np.eye(3), 2 * np.eye(3)):  # a change has a form of its own
        hf.electrode_fields(head.with_conductivities({"brain": brain}), cap, order=order)
    hf.solve_cauchy(head, None, head.scalp.points[:, 2], epsilon=0.01, smooth=False, order=order)

smooth_to_surface(icosphere(0.092, 4), cap.positions)

for kind in (np.float32, np.float64):
    kernels.setup_loops(kind)
    for width in {kernels.padded(count + 1) for count in range(kernels.WIDEST)}:
        kernels.loops(new_block(1, width, kind))
