from dataclasses import replace

import numpy as np
import pytest

import headfem as hf
from headfem.fem import forward
from headfem.head.tissues import Tissue

ELECTRODES = hf.Electrodes([f"E{i}" for i in range(20)], 0.092 * hf.spiral_points(20))
POSITIONS = np.linspace(0, 0.078, 30)[:, None] * hf.spiral_points(30)


@pytest.fixture(scope="module")
def head(three_shells):
    return hf.mesh_spheres(three_shells, 0.02)


@pytest.fixture(scope="module")
def field(head):
    return hf.lead_field(head, ELECTRODES, POSITIONS)


def test_stored_fields_serve_fewer_channels_and_new_sources(head, field, tmp_path, monkeypatch):
    names = ["E17", "E3", "E8"]
    fresh = hf.lead_field(head, ELECTRODES.pick(names), POSITIONS).gain
    folder = tmp_path / "Jürgen's heads"
    hf.electrode_fields(head, ELECTRODES).save(folder / "a.fields")
    field.save(folder / "a.lead")
    monkeypatch.setattr(forward, "solve", None)
    fields = hf.load(folder / "a.fields")
    for reused in (
        hf.lead_field(fields, ELECTRODES.pick(names), POSITIONS),
        hf.load(folder / "a.lead").pick(names),
    ):
        assert reused.electrodes.names == tuple(names)
        np.testing.assert_allclose(reused.gain, fresh, atol=1e-5 * np.abs(fresh).max())
    with pytest.raises(hf.HeadFemError, match="from where its field was solved"):
        hf.lead_field(fields, hf.Electrodes(["E3"], ELECTRODES.positions[4]), POSITIONS)


def test_a_cut_off_file_is_refused(field, tmp_path):
    field.save(path := tmp_path / "a.lead")
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(hf.HeadFemError, match="cut off"):
        hf.load(path)


def test_the_average_is_the_reference(field):
    assert np.abs(field.gain.mean(axis=0)).max() < 1e-12 * np.abs(field.gain).max()
    moments = np.zeros((30, 3, 2))
    moments[4, 1] = 1, -2
    np.testing.assert_allclose(field.apply(moments), np.outer(field.gain[:, 4, 1], [1, -2]))
    assert repr(field) == "<LeadField: 20 electrodes, 30 dipoles>"
    assert len(field.plot().axes) == 4


def test_one_tissue_split_in_two_changes_nothing(head, field):
    right = head.enclosed & (head.points[head.cells[:, 0], 0] > 0)
    tissues = (*head.tissues, Tissue("grey", head.tissues[0].conductivity))
    split = replace(head, tissues=tissues, labels=np.where(right, 3, head.labels))
    gain = hf.lead_field(split, ELECTRODES, POSITIONS).gain
    assert hf.compare(gain, field.gain).relative.max() < 1e-6


@pytest.mark.parametrize("tensor", [False, True])
def test_conductivity_by_cell(head, field, tensor):
    sigma = 2 * (np.multiply.outer(head.conductivity, np.eye(3)) if tensor else head.conductivity)
    gain = hf.lead_field(head.with_conductivities(sigma), ELECTRODES, POSITIONS).gain
    assert hf.compare(2 * gain, field.gain).relative.max() < 1e-5


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"positions": [(0, 0, 0.01), (0, 0, 0), (0, 0, 0.083)]}, r"1 of 3 sources.*numbers 2"),
        ({"positions": 1e3 * POSITIONS}, "in metres"),
        ({"positions": [(0, np.nan, 0)]}, "not finite"),
        ({"electrodes": ELECTRODES.positions}, r"Electrodes\(names"),
        ({"electrodes": hf.Electrodes(ELECTRODES.names, 1.33 * ELECTRODES.positions)}, "30.* mm"),
        ({"head": "a.head"}, "read_head"),
        ({"order": 3}, "1, 2"),
        ({"source": "tripole"}, "dipole, monopole"),
    ],
)
def test_refusals_come_before_the_solve(head, monkeypatch, change, words):
    monkeypatch.setattr(forward, "solve", None)
    with pytest.raises(hf.HeadFemError, match=words):
        hf.lead_field(**{"head": head, "electrodes": ELECTRODES, "positions": POSITIONS, **change})
