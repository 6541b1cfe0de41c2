"""Named sensors."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from headfem.core.arrays import Bools, Floats, as_floats, as_points
from headfem.core.errors import HeadFemError, check_choice, check_positive, listing
from headfem.core.limits import check_limit
from headfem.core.names import modern

KINDS = ("scalp", "ecog", "seeg")
_COILS = ("mag", "grad")  # the sensors that a result lists may be MEG channels too


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Electrodes:
    """Named sensors.

    Parameters
    ----------
    names
        One for each sensor, all different.
    positions
        (sensors, 3) in m, in the head's frame.
    kinds
        "scalp", "ecog" (on the cortex) or "seeg" (inside it), one for all or one each. The
        sensors of an image or a fit from MEG also have the kinds "mag" and "grad".
    radii
        (sensors,) in m. Zero is a point; else the sensor reads the mean over a disc.
    impedances
        Of each contact, in Ω, for the complete electrode model: the contact is then one conductor,
        which shunts the tissue under it. It needs a radius, and an sEEG contact is a ball. None,
        or infinity, leaves that out.
    landmarks
        Positions of "nasion", "lpa" and "rpa", where they are known.
    slip
        In m: how far the cap as a whole may have sat from these positions, if they are standard
        sites that nobody measured. ``align_electrodes`` sets it, and ``ModelError`` allows for it.

    Examples
    --------
    >>> import headfem as hf
    >>> hf.Electrodes(["Cz", "Oz"], [[0, 0, 0.09], [0, -0.09, 0]]).pick(["Oz"])
    <Electrodes: 1 scalp (Oz)>
    """

    names: tuple[str, ...]
    positions: Floats
    kinds: tuple[str, ...]
    radii: Floats
    landmarks: Mapping[str, Floats]
    impedances: Floats
    slip: float = 0.0

    def __init__(
        self,
        names: Sequence[str],
        positions: ArrayLike,
        *,
        kinds: str | Sequence[str] = "scalp",
        radii: ArrayLike = 0.0,
        landmarks: Mapping[str, ArrayLike] | None = None,
        impedances: ArrayLike | None = None,
        slip: float = 0.0,
    ) -> None:
        names = tuple(str(name) for name in names)
        check_limit("channels", len(names), "Pick fewer channels.")
        kinds = (kinds,) * len(names) if isinstance(kinds, str) else tuple(kinds)
        for kind in kinds:
            if kind not in _COILS:
                check_choice("An electrode's kind", kind, KINDS)
        sizes = as_floats("radii", radii)
        if len(kinds) != len(names) or sizes.shape not in ((), (len(names),)):
            raise HeadFemError(f"Give one kind and radius for all {len(names)} names, or one each.")
        if not np.all((sizes >= 0) & np.isfinite(sizes)):
            raise HeadFemError(
                "An electrode's radius is negative or not finite. Use 0 for a point."
            )
        marks = {key: as_points(key, value)[0] for key, value in (landmarks or {}).items()}
        object.__setattr__(self, "names", names)
        object.__setattr__(self, "positions", _checked_positions(names, positions))
        object.__setattr__(self, "kinds", kinds)
        object.__setattr__(self, "radii", np.broadcast_to(sizes, len(names)))
        object.__setattr__(self, "landmarks", marks)
        object.__setattr__(self, "impedances", _checked_impedances(names, self.radii, impedances))
        object.__setattr__(self, "slip", 0.0 if slip == 0 else check_positive("slip", slip))

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {kind}" for kind, count in Counter(self.kinds).items())
        return f"<Electrodes: {counts} ({listing(self.names, 4)})>"

    def __add__(self, other: "Electrodes") -> "Electrodes":
        return Electrodes(
            self.names + other.names,
            np.vstack([self.positions, other.positions]),
            kinds=self.kinds + other.kinds,
            radii=np.concatenate([self.radii, other.radii]),
            landmarks={**other.landmarks, **self.landmarks},
            impedances=np.concatenate([self.impedances, other.impedances]),
            slip=max(self.slip, other.slip),
        )

    def pick(self, names: Sequence[str]) -> "Electrodes":
        """The sensors with these names, in this order."""
        index = index_of(self, names)
        return Electrodes(
            names,
            self.positions[index],
            kinds=[self.kinds[i] for i in index],
            radii=self.radii[index],
            landmarks=self.landmarks,
            impedances=self.impedances[index],
            slip=self.slip,
        )


def index_of(electrodes: Electrodes, names: Sequence[str]) -> list[int]:
    """The places of these names among the electrodes."""
    place = {name: i for i, name in enumerate(electrodes.names)}
    if missing := [name for name in names if name not in place]:
        raise HeadFemError(
            f"No electrode is named {listing(missing)}. Choose from: {listing(electrodes.names)}."
        )
    return [place[name] for name in names]


def altered(electrodes: Electrodes, **members: Any) -> Electrodes:
    """The same sensors with other names, positions or any other member."""
    return Electrodes(**{m.name: getattr(electrodes, m.name) for m in fields(electrodes)} | members)


def _checked_positions(names: tuple[str, ...], value: ArrayLike) -> Floats:
    positions = np.atleast_2d(as_floats("positions", value))
    if positions.shape != (len(names), 3) or not names:
        raise HeadFemError(
            f"There are {len(names)} electrode names and positions of shape {positions.shape}. "
            "Give one row of x, y, z for each name."
        )
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise HeadFemError(f"The electrode names {listing(twice)} stand twice. Rename or drop one.")
    labels = np.array(names)
    if (unset := ~np.isfinite(positions).all(axis=1)).any():
        raise HeadFemError(f"{listing(labels[unset])} have no position. Give one, or drop them.")
    return positions


def _checked_impedances(names: tuple[str, ...], radii: Floats, value: ArrayLike | None) -> Floats:
    ohms = as_floats("impedances", np.inf if value is None else value)
    if ohms.shape not in ((), (len(names),)):
        raise HeadFemError(f"Give one impedance for all {len(names)} names, or one each.")
    if not np.all(ohms >= 0):
        raise HeadFemError("An impedance is negative or NaN. Give ohms, or infinity for none.")
    if (points := np.isfinite(ohms) & (radii == 0)).any():
        raise HeadFemError(
            f"{listing(np.array(names)[points])} have an impedance but no area. Give their radii."
        )
    return np.broadcast_to(ohms, len(names))


def pack_electrodes(electrodes: Electrodes) -> dict[str, Any]:
    """Names, kinds, positions, radii and landmarks in m, and impedances in Ω or None."""
    return {
        "names": list(electrodes.names),
        "positions": electrodes.positions.tolist(),
        "kinds": list(electrodes.kinds),
        "radii": electrodes.radii.tolist(),
        "landmarks": {name: at.tolist() for name, at in electrodes.landmarks.items()},
        "impedances": [z if z < np.inf else None for z in electrodes.impedances.tolist()],
        "slip": electrodes.slip,
    }


def unpack_electrodes(stored: Mapping[str, Any]) -> Electrodes:
    """The electrodes that ``pack_electrodes`` took apart."""
    options = {name: stored[name] for name in ("kinds", "radii", "landmarks")}
    if "impedances" in stored:
        options["impedances"] = [np.inf if z is None else z for z in stored["impedances"]]
    return Electrodes(stored["names"], stored["positions"], slip=stored.get("slip", 0.0), **options)


def doubled(electrodes: Electrodes) -> list[str]:
    """Pairs of like sensors in one place, as "A = B". Two names of one site (T3, T7) may be."""
    names, kinds, radii = electrodes.names, electrodes.kinds, electrodes.radii
    reach = 1e-6 * np.ptp(electrodes.positions, axis=0).max()
    pairs = KDTree(electrodes.positions).query_ball_point(electrodes.positions, reach)
    keys = {i: modern(names[i]) for i, near in enumerate(pairs) if len(near) > 1}
    found = []
    for j in keys:
        like = (i for i in pairs[j] if i < j and (kinds[i], radii[i]) == (kinds[j], radii[j]))
        if (first := next((i for i in like if keys[i] != keys[j]), None)) is not None:
            found.append(f"{names[first]} = {names[j]}")
    return found


def check_distinct(electrodes: Electrodes) -> None:
    """Refuse sensors that share a place."""
    if pairs := doubled(electrodes):
        raise HeadFemError(
            f"Electrodes share a position: {listing(pairs)}. Correct them, or drop one each."
        )


def check_apart(electrodes: Electrodes, chosen: Bools) -> None:
    """Refuse chosen contacts that overlap, and so would be one conductor."""
    names, kinds = np.array(electrodes.names)[chosen], np.array(electrodes.kinds)[chosen]
    places, radii = electrodes.positions[chosen], electrodes.radii[chosen]
    # Discs that only touch may come a little closer than that on a curved surface.
    close = (cdist(places, places) < 0.95 * (radii[:, None] + radii)) & (kinds[:, None] == kinds)
    if pairs := [f"{names[i]} and {names[j]}" for i, j in np.argwhere(np.triu(close, 1))]:
        raise HeadFemError(
            f"The contacts {listing(pairs, 4)} overlap. Give smaller radii, or drop one of each."
        )


def check_electrodes(electrodes: Any) -> None:
    """Refuse bare positions, which have no names to match channels by, and caps not yet read."""
    if isinstance(electrodes, Electrodes):
        if not set(_COILS).isdisjoint(electrodes.kinds):
            raise HeadFemError("Some of these sensors are MEG channels. Pick the electrodes.")
        return
    if isinstance(getattr(electrodes, "electrodes", None), Electrodes):
        advice = "Give its .electrodes."
    elif isinstance(electrodes, str | os.PathLike) or hasattr(electrodes, "ch_names"):
        advice = "Put the cap on the head first: align_electrodes(head, cap).electrodes."
    else:
        advice = "Use Electrodes(names, positions) or read_electrodes."
    raise HeadFemError(f"electrodes is of type {type(electrodes).__name__}. {advice}")


def referenced(values: Floats, electrodes: Electrodes) -> Floats:
    """Take the mean of the scalp electrodes, if there are any, from values (sensors, ...)."""
    scalp = np.array(electrodes.kinds) == "scalp"
    if scalp.any():
        values -= np.tensordot(scalp / scalp.sum(), values, 1)
    return values
