from dataclasses import replace

import numpy as np
import pytest

import headfem as hf
from headfem.compiled import code_cache
from headfem.compiled.loops import new_block
from headfem.core import limits
from headfem.core.parallel import with_threads
from headfem.fem import assembly, backend
from headfem.fem.forms import conduction
from headfem.fem.sensors import ground
from headfem.fem.solver import kernels
from headfem.fem.solver import multigrid as solver
from headfem.fem.solver.blocks import BlockMatrix
from headfem.fem.space import Space

ELECTRODES = hf.Electrodes(map(str, range(70)), 0.092 * hf.spiral_points(70))
POSITIONS = 0.07 * hf.spiral_points(20)


@pytest.fixture(scope="module")
def small(three_shells):
    return hf.mesh_spheres(three_shells, 0.022)


@pytest.mark.parametrize(
    ("order", "count", "threads"),
    [(1, 70, 1), (2, 70, 3), (2, 9, 3)],  # threads take a block each, or share the rows of one
)
def test_every_level_of_multigrid_agrees_with_the_direct_solver(
    small, monkeypatch, order, count, threads
):
    cap = ELECTRODES.pick(ELECTRODES.names[:count])
    monkeypatch.setattr(solver, "DIRECT_BELOW", 10**9)
    direct = hf.lead_field(replace(small), cap, POSITIONS, order=order).gain
    monkeypatch.setattr(solver, "DIRECT_BELOW", 0)
    monkeypatch.setattr(solver, "_COARSEST", 100)
    monkeypatch.setattr(solver, "MOST_STEPS", 60)  # CG alone would need many hundreds
    with with_threads(threads):
        iterated = hf.lead_field(replace(small), cap, POSITIONS, order=order).gain
    assert 0 < hf.compare(iterated, direct).relative.max() < 1e-5


def test_an_electrode_on_the_grounded_node_is_solved_like_any(small, monkeypatch):
    places = np.vstack([small.points[ground(small)], ELECTRODES.positions[:3]])
    cap = hf.Electrodes("abcd", places)
    monkeypatch.setattr(solver, "DIRECT_BELOW", 10**9)
    direct = hf.lead_field(small, cap, POSITIONS).gain
    monkeypatch.setattr(solver, "DIRECT_BELOW", 0)
    monkeypatch.setattr(solver, "MOST_STEPS", 60)
    assert hf.compare(hf.lead_field(small, cap, POSITIONS).gain, direct).relative.max() < 1e-5


@pytest.mark.parametrize("order", [1, 2])
def test_threads_assemble_the_matrix_that_dolfinx_does(small, order):
    head = small.with_conductivities({"skull": np.diag([0.01, 0.02, 0.002])})
    space = Space(head, order)
    u, v = backend.ufl.TrialFunction(space.V), backend.ufl.TestFunction(space.V)
    form = conduction(u, v, space.sigma)
    theirs = assembly.by_dolfinx(backend.compile_form(form))
    with with_threads(3):
        ours = assembly.assemble(form)
    assert abs(ours - theirs).max() < 1e-12 * abs(theirs).max()


@pytest.mark.parametrize("skull", [1e-5, 3e-8])
def test_a_nearly_insulating_skull_is_solved_too(small, skull, monkeypatch):
    head, cap = small.with_conductivities({"skull": skull}), ELECTRODES.pick(list("0189"))
    monkeypatch.setattr(solver, "DIRECT_BELOW", 10**9)
    direct = hf.lead_field(head, cap, POSITIONS).gain
    monkeypatch.setattr(solver, "DIRECT_BELOW", 0)
    assert hf.compare(hf.lead_field(head, cap, POSITIONS).gain, direct).relative.max() < 1e-4


def test_the_transfer_behind_a_nearly_insulating_skull_falls_in_proportion(small, monkeypatch):
    def per_siemens(skull):
        head = small.with_conductivities({"skull": skull})
        scalp = hf.transfer_matrix(head, ELECTRODES.pick(list("0189"))) @ head.cortex.points
        return (scalp - scalp.mean(axis=0)) / skull

    monkeypatch.setattr(solver, "DIRECT_BELOW", 0)
    assert hf.compare(per_siemens(1e-10), per_siemens(1e-6)).relative.max() < 0.01


def test_a_skull_that_rounding_cannot_resolve_is_refused(small):
    with pytest.raises(hf.HeadFemError, match="For an insulator give"):
        hf.lead_field(small.with_conductivities({"skull": 1e-14}), ELECTRODES, POSITIONS)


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
    x = np.random.default_rng(0).normal(size=(matrix.shape[0], width))
    y = BlockMatrix(matrix, np.array([0, len(x)])).times(x)
    np.testing.assert_allclose(y, matrix @ x, atol=1e-12)


@pytest.fixture
def own_code_cache(monkeypatch, tmp_path):
    for name in ("cache_folder", "usual_cache_folder"):
        monkeypatch.setattr(code_cache, name, lambda: tmp_path)
    return tmp_path


@pytest.mark.parametrize("remedy", ["apt-get install gcc", "conda install .*c-compiler"])
def test_a_missing_compiler_is_named_with_its_remedy(
    monkeypatch, own_code_cache, tmp_path_factory, remedy
):
    prefix = tmp_path_factory.mktemp("environment")
    if "conda" in remedy:
        (prefix / "conda-meta").mkdir()
    monkeypatch.setattr("sys.prefix", str(prefix))
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(hf.HeadFemError, match=f"no-such-compiler is missing.*{remedy}"):
        kernels.loops(new_block(1, 3))  # no solve has this width
    assert not list(own_code_cache.iterdir())


def test_damaged_compiled_code_is_built_again(small, own_code_cache):
    size = Space(replace(small), 1).stiffness().trace()
    (library,) = own_code_cache.glob("forms/*.so")
    content = library.read_bytes()
    library.unlink()  # this process has it loaded
    library.write_bytes(content[: len(content) // 2])
    assert Space(replace(small), 1).stiffness().trace() == size
    assert [file.stat().st_size for file in own_code_cache.glob("forms/*")] == [len(content)]


def test_a_cache_that_is_only_read_spares_the_compiler(small, monkeypatch, tmp_path):
    size = Space(replace(small), 1).stiffness().trace()
    monkeypatch.setattr(code_cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setenv("PATH", "")
    assert Space(replace(small), 1).stiffness().trace() == size
    assert not list(tmp_path.iterdir())


def test_a_solve_too_large_for_the_machine_is_refused(ball, monkeypatch):
    monkeypatch.setattr(limits, "machine_memory", lambda: 10**8)
    with pytest.raises(hf.HeadFemError, match=r"needs about .* GB.*order=1"):
        hf.electrode_fields(ball, ELECTRODES)
