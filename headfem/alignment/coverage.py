"""The part of a surface that lies under a montage."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg
from scipy.spatial import KDTree

from headfem.core.arrays import Bools, Floats
from headfem.geometry.surface import Surface


def covered(cortex: Surface, positions: Floats) -> Bools:
    """The cortex under a cap: between the electrodes, and half their spacing past the rim."""
    feet = KDTree(cortex.project(positions).points)
    radius = np.sqrt(cortex.areas.sum() / (4 * np.pi))
    third = feet.query(feet.data, k=[min(4, len(positions))])[0]
    spacing = min(float(np.quantile(third, 0.75)), 0.8 * radius)
    near = feet.query(cortex.points)[0] < spacing
    if near.all():
        return np.asarray(near)
    edge = np.unique(cortex.triangles[near[cortex.triangles].any(axis=1)])
    outside = KDTree(cortex.points[edge[~near[edge]]])
    inside = near & (outside.query(cortex.points)[0] > spacing / 2)
    # A little diffusion rounds the rim. Only the side of one half matters, so few digits do.
    blur = sparse.diags_array(cortex.areas) + (spacing / 4) ** 2 * cortex.stiffness
    jacobi = sparse.diags_array(1 / blur.diagonal())
    shares, unfinished = cg(blur, cortex.areas * inside, inside.astype(float), rtol=1e-3, M=jacobi)
    return np.asarray(inside if unfinished else shares > 0.5)
