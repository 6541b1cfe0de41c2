import nibabel
import numpy as np
import pytest

import headfem as hf
from headfem.geometry.surface import icosphere


@pytest.fixture(scope="session")
def eggs():
    """Three nested, lopsided surfaces of 642 points, from the inside out, in m."""
    unit = icosphere(1.0, 3)
    shape = unit.points * (0.9, 1.1, 1.0) + (0.02, 0.05, 0) * unit.points[:, 2:] ** 2
    return [hf.Surface(radius * shape, unit.triangles) for radius in (0.075, 0.082, 0.09)]


@pytest.fixture(scope="session")
def egg_head(eggs):
    return hf.mesh_surfaces(eggs, resolution=0.012)


@pytest.fixture(scope="session")
def gain_error():
    """Median relative error and RDM of a head against the series, at eccentricity 0.9."""

    def errors(head, model, centre=0.0, count=16):
        sites, sources = model.radii[-1] * hf.spiral_points(count), hf.spiral_points(40)
        sources = 0.9 * model.radii[0] * sources[:, ::-1]
        cap = hf.Electrodes([f"E{i}" for i in range(count)], sites + centre)
        gain = hf.lead_field(head, cap, sources + centre).gain
        found = hf.compare(gain, model.dipole_gain(sites, sources))
        return np.median(found.relative), np.median(found.rdm)

    return errors


@pytest.fixture
def write_volume(tmp_path):
    """Store an array as NIfTI, with 2 mm voxels round the origin unless a transform is given."""

    def write(values, affine=None, name="labels.nii.gz"):
        if affine is None:
            affine = np.diag([2.0, 2, 2, 1])
            affine[:3, 3] = 1 - np.array(values.shape[:3])
        nibabel.save(nibabel.Nifti1Image(values, affine), tmp_path / name)
        return tmp_path / name

    return write


@pytest.fixture
def command(monkeypatch, capsys):
    """Run ``headfem ...`` in this process: its exit status, output and error output."""
    from headfem.cli.main import app
    from headfem.core.log import log

    monkeypatch.setattr(log, "handlers", [])
    level = log.level

    def run(*words):
        try:
            app([str(word) for word in words], standalone_mode=False)
        except hf.HeadFemError as error:
            return 2, capsys.readouterr().out, str(error)
        return 0, *capsys.readouterr()

    yield run
    log.setLevel(level)
