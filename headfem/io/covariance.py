"""Noise covariances from MNE, from its files and from arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from headfem.io.files import PathLike, existing
from headfem.model.errors import Floats, HeadFemError, as_floats, listing
from headfem.model.names import match_names


def read_covariance(path: PathLike) -> Any:
    """Read an mne.Covariance."""
    import mne

    found = existing(path)
    try:
        return mne.read_cov(found, verbose="error")
    except Exception as error:  # MNE's reader raises many kinds on a file of another type
        raise HeadFemError(
            f"{found} holds no noise covariance. Give a -cov.fif file, as mne.write_cov makes."
        ) from error


def channel_covariance(
    covariance: Any, names: Sequence[str], every: Sequence[str], averaged: int
) -> Floats:
    """The covariance (names, names) in V².

    An array has a row for each of ``every``, and is used as it stands. An mne.Covariance is of
    single trials: it is matched by name and divided by the number of trials averaged.
    """
    if hasattr(covariance, "ch_names"):
        matrix = (np.diag(covariance.data) if covariance["diag"] else covariance.data) / averaged
        index = match_names(names, covariance.ch_names)
        lacking = [
            name
            for name, i in zip(names, index, strict=True)
            if i is None or covariance.ch_names[i] in covariance["bads"]
        ]
        if lacking:
            raise HeadFemError(
                f"The noise covariance lacks {listing(lacking)}, or marks them bad. Mark them bad "
                "in the recording too, or estimate it again."
            )
    else:
        matrix, index = as_floats("noise_cov", covariance), [every.index(name) for name in names]
        if matrix.shape != (len(every),) * 2:
            raise HeadFemError(
                f"noise_cov has shape {matrix.shape}. Give one row and column for each of the "
                f"{len(every)} channels."
            )
    picked = np.asarray(matrix[np.ix_(index, index)], dtype=float)  # type: ignore[arg-type]
    if (
        not np.isfinite(picked).all()
        or np.abs(picked - picked.T).max() > 1e-5 * np.abs(picked).max()
    ):
        raise HeadFemError("The noise covariance is not finite and symmetric. Estimate it again.")
    return picked
