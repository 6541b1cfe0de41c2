"""Ordinary slips in Python: each gives what was meant, or says what to do."""

import mne
import numpy as np
import pytest

import headfem as hf

CAP = hf.Electrodes([f"E{i}" for i in range(24)], 0.092 * hf.spiral_points(24))
GRID = np.mgrid[-2:3, -2:3, -2:3].reshape(3, -1).T * 0.02
DIPOLE = hf.Dipoles((0.02, 0, 0.04), (0, 0, 1e-8))


@pytest.fixture(scope="module")
def head(three_shells):
    return hf.mesh_spheres(three_shells, 0.03)


@pytest.fixture(scope="module")
def field(three_shells):
    return hf.lead_field(three_shells, CAP, DIPOLE.positions)


@pytest.fixture(scope="module")
def eeg(field):
    return field.apply(DIPOLE.moments)


def test_a_png_is_a_picture(head, field, eeg, tmp_path):
    results = field, hf.potential_field(head, DIPOLE), hf.solve_cauchy(head, CAP, eeg, order=1)
    for number, result in enumerate(results):
        result.save(path := tmp_path / f"{number}.png")
        assert path.read_bytes().startswith(b"\x89PNG")


def test_a_lead_field_does_not_pass_for_mnes_file(field, tmp_path):
    with pytest.raises(hf.HeadFemError, match="make_forward_solution"):
        field.save(tmp_path / "sub-fwd.fif")
    assert not list(tmp_path.iterdir())


def test_a_lead_field_is_seen_from_the_side_that_the_title_names(three_shells):
    behind = np.random.default_rng(0).uniform(-0.02, -0.005, (150, 3))
    figure = hf.lead_field(three_shells, CAP, np.vstack([behind, -behind])).plot()
    shown = {ax.get_title(): ax.collections[0].get_offsets() for ax in figure.axes[:3]}
    assert (shown["From the top"] < 0).all()  # the near half is cut away
    assert (shown["From the right"] < 0).all()
    assert (shown["From the back"] > 0).all()


def test_noise_in_microvolts_gets_a_note_of_the_flat_image(head, three_shells, eeg, caplog):
    for imager in hf.cortical_imager(head, CAP), hf.current_imager(three_shells, CAP, GRID):
        caplog.clear()
        imager.apply(eeg, noise_std=1e-7)
        assert "flat" not in caplog.text
        imager.apply(eeg, noise_std=0.1)
        assert "flat" in caplog.text


def test_the_cauchy_imager_takes_fields_as_the_others_do(head):
    imager = hf.cortical_imager(hf.electrode_fields(head, CAP, order=1), CAP, "cauchy")
    assert imager.cortex is head.cortex


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda head: hf.cortical_imager(head, "biosemi32"), "align_electrodes"),
        (lambda head: hf.cortical_imager(head, mne.create_info(3, 100)), "align_electrodes"),
        (lambda head: hf.cortical_imager(head, hf.align_electrodes(head, CAP)), "its .electrodes"),
        (lambda head: hf.cortical_imager(head, CAP, "lwmn"), "current_imager"),
        (lambda head: hf.cortical_imager("a.head", CAP, "cauchy"), "read_head"),
        (lambda head: hf.plot_surface(head), "head.cortex"),
    ],
)
def test_a_near_miss_names_the_missing_step(head, call, advice):
    with pytest.raises(hf.HeadFemError, match=advice):
        call(head)


def test_reject_may_be_given_as_in_mne(eeg, caplog):
    trials = np.multiply.outer([1, 1, 1e4], np.outer(eeg, np.arange(10)))
    epochs = mne.EpochsArray(trials, mne.create_info(list(CAP.names), 100, "eeg"))
    assert hf.read_evoked(epochs, reject={"eeg": 1e-4, "eog": 1e-9}).nave == 2
    assert "eog" in caplog.text
    with pytest.raises(hf.HeadFemError, match="no entry 'eeg'"):
        hf.read_evoked(epochs, reject={"mag": 4e-12})
