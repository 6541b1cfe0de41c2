"""Heads from simulated scans of six people whom nothing was tuned on.

    python benchmarks/mri_people.py [skull] [t2] [gain] [--people N]

Needs the folder of outside data in HEADFEM_TEST_DATA. Each kind of scan in mri_scans.py is made of
N people, two by default, who take turns. The table "skull" then takes ten minutes.
"""

import argparse
import os
import tempfile
from pathlib import Path

import nibabel
import numpy as np
from common import heading, row
from mri import lead_field_errors
from mri_scans import HELD_OUT, KINDS, TISSUES, person_of, scan_of, true_heights
from scipy.stats import spearmanr

import headfem as hf
from headfem.geometry.images import affine_of
from headfem.segmentation.checks import doubtful

DATA = Path(os.environ.get("HEADFEM_TEST_DATA", ""))


def segmented(person, kind, folder, with_t2=False):
    scan_of(person, kind).to_filename(folder / "T1.nii")
    if with_t2:
        scan_of(person, kind, "T2").to_filename(folder / "T2.nii")
    return hf.segment_mri(folder / "T1.nii", t2=folder / "T2.nii" if with_t2 else None, force=True)


def judged(found, person):
    """How far the labels are from the truth over the vault, along the rays. Lengths are in mm."""
    tissues = found.working
    vault = tissues.skull.vault
    affine = np.diag([1e3, 1e3, 1e3, 1]) @ affine_of(tissues.scan.grid)
    labels = np.where(tissues.labels == 6, 2, tissues.labels)  # the models' sinuses are bone
    ours = 1e3 * true_heights(labels, affine, tissues.rays)[:, vault]
    true = 1e3 * true_heights(TISSUES[person.classes], person.affine, tissues.rays)[:, vault]
    thickness = ours[1] - ours[0]
    true_thickness = true[1] - true[0]
    errors = np.abs(thickness - true_thickness)
    marked = doubtful(tissues)[vault]
    return {
        "distances": np.median(np.abs(ours - true), axis=1),
        "factor": np.exp(abs(np.log(np.median(thickness) / np.median(true_thickness)))),
        "stated": found.thickness_error,
        "relative": errors.mean() / np.median(true_thickness),
        "marked": errors[marked],
        "unmarked": errors[~marked],
        "refused": bool(found.faults),
    }


def turns(kind, count):
    """The people whom a kind of scan is made of."""
    start = count * list(KINDS).index(kind)
    return [HELD_OUT[(start + k) % len(HELD_OUT)] for k in range(count)]


def skull_table(count, folder):
    def summary(name, scans):
        distances = np.median([scan["distances"] for scan in scans], axis=0)
        within = sum(scan["factor"] <= scan["stated"] for scan in scans)
        stated = np.median([scan["stated"] for scan in scans])
        refused = sum(scan["refused"] for scan in scans)
        cells = (f"{x:.2f}" for x in (*distances, stated))
        row(name, *cells, f"{within} of {len(scans)}", str(refused))

    heading("scan", "inner skull", "outer skull", "scalp", "stated factor", "within it", "refused")
    everything = []
    for kind in KINDS:
        people = [person_of(DATA, number, kind) for number in turns(kind, count)]
        scans = [judged(segmented(person, kind, folder), person) for person in people]
        summary(kind, scans)
        everything += scans
    summary("all", everything)
    worst = np.max([scan["distances"] for scan in everything], axis=0)
    print("The worst scan for each border:", *(f"{x:.2f}" for x in worst))
    rank = spearmanr(*([scan[key] for scan in everything] for key in ("stated", "relative")))[0]
    print(f"Rank correlation of the stated factor with the mean relative error: {rank:.2f}")
    for key in ("marked", "unmarked"):
        errors = np.concatenate([scan[key] for scan in everything])
        print(f"Mean error of the thickness on {len(errors):,} {key} rays: {errors.mean():.2f} mm")


def t2_table(folder):
    heading("scan", "inner skull", "with a T2", "outer skull", "with a T2")
    for kind, number in zip(("plain", "2 mm", "MP2RAGE"), HELD_OUT, strict=False):
        person = person_of(DATA, number, kind)
        both = [judged(segmented(person, kind, folder, t2), person) for t2 in (False, True)]
        row(kind, *(f"{scan['distances'][side]:.2f}" for side in (0, 1) for scan in both))


def gain_table(count, folder):
    """The last column is the floor: the true labels again, in cells that are 2 % smaller."""
    heading("person", "median RDM from the T1", "of another true mesh")
    for number in HELD_OUT[:count]:
        person = person_of(DATA, number, "plain")
        labels = nibabel.load(DATA / f"people/person{number}_tissues.nii.gz").dataobj
        nibabel.Nifti1Image(labels, person.affine).to_filename(folder / "labels.nii")
        truth = hf.mesh_labels(folder / "labels.nii", "mcx")
        heads = [
            hf.mesh_mri(segmented(person, "plain", folder), force=True),
            hf.mesh_labels(folder / "labels.nii", "mcx", resolution=0.0044),
        ]
        row(number, *(f"{np.median(e.rdm):.3f}" for e in lead_field_errors(truth, heads)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=["skull", "t2", "gain"])
    parser.add_argument("--people", type=int, default=2)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if "skull" in given.tables:
            skull_table(given.people, Path(folder))
        if "t2" in given.tables:
            t2_table(Path(folder))
        if "gain" in given.tables:
            gain_table(given.people, Path(folder))


if __name__ == "__main__":
    main()
