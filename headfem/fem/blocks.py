"""PETSc matrices applied to blocks of vectors (own rows, k), on every core of every rank."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from headfem.fem import kernels
from headfem.fem.backend import PETSc
from headfem.model.cores import in_threads, thread_count
from headfem.model.errors import Floats, Ints

_NOTHING = np.empty((0, 0))


class BlockMatrix:
    """The rows of a PETSc matrix that this rank owns."""

    def __init__(self, matrix: Any) -> None:
        self._comm = PETSc.COMM_WORLD
        starts, columns, values = matrix.getValuesCSR()
        self.rows = len(starts) - 1
        rows = sparse.csr_array((values, columns, starts), shape=(self.rows, matrix.size[1]))
        first, last = matrix.getOwnershipRangeColumn()
        self._ghosts = np.unique(columns[(columns < first) | (columns >= last)])
        self._own = rows if self._comm.size == 1 else rows[:, first:last]
        self._foreign = rows[:, self._ghosts]
        self._scatters: dict[int, Any] = {}
        threads = min(thread_count(), 1 + self.rows // 2000)
        self._cuts = np.searchsorted(starts, np.linspace(0, starts[-1], threads + 1))
        self._cuts[-1] = self.rows

    def multiply(self, x: Floats, y: Floats, sign: float = 1.0, base: Floats = _NOTHING) -> None:
        """y = base + sign · A x. The base may be y itself."""
        self._multiply(self._own, x, y, sign, base)
        if self._comm.size > 1:
            self._multiply(self._foreign, self._fetch_ghosts(x), y, sign, y)

    def sweep_forward(self, b: Floats, x: Floats) -> None:
        """One Gauss-Seidel sweep from zero: x = (D + L)⁻¹ b."""
        begins, middle, _, diagonal = self._triangles
        self._sweep(begins, middle, diagonal, b, x, True, _NOTHING)

    def sweep_back(self, residual: Floats, x: Floats) -> None:
        """The transposed sweep: x += (D + U)⁻¹ residual. The residual is overwritten."""
        _, middle, ends, diagonal = self._triangles
        self._sweep(middle + 1, ends, diagonal, residual, residual, False, x)

    def _multiply(self, a: sparse.csr_array, *arguments: Any) -> None:
        in_threads(
            lambda rows: kernels.multiply(*rows, a.indptr, a.indices, a.data, *arguments),
            pairwise(self._cuts),
        )

    def _sweep(self, begins: Ints, ends: Ints, *arguments: Any) -> None:
        a = self._own
        in_threads(
            lambda rows: kernels.sweep(*rows, begins, ends, a.indices, a.data, *arguments),
            pairwise(self._cuts),
        )

    @cached_property
    def _triangles(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Where each row's own stretch begins, meets the diagonal and ends; and the diagonal.

        Each thread sweeps its own rows alone. Half the size of the entries that it leaves out is
        added to the diagonal, which keeps the smoother convergent (l1 Gauss-Seidel).
        """
        a = self._own
        row = np.repeat(np.arange(self.rows, dtype=np.int32), np.diff(a.indptr))
        part = np.searchsorted(self._cuts, np.arange(self.rows), side="right") - 1
        part = part.astype(np.int16)
        before, after = part[a.indices] < part[row], part[a.indices] > part[row]
        begins = a.indptr[:-1] + np.bincount(row[before], minlength=self.rows)
        ends = a.indptr[1:] - np.bincount(row[after], minlength=self.rows)
        middle = np.flatnonzero(a.indices == row)
        cut = before | after
        left_out = np.bincount(row[cut], np.abs(a.data[cut]), self.rows) + abs(self._foreign).sum(1)
        return begins, middle, ends, a.data[middle] + left_out / 2

    def _fetch_ghosts(self, x: Floats) -> Floats:
        """The rows of x that other ranks own and this rank's entries refer to."""
        k = x.shape[1]
        ghosts = np.empty((len(self._ghosts), k))
        source = PETSc.Vec().createWithArray(x.ravel(), comm=self._comm)
        target = PETSc.Vec().createWithArray(ghosts.ravel(), comm=PETSc.COMM_SELF)
        if k not in self._scatters:
            wanted = PETSc.IS().createBlock(k, self._ghosts, comm=PETSc.COMM_SELF)
            self._scatters[k] = PETSc.Scatter().create(source, wanted, target, None)
        self._scatters[k].scatter(source, target)
        source.destroy()
        target.destroy()
        return ghosts
