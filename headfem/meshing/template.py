"""Three smooth nested surfaces from an inner skull and a scalp."""

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from headfem.model.surface import Surface, spiral_points


def template_surfaces(inner: Surface, scalp: Surface, size: float) -> list[Surface]:
    """The inner skull, a constructed outer skull, and the scalp."""
    centre = inner.points.mean(axis=0)
    rays = spiral_points(int(0.09 / (0.866 * size**2)))
    triangles = ConvexHull(rays).simplices
    inward = np.linalg.det(rays[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    radii = np.linalg.norm(inner.points - centre, axis=1)
    near = KDTree((inner.points - centre) / radii[:, None]).query(rays, k=30)[1]
    brain = Surface(centre + rays * radii[near].mean(axis=1)[:, None], triangles)
    thickness = np.minimum(0.5 * scalp.project(brain.points).distances, 0.007)
    return [brain, Surface(brain.points + rays * thickness[:, None], triangles), scalp]
