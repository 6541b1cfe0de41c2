"""The mean and the spread over subjects, with one recording in memory at a time."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from headfem.core.arrays import Bools, Floats, Ints
from headfem.core.limits import check_memory
from headfem.files.archive import open_archive
from headfem.geometry.surface import Surface
from headfem.pipelines.bids.results import Result
from headfem.pipelines.bids.template_space import on_template, template_cortex


class GroupMean(NamedTuple):
    """Cortical potentials on the template, in V. The names are those of group.npz."""

    points: Floats  # (points, 3) in m, in MNI305
    triangles: Ints
    times: Floats  # (times,) in s
    mean: Floats  # (points, times), NaN where the count is 0
    std: Floats  # (points, times), between subjects; NaN where the count is under 2
    subjects: Ints  # (points,), how many caps cover each point

    @property
    def shown(self) -> Bools:
        """The points that at least half of the subjects cover. At the rim, one would dominate."""
        return np.asarray(self.subjects >= max(1, self.subjects.max() / 2))


def mean_of(subjects: Iterable[Sequence[Result]], times: Floats) -> GroupMean:
    """Welford's running sums over subjects, each of whom counts once."""
    cortex = template_cortex()
    shape = len(cortex.points), len(times)
    check_memory("The group's mean", 64 * shape[0] * shape[1], "Image a shorter --window.")
    mean, squares, count = np.zeros(shape), np.zeros(shape), np.zeros(shape[0], int)
    for results in subjects:
        values, inside = _of_subject(results, shape)
        count[inside] += 1
        change = values - mean[inside]
        mean[inside] += change / count[inside, None]
        squares[inside] += change * (values - mean[inside])
    std = np.sqrt(squares / np.maximum(count - 1, 1)[:, None])
    mean[count < 1], std[count < 2] = np.nan, np.nan
    return GroupMean(cortex.points, cortex.triangles, times, mean, std, count)


def _of_subject(results: Sequence[Result], shape: tuple[int, int]) -> tuple[Floats, Bools]:
    """A subject's runs, weighted by their trials."""
    total, trials = np.zeros(shape), np.zeros(shape[0])
    for result in results:
        with open_archive(result.folder / "cortex.npz", "image") as (_, stored):
            cortex = Surface(stored["points"], stored["triangles"])
            potential, covered = stored["potential"], stored["covered"]
        transform = np.array(result.record["to_template"])
        values, inside = on_template(
            cortex, potential.reshape(len(covered), -1), covered, transform
        )
        weight = result.summary["recording"]["trials"]
        total[inside] += weight * values
        trials[inside] += weight
    inside = trials > 0
    return total[inside] / trials[inside, None], inside
