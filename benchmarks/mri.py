"""Heads from a raw T1, against Colin27's labels: python benchmarks/mri.py [WORD...]

Needs the folder of outside data in HEADFEM_TEST_DATA. The words "time", "labels", "gain",
"variations" and "sample" choose among the tables, and the name of a variation runs that one alone.
"real" draws every real scan, and "kinds" prints what each is taken for. mri_people.py has the
simulated scans.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import nibabel
import numpy as np
from common import heading, measure, row, serve
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage.measure import marching_cubes

import headfem as hf
from headfem.alignment.trans import read_trans
from headfem.geometry.images import affine_of
from headfem.geometry.transforms import moved
from headfem.segmentation.checks import doubtful
from headfem.segmentation.scan import read_scan
from headfem.segmentation.survey import Appearance, appearance_of, kind_of, survey_of

DATA = Path(os.environ.get("HEADFEM_TEST_DATA", ""))
T1, LABELS = DATA / "colin27/colin27_t1.nii.gz", DATA / "colin27/colin27_mcx_6tissue.nii.gz"
WITHIN = {"scalp": (1, 2, 3, 4, 5, 6), "inner skull": (3, 4, 5), "outer skull": (2, 3, 4, 5)}
EYES = -15  # their top, as z in mm of Colin27's frame
RANDOM = np.random.default_rng(0)


def borders(labels, affine):
    """The scalp and the two sides of the skull, as surfaces in mm."""
    found = []
    for within in WITHIN.values():
        mask = ndimage.binary_fill_holes(np.pad(np.isin(labels, within), 2))
        corners, triangles = marching_cubes(ndimage.gaussian_filter(np.float32(mask), 0.7), 0.5)[:2]
        found.append(hf.Surface(moved(affine, corners - 2), triangles))
    return found


def distances(ours, theirs, eyes=EYES):
    """For each border, the median distance above the eyes: the larger of the two directions."""

    def median(a, b):
        return np.median(b.project(RANDOM.choice(a.points[a.points[:, 2] > eyes], 2000)).distances)

    return [max(median(a, b), median(b, a)) for a, b in zip(ours, theirs, strict=True)]


def resampled(values, affine, voxel=1.0, turn=np.eye(3)):  # noqa: B008
    """The head after a linear map, on new upright voxels. Also returns the way back, (4, 4)."""
    back = nibabel.affines.from_matvec(np.linalg.inv(turn))
    corners = moved(affine, np.indices((2, 2, 2)).reshape(3, -1).T * values.shape) @ turn.T
    new = nibabel.affines.from_matvec(np.eye(3) * voxel, corners.min(axis=0))
    shape = tuple(np.ceil(np.ptp(corners, axis=0) / voxel).astype(int))
    width = np.sqrt(np.maximum(np.square(voxel) - 1, 0) / 12) * np.ones(3)  # a voxel averages
    matrix = np.linalg.solve(affine, back @ new)
    smooth = ndimage.gaussian_filter(values, width)
    return ndimage.affine_transform(smooth, matrix, output_shape=shape, order=1), new, back


def other_axes(values, affine):
    image = nibabel.Nifti1Image(values, affine).as_reoriented(np.array([[2, -1], [0, 1], [1, -1]]))
    return np.asarray(image.dataobj), image.affine, np.eye(4)


def biased(values, affine):
    """From 0.6 to 1.6 times as bright across the head, with Rician noise of 4 % of white matter."""
    x, y, z = np.ix_(*(np.linspace(-1, 1, n) for n in values.shape))
    field = np.exp(0.25 * x - 0.2 * y + 0.25 * np.sin(2 * z) + 0.2 * (x**2 + y**2))
    real, imaginary = RANDOM.normal(0, 4.4, (2, *values.shape))
    return np.hypot(values * field + real, imaginary), affine, np.eye(4)


def far_origin(values, affine):
    shift = nibabel.affines.from_matvec(np.eye(3), [300, -450, 800])
    return values, shift @ affine, np.linalg.inv(shift)


def long_neck(values, affine):
    """The lowest slice, continued for 120 mm."""
    longer = np.pad(values, ((0, 0), (0, 0), (120, 0)), mode="edge")
    return longer, affine @ nibabel.affines.from_matvec(np.eye(3), [0, 0, -120]), np.eye(4)


def defaced(values, affine):
    _, y, z = moved(affine, np.moveaxis(np.indices(values.shape), 0, -1)).transpose(3, 0, 1, 2)
    return values * (z > -15 - 0.9 * (85 - y)), affine, np.eye(4)


def cropped(values, affine):
    """Through the scalp on all sides, and through the cerebellum."""
    shift = nibabel.affines.from_matvec(np.eye(3), [8, 8, 20])
    return values[8:-8, 8:-6, 20:-12], affine @ shift, np.eye(4)


def tilted(*degrees):
    turn = Rotation.from_rotvec(degrees, degrees=True).as_matrix()
    return lambda *scan: resampled(*scan, turn=turn)


VARIATIONS = {
    "axes": other_axes,
    "0.7mm": lambda *scan: resampled(*scan, 0.7),
    "2mm": lambda *scan: resampled(*scan, 2.0),
    "1x1x2mm": lambda *scan: resampled(*scan, np.array([1, 1, 2.0])),
    "bias": biased,
    "nod": tilted(25, 0, 0),
    "tilt": tilted(-14.4, 14.4, 14.4),
    "origin": far_origin,
    "neck": long_neck,
    "defaced": defaced,
    "cropped": cropped,
    "child": lambda *scan: resampled(*scan, turn=0.8 * np.eye(3)),
}


def stored_head(scan, output):
    from headfem.cli.main import app

    app(["--quiet", "mesh", "mri", scan, "-o", output], standalone_mode=False)
    return {"cpu": time.process_time()}


def timed(folder):
    heading("scan", "seconds", "CPU seconds", "GB")
    for scan in (T1, DATA / "mri/chris_t1.nii.gz"):
        got = measure(__file__, stored_head, str(scan), str(folder / "a.head"), threads=1)
        row(scan.name, f"{got['seconds']:.0f}", f"{got['cpu']:.0f}", f"{got['gigabytes']:.1f}")


def against_labels(plain, affine):
    """The labels match the T1 by voxel index, so both get its affine."""
    truth = np.asarray(nibabel.load(LABELS).dataobj)
    gaps = distances(borders(plain.labels, affine), borders(truth, affine))
    above = affine[2, 2] * np.arange(truth.shape[2]) + affine[2, 3] > EYES
    pairs = [(plain.labels[..., above] == k, truth[..., above] == k) for k in (5, 4)]
    heading(*(f"{name}, mm" for name in WITHIN), "Dice, white", "Dice, grey")
    row(
        *(f"{x:.2f}" for x in (*gaps, *(2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in pairs)))
    )


def lead_field_errors(truth, heads):
    """The same 10-20 electrodes, projected onto each scalp, and the same sources in grey matter."""
    cap = hf.align_electrodes(truth, "colin27_1020").electrodes
    cap = cap.pick([name for name in cap.names if name in hf.read_electrodes("biosemi32").names])
    sources = truth.source_space("cortex", spacing=0.008, depth=0.003)
    sources = sources[np.all([head.contains(sources) for head in heads], axis=0)]
    wanted = hf.lead_field(truth, cap, sources).gain
    for head in heads:
        seated = hf.Electrodes(cap.names, head.scalp.project(cap.positions).points)
        yield hf.compare(hf.lead_field(head, seated, sources).gain, wanted)


def gains(plain, affine, folder):
    labels = folder / "labels.nii"
    nibabel.Nifti1Image(nibabel.load(LABELS).dataobj, affine).to_filename(labels)
    heads = {
        "from the T1": hf.mesh_mri(plain),
        "the labels, in other cells": hf.mesh_labels(labels, "mcx", resolution=0.0044),
        "the folded template": hf.template_head(folded=True),
        "the template": hf.template_head(),
    }
    heading("head", "median RDM", "median error")
    errors = lead_field_errors(hf.mesh_labels(labels, "mcx"), heads.values())
    for name, found in zip(heads, errors, strict=True):
        row(name, f"{np.median(found.rdm):.3f}", f"{np.median(found.relative):.3f}")


def real_scans():
    """Every real T1. Each one's picture goes to the working folder, to be looked at."""
    heading("scan", "skull, mm", "stated factor", "in doubt", "faults")
    for scan in sorted(DATA.glob("mri/**/*[tT]1*.nii.gz")):
        found = hf.segment_mri(scan, force=True)
        found.save(scan.name.replace(".nii.gz", ".png"))
        skull = found.working.skull
        share = doubtful(found.working)[skull.vault].mean()
        figures = f"{1e3 * skull.thickness:.1f}", f"{found.thickness_error:.2f}", f"{share:.0%}"
        row(scan.name, *figures, "; ".join(found.faults))


def kinds():
    """What tells one kind of scan from another."""
    heading("scan", *Appearance.__annotations__, "taken for")
    for path in (*sorted(DATA.glob("mri/**/*.nii.gz")), DATA / "freesurfer-seeg/mri/brain.mgz"):
        appearance = appearance_of(survey_of(path.name, read_scan(path).image))
        row(path.name, *(f"{x:.2f}" for x in vars(appearance).values()), kind_of(appearance))


def other_person():
    """MNE's sample subject: a scan of 3 mm, with its BEM surfaces, landmarks and coregistration."""
    folder = DATA / "mne-sample"
    scan, bem = folder / "subjects/sample/mri/T1.mgz", folder / "subjects/sample/bem"
    found, origin = hf.segment_mri(scan), nibabel.load(scan).header["Pxyz_c"]
    ours = borders(found.working.labels, 1e3 * affine_of(found.working.scan.grid))
    files = (bem / f"{name}.surf" for name in ("outer_skin", "inner_skull", "outer_skull"))
    theirs = [hf.Surface(p + origin, t) for p, t in map(nibabel.freesurfer.read_geometry, files)]
    head, cap = hf.mesh_mri(found), hf.read_electrodes(folder / "test-ave.fif.gz")
    trans = read_trans(folder / "sample_audvis_trunc-trans.fif")
    trans[:3, 3] += origin / 1e3
    own, true = (hf.align_electrodes(head, cap, trans=t).electrodes for t in (None, trans))
    gaps = [
        *distances(ours, theirs, 20),
        1e3 * np.median(np.linalg.norm(own.positions - true.positions, axis=1)),
    ]
    heading(*(f"{name}, mm" for name in (*WITHIN, "electrodes with no trans")))
    row(*(f"{x:.1f}" for x in gaps))


def variations(plain, image, names, folder):
    wanted = borders(plain.labels, image.affine)
    heading("variation", *(f"{name}, mm" for name in WITHIN))
    for name in names:
        values, affine, back = VARIATIONS[name](image.get_fdata(dtype=np.float32), image.affine)
        nibabel.Nifti1Image(np.float32(values), affine).to_filename(folder / f"{name}.nii")
        found = hf.segment_mri(folder / f"{name}.nii")
        row(name, *(f"{x:.2f}" for x in distances(borders(found.labels, back @ affine), wanted)))


def main():
    if not T1.exists():
        sys.exit("Set HEADFEM_TEST_DATA to the folder of outside data.")
    words, image = (
        sys.argv[1:] or ["time", "labels", "gain", "variations", "sample"],
        nibabel.load(T1),
    )
    with tempfile.TemporaryDirectory() as folder:
        if "time" in words:
            timed(Path(folder))
        if "sample" in words:
            other_person()
        if "real" in words:
            real_scans()
        if "kinds" in words:
            kinds()
        plain = None if set(words) <= {"time", "sample", "real", "kinds"} else hf.segment_mri(T1)
        if "labels" in words:
            against_labels(plain, image.affine)
        if "gain" in words:
            gains(plain, image.affine, Path(folder))
        if names := [name for name in VARIATIONS if name in words or "variations" in words]:
            variations(plain, image, names, Path(folder))


if __name__ == "__main__":
    serve(main)
