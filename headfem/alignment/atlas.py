"""The standard sites on the template head."""

from functools import cache
from typing import NamedTuple

from headfem.geometry.surface import Surface
from headfem.head.fsaverage import read_fsaverage
from headfem.sensors.electrodes import Electrodes
from headfem.sensors.montages import named_montage, standard_montage


class Atlas(NamedTuple):
    """A head on which the standard sites are known."""

    sites: Electrodes  # the 10-05 system, with landmarks
    inner_skull: Surface


@cache
def read_atlas() -> Atlas:
    """The 10-05 system on fsaverage, with the mastoids and earlobes of Colin27."""
    sites = named_montage("fsaverage_1005")
    assert sites is not None
    inner_skull, scalp, landmarks = read_fsaverage()
    sites += standard_montage().pick(["M1", "M2", "A1", "A2"])
    positions = scalp.project(sites.positions).points
    return Atlas(Electrodes(sites.names, positions, landmarks=landmarks), inner_skull)
