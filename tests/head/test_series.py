import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import headfem as hf
from headfem.geometry.surface import spiral_points

UNIT = hf.SphereModel((0.87, 0.92, 1), (1, 0.0125, 1))
FOUR = hf.SphereModel((0.078, 0.080, 0.086, 0.092), (0.33, 1.79, 0.01, 0.43))


@pytest.mark.parametrize(
    ("points", "table", "tolerance"),
    [
        ("Head3/Head3.patches", "Head3/eeg_head3_analytic.txt", 1e-10),
        ("Head1/Head1-ecog.electrodes", "ecog_analytic.txt", 1e-5),
    ],
)
def test_openmeeg_tables(data, points, table, tolerance):
    folder = data / "openmeeg-spheres"
    truth = np.loadtxt(folder / table)
    dipoles = np.loadtxt(folder / "Head1/Head1.dip")[: truth.shape[1]]
    gain = UNIT.dipole_gain(np.loadtxt(folder / points, usecols=(-3, -2, -1)), dipoles[:, :3])
    ours = np.einsum("psk,sk->ps", gain, dipoles[:, 3:])
    assert (np.abs(ours - truth).max(axis=0) / np.abs(truth).max(axis=0)).max() < tolerance


def test_equal_shells_give_the_closed_form_of_one_sphere():
    x, x0 = spiral_points(40), np.array([0.2, -0.5, 0.4])
    d = np.linalg.norm(x - x0, axis=1)
    exact = (2 / d - 2 + np.log(2 / (1 - x @ x0 + d))) / (4 * np.pi * 0.3)
    for radii in [(1,), (0.3, 0.8, 1)]:
        model = hf.SphereModel(radii, [0.3] * len(radii))
        np.testing.assert_allclose(model.monopole_gain(x, x0)[:, 0], exact, atol=1e-12)


def test_dipoles_are_gradients_of_monopoles_in_every_shell():
    points = spiral_points(12) * np.linspace(0.0, 0.092, 12)[:, None]
    sources = spiral_points(4)[::-1] * np.array([0.03, 0.079, 0.083, 0.088])[:, None]
    steps = 1e-7 * np.eye(3)
    contacts = hf.Electrodes(map(str, range(12)), points, kinds="seeg")

    def whole(positions):  # with the degree-0 term
        return hf.lead_field(FOUR, contacts, positions, source="monopole").gain

    slopes = [(whole(sources + s) - whole(sources - s)) / 2e-7 for s in steps]
    gain = FOUR.dipole_gain(points, sources)
    np.testing.assert_allclose(gain, np.stack(slopes, axis=-1), atol=1e-7 * np.abs(gain).max())


@pytest.mark.parametrize("k", range(4))
def test_potential_and_current_are_continuous(k):
    e, h, r = spiral_points(9), 1e-8, FOUR.radii[k]
    u = lambda radius: FOUR.dipole_gain(e * radius, [0.01, 0.02, 0.05])  # noqa: E731
    inner = FOUR.conductivities[k] * (u(r) - u(r - h)) / h
    outer = FOUR.conductivities[k + 1] * (u(r + h) - u(r)) / h if k < 3 else 0
    assert np.abs(inner - outer).max() < 1e-4 * np.abs(u(r)).max() / r


@pytest.mark.parametrize("radius", [0.02, 0.06, 0.078, 0.085, 0.092])
def test_mean_over_a_sphere_is_zero(radius):
    z, weights = np.polynomial.legendre.leggauss(80)
    points = radius * np.column_stack([np.sqrt(1 - z**2), 0 * z, z])
    monopole = FOUR.monopole_gain(points, [0, 0, 0.04])[:, 0]
    dipole = FOUR.dipole_gain(points, [0, 0, 0.04])[:, 0, 2]
    for u in (monopole, dipole) if radius > 0.04 else (monopole,):
        assert abs(weights @ u) < 1e-10 * np.abs(u).max()


@pytest.mark.parametrize("eccentricity", [0, 0.5, 0.999])
def test_every_half_axis_is_consistent_with_rotation(eccentricity):
    points = 0.092 * np.vstack([spiral_points(20), np.eye(3), -np.eye(3)])
    sources = eccentricity * 0.078 * np.vstack([np.eye(3), -np.eye(3)])
    turn = Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()
    gain = FOUR.dipole_gain(points, sources)
    turned = FOUR.dipole_gain(points @ turn.T, sources @ turn.T)
    np.testing.assert_allclose(turned @ turn, gain, atol=1e-9 * np.abs(gain).max(), equal_nan=False)


def test_refusals():
    with pytest.raises(hf.HeadFemError, match="inside out"):
        hf.SphereModel((1, 0.9), (1, 1))
    for bad in (0, -1, np.nan):
        with pytest.raises(hf.HeadFemError, match="conductivity"):
            hf.SphereModel((0.9, 1), (1, bad))
    with pytest.raises(hf.HeadFemError, match="unit of the radii"):
        FOUR.dipole_gain([0, 0, 92], [0, 0, 0])
    with pytest.raises(hf.HeadFemError, match="does not converge"):
        UNIT.dipole_gain([0, 0, 0.87], [0.87, 0, 0])


def test_a_dipole_in_a_wide_sphere_has_the_field_of_free_space_on_every_side():
    position, offsets = np.array([0.0, 0.003, 0.004]), 0.002 * spiral_points(20)
    free = offsets / (4 * np.pi * 0.3 * 0.002**3)
    gain = hf.SphereModel((0.004, 10), (0.3, 0.3)).dipole_gain(position + offsets, position)
    np.testing.assert_allclose(gain[:, 0], free, atol=1e-8 * free.max())
