"""Spheres, the template, openings, refinement, source spaces and the limits on size."""

import builtins

import numpy as np
import pytest
from scipy.spatial import KDTree

import headfem as hf
from headfem.core import limits
from headfem.geometry import tetrahedra
from headfem.geometry.locate import shape_functions
from headfem.head import inspect as inspection
from headfem.head.mesh import mesh_of

FOUR = hf.SphereModel((0.078, 0.080, 0.086, 0.092), (0.33, 1.79, 0.01, 0.43))


def assert_sound(head):
    """No cell folds over at any node, and the only free faces are the scalp's."""
    local = np.vstack([np.zeros(3), np.eye(3)])
    points, cells = mesh_of(head).quadratic
    for slope in shape_functions(np.vstack([local, local[tetrahedra.EDGES].mean(axis=1)]), 2)[1]:
        assert np.linalg.det(points[cells].swapaxes(1, 2) @ slope).min() > 0
    assert 4 * np.count_nonzero(mesh_of(head).neighbours < 0) == len(head.scalp.triangles)


@pytest.mark.parametrize(
    "radii",
    [
        [1.0],
        [0.87, 0.92, 1.0],
        [0.068, 0.07, 0.085, 0.088, 0.091, 0.094, 0.097, 0.1],
        [0.08, 0.082, 0.0835, 0.0855, 0.087, 0.094],
        [0.008, 0.00801, 0.009],
        [30, 92],
    ],
)
def test_shells_of_any_scale_and_thickness_have_their_volumes(radii):
    head = hf.mesh_spheres(hf.SphereModel(radii, np.ones(len(radii))), "coarse")
    exact = np.diff(4 / 3 * np.pi * np.array([0, *radii]) ** 3)
    np.testing.assert_allclose(list(head.volumes.values()), exact, rtol=2e-4)
    np.testing.assert_allclose(np.linalg.norm(head.cortex.points, axis=1), radii[0])
    assert_sound(head)


def test_the_cortex_is_the_outside_of_the_last_brain_layer():
    head = hf.mesh_spheres(FOUR, 0.03, tissues=["WM", "gray matter", "bone", "skin"])
    assert [tissue.name for tissue in head.tissues] == ["white", "grey", "skull", "scalp"]
    np.testing.assert_allclose(np.linalg.norm(head.cortex.points, axis=1), 0.08)


def test_a_mesh_is_the_same_each_time(ball, three_shells):
    again = hf.mesh_spheres(three_shells, "coarse")
    assert np.array_equal(again.points, ball.points) and np.array_equal(again.cells, ball.cells)


def test_a_tissue_split_in_two_gives_the_same_gain(gain_error):
    split = hf.SphereModel((0.06, 0.08, 0.083, 0.086, 0.092), (0.33, 0.33, 0.01, 0.01, 0.43))
    names = ["deep brain", "brain", "inner skull", "outer skull", "scalp"]
    whole = hf.SphereModel((0.08, 0.086, 0.092), (0.33, 0.01, 0.43))
    assert gain_error(hf.mesh_spheres(split, 0.014, tissues=names), whole)[0] < 0.005


def test_the_template_is_closed_and_says_what_was_constructed(template):
    assert "outer skull is constructed" in template.notes[0]
    assert set(template.landmarks) == {"nasion", "lpa", "rpa"}
    thickness = inspection.skull_thickness(template)
    assert thickness.min() > 0.002 and 0.004 < np.median(thickness) < 0.0065
    assert not len(inspection.leaks(template))
    assert_sound(template)


@pytest.mark.parametrize("radius", [0.004, 0.03])
def test_an_opening_is_the_cylinder_that_was_asked_for(radius):
    axis = np.array([0.6, 0, 0.8])
    head = hf.mesh_spheres(FOUR, "coarse", openings=[hf.Opening(0.092 * axis, radius)])
    cap = [2 / 3 * np.pi * (r**3 - (r**2 - radius**2) ** 1.5) for r in (0.08, 0.086)]
    assert head.volumes["opening"] == pytest.approx(cap[1] - cap[0], rel=0.04)
    assert (head.tissues[3].name, head.tissues[3].conductivity) == ("opening", 0.43)
    nodes = head.points[head.cells[head.labels == 3]].reshape(-1, 3)
    assert np.linalg.norm(np.cross(nodes, axis), axis=1).max() < radius + 0.001
    assert (nodes @ axis).min() > 0.07
    assert not len(inspection.leaks(head))
    assert_sound(head)


def test_openings_in_a_head_of_surfaces(eggs, egg_head):
    holes = [hf.Opening((0, 0, 0.09), 0.012, conductivity=1.79), hf.Opening((0.08, 0, 0), 0.006)]
    head = hf.mesh_surfaces(eggs, resolution=0.012, openings=holes)
    sigma = {tissue.name: tissue.conductivity for tissue in head.tissues}
    assert sigma == {"brain": 0.3, "skull": 0.006, "opening1": 1.79, "opening2": 0.3, "scalp": 0.3}
    volumes = head.volumes
    assert volumes["opening1"] == pytest.approx(np.pi * 0.012**2 * 0.007, rel=0.05)
    bone = volumes["skull"] + volumes["opening1"] + volumes["opening2"]
    assert bone == pytest.approx(egg_head.volumes["skull"])
    assert_sound(head)


def test_refinement_is_local_and_keeps_the_tissues(eggs, egg_head, ball, three_shells):
    spot = {"refine": [(0, 0, 0.075)], "refine_size": 0.002, "refine_radius": 0.004}
    finer = hf.mesh_surfaces(eggs, resolution=0.012, **spot)
    for head, plain in (finer, egg_head), (hf.mesh_spheres(three_shells, "coarse", **spot), ball):
        ends = head.points[head.cells[:, tetrahedra.EDGES]].reshape(-1, 2, 3)
        near = np.linalg.norm(ends.mean(axis=1) - spot["refine"], axis=1) < 0.004
        assert np.linalg.norm(ends[near, 0] - ends[near, 1], axis=1).max() <= 0.003
        assert len(head.cells) < 1.6 * len(plain.cells)
        assert head.volumes == pytest.approx(plain.volumes, rel=1e-4)
        assert inspection.cell_quality(head).min() > 0.02
        assert_sound(head)


def test_source_spaces_are_even_and_inside(ball):
    grid = ball.source_space("volume", spacing=0.01, depth=0.005)
    assert len(grid) == pytest.approx(4 / 3 * np.pi * 7.5**3, rel=0.03)
    assert np.linalg.norm(grid, axis=1).max() <= 0.075
    sheet = ball.source_space("cortex", spacing=0.01, depth=0.005)
    assert np.abs(np.linalg.norm(sheet, axis=1) - 0.0745).max() < 0.0005
    apart = KDTree(sheet).query(sheet, k=2)[0][:, 1]
    assert apart.min() > 0.008 and np.median(apart) < 0.011
    assert KDTree(sheet).query(0.0745 * hf.spiral_points(500))[0].max() < 0.01
    for options, words in [({"spacing": 1e-5}, "would fit"), ({"depth": 5}, "No source fits")]:
        with pytest.raises(hf.HeadFemError, match=words):
            ball.source_space(**options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"resolution": "best"}, "coarse, medium, fine"),
        ({"resolution": 5}, "Give metres"),
        ({"resolution": 1e-4}, r"past the limit.* A resolution of [\d.]+ mm"),
        ({"tissues": ["brain", "scalp"]}, "4 layers"),
        ({"refine": [(0, 0, 70)]}, "outside the head"),
        ({"refine_size": 0.001}, "needs points"),
        ({"refine": [(0, 0, 0)], "refine_size": 1e-4, "refine_radius": 0.05}, "fewer points"),
        ({"openings": [hf.Opening((0, 0, 0.09), 10)]}, "Check its unit"),
        ({"openings": [hf.Opening((0, 0, 0), 0.01)], "resolution": 0.03}, "mm from the cortex"),
        ({"openings": [hf.Opening((0, 0, 0.09), 0.01)], "tissues": list("abcd")}, "no skull"),
        ({"openings": [(0, 0, 0.09, 0.01)]}, "list of Opening"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(hf.HeadFemError, match=words):
        hf.mesh_spheres(FOUR, **options)


def test_the_resolution_that_a_refusal_names_fits_the_memory(monkeypatch):
    for module in "headfem.meshing.sizing", limits.__name__:
        monkeypatch.setattr(f"{module}.machine_memory", lambda: 20e6)
    with pytest.raises(hf.HeadFemError, match="this machine has") as refusal:
        hf.mesh_spheres(FOUR, "fine")
    size = float(str(refusal.value).split("(")[1].split()[0])
    assert len(hf.mesh_spheres(FOUR, size).cells) < 20e6 / 900


@pytest.mark.parametrize("value", [0, -1, np.nan, np.diag([1, 1, -1]), np.triu(np.ones((3, 3)))])
def test_bad_conductivities_are_refused(value, ball):
    with pytest.raises(hf.HeadFemError, match="conductivity of skull"):
        hf.template_head(conductivities={"skull": value})
    with pytest.raises(hf.HeadFemError, match="conductivity of skull"):
        ball.with_conductivities({"skull": value})


def test_a_missing_graphics_library_names_the_remedy(monkeypatch):
    usual = builtins.__import__

    def without_gl(name, *more, **options):
        if name == "gmsh":
            raise OSError("libGLU.so.1: cannot open shared object file")
        return usual(name, *more, **options)

    monkeypatch.setattr(builtins, "__import__", without_gl)
    with pytest.raises(hf.HeadFemError, match=r"libGLU.*apt-get install libglu1-mesa"):
        hf.mesh_spheres(FOUR)
