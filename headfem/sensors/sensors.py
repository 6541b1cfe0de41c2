"""Electrodes and MEG coils behind one interface, as the inverse methods see them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from headfem.core.arrays import Bools, Floats
from headfem.sensors.coils import Coils
from headfem.sensors.electrodes import Electrodes

# These factors turn T and T/m into numbers of the size of volts, so that MNE's customary sensor
# noise (20 fT, 5 fT/cm and 0.2 µV) is the same in all. Electrodes have the factor 1.
_SCALES = {"mag": 1e7, "grad": 4e5}


@dataclass(frozen=True, eq=False)
class Sensors:
    """Any electrodes, and then any coils: the rows of a gain, in V, T or T/m."""

    electrodes: Electrodes | None
    coils: Coils | None = None

    def __len__(self) -> int:
        return len(self.listing)

    @cached_property
    def listing(self) -> Electrodes:
        """Their names, kinds and positions, in the form that results hold and store."""
        if self.coils is None:
            assert self.electrodes is not None
            return self.electrodes
        coils = Electrodes(self.coils.names, self.coils.positions, kinds=self.coils.kinds)
        return coils if self.electrodes is None else self.electrodes + coils

    @property
    def names(self) -> tuple[str, ...]:
        return self.listing.names

    @property
    def positions(self) -> Floats:
        """(sensors, 3) in m, in the head's frame."""
        return self.listing.positions

    @property
    def on_scalp(self) -> Bools:
        """Which are scalp electrodes."""
        return np.array(self.listing.kinds) == "scalp"

    @property
    def amplifiers(self) -> list[str]:
        """For each sensor "electric", "mag" or "grad". Each of these has its own level of noise."""
        return [kind if kind in _SCALES else "electric" for kind in self.listing.kinds]

    @property
    def scales(self) -> Floats:
        """(sensors,): the factors that bring all kinds to a common unit."""
        return _scales(self.listing)

    def pick(self, names: Sequence[str]) -> "Sensors":
        """The sensors with these names: the electrodes in this order, and then the coils."""
        magnetic = set() if self.coils is None else set(self.coils.names)
        of_coils = [name for name in names if name in magnetic]
        of_electrodes = [name for name in names if name not in magnetic]
        electrodes = coils = None
        if self.electrodes is not None and of_electrodes:
            electrodes = self.electrodes.pick(of_electrodes)
        if self.coils is not None and of_coils:
            coils = self.coils.pick(of_coils)
        return Sensors(electrodes, coils)


def in_common_unit(values: Floats, listing: Electrodes) -> Floats:
    """A result's values (sensors, ...), with any MEG scaled to the size of volts."""
    if not has_coils(listing):
        return values
    return np.asarray((values.T * _scales(listing)).T)


def has_coils(listing: Electrodes) -> bool:
    """Whether some of a result's sensors are MEG channels."""
    return not _SCALES.keys().isdisjoint(listing.kinds)


def _scales(listing: Electrodes) -> Floats:
    return np.array([_SCALES.get(kind, 1.0) for kind in listing.kinds])
