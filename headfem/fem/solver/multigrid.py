"""The solver of the conduction problem, for many loads at once.

Its multigrid has these levels: P2, then P1 on the same cells, then smoothed aggregates for as long
as the level is large, then a dense inverse. A small problem is factored by MUMPS at once.
On the stock route, PETSc solves instead.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from headfem.compiled.loops import Block
from headfem.core.arrays import Bools, Ints
from headfem.core.errors import HeadFemError
from headfem.core.limits import check_memory
from headfem.core.log import log
from headfem.core.parallel import in_threads, ranks_here, thread_count
from headfem.fem.backend import PETSc
from headfem.fem.route import is_stock
from headfem.fem.rows import ranges_of, transposed
from headfem.fem.solver.blocks import BlockMatrix
from headfem.fem.solver.coarsening import from_aggregates, linear_to_quadratic
from headfem.fem.solver.direct import Factor
from headfem.fem.solver.gradients import Outcome, conjugate_gradients
from headfem.fem.solver.kernels import WIDEST, padded
from headfem.fem.solver.level import Coarsest, Level
from headfem.fem.solver.petsc import solve_with_petsc
from headfem.fem.space import Space, sum_over_ranks
from headfem.head.anatomy import having
from headfem.head.head import Head

TOLERANCE = 1e-7  # on each field's error in the energy norm, relative to the field's own
ROUGH = 1e-3  # the same for fields that only size an error bar: it gives their change to two digits
MOST_STEPS = 500  # many times what a sound mesh needs
DIRECT_BELOW = 6_000  # unknowns; see benchmarks/solvers.py
_LEAST_CONTRAST = 1e-12  # of the skull to the best conductor
_STRONG = 0.01  # of the diagonal, for an aggregate to follow an entry; it halves at each level
_WIDEST, _NARROWEST = 32, 16  # columns in a block: a row then fills two cache lines, or one
_COARSEST = 500  # past this, the dense inverse costs more than another level does
_BLOCK_VALUES = 36e6  # unknowns times columns on one rank, which take 1 GB in all the blocks

type _Method = Callable[..., Outcome]  # of loads and a tolerance


def check_size(head: Head, sensors: int, order: int) -> None:
    """Refuse a solve that cannot fit in memory. The figures are fitted to benchmarks/speed.py."""
    unknowns = len(head.cells) * (1.4 if order == 2 else 0.18)
    here, ranks = ranks_here(), PETSc.COMM_WORLD.size
    blocks = 30 * min(unknowns * min(sensors, WIDEST), _BLOCK_VALUES * ranks)
    shared = unknowns * (1000 + 4 * sensors) + blocks
    needed = here * (4e8 + 600 * len(head.cells) + shared / ranks)  # each rank has the whole head
    advice = "Use order=1, a coarser resolution, fewer channels, or ranks on more machines."
    check_memory("This solve", needed, advice)


def solve(
    space: Space,
    grounded: Ints,
    loads: sparse.csr_array,
    *,
    across_skull: bool = True,
    rough: bool = False,
) -> Iterator[tuple[slice, Block]]:
    """Solve a(u, v) = load(v) with u = 0 at the grounded nodes, for each row of ``loads``.

    Loads are (k, the head's nodes). Yields which of them are done, and their fields (own
    unknowns, k), a block at a time. Loads that reach the brain ``across_skull`` may need a
    tighter tolerance. A ``rough`` solve has a loose one, and borrows the coarse levels of the last.
    """
    share = _tolerance_share(space.head) if across_skull else 1
    tolerance = share * (ROUGH if rough else TOLERANCE)
    free = ~np.isin(space.nodes, grounded)
    own_loads = _on_unknowns(loads, space, free)
    if is_stock():
        yield from solve_with_petsc(space.stiffness(), free, own_loads, tolerance)
        return
    left, lanes = _blocks(loads.shape[0], space.ranges[-1], space.comm.size)
    kinds = [np.float32] * (share == 1) + [np.float64]  # extreme conductivities defeat the first
    for kind in kinds:
        with _method(space, free, kind, lanes > 1, rough) as method:
            while left:
                outcomes = in_threads(
                    partial(method, tolerance=tolerance),
                    [own_loads[which] for which in left[:lanes]],
                )
                error, steps = np.max([outcome[1:] for outcome in outcomes], axis=0)
                log.debug("%d blocks of fields in %d steps", len(outcomes), steps)
                if not error <= tolerance:
                    break
                while outcomes:
                    yield left.pop(0), outcomes.pop(0).fields
        if not left:
            return
    raise HeadFemError(
        f"The solver did not converge: the residual is {error:.1e} after {steps:.0f} steps. "
        "Run `headfem check` on the head to find flat cells or extreme conductivities."
    )


def _on_unknowns(loads: sparse.csr_array, space: Space, free: Bools) -> sparse.csr_array:
    """Loads (k, the head's nodes) as (k, own unknowns), with none on those that are held."""
    unknowns = np.full(space.node_count, -1, np.int32)
    unknowns[space.nodes[free]] = np.flatnonzero(free)
    columns = unknowns[loads.indices]
    kept = columns >= 0
    starts = loads.indptr - np.searchsorted(np.flatnonzero(~kept), loads.indptr)
    entries = loads.data[kept].astype(float, copy=False), columns[kept], starts.astype(np.int32)
    return sparse.csr_array(entries, (loads.shape[0], len(free)))


def _tolerance_share(head: Head) -> float:
    """Behind a nearly insulating skull a field is faint, and must still stand above its error."""
    sigma = head.conductivity.reshape(len(head.cells), -1).max(axis=1)
    bone = sigma[having(head.tissues, "bone")[head.labels]]
    contrast = bone.max() / sigma.max() if len(bone) else 1
    if contrast < _LEAST_CONTRAST:
        raise HeadFemError(
            f"The skull's {bone.max():.1g} S/m lets less through than rounding can resolve. For "
            "an insulator give 1e-6 S/m."
        )
    return float(np.clip(1e4 * contrast, 1e-4, 1))


def _blocks(loads: int, unknowns: int, ranks: int) -> tuple[list[slice], int]:
    """The loads in even blocks that memory and MPI's indices allow, and how many to solve at once.

    Threads that have a block each never wait for one another, so they do if there are enough.
    """
    room, threads = int(min(_BLOCK_VALUES * ranks, 2**30) / unknowns), thread_count()
    enough = min(loads, room) > _NARROWEST * threads
    lanes = threads if enough and ranks == 1 and unknowns >= DIRECT_BELOW else 1
    widest = min(_WIDEST, max(8, room // lanes // 16 * 16))
    width = padded(-(-loads // (lanes * -(-loads // (lanes * widest)))))
    return [slice(start, start + width) for start in range(0, loads, width)], lanes


@contextmanager
def _method(
    space: Space, free: Bools, kind: DTypeLike, alone: bool, rough: bool
) -> Iterator[_Method]:
    rows, stages = space.stiffness(), list[tuple[BlockMatrix, Bools, sparse.csr_array, Ints]]()
    matrix, ups = BlockMatrix(rows, space.ranges), space.prolongations(free)
    if space.ranges[-1] < DIRECT_BELOW:
        with Factor(rows, free) as factor:
            yield partial(_refined, matrix, free, factor)
        return
    kept = space.coarse_levels()
    if rough and (kind, alone) in kept:  # they only precondition, so a like conductivity's serve
        level = Level(matrix, free, ups[0][0], ranges_of(ups[0][1]), kept[kind, alone], kind, alone)
        yield partial(conjugate_gradients, level, most_steps=MOST_STEPS)
        return
    while not stages or _COARSEST < matrix.ranges[-1] < 0.8 * stages[-1][0].ranges[-1]:
        if len(ups) == len(stages):
            ups.append(_coarser(space, matrix, free, len(stages)))
        up, own = ups[len(stages)]
        ranges = ranges_of(own)
        stages.append((matrix, free, up, ranges))
        rows = BlockMatrix(transposed(up, ranges), matrix.ranges) @ (matrix @ up)
        # A coarse function that lies wholly on held unknowns leaves its row empty.
        matrix, free = BlockMatrix(rows, ranges), np.diff(rows.indptr) > 0
    log.debug("Unknowns by level: %s", " ".join(str(stage[0].ranges[-1]) for stage in stages))
    below: Level | Coarsest = Coarsest(rows, free, ranges)
    while len(stages) > 1:
        below = Level(*stages.pop(), below, kind, alone)
    kept.clear()
    kept[kind, alone] = below
    level = Level(*stages.pop(), below, kind, alone)
    yield partial(conjugate_gradients, level, most_steps=MOST_STEPS)


def _coarser(
    space: Space, matrix: BlockMatrix, free: Bools, depth: int
) -> tuple[sparse.csr_array, int]:
    if depth == 0 and space.order == 2:
        return linear_to_quadratic(space, free)
    return from_aggregates(matrix, free, _STRONG / 2 ** (depth + 1 - space.order))


def _refined(
    matrix: BlockMatrix, free: Bools, factor: Factor, loads: sparse.csr_array, tolerance: float
) -> Outcome:
    """The factor's solution, corrected by its residual until that is small."""
    b = loads.T.toarray()
    x, change = np.empty((2, *b.shape))
    factor.solve(b, x)
    error, steps = np.inf, 0
    while error > tolerance and steps < MOST_STEPS:
        residual = (b - matrix.times(x)) * free[:, None]
        factor.solve(residual, change)
        x += change
        missed, whole = sum_over_ranks(np.array([residual * change, b * x]).sum(axis=1))
        error, steps = np.sqrt(np.abs(missed / np.where(whole, whole, 1)).max()), steps + 1
    return Outcome(x, error, steps)
