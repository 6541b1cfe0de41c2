"""How far from the true sources do headfem's and MNE's methods put theirs, on the same averages?

Each source has a wave of its own, and the waves overlap. The noise is 5 % white and 10 % background
at the peak, with 100 samples of baseline. MNE gets the shrunk covariance of that baseline and the
true number of sources, which headfem's dipole fit has to find. All methods on a grid share one of
7 mm and headfem's gain. fit_dipole has MNE's own spheres or BEM, and each wave's peak.
gamma-MAP stops at a change of 1e-4, not 1e-6, to save time.
"""

import argparse
import logging
import os
from itertools import cycle, islice
from pathlib import Path

import mne
import numpy as np
from common import heading, row
from scenes import SKULLS, World
from scipy.spatial import KDTree

import headfem as hf
from headfem.forward.mne_objects import discrete_sources

TIMES = np.arange(-100, 80) / 500
PEAKS = np.array([0.05, 0.08, 0.11])


class Methods:
    """Each takes an Evoked, a covariance and the true count, and returns positions in m."""

    def __init__(self, world, data):
        self.world, self.grid = world, world.head.source_space(spacing=0.007)
        self.info = mne.create_info(list(world.cap.names), 500.0, "eeg")
        sites = dict(zip(world.cap.names, world.cap.positions, strict=True))
        self.info.set_montage(mne.channels.make_dig_montage(sites, coord_frame="head"))
        src = discrete_sources(self.grid)
        self.forward = hf.make_forward_solution(self.info, None, src, world.fields)
        self.imager = hf.current_imager(world.fields, world.cap, self.grid, "adaptive", "dipole")
        if world.name == "spheres":
            radii, sigmas = np.array(world.spheres.radii), world.spheres.conductivities
            self.bem = mne.make_sphere_model((0, 0, 0), radii[-1], None, radii / radii[-1], sigmas)
        else:
            file = Path(data, "mne-sample/subjects/sample/bem/sample-1280-1280-1280-bem.fif")
            self.bem = mne.make_bem_solution(mne.read_bem_surfaces(file))

    def maxima(self, power, count):
        near = KDTree(self.grid).query_ball_point(self.grid, 0.0125)
        tops = [i for i in np.argsort(-power) if power[i] >= power[near[i]].max()]
        return self.grid[tops[:count]]

    def ours(self, evoked, covariance, count):
        return hf.fit_dipoles(self.world.fields, None, evoked).positions[:count]

    def adaptive(self, evoked, covariance, count):
        return self.maxima(np.sum(self.imager.apply(evoked).amplitude ** 2, axis=(1, 2)), count)

    def fit_dipole(self, evoked, covariance, count):
        peaks = evoked.data[:, evoked.time_as_index(PEAKS[:count], use_rounding=True)]
        same = mne.transforms.Transform("head", "mri")
        return mne.fit_dipole(mne.EvokedArray(peaks, evoked.info), covariance, self.bem, same)[
            0
        ].pos

    def rap_music(self, evoked, covariance, count):
        found = mne.beamformer.rap_music(evoked.copy().crop(0), self.forward, covariance, count)
        return np.array([dipole.pos[0] for dipole in found])

    def eloreta(self, evoked, covariance, count):
        inverse = mne.minimum_norm.make_inverse_operator(evoked.info, self.forward, covariance)
        found = mne.minimum_norm.apply_inverse(evoked.copy().crop(0), inverse, method="eLORETA")
        return self.maxima(np.sum(found.data**2, axis=1), count)

    def gamma_map(self, evoked, covariance, count):
        found = mne.inverse_sparse.gamma_map(
            evoked.copy().crop(0), self.forward, covariance, 0.2, tol=1e-4
        )
        power = np.zeros(len(self.grid))
        power[found.vertices[0]] = np.sum(found.data**2, axis=1)
        return self.maxima(power, count)


NAMES = {
    "ours": "`fit_dipoles`",
    "adaptive": "adaptive sources",
    "fit_dipole": "`mne.fit_dipole`",
    "rap_music": "RAP-MUSIC",
    "eloreta": "eLORETA",
    "gamma_map": "gamma-MAP",
}


def errors(methods, rng, count, skull, placement):
    """For each method, the mean distance in mm from a true source to the nearest found."""
    world, scene = methods.world, methods.world.scene(rng, count, skull, placement)
    values = scene.maps @ np.exp(-(((TIMES - PEAKS[:count, None]) / 0.025) ** 2))
    values += values.std(axis=0).max() * world.noise(rng, 0.05, 0.1, len(TIMES))
    epochs = mne.EpochsArray(values[None], methods.info, tmin=TIMES[0], baseline=(None, 0))
    epochs.set_eeg_reference(projection=True).apply_proj()
    covariance, evoked = mne.compute_covariance(epochs, tmax=0, method="shrunk"), epochs.average()
    found = (getattr(methods, name)(evoked, covariance, count) for name in NAMES)
    return [1e3 * KDTree(places).query(scene.positions)[0].mean() for places in found]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--heads", nargs="+", default=["spheres", "sample"])
    parser.add_argument("--scenes", type=int, default=5)
    parser.add_argument("--cache", metavar="FOLDER", help="keep the simulated people here")
    options, data = parser.parse_args(), os.environ.get("HEADFEM_TEST_DATA")
    logging.getLogger("headfem").setLevel("ERROR")
    mne.set_log_level("error")
    heading("median error in mm", *NAMES.values())
    for name in options.heads:
        methods, rng = Methods(World(name, 3, data, options.cache), data), np.random.default_rng(3)
        for count, wrong in ((1, False), (3, False), (3, True)):
            skulls = islice(cycle(SKULLS if wrong else [1.0]), options.scenes)
            table = [errors(methods, rng, count, skull, 0.003 * wrong) for skull in skulls]
            case = f"{name}, {count} source{'s' * (count > 1)}{', wrong head' * wrong}"
            row(case, *(f"{error:.1f}" for error in np.median(table, axis=0)))
