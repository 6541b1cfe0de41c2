"""Conjugate gradients for a block of loads: each has its own steps, and all share each read of A.

They run on (D + L)⁻¹ A (D + U)⁻¹, in the letters of level.py, preconditioned by D - E + W B Wᵀ.
That is the multigrid cycle, and its two sweeps give the product with A too (Eisenstat's trick).

The steps may be in single precision. Their sum y moves into a solution in double precision, whose
true residual replaces the updated one on the way.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from headfem.compiled.loops import Block, arrays_of, new_block
from headfem.core.arrays import Floats
from headfem.fem.solver.kernels import loops, padded
from headfem.fem.solver.level import Level
from headfem.fem.space import sum_over_ranks

_SETTLED = 1e-3  # of the tolerance: a column stops here, before it sinks into rounding


class Outcome(NamedTuple):
    """Fields (own unknowns, k), and the worst one's error in energy norm, relative to its size."""

    fields: Block
    error: float
    steps: int


def conjugate_gradients(
    level: Level, loads: sparse.csr_array, tolerance: float, most_steps: int
) -> Outcome:
    """Solve for the loads (k, own unknowns). The caller must check the outcome's error."""
    matrix, count, width = level.matrix, loads.shape[0], padded(loads.shape[0])
    by_unknown = loads.T.tocsr()
    squares = np.bincount(by_unknown.indices, by_unknown.data**2, width).astype(float)
    sizes = np.sqrt(sum_over_ranks(squares))
    scale = 1 / np.where(sizes, sizes, 1)  # keeps any unit within single precision's range
    b, x = arrays_of(by_unknown), new_block(matrix.local.shape[1], width)
    r, p, t, y = level.blocks(width)

    def true_residual(of: Block | None) -> Floats:
        matrix.run(loops(r).residual, *matrix.arrays, *b, of, scale, r)
        return level.descend(r)

    def solution() -> Block:
        matrix.run(loops(y).settle, 1 / scale, y, x)
        return x

    energy = sum_over_ranks(true_residual(None) + level.correct(r))
    whole, beta, steps = energy, np.zeros(width), 0
    error = checked = float(energy.any())
    # Rounding costs a run of steps some share of the error that it started from. The error at the
    # last true residual bounds that share too, so what is unseen since is at most its square.
    while max(error, checked**2) > tolerance and steps < most_steps:
        # The slope would equal the energy, but a true residual is not orthogonal to the last step.
        slope, curvature = sum_over_ranks(level.ascend(r, beta, p, t))
        active = _ratio(energy, whole) > (_SETTLED * tolerance) ** 2
        if not (curvature[active] > 0).all():  # rounding has made A indefinite
            return Outcome(x[: matrix.rows, :count], np.inf, steps)
        smoothed = level.advance(_ratio(slope, curvature) * active, p, t, y, r)
        if check := error**2 <= tolerance < checked**2:
            smoothed = true_residual(matrix.with_ghosts(solution()))
        before, steps = energy, steps + 1
        energy = sum_over_ranks(smoothed + level.correct(r))
        beta, error = _ratio(energy, before), float(np.sqrt(np.abs(_ratio(energy, whole)).max()))
        if check:
            checked = error
            beta[beta > 1] = 0  # the updated residual had drifted, and its directions with it
    return Outcome(solution()[: matrix.rows, :count], max(error, checked**2), steps)


def _ratio(above: Floats, below: Floats) -> Floats:
    """Zero for the columns that have no load."""
    return np.divide(above, below, out=np.zeros_like(above), where=below != 0)
