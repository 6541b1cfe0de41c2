from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import headfem as hf
from headfem.core import limits
from headfem.fem import backend
from headfem.fem.solver import blocks, kernels
from headfem.fem.solver import multigrid as solver
from headfem.fem.space import Space

ELECTRODES = hf.Electrodes(map(str, range(70)), 0.092 * hf.spiral_points(70))
POSITIONS = 0.07 * hf.spiral_points(20)


@pytest.fixture(scope="module")
def small(three_shells):
    return hf.mesh_spheres(three_shells, 0.022)


@pytest.mark.parametrize("order", [1, 2])
def test_every_level_of_multigrid_agrees_with_the_direct_solver(small, monkeypatch, order):
    monkeypatch.setattr(solver, "DIRECT_BELOW", 10**9)
    direct = hf.lead_field(small, ELECTRODES, POSITIONS, order=order).gain
    monkeypatch.setattr(solver, "DIRECT_BELOW", 0)
    monkeypatch.setattr(solver, "_COARSEST", 100)
    monkeypatch.setattr(solver, "MOST_STEPS", 60)  # CG alone would need many hundreds
    monkeypatch.setattr(blocks, "thread_count", lambda: 3)
    iterated = hf.lead_field(small, ELECTRODES, POSITIONS, order=order).gain
    assert 0 < hf.compare(iterated, direct).relative.max() < 1e-5


def test_a_nearly_insulating_skull_is_solved_too(small, monkeypatch):
    head, cap = small.with_conductivities({"skull": 1e-5}), ELECTRODES.pick(list("0189"))
    monkeypatch.setattr(solver, "DIRECT_BELOW", 10**9)
    direct = hf.lead_field(head, cap, POSITIONS).gain
    monkeypatch.setattr(solver, "DIRECT_BELOW", 0)
    assert hf.compare(hf.lead_field(head, cap, POSITIONS).gain, direct).relative.max() < 1e-4


def test_double_precision_takes_over_where_single_fails(small, monkeypatch):
    cap, steps = ELECTRODES.pick(list("0189")), solver.conjugate_gradients
    monkeypatch.setattr(solver, "DIRECT_BELOW", 0)
    usual = hf.lead_field(small, cap, POSITIONS).gain

    def stalling(level, loads, tolerance, most_steps):
        return steps(level, loads, tolerance, 1 if level.kind == np.float32 else most_steps)

    monkeypatch.setattr(solver, "conjugate_gradients", stalling)
    assert 0 < hf.compare(hf.lead_field(small, cap, POSITIONS).gain, usual).relative.max() < 1e-5


@pytest.mark.parametrize("skull", [0.02, 1e-4, np.diag([0.01, 0.01, 0.002])])
def test_a_new_conductivity_on_a_solved_head_gives_what_a_fresh_head_does(
    small, monkeypatch, skull
):
    monkeypatch.setattr(solver, "DIRECT_BELOW", 0)
    monkeypatch.setattr(solver, "_COARSEST", 100)
    solved, cap = replace(small), ELECTRODES.pick(list("0189"))
    before = hf.lead_field(solved, cap, POSITIONS).gain
    changed = solved.with_conductivities({"skull": skull})
    again, fresh = (hf.lead_field(h, cap, POSITIONS).gain for h in (changed, replace(changed)))
    assert hf.compare(again, fresh).relative.max() < 1e-5
    assert hf.compare(again, before).relative.min() > 0.01
    np.testing.assert_array_equal(hf.lead_field(solved, cap, POSITIONS).gain, before)


def test_a_change_in_the_brain_leaves_the_transfer_as_it_was(small):
    cap = ELECTRODES.pick(list("0189"))
    before = hf.transfer_matrix(small, cap)
    after = hf.transfer_matrix(small.with_conductivities({"brain": 0.5}), cap)
    np.testing.assert_allclose(after, before, atol=1e-9)


def test_no_unconverged_answer(small, monkeypatch):
    monkeypatch.setattr(solver, "DIRECT_BELOW", 0)
    monkeypatch.setattr(solver, "MOST_STEPS", 2)
    with pytest.raises(hf.HeadFemError, match=r"did not converge.* 2 steps"):
        hf.lead_field(small, ELECTRODES.pick(["0", "1"]), POSITIONS)


@pytest.mark.parametrize("width", [1, 5, 70])
def test_block_product_against_scipy(small, width):
    matrix = Space(small, 2).stiffness()
    x = np.random.default_rng(0).normal(size=(matrix.size[0], width))
    y = blocks.BlockMatrix.of(matrix).times(x)
    np.testing.assert_allclose(y, sparse.csr_array(matrix.getValuesCSR()[::-1]) @ x, atol=1e-12)


def test_a_missing_compiler_is_named_with_its_remedy(monkeypatch, tmp_path):
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(kernels, "cache_folder", lambda: tmp_path)
    with pytest.raises(hf.HeadFemError, match=r"no-such-compiler is missing.*apt-get install gcc"):
        kernels._library.__wrapped__(3, "double")
    assert not list(tmp_path.iterdir())


def test_what_a_killed_compilation_left_does_not_block_the_next(small, monkeypatch, tmp_path):
    monkeypatch.setattr(backend, "cache_folder", lambda: tmp_path)
    size = Space(replace(small), 1).stiffness().norm()
    for file in (tmp_path / "forms").iterdir():
        if file.suffix != ".c":
            file.unlink()
    assert list(tmp_path.glob("forms/*.c"))
    assert Space(replace(small), 1).stiffness().norm() == size


def test_a_solve_too_large_for_the_machine_is_refused(ball, monkeypatch):
    monkeypatch.setattr(limits, "machine_memory", lambda: 10**8)
    with pytest.raises(hf.HeadFemError, match=r"needs about .* GB.*order=1"):
        hf.electrode_fields(ball, ELECTRODES)
