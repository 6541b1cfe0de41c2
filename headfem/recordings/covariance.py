"""The covariance of the noise in some samples, from a file, from MNE or from an array."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from headfem.core.arrays import Floats, as_floats
from headfem.core.errors import HeadFemError, listing
from headfem.core.names import match_names
from headfem.files.atomic import PathLike, existing
from headfem.files.foreign import is_fif, through_mne
from headfem.files.tables import read_numbers
from headfem.recordings.samples import Samples
from headfem.sensors.electrodes import Electrodes


def read_covariance(path: PathLike) -> Any:
    """The ``mne.Covariance`` in a FIF file, or the array in a table of numbers."""
    if not is_fif(file := existing(path)):
        return read_numbers(file)
    with through_mne(f"read a covariance from {path}", "Give a -cov.fif file.") as mne:
        return mne.read_cov(file)


def noise_covariance(source: Any, samples: Samples, electrodes: Electrodes) -> Floats:
    """The covariance (channels, channels) of ``samples.values``, in V².

    Parameters
    ----------
    source
        MNE's covariance of single trials, which is matched by name and divided by the number of
        trials; or an array (electrodes, electrodes) for the data as they are; or a file of
        either.
    samples
        The data.
    electrodes
        Give the order of an array's rows.
    """
    if isinstance(source, str | os.PathLike):
        source = read_covariance(source)
    if not hasattr(source, "ch_names"):
        return _for_channels(as_floats("The noise covariance", source), electrodes.names, samples)
    matrix = np.diag(source.data) if source.data.ndim == 1 else source.data
    return _for_channels(matrix, source.ch_names, samples) / samples.trials


def _for_channels(matrix: Floats, names: Sequence[str], samples: Samples) -> Floats:
    if matrix.shape != (len(names),) * 2:
        raise HeadFemError(
            f"The noise covariance has shape {matrix.shape}. Give {(len(names),) * 2}, in V²."
        )
    own = set(samples.channels) <= set(names)
    wanted = samples.channels if own else samples.names
    found = match_names(wanted, names)
    if missing := [name for name, at in zip(wanted, found, strict=True) if at is None]:
        raise HeadFemError(
            f"The noise covariance lacks {listing(missing)}. Give one with all channels, or mark "
            "these as bad."
        )
    rows = [at for at in found if at is not None]
    matrix = matrix[np.ix_(rows, rows)]
    size = np.abs(matrix).max()
    sound = 0 < size < np.inf and np.allclose(matrix, matrix.T, rtol=0, atol=1e-5 * size)
    if not sound or np.linalg.eigvalsh(matrix)[0] < -1e-4 * size:
        raise HeadFemError(
            "The noise covariance is not finite, symmetric and positive. Estimate it again."
        )
    if not (own or samples.derivations.is_referential):
        matrix = samples.derivations.weights @ matrix @ samples.derivations.weights.T
    return (matrix + matrix.T) / 2
