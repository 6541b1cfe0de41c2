"""Each kind of source, by reciprocity and by a direct solve, against the series."""

import logging

import meshio
import numpy as np
import pytest

import headfem as hf

ELECTRODES = hf.Electrodes(map(str, range(16)), 0.092 * hf.spiral_points(16))
CENTRE = np.array([0.01, -0.015, 0.03])
MOMENT = np.array([2e-8, 1e-8, -1e-8])


@pytest.fixture(scope="module")
def fields(ball):
    return hf.electrode_fields(ball, ELECTRODES)


def error(ours, truth):
    return np.linalg.norm(ours - truth) / np.linalg.norm(truth)


def centred(values):
    return values - values.mean(axis=0)


def test_the_whole_field_of_a_dipole(ball, three_shells):
    field = hf.potential_field(ball, hf.Dipoles(CENTRE, MOMENT))
    near = CENTRE + 0.002 * hf.spiral_points(20)
    for points in (near, *(r * hf.spiral_points(50) for r in (0.01, 0.06, 0.083, 0.09))):
        assert (
            error(field.at(points), three_shells.dipole_gain(points, CENTRE)[:, 0] @ MOMENT) < 0.003
        )
    for values, surface in ((field.cortex, ball.cortex), (field.scalp, ball.scalp)):
        assert (
            error(values, three_shells.dipole_gain(surface.points, CENTRE)[:, 0] @ MOMENT) < 0.003
        )
    with pytest.raises(hf.HeadFemError, match="outside the head"):
        field.at((0, 0, 92))


def test_unbalanced_monopoles_in_time_with_a_constant_dipole(ball, fields, three_shells):
    positions, currents = [CENTRE, -CENTRE], 1e-6 * np.array([[1, 2, 0], [-1, 1, 3]])
    sources = [hf.Monopoles(positions, currents), hf.Dipoles(CENTRE, MOMENT)]
    truth = three_shells.monopole_gain(ELECTRODES.positions, positions) @ currents
    truth += three_shells.dipole_gain(ELECTRODES.positions, CENTRE) @ MOMENT
    assert error(fields.potential(sources), centred(truth)) < 0.003
    assert error(hf.potential_field(ball, sources).at(ELECTRODES.positions * 0.9999), truth) < 0.003


def test_a_shallow_dipole_is_reciprocal_and_noted(ball, fields, caplog):
    source = hf.Dipoles((0, 0, 0.078), MOMENT)
    with caplog.at_level(logging.WARNING, "headfem"):
        direct = hf.potential_field(ball, source).at(ELECTRODES.positions * 0.99999)
    assert error(centred(direct), fields.potential(source)) < 0.002
    assert "Refine the head" in caplog.text


def test_a_patch_on_a_sphere_acts_as_a_central_dipole(ball, fields, three_shells):
    """A density cos θ on a sphere of radius a has only degree one, with the moment 4 π a² / 3."""
    sphere = hf.Surface(ball.cortex.points / 2, ball.cortex.triangles)
    patch = hf.Patch(sphere, 1e-6 * sphere.points[:, 2] / 0.04)
    moment = 1e-6 * 4 * np.pi * 0.04**2 / 3
    truth = three_shells.dipole_gain(ELECTRODES.positions, (0, 0, 0))[:, 0, 2] * moment
    assert error(fields.potential(patch), centred(truth)) < 0.005


def test_a_volume_current_in_time(ball, fields, three_shells, tmp_path):
    """From outside, a round blob of current is one dipole."""
    times, width = np.array([0.0, 0.01, 0.02]), 0.018

    def density(points, t):
        blob = np.exp(-((points - CENTRE / 2) ** 2).sum(axis=1) / width**2)
        return np.outer(blob / (np.pi**1.5 * width**3), MOMENT * np.cos(60 * t))

    current = hf.VolumeCurrent(ball, density, times)
    truth = np.outer(
        three_shells.dipole_gain(ELECTRODES.positions, CENTRE / 2) @ MOMENT, np.cos(60 * times)
    )
    assert error(fields.potential(current), centred(truth)) < 0.01
    field = hf.potential_field(ball, current)
    assert error(field.at(ELECTRODES.positions * 0.9999), truth) < 0.01

    field.save(tmp_path / "u.vtu")
    field.save(tmp_path / "u.xdmf")
    mesh = meshio.read(tmp_path / "u.vtu")
    np.testing.assert_allclose(
        mesh.point_data["potential"][::50], field.at(mesh.points[::50])[:, 0], rtol=1e-3
    )
    assert (tmp_path / "u.xdmf").read_text().count("<Time") == 3
    assert len(field.plot().axes) >= 2


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: hf.Dipoles([CENTRE] * 2, np.ones((3, 3))), r"shape \(3, 3\)"),
        (lambda: hf.Monopoles(CENTRE, [np.nan]), "not finite"),
        (lambda: [hf.Monopoles(CENTRE, [[1, 2]]), hf.Monopoles(CENTRE, [[1, 2, 3]])], "2 and 3"),
        (lambda: CENTRE, "Give Dipoles"),
        (lambda: hf.Dipoles((0, 0, 0.085), MOMENT), "outside the brain, by up to 5"),
    ],
)
def test_refusals(fields, make, words):
    with pytest.raises(hf.HeadFemError, match=words):
        fields.potential(make())
