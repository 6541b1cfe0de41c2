"""Fit the constants of headfem/segmentation/layers.py to simulated scans of six people.

    python benchmarks/mri_fit.py [layers] [doubt] [tuning] [CONSTANT...]

Needs the folder of outside data in HEADFEM_TEST_DATA. "layers" measures the people, "doubt" fits
DOUBT, and "tuning" tries each constant of TUNING, or those that are named, a step up and a step
down. Real scans are harder than these, so look at their pictures before taking a new value.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import heading, row
from mri_scans import (
    BONE,
    CSF,
    DURA,
    KINDS,
    MARROW,
    TISSUES,
    TUNED_ON,
    VESSEL,
    person_of,
    scan_of,
    true_heights,
)
from scipy.optimize import nnls

import headfem as hf
from headfem.geometry.images import Image, grid_of
from headfem.geometry.transforms import moved
from headfem.segmentation import scalp
from headfem.segmentation.atlas import in_vault
from headfem.segmentation.layers import TUNING, Doubt
from headfem.segmentation.rays import HEIGHTS, Rays
from headfem.segmentation.skull import find_skull
from headfem.segmentation.thickness import SAMPLE, size_of, under_muscle
from headfem.segmentation.tissues import channels_of

DATA = Path(os.environ.get("HEADFEM_TEST_DATA", ""))
FACTOR = 1.3  # a step of one constant
GAIN = 0.02  # the share of the error that a step must save: sampling alone moves it by half that


def lengths_in(number):
    """Samples (rays, 5) of CSF, dura, inner table, marrow and outer table on top of the head."""
    person = person_of(DATA, number, "plain")
    grid = grid_of(np.diag([1e-3, 1e-3, 1e-3, 1]) @ person.to_mni, person.classes.shape)
    rays = Rays.round(Image(grid, TISSUES[person.classes] >= 4))
    feet = rays.hull.points
    places = feet[:, None] + HEIGHTS[:, None] * rays.directions[:, None]
    on_top = in_vault(feet) & (under_muscle(feet) < 0.2)
    classes = Image(grid, person.classes).at(places[on_top], order=0)
    inside = np.cumsum(TISSUES[classes] == 2, axis=1) == 0
    past_marrow = np.cumsum(classes == MARROW, axis=1) > 0
    layers = (
        inside & (classes == CSF),
        inside & np.isin(classes, (DURA, VESSEL)),
        (classes == BONE) & ~past_marrow,
        classes == MARROW,
        (classes == BONE) & past_marrow,
    )
    return np.sum(layers, axis=-1).T


def measure_layers():
    heading("layer", "vault", "scatter", "between people", "absent")
    people = [lengths_in(number) for number in TUNED_ON]
    for k, name in enumerate(("csf", "dura", "inner table", "marrow", "outer table")):
        sizes = [size_of(lengths[lengths[:, k] > 0, k]) for lengths in people]
        means = [size.mean() for size in sizes]
        scatter = np.mean([size.std() for size in sizes])
        absent = np.mean([np.mean(lengths[:, k] == 0) for lengths in people])
        figures = (SAMPLE * np.expm1(np.mean(means)), scatter, np.std(means, ddof=1), absent)
        row(name, *(f"{x:.2f}" for x in figures))


def cases(folder):
    """For one scan of each kind: the arguments of ``find_skull``, and the true heights."""
    for k, kind in enumerate(KINDS):
        person = person_of(DATA, TUNED_ON[k % len(TUNED_ON)], kind)
        scan_of(person, kind).to_filename(folder / "T1.nii")
        found = hf.segment_mri(folder / "T1.nii", force=True).working
        rays, grid = found.rays, found.scan.grid
        feet = moved(found.warp.to_mni, rays.hull.points)
        head = Image(grid, found.labels > 0)
        skin = scalp.skin_heights(rays, head, Image(grid, found.brain.seen))[0]
        channels = channels_of(found.brain, None, rays, feet, skin)
        yield (rays, channels, feet), true_heights(TISSUES[person.classes], person.affine, rays)


def error_of(tuning, scans):
    """The mean distance in mm of the skull's two sides, over the vault."""
    errors = []
    for arguments, true in scans:
        skull = find_skull(*arguments, tuning)
        errors.append(np.abs([skull.inner, skull.outer] - true[:2])[:, skull.vault].mean())
    return 1e3 * np.mean(errors)


def fit_tuning(scans, names):
    """One sweep of a search along each constant in turn."""
    best, least = TUNING, error_of(TUNING, scans)
    heading("constant", "value", "mean error, mm")
    row("as they are", "", f"{least:.3f}")
    for name in names:
        for value in (getattr(best, name) * FACTOR, getattr(best, name) / FACTOR):
            tried = best._replace(**{name: round(value, 2)})
            error = error_of(tried, scans)
            row(name, f"{value:.2f}", f"{error:.3f}")
            if error < (1 - GAIN) * least:
                best, least = tried, error
                break
    print(best)


def fit_doubt(scans):
    """Regress the error of the thickness on its cues. The coverage is what the worst scan needs."""
    cues, errors, ratios = [], [], []
    for arguments, true in scans:
        skull = find_skull(*arguments)
        ours = 1e3 * (skull.outer - skull.inner)[skull.vault]
        theirs = 1e3 * (true[1] - true[0])[skull.vault]
        cues.append(skull.cues[skull.vault])
        errors.append(np.abs(ours - theirs))
        ratios.append((np.exp(abs(np.log(np.median(ours) / np.median(theirs)))), np.median(ours)))
    weights = nnls(np.vstack(cues), np.concatenate(errors))[0]
    needed = [
        (factor - 1) * thickness / np.mean(own @ weights)
        for (factor, thickness), own in zip(ratios, cues, strict=True)
    ]
    print(Doubt(*np.round([*weights, max(needed)], 2).tolist()))


def main():
    words = sys.argv[1:] or ["layers", "doubt", "tuning"]
    names = [name for name in TUNING._fields if name in words or "tuning" in words]
    if "layers" in words:
        measure_layers()
    if names or "doubt" in words:
        with tempfile.TemporaryDirectory() as folder:
            scans = list(cases(Path(folder)))
        if "doubt" in words:
            fit_doubt(scans)
        if names:
            fit_tuning(scans, names)


if __name__ == "__main__":
    main()
