"""Does an image deserve the trust that it claims?

Real averages: each electrode in turn is marked bad and predicted from the image of the others, and
by MNE's spherical splines. This part needs HEADFEM_TEST_DATA.
Simulations: how often ± 1.96 standard deviations hold the exact cortical potential under the cap.
"""

import logging
import os
from pathlib import Path

import mne
import numpy as np
from common import heading, row

import headfem as hf


def left_out(head, evoked, trans=None):
    """Root mean square errors in V: ours, refitted without each electrode, and the splines'."""
    imager = hf.cortical_imager(head, hf.align_electrodes(head, evoked, trans=trans).electrodes)
    errors = []
    for name, transfer in zip(imager.electrodes.names, imager.transfer, strict=True):
        others = evoked.copy()
        others.info["bads"] = [name]
        truth, reference = others.get_data(name)[0], others.get_data("eeg").mean(axis=0)
        ours = transfer @ imager.apply(others).potential + reference
        errors.append([ours - truth, others.interpolate_bads().get_data(name)[0] - truth])
    return np.sqrt(np.mean(np.square(errors), axis=(0, 2)))


def real_averages(data):
    sample = data / "mne-sample"
    cases = {
        "mne-sample, Left Auditory, own head": (
            hf.mesh_surfaces(sorted(sample.glob("subjects/sample/bem/*.surf"))),
            hf.read_evoked(sample / "test-ave.fif.gz", event="Left Auditory"),
            sample / "sample_audvis_trunc-trans.fif",
        ),
        "eeglab-sample, square, template": (
            hf.template_head(),
            hf.read_evoked(data / "eeglab-sample/eeglab_data.set", event="square"),
        ),
    }
    heading("left-out electrodes", "headfem", "MNE's splines", "ratio")
    for name, case in cases.items():
        ours, theirs = 1e6 * left_out(*case)
        row(name, f"{ours:.2f} µV", f"{theirs:.2f} µV", f"{ours / theirs:.2f}")


def intervals():
    model = hf.SphereModel((0.080, 0.086, 0.092), (0.33, 0.0066, 0.33))
    cap = hf.Electrodes([f"E{i}" for i in range(64)], 0.092 * hf.spiral_points(64, -0.2))
    imager, rng = hf.cortical_imager(hf.mesh_spheres(model), cap), np.random.default_rng(0)
    wave = np.exp(-(np.linspace(-5, 5, 51) ** 2))
    heading(
        "three dipoles, under the cortex by", "noise", "all cortex", "strongest 5 %", "ERP's peak"
    )
    for depths in ((0.01, 0.02), (0.02, 0.04), (0.04, 0.07)):
        scenes = []
        for _ in range(20):
            sites = rng.choice(hf.spiral_points(999, 0.1), 3) * (
                0.08 - rng.uniform(*depths, (3, 1))
            )
            moments = 1e-8 * rng.standard_normal((3, 3))
            gains = (model.dipole_gain(at, sites) for at in (cap.positions, imager.cortex.points))
            scenes.append([np.tensordot(gain, moments, 2) for gain in gains])
        for level in (0.02, 0.1):
            shares = []
            for scalp, cortex in scenes:
                data = np.outer(scalp, wave) + level * scalp.std() * rng.standard_normal((64, 51))
                one, erp, truth = (
                    imager.apply(data[:, 25]),
                    imager.apply(data),
                    cortex - scalp.mean(),
                )
                held = (np.abs(one.potential - truth) < 1.96 * one.std)[one.covered]
                at_peak = (np.abs(erp.potential[:, 25] - truth) < 1.96 * erp.std)[one.covered]
                strongest = np.abs(truth[one.covered]).argsort()[-len(held) // 20 :]
                shares.append([held.mean(), held[strongest].mean(), at_peak.mean()])
            name = f"{1e3 * depths[0]:.0f} to {1e3 * depths[1]:.0f} mm"
            row(
                name, f"{100 * level:.0f} %", *(f"{100 * x:.0f} %" for x in np.mean(shares, axis=0))
            )


if __name__ == "__main__":
    mne.set_log_level("error")
    logging.getLogger("headfem").setLevel("ERROR")
    intervals()
    if folder := os.environ.get("HEADFEM_TEST_DATA"):
        real_averages(Path(folder))
