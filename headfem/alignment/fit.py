"""Fit a cap that was not measured on a head to that head's scalp."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from headfem.alignment.atlas import Atlas
from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.names import match_names, standard_direction
from headfem.geometry import transforms
from headfem.geometry.surface import Surface
from headfem.head.head import Head
from headfem.head.template_cache import derived_on
from headfem.sensors.axes import cap_axes, is_mirrored, named_axes
from headfem.sensors.electrodes import Electrodes

# Weights in the fit, where the electrodes' distances from the scalp together have weight 1.
_NAMES, _LANDMARKS, _STIFFNESS = 1.0, 0.3, 0.02
_PULLS = (0.1, 0.003, 0.003)  # of the nasion and the ears, on a cap that keeps its shape
# By chance, four unknowns leave 0.87 of the misfit of 16 electrodes, and seldom under 0.65.
_ENOUGH, _BETTER = 16, 0.65
_FAR_SHIFT = 0.005  # in m: a careful coregistration is better than this


class Fit(NamedTuple):
    """An affine transform from a cap's frame to a head's, and what held the cap in place."""

    transform: Floats
    anchor: str


def fit_cap(cap: Electrodes, head: Head, atlas: Atlas) -> Fit:
    """The affine transform that puts electrodes on the scalp, the right way up."""
    ball, scalp_ball = (
        transforms.fit_sphere(cap.positions),
        transforms.fit_sphere(head.scalp.points),
    )
    marks = transforms.landmark_points(cap.landmarks)
    if is_mirrored(cap):
        raise HeadFemError(
            "The electrodes are a mirror image of what their names say. Reverse one axis."
        )
    if scalp_ball.exact:
        return _fit_to_sphere(cap, ball, scalp_ball, head.landmarks)
    sites = standard_sites(head, atlas)
    source, target = _shared_sites(cap, sites)
    if len(source):
        anchor, weight = "standard names", _NAMES
    elif marks is not None:
        source, target = marks, np.array([sites.landmarks[key] for key in transforms.LANDMARKS])
        anchor, weight = "landmarks", _LANDMARKS
    else:
        _check_lengthwise(cap, ball)
        source, target = _upright_sites(_whole(ball), sites)
        anchor, weight = "its axes, taken as RAS", _NAMES
    return Fit(_fit_affine(cap.positions, head.scalp, source, target, weight), anchor)


def standard_sites(head: Head, atlas: Atlas) -> Electrodes:
    """The atlas's sites and landmarks on this head."""
    source = np.array([atlas.sites.landmarks[key] for key in transforms.LANDMARKS])
    target = transforms.landmark_points(head.landmarks)
    if target is None:
        target = transforms.moved(_match_skulls(atlas.inner_skull, head.cortex), source)

    def placed() -> Floats:
        transform = _fit_affine(atlas.sites.positions[::3], head.scalp, source, target, _LANDMARKS)
        return head.scalp.project(transforms.moved(transform, atlas.sites.positions)).points

    positions = derived_on(head, "sites", [atlas.sites.positions, source, target], placed)
    marks = dict(zip(transforms.LANDMARKS, target, strict=True))
    return Electrodes(atlas.sites.names, positions, landmarks=marks)


def is_copy(cap: Electrodes, template: Electrodes) -> bool:
    """Whether a cap is part of a template, in any frame and at any size."""
    source, target = _shared_sites(cap, template)
    return len(source) > 0 and transforms.match_points(source, target, scale=True)[1] < 0.01


def _shared_sites(cap: Electrodes, sites: Electrodes) -> tuple[Floats, Floats]:
    """Paired positions of the names in both, or none if the names say nothing of the cap."""
    found = match_names(cap.names, sites.names)
    ours = [i for i, place in enumerate(found) if place is not None]
    source, target = cap.positions[ours], sites.positions[[i for i in found if i is not None]]
    if len(ours) >= max(3, len(cap) / 2):
        spread = np.linalg.svd(target - target.mean(axis=0), compute_uv=False)
        if (
            spread[1] > 0.1 * spread[0]
            and transforms.match_points(source, target, scale=True)[1] < 0.3
        ):
            return source, target
    return source[:0], target[:0]


def _upright_sites(ball: transforms.Sphere, sites: Electrodes) -> tuple[Floats, Floats]:
    """Where the 10-10 sites would be on an upright cap, and where they are on the head."""
    directions = {name: standard_direction(name) for name in sites.names}
    known = {name: direction for name, direction in directions.items() if direction is not None}
    source = ball.centre + ball.radius * np.array(list(known.values()))
    return source, sites.pick(list(known)).positions


def _check_lengthwise(cap: Electrodes, ball: transforms.Sphere) -> None:
    """Heads are longer than they are wide, which is all that tells the axes of a bare cap."""
    width, length, _ = np.ptp(cap.positions, axis=0)
    if not ball.exact and width > 1.08 * length:
        raise HeadFemError(
            f"The electrodes span {1e3 * width:.0f} mm in x and {1e3 * length:.0f} mm in y, so y "
            "does not seem to point to the nose. Turn them to RAS, or add their landmarks."
        )


def _whole(ball: transforms.Sphere) -> transforms.Sphere:
    if ball.misfit > 0.2:
        raise HeadFemError(
            "The electrodes do not outline a head, so they cannot be fitted to one. Check their "
            "positions, or give a trans."
        )
    return ball


def _fit_to_sphere(
    cap: Electrodes,
    ball: transforms.Sphere,
    scalp: transforms.Sphere,
    landmarks: Mapping[str, Floats],
) -> Fit:
    axes = cap_axes(cap)
    anchor = "landmarks" if named_axes(cap) is None else "standard names"
    if axes is None or (ball.exact and transforms.angle_of(axes) < 15):  # keep exact angles exact
        axes, anchor = np.eye(3), "its axes, taken as RAS"
    if (marks := transforms.landmark_points(landmarks)) is not None:
        axes = transforms.landmark_frame(marks)[:3, :3].T @ axes
    scale = scalp.radius / _whole(ball).radius
    return Fit(transforms.affine(scale * axes, ball.centre, scalp.centre), anchor)


def _fit_affine(
    points: Floats, scalp: Surface, source: Floats, target: Floats, weight: float
) -> Floats:
    """Minimise the points' distances from the scalp, plus those from source to target.

    The start is the best rotation and scaling of source, and leaving it costs a little, which
    settles what the points leave open. Each step is linear: the scalp is its tangent planes.
    """
    start = transforms.match_points(source, target, scale=True)[0]
    points, source = transforms.moved(start, points), transforms.moved(start, source)
    centre, size = points.mean(axis=0), np.ptp(np.vstack([points, source]), axis=0).max() / 2

    def basis(x: Floats) -> Floats:
        return np.column_stack([(x - centre) / size, np.ones(len(x))])

    # The unknown (3, 4) matrix gives each point's displacement from its basis values.
    pull = np.sqrt(weight / len(source))
    fixed = [pull * np.kron(np.eye(3), basis(source)), np.sqrt(_STIFFNESS) * np.eye(12)]
    wanted = [pull * (target - source).T.ravel(), np.zeros(12)]
    change = np.zeros((3, 4))
    for _ in range(12):
        shifts = basis(points) @ change.T
        normals, gaps = _tangent_planes(scalp, points + shifts, size)
        rows = (normals[:, :, None] * basis(points)[:, None]).reshape(-1, 12)
        gaps += np.einsum("ij,ij->i", normals, shifts)
        solution = np.linalg.lstsq(np.vstack([rows, *fixed]), np.concatenate([gaps, *wanted]))
        change = solution[0].reshape(3, 4)
    return (
        transforms.affine(np.eye(3) + change[:, :3] / size, centre, centre + change[:, 3]) @ start
    )


def settle(cap: Electrodes, scalp: Surface, landmarks: Floats) -> Floats:
    """The rigid transform that matches a cap's landmarks to these (3, 3), refined on the scalp.

    People mark the ears up to 2 cm apart on a head and on its scan, but agree on the nasion. So
    the landmarks give the start, and then only keep the cap from sliding.
    """
    source = np.array([cap.landmarks[key] for key in transforms.LANDMARKS])
    transform = transforms.match_points(source, landmarks, scale=False)[0]
    size, pulls = np.ptp(landmarks, axis=0).max() / 2, np.repeat(np.sqrt(_PULLS), 3)[:, None]
    for _ in range(25):
        points, marks = (
            transforms.moved(transform, cap.positions),
            transforms.moved(transform, source),
        )
        normals, gaps = _tangent_planes(scalp, points, size)
        normals = np.vstack([normals, pulls * np.tile(np.eye(3), (3, 1))])
        gaps = np.concatenate([gaps, pulls[:, 0] * (landmarks - marks).ravel()])
        centre = points.mean(axis=0)
        arms = np.vstack([points, np.repeat(marks, 3, axis=0)]) - centre
        # A small turn w and shift t move a point along n by w · (arm × n) + t · n.
        change = np.linalg.lstsq(np.hstack([np.cross(arms, normals), normals]), gaps)[0]
        turn = Rotation.from_rotvec(change[:3]).as_matrix()
        transform = transforms.affine(turn, centre, centre + change[3:]) @ transform
    return transform


def missed_shift(points: Floats, scalp: Surface) -> Floats | None:
    """The shift (3,) after which electrodes (n, 3) sit clearly better on the scalp, if any.

    All may stand off the skin by one height, as they do when they are digitised.
    """
    size, shift, misfits = np.ptp(points, axis=0).max() / 2, np.zeros(3), []
    for _ in range(8):
        normals, gaps = _tangent_planes(scalp, points + shift, size)
        weights = np.linalg.norm(normals, axis=1)
        misfits.append(np.std(gaps / weights))
        shift = shift + np.linalg.lstsq(np.column_stack([normals, weights]), gaps)[0][:3]
    clear = len(points) >= _ENOUGH and misfits[-1] < _BETTER * misfits[0]
    return shift if clear and np.linalg.norm(shift) > _FAR_SHIFT else None


def _tangent_planes(scalp: Surface, points: Floats, size: float) -> tuple[Floats, Floats]:
    """Weighted normals (n, 3) at the nearest places, and the gaps (n,) along them."""
    near = scalp.project(points)
    normals = np.einsum("ij,ijk->ik", near.weights, scalp.normals[scalp.triangles[near.triangles]])
    # A stray electrode, or one below the edge of the scan, must not drag the others.
    normals /= np.sqrt(len(points)) * np.hypot(1, near.distances / (0.1 * size))[:, None]
    return normals, np.einsum("ij,ij->i", normals, near.points - points)


def _match_skulls(atlas: Surface, cortex: Surface) -> Floats:
    """The rotation, scaling and translation from the atlas's inner skull to a head's cortex.

    A scalp is too round to tell where the nose is, but the cranial cavity is not. A head counts
    as RAS, give or take a nod, unless other axes fit clearly better.
    """
    centres = [np.average(s.points, axis=0, weights=s.areas) for s in (atlas, cortex)]
    scale = np.cbrt(cortex.volume / atlas.volume)
    points, tree = atlas.points[:: len(atlas.points) // 300 + 1], KDTree(cortex.points)

    def relax(rotation: Floats) -> tuple[Floats, float]:
        placed = transforms.moved(transforms.affine(scale * rotation, *centres), points)
        for _ in range(20):
            near = tree.query(placed)[1]
            normals = cortex.normals[near]
            gaps = np.einsum("ij,ij->i", normals, cortex.points[near] - placed)
            transform, misfit = transforms.match_points(
                scale * points, placed + 1.5 * gaps[:, None] * normals, scale=False
            )
            placed = transforms.moved(transform, scale * points)
        return transform @ np.diag([scale, scale, scale, 1]), misfit

    upright, misfit = relax(np.eye(3))
    best = min(map(relax, Rotation.create_group("O").as_matrix()), key=lambda found: found[1])
    return best[0] if best[1] < 0.7 * misfit else upright
