"""MEG coils and any electrodes on one head, as the conductor that the inverse methods see."""

from typing import Any

import numpy as np

from headfem.alignment.trans import read_trans
from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError
from headfem.core.memo import kept_with
from headfem.forward.conductor import Conductor, kept_conductor, meshed_head
from headfem.forward.meg import CoilConductor
from headfem.head.head import Head
from headfem.head.scaling import with_scaled
from headfem.sensors.coils import Coils, recorded_coils
from headfem.sensors.electrodes import Electrodes, in_volts


def meg_coils(info: Any, trans: Any) -> Coils:
    """The good MEG channels of a recording, to give to an inverse method as its ``meg``.

    They keep the recording's head position, compensation and active projectors, and serve all
    data that share these.

    Parameters
    ----------
    info
        An ``mne.Info``, or a .fif file that holds one. Pick its channels to use fewer.
    trans
        From MNE's head frame to the head's, as in ``make_forward_solution``.

    Returns
    -------
    Coils
        With the channels' ``names``, ``kinds`` and ``positions``.

    Examples
    --------
    >>> import headfem as hf
    >>> import mne
    >>> len(hf.meg_coils(mne.channels.read_meg_canonical_info("neuromag"), "fsaverage"))
    306
    """
    from headfem.forward.mne_objects import read_info

    return recorded_coils(read_info(info), np.eye(4) if trans is None else read_trans(trans))


class JointConductor(Conductor):
    """The electrodes' rows come first. Those of the coils are projected, and scaled into volts."""

    head: Head

    def __init__(self, magnetic: CoilConductor, electric: Conductor | None) -> None:
        self._magnetic, self._electric, coils = magnetic, electric, magnetic.coils
        self.head = self.anatomy = magnetic.head
        self.cortex, self.scalp = self.head.cortex, self.head.scalp
        own = Electrodes(coils.names, coils.positions, kinds=coils.kinds)
        self.electrodes = own if electric is None else electric.electrodes + own
        self._mixing = in_volts(coils.projector, own)

    def gain(self, positions: Floats, dipolar: bool = True) -> Floats:
        assert dipolar, "A monopole has no magnetic field of its own."
        rows = np.tensordot(self._mixing, self._magnetic.gain(positions), 1)
        return rows if self._electric is None else np.vstack([self._electric.gain(positions), rows])

    def scaled(self, factor: float, tissue: str = "skull") -> "JointConductor":
        head, coils = with_scaled(self.head, factor, tissue), self._magnetic.coils
        electric = self._electric and self._electric.scaled(factor, tissue)
        return JointConductor(CoilConductor(head, coils, on_inside="ignore"), electric)


def sensing(head: Any, electrodes: Electrodes | None, meg: Coils | None) -> Conductor:
    """``kept_conductor`` with any coils. With those, no electrodes means MEG alone."""
    if meg is None:
        return kept_conductor(head, electrodes)
    if not isinstance(meg, Coils):
        raise HeadFemError(f"meg is of type {type(meg).__name__}. Give meg_coils(info, trans).")
    mesh = meshed_head(head)
    magnetic = kept_with(mesh, "coils", meg, lambda: CoilConductor(mesh, meg))
    electric = None if electrodes is None else kept_conductor(head, electrodes)
    return kept_with(magnetic, "joint", electric, lambda: JointConductor(magnetic, electric))
