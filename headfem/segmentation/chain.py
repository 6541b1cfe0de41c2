"""Where each layer ends along a ray: a hidden semi-Markov chain, solved exactly.

Layers follow each other in a fixed order. Each has a probability for its length, and for each
length an expected brightness and variance at its samples. The forward recursion sums over all
lengths, and the ends are then drawn backwards from their joint posterior (Yu 2010).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from headfem.core.arrays import Floats, Ints
from headfem.core.parallel import in_threads, lots_of

type Table = NDArray[np.float32]

_NEVER = -1e9  # the logarithm of zero
_RAYS_AT_ONCE = 128  # so that the tables stay in the processor's cache


class Template(NamedTuple):
    """A layer's samples, each (lengths, window, channels). At length n it holds the last n."""

    means: Floats
    variances: Floats


class Prior(NamedTuple):
    """What is expected of one layer, as logarithms. Lengths and places count samples."""

    lengths: Floats  # (lengths, rays)
    ends: Floats | None = None  # (samples + 1, rays)


class Chain:
    """The likelihood of every length and end of each layer on some rays, for any priors.

    ``profiles`` and ``weights`` are (rays, samples, channels). A weight is the share of an
    independent measurement that a sample is worth, and zero where there is none. ``beyond``
    (samples + 1, rays) is the log-likelihood of all that follows the last layer's end.
    """

    def __init__(
        self, profiles: Floats, weights: Floats, templates: Sequence[Template], beyond: Floats
    ) -> None:
        # A Gaussian's logarithm is linear in these three, so a product of matrices sums it.
        powers = np.stack([weights * profiles**n for n in range(3)], axis=-1, dtype=np.float32)
        powers = np.moveaxis(powers, 0, -1).reshape(profiles.shape[1], -1, len(profiles))
        matrices = [_coefficients(template) for template in templates]
        lasts = np.cumsum([len(matrix) - 1 for matrix in matrices])  # the farthest that each ends

        def likelihoods(rays: slice) -> list[Table]:
            pairs = zip(matrices, lasts, strict=True)
            return [_log_likelihood(powers[:last, :, rays], matrix) for matrix, last in pairs]

        self._beyond = beyond
        self._lots = lots_of(len(profiles), _RAYS_AT_ONCE)
        self._likelihoods = in_threads(likelihoods, self._lots)

    def draw_ends(self, priors: Sequence[Prior], draws: int) -> tuple[Ints, Floats]:
        """Draws (draws, rays, layers) of where each layer ends, and each ray's log evidence."""

        def solve(lot: int) -> tuple[Ints, Floats]:
            rays = self._lots[lot]
            beyond = self._beyond[:, rays]
            forward = np.full(beyond.shape, _NEVER, np.float32)
            forward[0] = 0
            tables = []
            for likelihood, prior in zip(self._likelihoods[lot], priors, strict=True):
                reach, lengths, _ = likelihood.shape
                table = likelihood + _at_starts(forward[:reach], lengths)
                table += np.float32(prior.lengths[:, rays])
                forward[:reach] = _exponentiate(table)
                if prior.ends is not None:
                    forward += prior.ends[:, rays]
                tables.append(table)
            last = (forward + beyond)[None]
            evidence = _exponentiate(last)[0]
            return _draw_backwards(last[0], tables, draws, rays.start), evidence

        ends, evidence = zip(*in_threads(solve, range(len(self._lots))), strict=True)
        return np.concatenate(ends, axis=1), np.concatenate(evidence)


def _coefficients(template: Template) -> Table:
    """What multiplies the powers of a window's samples, (lengths, window * channels * 3)."""
    means, variances = template
    precision = 1 / variances
    constant = -(means**2 * precision + np.log(variances)) / 2
    terms = np.stack([constant, means * precision, -precision / 2], axis=-1)
    lengths, window = means.shape[:2]
    held = np.arange(window) >= window - np.arange(lengths)[:, None]
    return (terms * held[:, :, None, None]).reshape(lengths, -1).astype(np.float32)


def _log_likelihood(powers: Table, matrix: Table) -> Table:
    """The log probability (ends, lengths, rays) of the samples that a layer holds."""
    padded = np.pad(powers, ((len(matrix) - 1, 0), (0, 0), (0, 0)))
    flat = padded.reshape(-1, padded.shape[-1])
    windows = sliding_window_view(flat, matrix.shape[1], axis=0)[:: padded.shape[1]]
    return matrix @ windows.transpose(0, 2, 1)


def _at_starts(values: Table, lengths: int) -> Table:
    """Values (places, rays), read where a layer of each end and length starts."""
    padded = np.full((lengths - 1 + len(values), values.shape[1]), _NEVER, np.float32)
    padded[lengths - 1 :] = values
    return sliding_window_view(padded, lengths, axis=0)[..., ::-1].transpose(0, 2, 1)


def _exponentiate(table: NDArray[Any]) -> NDArray[Any]:
    """Turn logarithms into odds along the second axis, in place. Returns their log sum."""
    largest = table.max(axis=1)
    table -= largest[:, None]
    # Smaller odds would be slow denormal numbers. NumPy compares arrays faster than a scalar.
    np.maximum(table, np.full(table.shape[1:], -60, table.dtype), out=table)
    np.exp(table, out=table)
    return largest + np.log(table.sum(axis=1))


def _draw_backwards(last: Floats, tables: list[Table], draws: int, seed: int) -> Ints:
    random = np.random.default_rng(seed)
    rays = np.arange(last.shape[1])
    # In each choice, each draw has its own stratum of the quantiles.
    strata = random.random((len(tables), draws, len(rays))).argsort(axis=1)
    quantiles = (strata + random.uniform(0.01, 0.99, strata.shape)) / draws

    def choose(odds: NDArray[Any], quantiles: Floats) -> Ints:
        """From odds (draws, rays, choices)."""
        totals = odds @ np.tri(odds.shape[-1], dtype=odds.dtype).T  # a quicker cumsum
        wanted = (quantiles * totals[..., -1]).astype(totals.dtype)
        return np.argmax(totals >= wanted[..., None], axis=-1)

    ends = [choose(last.T[None], quantiles[0])]
    for table, own in zip(tables[:0:-1], quantiles[1:], strict=True):
        ends.append(ends[-1] - choose(table[ends[-1], :, rays], own))
    return np.stack(ends[::-1], axis=-1)
