"""Simulated people, from twelve of BrainWeb's anatomical models (Aubert-Broche et al., 2006).

The truth has six tissues, a skull that is off by up to a factor of 1.5, electrodes that are 3 mm
off, and patches on the folds. The person's *own head* has five tissues with the default
conductivities, on a coarser mesh. The first six people are for tuning, and the others for reports.
"""

import pickle
import tempfile
from pathlib import Path
from typing import NamedTuple

import nibabel
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import headfem as hf
from headfem.alignment.atlas import read_atlas

RADII = (0.004, 0.012, 0.022)  # of the patches, along the cortex
EACH = 10  # patches of each radius
SKULLS = np.geomspace(1 / 1.5, 1.5, 6)[[2, 5, 0, 3, 1, 4]]
FIVE = ["scalp", "skull", "csf", "grey", "white"]
_ROWS = {
    "Fp": "1 z 2",
    "AF": "7 3 z 4 8",
    "F": "7 5 3 1 z 2 4 6 8",
    "FT": "9 7 8 10",
    "T": "9 7 8 10",
    "TP": "9 7 8 10",
    "P": "7 5 3 1 z 2 4 6 8",
    "PO": "9 7 3 z 4 8 10",
    "O": "1 z 2",
    "I": "z",
    **dict.fromkeys(("FC", "C", "CP"), "5 3 1 z 2 4 6"),
}
NAMES = [row + place for row, places in _ROWS.items() for place in places.split()]


class Person(NamedTuple):
    """Patches in one person. Each patch's map has a root mean square of 1 µV."""

    name: str
    head_file: Path  # of the own head
    cap: hf.Electrodes  # as digitised, 3 mm from where the electrodes were
    skull: float
    radii: np.ndarray  # (patches,)
    centres: np.ndarray  # (patches, 3), in MNI space
    dipoles: list  # for each patch, its positions and moments
    maps: np.ndarray  # (electrodes, patches)
    cortex: hf.Surface
    potential: np.ndarray  # (points of that cortex, patches), on the reference of the maps


def people(data, cache, half):
    """The six people of the "tuning" or of the "report"."""
    files = sorted(Path(data, "people").glob("person*_tissues.nii.gz"))
    chosen = files[:6] if half == "tuning" else files[6:]
    Path(cache).mkdir(parents=True, exist_ok=True)
    for file, skull in zip(chosen, SKULLS, strict=True):
        stored = Path(cache, file.name.partition("_")[0] + ".pickle")
        if not stored.exists():
            stored.write_bytes(pickle.dumps(simulate(file, skull, stored.with_suffix(".head"))))
        yield pickle.loads(stored.read_bytes())


def simulate(file, skull, head_file):
    name = file.name.partition("_")[0]
    rng = np.random.default_rng(int(name[-2:]))
    own = hf.mesh_labels(file, FIVE, resolution="coarse")
    own.save(head_file)
    cap = hf.align_electrodes(own, read_atlas().sites.pick(NAMES), method="fit").electrodes
    cap = hf.Electrodes(cap.names, cap.positions)  # it counts as digitised
    true = six_tissues(file, skull)
    worn = cap.positions + rng.normal(0, 0.003 / 2**0.5, cap.positions.shape)

    sheet = true.cortical_sheet
    radii = np.repeat(RADII, EACH)
    weights = patches(true, radii, rng) * sheet.areas[:, None]
    used = weights.any(axis=1)
    moments = 1e-3 * sheet.normals[used, :, None] * weights[used, None]
    field = hf.potential_field(true, hf.Dipoles(sheet.points[used], moments))
    maps = true.scalp.sampler(worn) @ field.scalp
    scales = 1e-6 / maps.std(axis=0)
    centres = weights.T @ sheet.points / weights.sum(axis=0)[:, None]
    dipoles = [
        (sheet.points[used][inside], scale * moments[inside, :, k])
        for k, (inside, scale) in enumerate(zip(weights[used].T > 0, scales, strict=True))
    ]
    cortex = hf.Surface(true.cortex.points, true.cortex.triangles)
    potential = scales * field.cortex
    return Person(
        name, head_file, cap, skull, radii, centres, dipoles, scales * maps, cortex, potential
    )


def six_tissues(file, skull):
    """The head with marrow as spongy bone, and all bone's conductivity times ``skull``."""
    image = nibabel.load(file)
    labels = np.asarray(image.dataobj).astype(np.uint8)
    classes = np.asarray(nibabel.load(str(file).replace("_tissues", "_classes")).dataobj)
    labels[(classes == 11) & (labels == 2)] = 6
    names = ["scalp", "compact", "csf", "grey", "white", "spongy"]
    with tempfile.TemporaryDirectory() as folder:
        nibabel.Nifti1Image(labels, image.affine).to_filename(f"{folder}/six.nii")
        bone = {"compact": 0.008 * skull, "spongy": 0.025 * skull}
        return hf.mesh_labels(f"{folder}/six.nii", names, bone)


def patches(head, radii, rng):
    """(points of the sheet, patches): true within each radius of a random point of the cerebrum."""
    sheet = head.cortical_sheet
    ends = np.stack([sheet.triangles, np.roll(sheet.triangles, 1, axis=1)], axis=2).reshape(-1, 2)
    ends = np.unique(np.sort(ends), axis=0).T
    lengths = np.linalg.norm(sheet.points[ends[0]] - sheet.points[ends[1]], axis=1)
    graph = sparse.csr_array((lengths, tuple(ends)), (len(sheet.points),) * 2)
    _, y, z = sheet.points.T
    cerebrum = z > np.where(y < -0.035, -0.005, -0.025)
    cortical = head.cortex.project(sheet.points).distances < 0.03
    seeds = rng.choice(np.flatnonzero(cerebrum & cortical), len(radii), replace=False)
    return (dijkstra(graph, directed=False, indices=seeds, limit=max(radii)) <= radii[:, None]).T
