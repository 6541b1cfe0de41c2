"""The Cauchy problem, against the exact series and the paper's own matrix equations."""

import meshio
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import headfem as hf
from headfem.cauchy import parameter
from headfem.cauchy.continuation import Continuation, under_cap

MODEL = hf.SphereModel((0.8, 0.9, 1.0), (2.2, 0.05, 0.2))
SOURCE, MOMENT = (0.1, 0, 0.3), np.array([0.0, 0.6, 0.8])
CAP = hf.Electrodes([f"E{i}" for i in range(40)], hf.spiral_points(40, lowest=-0.2))
QUICK = {"epsilon": 1.0, "order": 1}


@pytest.fixture(scope="module")
def head(stored_head):
    return hf.read_head(stored_head("cauchy", lambda: hf.mesh_spheres(MODEL, 0.25)))


def exact(points):
    return MODEL.dipole_gain(points, SOURCE)[:, 0] @ MOMENT


def error(found, truth):
    return hf.compare(found, truth).relative


def test_potential_and_current_match_the_series(head):
    found = hf.solve_cauchy(head, None, exact(head.scalp.points))
    cortex, inside = head.cortex.points, np.outer([0.83, 0.9, 0.97], hf.spiral_points(30))
    inside = inside.reshape(-1, 3)
    current = -0.05 * (exact(1.0002 * cortex) - exact(1.0001 * cortex)) / 0.8e-4
    assert error(found.cortex, exact(cortex)) < 0.03
    assert error(found.at(inside), exact(inside)) < 0.02
    assert error(found.current, current) < 0.25  # a derivative, on cells as wide as the shell
    assert found.current @ current / (current @ current) == pytest.approx(1, abs=0.05)
    with pytest.raises(hf.HeadFemError, match="inside the cortex or outside"):
        found.at(SOURCE)


def test_the_block_form_is_the_papers_system(head):
    """Equations 3.12 and 3.13, from a stiffness matrix that NumPy assembles."""
    sigma = head.conductivity[~head.enclosed]
    used, cells = np.unique(head.cells[:, :4], return_inverse=True)
    flat = hf.Head(
        head.points[used], cells.reshape(-1, 4), head.labels, head.tissues, head.enclosed
    )
    cells = flat.cells[~flat.enclosed]
    corners = np.insert(flat.points[cells], 0, 1, axis=2)
    slopes = np.linalg.inv(corners)[:, 1:]
    local = (sigma * np.linalg.det(corners) / 6)[:, None, None] * slopes.swapaxes(1, 2) @ slopes
    where = np.repeat(cells, 4, axis=1).ravel(), np.tile(cells, 4).ravel()
    a = sparse.csr_array((local.ravel(), where))
    nodes, radii = np.unique(cells), np.linalg.norm(flat.points[np.unique(cells)], axis=1)
    gamma, u, lam = nodes[radii > 0.999], nodes[radii < 0.999], nodes[radii > 0.801]
    epsilon, delta, data = 0.02, 0.3, exact(flat.points[gamma])
    system = sparse.block_array(
        [[epsilon * a[u][:, u], a[u][:, lam]], [a[lam][:, u], -delta * a[lam][:, lam]]]
    )
    load = -np.concatenate([epsilon * a[u][:, gamma] @ data, a[lam][:, gamma] @ data])
    expected = spsolve(system.tocsc(), load)[: len(u)] - data.mean()
    options = {"epsilon": epsilon, "delta": delta, "smooth": False, "order": 1}
    found = hf.solve_cauchy(flat, None, exact(flat.scalp.points), **options)
    np.testing.assert_allclose(found.at(flat.points[u]), expected, atol=1e-8)


def test_one_factorisation_gives_the_solutions_at_other_parameters(head):
    steps = Continuation(head, 1, np.ones(len(head.scalp.points), bool))
    data, alphas = exact(head.scalp.points)[steps.gamma, None], np.array([1e-2, 1e-6])
    with steps.problem.factored(1e-4) as solver:
        (path,) = solver.paths(data, steps.nodes, alphas, 30)
    for alpha, found in zip(alphas, path, strict=True):
        with steps.problem.factored(alpha) as solver:
            assert error(found, solver.solve(data, ("potential", steps.nodes))[0]) < 0.01


def test_the_factor_that_chose_alpha_gives_the_images_of_a_new_one(head, monkeypatch):
    from headfem.fem import cauchy

    steps = under_cap(head, CAP, 1)
    direct = steps.images_of_modes(3e-4)
    with steps.keeping_the_factor():
        steps.choose_alpha("auto", exact(CAP.positions)[:, None], None)
        monkeypatch.setattr(cauchy, "Factor", None)
        assert error(steps.images_of_modes(3e-4), direct).max() < 1e-4


def test_data_on_part_of_the_scalp(head):
    measured = head.scalp.points[:, 2] > 0
    data = np.where(measured, exact(head.scalp.points), np.nan)
    found = hf.solve_cauchy(head, None, data, measured=measured)
    heights = head.cortex.points[:, 2]
    assert found.covered[heights > 0.15].all() and not found.covered[heights < -0.05].any()
    assert error(found.cortex[found.covered], exact(head.cortex.points)[found.covered]) < 0.05


def test_a_head_in_metres_gives_the_same_answer(head):
    small = hf.Head(0.09 * head.points, head.cells, head.labels, head.tissues, head.enclosed)
    data = exact(head.scalp.points)
    first = hf.solve_cauchy(head, None, data, smooth=False, order=1)
    second = hf.solve_cauchy(small, None, 1e-6 * data, smooth=False, order=1)
    assert second.epsilon == first.epsilon
    np.testing.assert_allclose(1e6 * second.cortex, first.cortex, atol=1e-7)


def test_neither_reference_nor_order_nor_a_broken_channel_matters(head):
    data = exact(CAP.positions) + 0.002 * np.random.default_rng(0).normal(size=40)
    first = hf.solve_cauchy(head, CAP.pick(CAP.names[1:]), data[1:], order=1)
    data[0] = np.nan
    second = hf.solve_cauchy(head, CAP.pick(CAP.names[::-1]), data[::-1] + 5, order=1)
    np.testing.assert_allclose(second.cortex, first.cortex, atol=1e-6)


def test_a_recording_costs_no_more_factorisations_than_a_sample(head, monkeypatch):
    from headfem.fem import cauchy

    made, factor = [], cauchy.Factor
    monkeypatch.setattr(cauchy, "Factor", lambda *given: made.append(1) or factor(*given))
    wave = np.sin(np.arange(1, 300))
    data = np.outer(exact(CAP.positions), wave)
    found = hf.solve_cauchy(head, CAP, data)
    assert len(made) == 2
    imager = hf.cortical_imager(head, CAP, method="cauchy")
    images = imager.apply(data), imager.apply(data[:, 7])
    assert len(made) <= 4
    np.testing.assert_allclose(images[0].potential, found.cortex, atol=1e-3)
    truth = exact(head.cortex.points)[found.covered]
    assert error(found.cortex[found.covered, 7], wave[7] * truth) < 0.08


def test_hes_four_radial_dipoles(stored_head):
    model = hf.SphereModel((0.87, 0.92, 1.0), (1, 0.0125, 1))
    head = hf.read_head(stored_head("cauchy_he", lambda: hf.mesh_spheres(model, "coarse")))
    cap = hf.Electrodes(map(str, range(129)), hf.spiral_points(129, lowest=0))
    positions = 0.4 * np.array([(1, 0, 1), (-1, 0, 1), (0, 1, 1), (0, -1, 1)])
    moments, under = positions * [[1], [1], [-1], [-1]], head.cortex.points[:, 2] > 0
    clean, truth = (
        np.tensordot(model.dipole_gain(points, positions), moments)
        for points in (cap.positions, head.cortex.points[under])
    )
    imager = hf.cortical_imager(head, cap, method="cauchy")
    draws = clean.std() * np.random.default_rng(0).normal(size=(7, 129))
    for level, most in ((0, 0.1), (0.05, 0.2), (0.1, 0.27)):
        images = [imager.apply(clean + level * draw).potential[under] for draw in draws]
        median = np.median([error(image, truth) for image in images])
        print(f"{level:.0%} noise: error {median:.1%}")
        assert median < most


def test_silence_gives_zero(head):
    for rule in ("auto", "balancing"):
        assert not hf.solve_cauchy(head, CAP, np.zeros(40), epsilon=rule, order=1).cortex.any()


def test_picture_and_paraview_file(head, tmp_path):
    found = hf.solve_cauchy(head, CAP, np.outer(exact(CAP.positions), [1, -3, 2]), **QUICK)
    found.save(tmp_path / "layers.vtu")
    stored = meshio.read(tmp_path / "layers.vtu")
    radii, values = np.linalg.norm(stored.points, axis=1), stored.point_data["potential"]
    assert np.isnan(values[radii < 0.75]).all() and np.isfinite(values[radii > 0.799]).all()
    some = np.flatnonzero(radii > 0.85)[::40]
    np.testing.assert_allclose(values[some], found.at(stored.points[some])[:, 1], atol=1e-3)
    assert [ax.get_title() for ax in found.plot().axes[:2]] == ["Scalp", "Cortex"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": np.ones(5)}, r"shape \(5,\)"),
        ({"epsilon": 0}, "above zero"),
        ({"epsilon": "gcv"}, "auto, balancing"),
        ({"delta": np.nan}, "above zero"),
        ({"noise_std": -1}, "above zero"),
        ({"order": 3}, "order cannot be 3"),
        ({"smooth": False}, "for a field"),
        ({"electrodes": None}, "head.scalp has"),
        ({"electrodes": CAP.pick(CAP.names[:5]), "data": np.arange(5.0)}, "8 or more"),
        ({"epsilon": 1e-30}, "singular to rounding|could not factor"),
    ],
)
def test_refusals(head, options, message):
    given = {"electrodes": CAP, "data": exact(CAP.positions), **QUICK, **options}
    with pytest.raises(hf.HeadFemError, match=message):
        hf.solve_cauchy(head, **given)


def test_two_ranks_agree_with_one(head, mpirun, tmp_path):
    program = """
import sys
import numpy as np
import headfem as hf

def results(path):
    head = hf.read_head(path)
    cap = hf.Electrodes(map(str, range(30)), hf.spiral_points(30, lowest=0))
    data = hf.SphereModel((0.8, 1), (2.2, 0.1)).dipole_gain(cap.positions, (0, 0.1, 0.5))[:, 0, 2]
    found = hf.solve_cauchy(head, cap, data)
    data = data + 0.05 * data.std() * np.random.default_rng(0).standard_normal(30)
    depth = hf.estimate_depth(head, cap, data, depths=(0.25, 0.4, 0.55), sweep=True, epsilon=1)
    curves = [curve for name, (_, curve) in depth.curves.items() if name != "dipole"]
    return [[found.epsilon], found.cortex, found.current, *curves, [depth.estimates["dipole"]]]

if __name__ == "__main__":
    from headfem.core.parallel import on_root
    found = results(sys.argv[1])
    on_root(lambda: np.savez(sys.argv[2], *found))
"""
    head.save(tmp_path / "a.head")
    done = mpirun(2, "-c", program, tmp_path / "a.head", tmp_path / "two.npz")
    assert done.returncode == 0, done.stderr
    exec(program, names := {"__name__": "alone"})
    with np.load(tmp_path / "two.npz") as shared:
        *solved, fitted = zip(names["results"](tmp_path / "a.head"), shared.values(), strict=True)
    for one, two in solved:
        np.testing.assert_allclose(two, one, atol=1e-3 * np.abs(one).max())
    # A fit stops within a seventh of its deviation, which is about 0.008 here, so rounding shows.
    np.testing.assert_allclose(*fitted, atol=0.0025)


def test_the_sample_average_agrees_with_tikhonov(data):
    folder = data / "mne-sample"
    bem = folder / "subjects/sample/bem/sample-1280-1280-1280-bem.fif"
    head = hf.mesh_surfaces([bem], conductivities=(0.3, 0.006, 0.3), resolution="coarse")
    evoked = hf.read_evoked(folder / "test-ave.fif.gz", event="Left Auditory")
    trans = folder / "sample_audvis_trunc-trans.fif"
    cap = hf.align_electrodes(head, hf.read_electrodes(evoked), trans=trans).electrodes
    ours, theirs = (hf.cortical_imager(head, cap, m).apply(evoked) for m in ("cauchy", "tikhonov"))
    under = ours.covered
    correlation = np.corrcoef(ours.potential[under].ravel(), theirs.potential[under].ravel())[0, 1]
    print(f"Correlation under the cap, over all samples: {correlation:.3f}")
    assert correlation > 0.8


def test_few_steps_choose_the_alpha_that_all_steps_do_or_none():
    def ladder(best):  # its change has the shape of bias plus error, and is least at 10 ** best
        powers = np.log10(parameter.LADDER)
        return np.exp(1e-3 * np.cumsum(np.cosh(2 * (powers - best + 0.125))))[:, None]

    for best in (-3.75, -4.5):
        whole = parameter.quasi_optimal(ladder(best), band_limited=True)
        assert parameter.near_optimum(ladder(best)) == whole == pytest.approx(10 ** (best + 0.5))
    assert [parameter.near_optimum(ladder(best)) for best in (-2, -2.75, -5.25, -6)] == [None] * 4
