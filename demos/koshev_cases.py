"""The heads and sources that the demos of Koshev et al. (2020) share."""

import numpy as np

import headfem as hf

SHELL = hf.SphereModel((0.8, 1.0), (2.2, 0.1))
# The paper draws its three spots, but gives no coordinates. These directions are ours.
SPOTS = np.array([(0, 0, 1), (0.7, 0.3, 0.5), (-0.5, -0.5, 0.6)])
SPOTS /= np.linalg.norm(SPOTS, axis=1, keepdims=True)
PAPER = {"epsilon": 1e-4, "delta": 1e-3, "smooth": False, "order": 1}

# Table 1, from the inside out. Its three inner spheres share 2.2 S/m, so they are one here.
RADII = (0.085, 0.088, 0.091, 0.094, 0.097, 0.1)
HETEROGENEOUS = hf.SphereModel(RADII, (2.2, 0.1, 0.05, 0.2, 0.1, 0.05))
HOMOGENEOUS = hf.SphereModel(RADII, (2.2, 0.1, 0.1, 0.1, 0.1, 0.1))
CAP = hf.Electrodes([f"E{i}" for i in range(128)], 0.1 * hf.spiral_points(128, lowest=0))


def three_dipoles(surface, model=SHELL, radius=0.7):
    """The exact potential of currents along y under the three spots."""
    return 1e-7 * model.dipole_gain(surface.points, radius * SPOTS)[:, :, 1].sum(axis=1)


def noisy(values, level, rng):
    """Add white noise of this share of the values' standard deviation."""
    return values + level * values.std() * rng.standard_normal(values.shape)


def error(found, truth):
    """The relative error, the paper's E_Cauchy."""
    return float(hf.compare(found, truth).relative)
