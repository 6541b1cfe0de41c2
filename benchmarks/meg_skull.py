"""Does MEG improve the estimate of the skull's conductivity?

Data come from the exact series and Sarvas's formula, for skulls within a factor of 2 of the head's,
and are fitted on a coarse mesh. Dipoles point anywhere, 10 to 25 mm under the cortex. There are
64 electrodes, each 3 mm off, and 102 magnetometers. Both have 5 % white noise.
"""

import mne
import numpy as np
from common import heading, row
from meg import helmet

import headfem as hf

RADII, SIGMA = (0.080, 0.086, 0.092), np.array([0.33, 0.0042, 0.33])
TRIALS = 12


def maps(rng, info, cap, sigma, count):
    """EEG and MEG (channels, count) of a person with these conductivities."""
    out = rng.normal(size=(count, 3))
    out[:, 2] = np.abs(out[:, 2])
    out /= np.linalg.norm(out, axis=1, keepdims=True)
    places, moments = rng.uniform(0.055, 0.07, (count, 1)) * out, rng.normal(0, 1e-8, (count, 3))
    sites = cap.positions + rng.normal(0, 0.003 / np.sqrt(2), cap.positions.shape)
    sites *= RADII[-1] / np.linalg.norm(sites, axis=1, keepdims=True)
    electric = hf.SphereModel(RADII, sigma).dipole_gain(sites, places)
    src = mne.setup_volume_source_space(pos={"rr": places, "nn": out})
    sarvas = mne.make_forward_solution(info, None, src, mne.make_sphere_model((0, 0, 0), None))
    gains = electric, sarvas["sol"]["data"].reshape(-1, count, 3)
    clean = (np.einsum("csk,sk->cs", gain, moments) for gain in gains)
    return [y + 0.05 * y.std(axis=0) * rng.normal(size=y.shape) for y in clean]


def main():
    mne.set_log_level("error")
    head, info = hf.mesh_spheres(hf.SphereModel(RADII, SIGMA), "coarse"), helmet("neuromag")
    info = mne.pick_info(info, mne.pick_types(info, "mag"))
    cap = hf.Electrodes(range(64), RADII[-1] * hf.spiral_points(64, lowest=-0.3))
    coils = hf.meg_coils(info, None)
    heading("maps", "brain and scalp", "data", "estimates", "median factor off", "in the interval")
    for count, soft in ((5, 1.25), (5, 1.0), (1, 1.0)):
        rng, found = np.random.default_rng(count), {"EEG": [], "EEG and MEG": []}
        for _ in range(TRIALS):
            sigma = SIGMA * (soft, 2 ** rng.uniform(-1, 1), soft)
            eeg, meg = maps(rng, info, cap, sigma, count)
            both = hf.estimate_conductivity(head, cap, np.vstack([eeg, meg]), meg=coils)
            for name, skull in zip(
                found, (hf.estimate_conductivity(head, cap, eeg), both), strict=True
            ):
                if skull.value:
                    found[name].append(np.log(np.r_[skull.value, skull.interval] / sigma[1]))
        for name, logs in found.items():
            off, low, high = np.reshape(logs, (-1, 3)).T
            factor, held = np.exp(np.median(np.abs(off))), np.sum(low * high < 0)
            row(count, f"× {soft:g}", name, f"{len(off)} of {TRIALS}", f"{factor:.2f}", held)


if __name__ == "__main__":
    main()
