import numpy as np
import pytest

import headfem as hf
from headfem.geometry.points import extremes
from headfem.geometry.surface import icosphere
from headfem.inverse.priors import SourcePrior, SurfacePrior, grid_laplacian
from headfem.inverse.splines import smooth_to_surface

SPHERE = icosphere(1.0, 4)
GRID = np.mgrid[:5, :5, :5].reshape(3, -1).T * 0.01


@pytest.mark.parametrize(("penalty", "power"), [("norm", 0), ("gradient", 1), ("laplacian", 2)])
def test_a_spherical_harmonic_has_the_variance_of_its_degree(penalty, power):
    harmonic = SPHERE.points.prod(axis=1)  # xyz has degree 3, and eigenvalue 3 · 4
    spread = SurfacePrior(SPHERE).spread((harmonic * SPHERE.areas)[None], penalty)[:, 0]
    assert hf.compare(spread, harmonic / 12**power).relative < 0.02


def test_a_surface_in_two_pieces_is_refused():
    ball = icosphere(1.0, 0)
    points, triangles = (
        np.r_[ball.points, ball.points + 3],
        np.r_[ball.triangles, ball.triangles + 12],
    )
    with pytest.raises(hf.HeadFemError, match="2 pieces"):
        SurfacePrior(hf.Surface(points, triangles))


def test_interpolation_takes_the_values_and_recovers_a_smooth_field():
    positions = hf.spiral_points(60)
    values = 5 + positions[:, 0] * positions[:, 2]
    spread = smooth_to_surface(SPHERE, positions) @ values
    assert SPHERE.sampler(positions) @ spread == pytest.approx(values, abs=1e-7)
    assert spread == pytest.approx(5 + SPHERE.points[:, 0] * SPHERE.points[:, 2], abs=0.01)


def test_interpolation_by_the_gradient_has_no_laplacian_off_the_contacts():
    spread = smooth_to_surface(SPHERE, SPHERE.points[:12], "gradient") @ np.arange(12.0)
    assert np.abs(SPHERE.stiffness @ spread)[12:].max() < 1e-9


def test_the_laplacian_of_a_cubic_grid_is_the_seven_point_stencil():
    inside = ((GRID > 0) & (GRID < 0.04)).all(axis=1)
    assert (grid_laplacian(GRID) @ (GRID**2).sum(axis=1))[inside] == pytest.approx(-6e-4)


@pytest.mark.parametrize(
    "positions", [GRID, GRID[:2], GRID[:1], hf.spiral_points(50), SPHERE.points[:42]]
)
def test_the_laplacian_of_any_cloud_is_positive_definite(positions):
    assert np.linalg.eigvalsh(grid_laplacian(positions).toarray())[0] > 0.05


def test_the_source_prior_is_equation_5_of_he():
    gain = np.random.default_rng(0).standard_normal((9, len(GRID), 3))
    weights = np.diag(np.linalg.norm(gain, axis=(0, 2)))
    operator = np.kron(grid_laplacian(GRID).toarray() @ weights, np.eye(3))
    expected = np.linalg.solve(operator.T @ operator, gain.reshape(9, -1).T)
    assert SourcePrior(GRID, "lwmn").spread(gain) == pytest.approx(expected)


def test_extremes_come_strongest_first_and_a_plateau_counts_once():
    values = np.zeros(len(GRID))
    values[[0, 1, 62, 63, 124]] = 2, 2, -3, -1, 1
    assert extremes(GRID, values).tolist() == [62, 0, 124]


@pytest.mark.parametrize(("penalty", "power"), [("gradient", 1), ("laplacian", 2)])
def test_draws_have_the_variance_of_each_degree(penalty, power):
    draws = SurfacePrior(SPHERE).draws(penalty)
    x, y, z = SPHERE.points.T
    for degree, harmonics in ((1, [x, y, z]), (2, [x * y, y * z, x * z])):
        units = harmonics / np.sqrt(np.square(harmonics) @ SPHERE.areas)[:, None]
        variance = np.mean(((units * SPHERE.areas) @ draws) ** 2)
        four_errors = 4 * np.sqrt(2 / (3 * draws.shape[1]))
        assert variance == pytest.approx(float(degree * (degree + 1)) ** -power, rel=four_errors)
