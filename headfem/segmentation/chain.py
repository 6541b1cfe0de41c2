"""Where each layer ends along a ray: a hidden semi-Markov chain, solved exactly.

Layers follow each other in a fixed order. Each has a probability for its length, and for each
length an expected brightness and variance at its samples. The forward recursion sums over all
lengths, and the ends are then drawn backwards from their joint posterior (Yu 2010).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from headfem.core.arrays import Floats, Ints
from headfem.core.parallel import in_threads, lots_of

_NEVER = -1e9  # the logarithm of zero
_RAYS_AT_ONCE = 128  # so that the tables stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Link:
    """One layer of the chain. Lengths and places count samples."""

    # (lengths, window, channels). A layer of length n holds the window's last n samples.
    means: Floats
    variances: Floats
    length_prior: Floats  # (lengths, rays), as logarithms
    end_prior: Floats | None = None  # (samples + 1, rays), as logarithms


def draw_ends(
    profiles: Floats, weights: Floats, links: Sequence[Link], beyond: Floats, draws: int
) -> tuple[Ints, Floats]:
    """Draws (draws, rays, layers) of where each layer ends, and each ray's log evidence (rays,).

    ``profiles`` and ``weights`` are (rays, samples, channels). A weight is the share of an
    independent measurement that a sample is worth, and zero where there is none. ``beyond``
    (samples + 1, rays) is the log-likelihood of all that follows the last layer's end.
    """
    # A Gaussian's logarithm is linear in these three, so a product of matrices sums it.
    powers = np.stack([weights * profiles**n for n in range(3)], axis=-1)
    powers = np.moveaxis(powers, 0, -1).reshape(profiles.shape[1], -1, len(profiles))
    coefficients = [_coefficients(link) for link in links]

    def solve(rays: slice) -> tuple[Ints, Floats]:
        forward = np.full((len(powers) + 1, powers[..., rays].shape[-1]), _NEVER, np.float32)
        forward[0] = 0
        reach = 1
        tables = []
        for link, matrix in zip(links, coefficients, strict=True):
            reach = min(reach + len(matrix) - 1, len(forward))
            table = _log_joint(powers[: reach - 1, :, rays], matrix, forward[:reach])
            table += np.float32(link.length_prior[:, rays])
            forward[:reach] = _exponentiate(table)
            if link.end_prior is not None:
                forward += link.end_prior[:, rays]
            tables.append(table)
        last = (forward + beyond[:, rays])[None]
        evidence = _exponentiate(last)[0]
        return _draw_backwards(last[0], tables, draws, rays.start), evidence

    found = in_threads(solve, lots_of(len(profiles), _RAYS_AT_ONCE))
    return np.concatenate([f[0] for f in found], axis=1), np.concatenate([f[1] for f in found])


def _coefficients(link: Link) -> Floats:
    """What multiplies the powers of a window's samples, (lengths, window * channels * 3)."""
    precision = 1 / link.variances
    constant = -(link.means**2 * precision + np.log(link.variances)) / 2
    terms = np.stack([constant, link.means * precision, -precision / 2], axis=-1)
    lengths, window = link.means.shape[:2]
    held = np.arange(window) >= window - np.arange(lengths)[:, None]
    return (terms * held[:, :, None, None]).reshape(lengths, -1).astype(np.float32)


def _log_joint(powers: Floats, matrix: Floats, before: NDArray[np.float32]) -> Floats:
    """The log probability (ends, lengths, rays) of all samples up to each end of this layer."""
    window = len(matrix) - 1
    padded = np.pad(np.float32(powers), ((window, 0), (0, 0), (0, 0)))
    flat = padded.reshape(-1, padded.shape[-1])
    windows = sliding_window_view(flat, matrix.shape[1], axis=0)[:: padded.shape[1]]
    table = matrix @ windows.transpose(0, 2, 1)
    starts = np.pad(before, ((window, 0), (0, 0)), constant_values=_NEVER)
    table += sliding_window_view(starts, window + 1, axis=0)[..., ::-1].transpose(0, 2, 1)
    return table


def _exponentiate(table: Floats) -> Floats:
    """Turn logarithms into odds along the second axis, in place. Returns their log sum."""
    largest = table.max(axis=1)
    table -= largest[:, None]
    np.maximum(table, -60, out=table)  # smaller odds would be slow denormal numbers
    np.exp(table, out=table)
    return largest + np.log(table.sum(axis=1))


def _draw_backwards(last: Floats, tables: list[Floats], draws: int, seed: int) -> Ints:
    random = np.random.default_rng(seed)
    rays = np.arange(last.shape[1])

    def choose(odds: Floats) -> Ints:
        """From odds (draws, rays, choices). Each draw has its own stratum of the quantiles."""
        totals = np.cumsum(odds, axis=-1)
        strata = random.permuted(np.tile(np.arange(draws), (len(rays), 1)), axis=1).T
        quantiles = (strata + random.uniform(0.01, 0.99, strata.shape)) / draws
        return np.sum(totals < (quantiles * totals[..., -1])[..., None], axis=-1)

    ends = [choose(last.T[None])]
    for table in tables[:0:-1]:
        ends.append(ends[-1] - choose(table[ends[-1], :, rays]))
    return np.stack(ends[::-1], axis=-1)
