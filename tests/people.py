"""Exact data of people whose skull and electrodes differ from the model's."""

import mne
import numpy as np

import headfem as hf

MODEL = hf.SphereModel((0.080, 0.086, 0.092), (0.33, 0.0066, 0.33))
CAP = hf.Electrodes([f"E{i}" for i in range(64)], 0.092 * hf.spiral_points(64, -0.2))
DOUBT = hf.ModelError(skull=2.0, placement=0.003)
_rng = np.random.default_rng(0)
_PLACES = 0.072 * hf.spiral_points(200) * _rng.uniform(0.01, 1, (200, 1)) ** (1 / 3)
_BACKGROUND = MODEL.dipole_gain(CAP.positions, _PLACES).reshape(64, -1)


def person(skull=1.0):
    return hf.SphereModel(MODEL.radii, (0.33, 0.0066 * skull, 0.33))


def dipoles(rng, count):
    """Places 12 to 30 mm under the cortex, and moments."""
    ways = rng.choice(hf.spiral_points(24, 0.2), count, replace=False)
    moments = rng.standard_normal((count, 3))
    moments *= 2e-8 / np.linalg.norm(moments, axis=1, keepdims=True)
    return ways * rng.uniform(0.05, 0.068, (count, 1)), moments


def maps_of(rng, places, moments, skull=1.0, placement=0.0):
    """(electrodes, dipoles), on any reference."""
    sites = CAP.positions + rng.normal(0, placement / 2**0.5, (64, 3))
    sites *= 0.092 / np.linalg.norm(sites, axis=1, keepdims=True)
    return np.einsum("ejd,jd->ej", person(skull).dipole_gain(sites, places), moments)


def noise(rng, white, background, samples=1):
    smooth = _BACKGROUND @ rng.standard_normal((600, samples))
    smooth -= smooth.mean(axis=0)
    return background * smooth / smooth.std() + white * rng.standard_normal(smooth.shape)


def noisy(rng, values, white=0.05, background=0.1):
    return values + values.std() * noise(rng, white, background)[:, 0]


def evoked(values, start=-0.1):
    return mne.EvokedArray(values, mne.create_info(list(CAP.names), 500.0, "eeg"), start)
