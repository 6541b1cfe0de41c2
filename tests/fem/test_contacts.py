"""The complete electrode model, against series that share nothing with the elements."""

import numpy as np
import pytest

import headfem as hf

SOURCES = 0.06 * hf.spiral_points(12)
PAIR = np.array([1e-3, 0, 0, -1e-3])


@pytest.fixture(scope="module")
def series(benchmark_script, three_shells):
    def make(cap):
        shell = 2 if cap.kinds[0] == "scalp" else 0
        contact = cap.positions, cap.radii[0], cap.impedances[0]
        return benchmark_script("contact_series").ContactSeries(three_shells, shell, *contact)

    return make


def discs(radius, ohms, kind="scalp"):
    centres = (0.092 if kind == "scalp" else 0.08) * hf.spiral_points(4)
    return hf.Electrodes("abcd", centres, kinds=kind, radii=radius, impedances=ohms)


def gain(head, cap):
    found = hf.lead_field(head, cap, SOURCES).gain
    return found - found.mean(axis=0)


@pytest.mark.parametrize(("kind", "radius", "ohms"), [("scalp", 0.03, 10), ("ecog", 0.03, 3)])
def test_shunting_discs(ball, three_shells, series, kind, radius, ohms):
    cap = discs(radius, ohms, kind)
    exact = series(cap)
    truth = exact.gain(SOURCES)
    assert np.median(hf.compare(gain(ball, cap), truth).relative) < 0.01
    assert np.median(hf.compare(gain(ball, discs(radius, None, kind)), truth).relative) > 0.02
    voltages = hf.stimulate(ball, cap, PAIR).voltages
    # The current crowds at the rim of a good conductor, which coarse cells follow to first order.
    assert hf.compare(voltages - voltages.mean(), exact.voltages(PAIR)).relative < 0.03


@pytest.mark.parametrize(("kind", "radius", "ohms"), [("scalp", 0.005, 5e3), ("ecog", 0.002, 1e3)])
def test_the_voltage_of_contacts_smaller_than_a_cell(ball, series, kind, radius, ohms):
    cap = discs(radius, ohms, kind)
    voltages = hf.stimulate(ball, cap, PAIR).voltages
    assert hf.compare(voltages - voltages.mean(), series(cap).voltages(PAIR)).relative < 0.01


def test_a_depth_contact_of_no_impedance_is_a_conducting_shell(ball, three_shells):
    radii, sigma = np.r_[0.02, three_shells.radii], np.r_[1e5, three_shells.conductivities]
    cap = discs(0, None) + hf.Electrodes("e", [0, 0, 0], kinds="seeg", radii=0.02, impedances=0)
    near = 0.05 * hf.spiral_points(12)
    shunted, plain = (
        hf.lead_field(model, discs(0, None), near).gain
        for model in (hf.SphereModel(radii, sigma), three_shells)
    )
    assert np.median(hf.compare(plain, shunted).relative) > 0.04
    found = hf.lead_field(ball, cap, near).gain[:4]
    assert np.median(hf.compare(found, shunted).relative) < 0.01


def test_the_voltage_of_a_depth_contact(ball, three_shells):
    """Against the scalp's mean, a ball at the centre sees the shells' resistances in series."""
    cap = discs(0.01, None) + hf.Electrodes(
        "e", [0, 0, 0], kinds="seeg", radii=1e-3, impedances=100
    )
    steps = -np.diff(1 / np.r_[1e-3, three_shells.radii])
    exact = 100 + (steps / (4 * np.pi * np.array(three_shells.conductivities))).sum()
    stimulus = hf.stimulate(ball, cap, {"e": 1e-3, "a": -1e-3})
    # The return current reaches the centre through the same mean, and so adds nothing there.
    assert stimulus.voltages[4] == pytest.approx(1e-3 * exact, rel=0.01)


def test_the_plain_electrode_is_the_limit(ball):
    plain = gain(ball, discs(0.02, None))
    far, farther = (np.linalg.norm(gain(ball, discs(0.02, z)) - plain) for z in (1e3, 1e4))
    assert farther == pytest.approx(far / 10, rel=0.1)  # the shunted current falls as 1 / Z


def test_stored_fields_keep_their_contacts(ball, tmp_path):
    hf.electrode_fields(ball, discs(0.01, [10, 20, np.inf, 0])).save(tmp_path / "a.fields")
    fields = hf.load(tmp_path / "a.fields")
    assert fields.electrodes.impedances.tolist() == [10, 20, np.inf, 0]
    with pytest.raises(hf.HeadFemError, match="another impedance"):
        hf.lead_field(fields, discs(0.01, 10), SOURCES)


def test_refusals(ball, three_shells):
    for match, make in {
        "no area": lambda: discs(0, 5e3),
        "negative": lambda: discs(0.005, -1),
        "one each": lambda: discs(0.005, [1, 2]),
        "in metres": lambda: gain(ball, discs(5, 5e3)),
        "overlap": lambda: gain(ball, discs(0.085, 5e3)),
        "mesh_spheres": lambda: gain(three_shells, discs(0.005, 5e3)),
    }.items():
        with pytest.raises(hf.HeadFemError, match=match):
            make()
