import numpy as np
import pytest

import headfem as hf

MODEL = hf.SphereModel((0.075, 0.080, 0.085), (1, 1 / 15, 1))
TOP = (0, 0, 0.075)


def exact(points):
    return MODEL.dipole_gain(points, [(0, 0, 0.055)])[:, 0]  # three moments stand for three times


def test_a_grid_keeps_its_distances_along_the_cortex():
    grid = hf.ecog_grid(MODEL, (0.09, 0, 0), (0.07, 0.03), 0.01, along=(0, 0, 1), prefix="A")
    assert grid.names[::31] == ("A1", "A32") and set(grid.kinds) == {"ecog"}
    assert np.linalg.norm(grid.positions, axis=1) == pytest.approx(0.075, rel=1e-3)
    flat = np.hypot(*np.meshgrid(np.arange(8) - 3.5, np.arange(4) - 1.5)).ravel() / 100
    assert 0.075 * np.arccos(grid.positions[:, 0] / 0.075) == pytest.approx(flat, abs=3e-4)
    assert np.diff(grid.positions[:8, 2]).min() > 0.008


def test_a_wide_grid_predicts_the_eeg_over_it_on_its_own_reference():
    grid = hf.ecog_grid(MODEL, TOP, 0.1, 0.01)
    grid += hf.Electrodes(["reference"], [(0, 0, -0.075)], kinds="ecog")
    cap = hf.Electrodes(list("abcdefghi"), 0.085 * hf.spiral_points(9, 0.9))
    ecog = exact(grid.positions) + 40
    ecog[3] = np.nan
    predicted, truth = hf.predict_scalp(MODEL, grid, cap, ecog) - 40, exact(cap.positions)
    assert np.linalg.norm(predicted - truth) < 0.01 * np.linalg.norm(truth)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((TOP, 30, 10), {}, "metres"),
        (((0, 0, 75), 0.03, 0.01), {}, "metres"),
        ((TOP, 0.035, 0.01), {}, "multiples"),
        ((TOP, 0.03, 0), {}, "above zero"),
        ((TOP, 0.03, 0.01), {"along": TOP}, "out of the cortex"),
    ],
)
def test_bad_grids_are_refused(arguments, options, message):
    with pytest.raises(hf.HeadFemError, match=message):
        hf.ecog_grid(MODEL, *arguments, **options)


def test_contacts_off_the_cortex_are_refused():
    contacts = hf.Electrodes(["a", "b"], [TOP, (0, 0, 0.02)], kinds="ecog")
    with pytest.raises(hf.HeadFemError, match="b lie up to 55 mm"):
        hf.interpolate_ecog(MODEL, contacts, [1.0, 2.0])
