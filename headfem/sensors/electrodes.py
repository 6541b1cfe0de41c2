"""Named sensors."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from headfem.core.errors import Floats, HeadFemError, as_floats, as_points, check_choice, listing
from headfem.core.limits import check_limit

KINDS = ("scalp", "ecog", "seeg")


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Electrodes:
    """Named sensors.

    Attributes:
        names: one for each sensor, all different.
        positions: (sensors, 3) in m, in the head's frame.
        kinds: "scalp", "ecog" (on the cortex) or "seeg" (inside it), one for all or one each.
        radii: (sensors,) in m. Zero is a point; else the sensor reads the mean over a disc.
        landmarks: positions of "nasion", "lpa" and "rpa", where they are known.
    """

    names: tuple[str, ...]
    positions: Floats
    kinds: tuple[str, ...]
    radii: Floats
    landmarks: Mapping[str, Floats]

    def __init__(
        self,
        names: Sequence[str],
        positions: ArrayLike,
        *,
        kinds: str | Sequence[str] = "scalp",
        radii: ArrayLike = 0.0,
        landmarks: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        names = tuple(str(name) for name in names)
        check_limit("channels", len(names), "Pick fewer channels.")
        kinds = (kinds,) * len(names) if isinstance(kinds, str) else tuple(kinds)
        for kind in kinds:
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
        )

    def pick(self, names: Sequence[str]) -> "Electrodes":
        """The sensors with these names, in this order."""
        index = self._index(names)
        return Electrodes(
            names,
            self.positions[index],
            kinds=[self.kinds[i] for i in index],
            radii=self.radii[index],
            landmarks=self.landmarks,
        )

    def _index(self, names: Sequence[str]) -> list[int]:
        place = {name: i for i, name in enumerate(self.names)}
        if missing := [name for name in names if name not in place]:
            raise HeadFemError(
                f"No electrode is named {listing(missing)}. Choose from: {listing(self.names)}."
            )
        return [place[name] for name in names]

    def _moved(self, positions: Floats) -> "Electrodes":
        return Electrodes(
            self.names, positions, kinds=self.kinds, radii=self.radii, landmarks=self.landmarks
        )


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
