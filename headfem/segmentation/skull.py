"""The two sides of the skull, from a model of the layers along rays out of the brain.

A ray crosses the layers of ``LAYERS`` in order, and a scan is their brightness, blurred. Each
tissue's brightness is learnt from a sample of the rays, by stochastic expectation-maximisation
(Celeux and Diebolt 1985). Then all rays are solved a few times over, and each time they expect the
thicknesses and the heights that their neighbours had.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from headfem.core.arrays import Bools, Floats, Ints
from headfem.core.parallel import in_threads
from headfem.segmentation import layers
from headfem.segmentation.atlas import in_vault
from headfem.segmentation.brightness import TISSUES, Channel, Contrast
from headfem.segmentation.chain import Chain, Prior, Template
from headfem.segmentation.layers import DURA, INNER_TABLE, OUTER_TABLE, SKIN, Tuning
from headfem.segmentation.rays import EDGES, HEIGHTS, Rays
from headfem.segmentation.thickness import Thicknesses, log_student, longest

# These trade time against the noise of sampling.
_LEARNING_RAYS = 384
_LEARNING_ROUNDS = 8
_SMOOTHING_ROUNDS = 3
_DRAWS = 8
_CONTEXTS = 16
_WIDENINGS = 8  # nine means over 4 mm make one over 12 mm


@dataclass(frozen=True, eq=False)
class Skull:
    """What was found on each ray. Heights are in m above the brain's hull."""

    inner: Floats
    outer: Floats
    cues: Floats  # (rays, 2): those of ``layers.Doubt``
    vault: Bools  # the rays that leave through the top of the head
    unseen: Bools  # those that leave the scan before they have crossed the skull
    levels: dict[str, float]  # each tissue's brightness in the T1, against white matter's

    @property
    def thickness(self) -> float:
        """The median over the vault, in m."""
        return float(np.median((self.outer - self.inner)[self.vault]))

    @property
    def doubt(self) -> Floats:
        """The expected error of the thickness on each ray, in m."""
        return self.cues @ layers.DOUBT[:2] / 1e3


class _Fit(NamedTuple):
    """What a sample of rays tells of the whole scan."""

    contrasts: list[Contrast]  # for each channel
    lengths: Ints  # (draws, rays, layers), in samples
    score: float  # the log posterior, for one ray


def find_skull(
    rays: Rays, channels: Sequence[Channel], mni: Floats, tuning: Tuning = layers.TUNING
) -> Skull:
    """Fit the layers to a T1, and perhaps a T2. ``mni`` (rays, 3) is each foot in MNI space."""
    vault = in_vault(mni)
    usual = Thicknesses.usual(mni)
    chosen = _evenly(np.flatnonzero(vault), _LEARNING_RAYS)
    few = [replace(channel, profiles=channel.profiles[chosen]) for channel in channels]
    fits = in_threads(lambda fat: _learn(few, usual.on(chosen), fat, tuning), layers.FAT_STARTS)
    fit = max(fits, key=lambda fit: fit.score)

    own = usual.shifted(_mean_departures(usual.on(chosen), fit.lengths), tuning)
    chain = _chain(channels, fit, tuning)
    ends = chain.draw_ends(_priors(own, {}, tuning), _DRAWS)[0]
    for _ in range(_SMOOTHING_ROUNDS):
        departures = own.departures(np.diff(ends, prepend=0))
        local = own.shifted(np.array([rays.mean @ (rays.mean @ d) for d in departures]), tuning)
        local = replace(local, scatter=tuning.local_scatter * local.scatter)
        pulls = {k: _pull(rays, EDGES[ends[..., k]], tuning) for k in (DURA, OUTER_TABLE, SKIN)}
        ends = chain.draw_ends(_priors(local, pulls, tuning), _DRAWS)[0]
    return _summary(rays, ends, vault, channels[0], fit.contrasts[0])


def _evenly(values: Ints, count: int) -> Ints:
    return values[np.linspace(0, len(values) - 1, count).astype(int)]


def _mean_departures(expected: Thicknesses, lengths: Ints) -> Floats:
    return expected.departures(lengths).mean(axis=1, keepdims=True)


def _learn(channels: Sequence[Channel], usual: Thicknesses, fat: float, tuning: Tuning) -> _Fit:
    """Draw the layers and fit their brightness in turn, from one start."""
    contrasts = [Contrast.usual(channel, fat) for channel in channels]
    fit = _Fit(contrasts, np.rint(np.expm1(usual.sizes)).astype(int)[None], -np.inf)
    own = usual
    for _ in range(_LEARNING_ROUNDS):
        ends, evidence = _chain(channels, fit, tuning).draw_ends(_priors(own, {}, tuning), _DRAWS)
        lengths = np.diff(ends, prepend=0)
        own = usual.shifted(_mean_departures(usual, lengths), tuning)
        contrasts = [Contrast.learnt(channel, ends[0], tuning) for channel in channels]
        # A wrong start can fit as well, by spending bone on the scalp, but its anatomy is odd.
        score = float(evidence.mean()) - usual.surprise(lengths)
        for contrast, channel in zip(contrasts, channels, strict=True):
            score -= contrast.surprise(channel, tuning)
        fit = _Fit(contrasts, lengths, score)
    return fit


def _priors(expected: Thicknesses, pulls: dict[int, Floats], tuning: Tuning) -> list[Prior]:
    """Each layer's, from these expectations and the log priors of some layers' ends."""
    return [Prior(expected.log_prior(k, tuning), pulls.get(k)) for k in range(len(layers.LAYERS))]


def _chain(channels: Sequence[Channel], fit: _Fit, tuning: Tuning) -> Chain:
    """The likelihood of the layers on the channels' rays."""
    profiles = np.nan_to_num(np.stack([channel.profiles for channel in channels], axis=-1))
    weights = np.stack([channel.weights(tuning) for channel in channels], axis=-1)
    templates = [_template(channels, fit, layer, tuning) for layer in range(len(layers.LAYERS))]
    # Ears and ghosts lie in the air, so its likelihood has heavy tails.
    level = np.array([contrast.means[-1] for contrast in fit.contrasts])
    noise = np.hypot([c.deviations[-1] for c in fit.contrasts], [c.noise for c in channels])
    air = weights * (log_student((profiles - level) / noise, tuning.tails) - np.log(noise))
    beyond = np.cumsum(np.pad(air.sum(axis=-1).T, ((0, 1), (0, 0)))[::-1], axis=0)[::-1]
    return Chain(profiles, weights, templates, beyond)


def _template(channels: Sequence[Channel], fit: _Fit, layer: int, tuning: Tuning) -> Template:
    """The mean and the variance (lengths, window, channels) of one layer's samples.

    Blur mixes in the other layers, whose lengths the chain cannot know here. So the samples are
    averaged over the lengths that those have on some rays of this scan.
    """
    count = longest(layer) + 1
    lengths = np.repeat(_evenly(fit.lengths[0], _CONTEXTS)[:, None], count, axis=1)
    lengths[..., layer] = np.arange(count)
    ends = np.cumsum(lengths, axis=-1)
    places = ends[..., layer, None] - np.arange(count - 1, 0, -1) + 0.5
    pairs = zip(fit.contrasts, channels, strict=True)
    means, variances = np.stack([c.samples(scan, ends, places, tuning) for c, scan in pairs], -1)
    return Template(means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0))


def _pull(rays: Rays, heights: Floats, tuning: Tuning) -> Floats:
    """The log prior (edges, rays) of a surface, from draws (draws, rays) on the rays near by."""
    level = heights + rays.bumps
    mean = rays.mean @ level.mean(axis=0)
    variance = np.maximum(rays.mean @ np.mean(level**2, axis=0) - mean**2, 0)
    width = np.sqrt(variance + (tuning.roughness / 1e3) ** 2)
    # A whole patch can mistake one layer for the next, and only rays farther off then know better.
    wide_mean = mean
    for _ in range(_WIDENINGS):
        wide_mean = rays.mean @ wide_mean
    edges = EDGES[:, None] + rays.bumps
    scores = (edges - mean) / width, (edges - wide_mean) / (tuning.waviness / 1e3)
    near, wide = (log_student(each.astype(np.float32), tuning.tails) for each in scores)
    return near + wide


def _summary(rays: Rays, ends: Ints, vault: Bools, t1: Channel, contrast: Contrast) -> Skull:
    """Smooth surfaces through the draws (draws, rays, layers), and the cues to their errors."""
    drawn_inner = EDGES[ends[..., DURA]]
    drawn_outer = EDGES[ends[..., OUTER_TABLE]]
    inner = rays.surface(drawn_inner.mean(axis=0))
    outer = rays.surface(drawn_outer.mean(axis=0))
    thinnest = layers.THINNEST_SHARE * np.median((outer - inner)[vault])
    outer = np.maximum(outer, inner + max(thinnest, layers.THINNEST / 1e3))

    spread = np.mean(np.abs(drawn_inner - inner) + np.abs(drawn_outer - outer), axis=0)
    tables = np.diff(ends, prepend=0)[..., [INNER_TABLE, OUTER_TABLE]]
    missing = np.count_nonzero(tables == 0, axis=-1).mean(axis=0)
    cues = np.column_stack([1e3 * spread, missing])
    unseen = np.any(np.isnan(t1.profiles) & (outer[:, None] > HEIGHTS), axis=1)
    levels = dict(zip(TISSUES, contrast.means.tolist(), strict=True))
    return Skull(inner, outer, rays.mean @ cues, vault, unseen, levels)
