"""Choose how a cap gets into a head's frame, and refuse where nothing vouches for the result."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from headfem.alignment.atlas import read_atlas
from headfem.alignment.fit import fit_cap, is_copy, settle, standard_sites
from headfem.alignment.origin import check_origin, frame_by_brain, frame_by_skin, note_shift
from headfem.alignment.seat import Seating, gaps_in_words, half_width, seat
from headfem.alignment.trans import Trans
from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.log import note
from headfem.core.names import is_other_signal
from headfem.geometry import transforms
from headfem.head.head import Head
from headfem.sensors.axes import cap_axes, transformed
from headfem.sensors.electrodes import Electrodes, altered
from headfem.sensors.read import read_electrodes

METHODS = ("auto", "given", "landmarks", "fit")
_TEMPLATE_CAPS = (
    *("colin27_1005", "fsaverage_1005", "mgh60", "mgh70"),
    *(f"GSN-HydroCel-{size}" for size in ("32", "65_1.0", "129", "257")),
)
# Median distances, as shares of the head's half width, at which a cap was made for this head.
_SNUG, _SNUG_SETTLED, _SNUG_SPHERE = 0.05, 0.025, 0.01


class Route(NamedTuple):
    """One way into the head's frame, and how the cap then sits."""

    method: str
    transform: Floats
    seating: Seating
    shift: Floats = np.eye(4)  # the last part of the transform: from a trans's end to the head


def by_trans(head: Head, cap: Electrodes, trans: Trans) -> Route:
    """Apply a transform. MNE's own start from the frame of the cap's landmarks."""
    skin = cap.positions[np.array(cap.kinds) == "scalp"]

    def route_by(matrix: Floats) -> Route:
        if len(skin):
            shift = frame_by_skin(head, transforms.moved(matrix, skin), of_mne=trans.of_mne)
        else:
            implanted = transforms.moved(matrix, cap.positions)
            shift = frame_by_brain(head, implanted, of_mne=trans.of_mne)
        return _route(head, cap, "trans", shift @ matrix)._replace(shift=shift)

    route = route_by(trans.matrix)
    if route.seating.fault and (marks := transforms.landmark_points(cap.landmarks)) is not None:
        other = route_by(trans.matrix @ transforms.landmark_frame(marks))
        if not other.seating.fault:
            note("The electrodes were put in the frame of their landmarks before the trans.")
            route = other
    if route.seating.fault and not route_by(np.linalg.inv(trans.matrix)).seating.fault:
        advice = "Its inverse fits: give the transform from the cap to the head."
    elif route.seating.fault and not seat(head, cap).fault:
        advice = "They fit as they are: leave out the trans."
    else:
        advice = "Check that the trans belongs to this cap and this head."
        if (eeg := _on_scalp(cap)) is not None:
            check_origin(head, transformed(route.transform, eeg).positions, of_mne=trans.of_mne)
    if route.seating.fault:
        raise HeadFemError(f"After the trans, the electrodes {route.seating.fault}. {advice}")
    note_shift(head, "The trans was taken to end", route.shift)
    return route


def by_method(head: Head, cap: Electrodes, method: str) -> Route:
    """Align by one of ``METHODS``."""
    given = _route(head, cap, "as given", np.eye(4))
    if method == "auto":
        method = _choose(head, cap, given.seating)
    if method == "given":
        route, start = given, "The electrodes"
        advice = "Give a trans (--trans), the head's landmarks (--landmarks), or use --align fit."
    elif method == "landmarks":
        route, start = _by_landmarks(head, cap), "Aligned by landmarks, the electrodes"
        advice = "Check both sets of landmarks. For a cap from another head, use --align fit."
    else:
        route, start = _by_fit(head, cap), "Even after a fit, the electrodes"
        advice = "Correct their positions, or leave out those channels (--bad)."
    if route.seating.fault:
        raise HeadFemError(f"{start} {route.seating.fault}. {advice}")
    if route is not given:
        before = gaps_in_words(cap, given.seating.distances)
        note(f"The electrodes were off the head by {before}, and were aligned by {route.method}.")
    return route


def _choose(head: Head, cap: Electrodes, given: Seating) -> str:
    """A fit changes a cap's shape, so it is chosen only if the cap or the head is nobody's own."""
    seated = not (given.fault or given.doubt)
    gap = np.median(given.distances) / half_width(head)
    skin = _on_scalp(cap)
    ball = None if skin is None else transforms.fit_sphere(skin.positions)
    if seated and gap <= (_SNUG_SPHERE if ball and ball.exact else _SNUG):
        return "given"
    if skin is not None and _is_generic(head, skin):
        return "fit"
    marked = all(transforms.landmark_points(x.landmarks) is not None for x in (head, cap))
    return "landmarks" if marked else "given"


def _is_generic(head: Head, cap: Electrodes) -> bool:
    ball, upright = transforms.fit_sphere(cap.positions), cap_axes(cap) is not None
    if ball.exact:
        if np.linalg.norm(ball.centre) < 0.05 * ball.radius or cap.landmarks:
            return True
    elif upright and transforms.fit_sphere(head.scalp.points).exact:
        return True
    ours, theirs = (transforms.landmark_points(x.landmarks) for x in (head, read_atlas().sites))
    if ours is not None and theirs is not None and np.allclose(ours, theirs, atol=1e-5):
        return True
    return _copies_a_template(cap)


def is_standard_montage(cap: Electrodes) -> bool:
    """Whether the scalp electrodes lie on a sphere or on a template, and so were not measured."""
    skin = _on_scalp(cap)
    if skin is None or len(skin) < 5:  # any four points lie on a sphere
        return False
    return bool(transforms.fit_sphere(skin.positions).exact) or _copies_a_template(skin)


def _copies_a_template(cap: Electrodes) -> bool:
    templates = chain([read_atlas().sites], map(read_electrodes, _TEMPLATE_CAPS))
    return any(is_copy(cap, template) for template in templates)


def _on_scalp(cap: Electrodes) -> Electrodes | None:
    """The EEG electrodes, if there are enough to give a shape."""
    pairs = zip(cap.names, cap.kinds, strict=True)
    names = [name for name, kind in pairs if kind == "scalp" and not is_other_signal(name)]
    return cap.pick(names) if len(names) > 2 else None


def _route(
    head: Head, cap: Electrodes, method: str, transform: Floats, fitted: bool = False
) -> Route:
    return Route(method, transform, seat(head, transformed(transform, cap), fitted=fitted))


def _by_landmarks(head: Head, cap: Electrodes) -> Route:
    source, target = (
        transforms.landmark_points(cap.landmarks),
        transforms.landmark_points(head.landmarks),
    )
    if source is None or target is None:
        owner = "electrodes have" if source is None else "head has"
        raise HeadFemError(
            f"The {owner} no nasion, lpa and rpa to align by. Give them, or use --align fit."
        )
    transform = transforms.match_points(source, target, scale=False)[0]
    if (skin := _on_scalp(cap)) is not None:
        transform = settle(skin, head.scalp, target)
    return _route(head, cap, "landmarks", transform)


def _by_fit(head: Head, cap: Electrodes) -> Route:
    if (skin := _on_scalp(cap)) is None:
        raise HeadFemError("A fit needs three scalp electrodes or more. Give a trans (--trans).")
    atlas = read_atlas()
    if transforms.landmark_points(cap.landmarks) is not None and not _is_generic(head, skin):
        # A cap that was measured on this head needs no stretching.
        marks = standard_sites(head, atlas).landmarks
        transform = settle(skin, head.scalp, np.array([marks[key] for key in transforms.LANDMARKS]))
        rigid = _route(head, cap, "a rigid fit to the scalp", transform, fitted=True)
        gap = np.median(rigid.seating.distances) / half_width(head)
        if not rigid.seating.fault and gap < _SNUG_SETTLED:
            return rigid
    fit = fit_cap(skin, head, atlas)
    # The landmarks of another head, or of a sphere, are no test of the fit.
    bare = altered(cap, landmarks={})
    return _route(
        head, bare, f"a fit to the scalp, held by {fit.anchor}", fit.transform, fitted=True
    )
