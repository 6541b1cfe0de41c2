"""Which sample of a recording is meant."""

import numpy as np

from headfem.core.arrays import Floats
from headfem.core.errors import HeadFemError


def sample_at(data: Floats, times: Floats | None, time: float | None) -> int:
    """The sample nearest to a time in s, or else that of the greatest global field power.

    Data (electrodes, samples) without times count their samples from zero.
    """
    if data.ndim == 1:
        return 0
    if time is None:
        return int(np.einsum("et,et->t", data, data).argmax())
    if times is None and not float(time).is_integer():
        raise HeadFemError(
            f"These data have no times, so {time:g} is none of their samples. Give a sample's "
            f"number, 0 to {data.shape[1] - 1}, or data with times, such as an Evoked."
        )
    axis, unit = (np.arange(data.shape[1]), "samples") if times is None else (times, "seconds")
    slack = np.ptp(axis) / max(len(axis) - 1, 1)
    if not axis[0] - slack <= time <= axis[-1] + slack:
        raise HeadFemError(f"There is no time {time:g}. Give {axis[0]:g} to {axis[-1]:g} {unit}.")
    return int(np.abs(axis - time).argmin())
