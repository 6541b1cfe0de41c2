"""Masks of voxels: their boxes, their connected parts, and their growth by a ball."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from headfem.core.arrays import Bools, Floats, Ints
from headfem.geometry.tetrahedra import components


def bounding_box(mask: Bools, margin: int = 0) -> tuple[slice, ...]:
    """Slices round a mask that is not empty, with a margin in voxels where there is room."""
    rows = mask.any(axis=2)
    spans = map(np.flatnonzero, (rows.any(axis=1), rows.any(axis=0), mask.any(axis=(0, 1))))
    return tuple(slice(max(span[0] - margin, 0), span[-1] + 1 + margin) for span in spans)


def largest_part(mask: Bools) -> Bools:
    """The largest connected part of a mask that is not empty."""
    runs = _Runs(mask)
    return runs.mask_of(runs.parts == runs.sizes.argmax())


def parts_larger_than(mask: Bools, voxels: float) -> Bools:
    """The connected parts of a mask that have more than so many voxels."""
    runs = _Runs(mask)
    return runs.mask_of(runs.sizes[runs.parts] > voxels)


def solid(mask: Bools) -> Bools:
    """The mask with its cavities filled. It may have any number of axes."""
    runs = _Runs(np.pad(~mask, 1, constant_values=True))
    return ~runs.mask_of(runs.parts == runs.parts[0])[(slice(1, -1),) * mask.ndim]


class _Runs:
    """A mask's runs along its last axis, and the part that faces join each one to.

    A head has some fifty times fewer runs than voxels, so this beats labelling the voxels.
    """

    def __init__(self, mask: Bools) -> None:
        padded = np.ascontiguousarray(np.pad(mask.astype(bool, copy=False), 1))
        self._shape, flat = padded.shape, padded.ravel()
        self._changes = np.flatnonzero(flat[1:] != flat[:-1]) + 1
        self.starts, self.ends = self._changes[::2], self._changes[1::2]
        pairs = [np.empty((2, 0), np.int64)]
        for stride in padded.strides[:-1]:
            both = flat[:-stride] & flat[stride:]
            first = np.flatnonzero(both[1:] > both[:-1]) + 1
            pairs.append(np.searchsorted(self.starts, [first, first + stride], side="right") - 1)
        self.parts: Ints = components(len(self.starts), *np.hstack(pairs))

    @property
    def sizes(self) -> Floats:
        """The voxels in each part."""
        return np.bincount(self.parts, self.ends - self.starts).astype(float)

    def mask_of(self, chosen: Bools) -> Bools:
        """The voxels of some runs."""
        values = np.zeros(len(self._changes) + 1, bool)
        values[1::2] = chosen
        lengths = np.diff(self._changes, prepend=0, append=np.prod(self._shape))
        return np.repeat(values, lengths).reshape(self._shape)[(slice(1, -1),) * len(self._shape)]


def dilated(mask: Bools, radii: Floats) -> Bools:
    """The union of ellipsoids with these radii (3,), in voxels, round every voxel of the mask.

    An ellipsoid is a bundle of rods along the last axis, whose voxels are packed 64 to a word.
    """
    reach = radii.astype(int)
    # With room after each row and each sheet, all can shift as one flat array.
    rows, words = mask.shape[1] + reach[1], (mask.shape[2] + reach[2]) // 64 + 1
    packed = np.zeros((len(mask), rows, 8 * words), np.uint8)
    bits = np.packbits(mask, axis=2, bitorder="little")
    packed[:, : mask.shape[1], : bits.shape[2]] = bits
    rods = packed.view("<u8").ravel()
    i, j = np.indices(2 * reach[:2] + 1).reshape(2, -1) - reach[:2, None]
    left = 1 - (i / radii[0]) ** 2 - (j / radii[1]) ** 2
    halves = np.where(left < 0, -1, (radii[2] * np.sqrt(np.abs(left))).astype(int))
    shifts = (i * rows + j) * words
    margin = shifts.max()
    union = np.zeros(len(rods) + 2 * margin, rods.dtype)
    for half in range(reach[2] + 1):
        for shift in margin + shifts[halves == half]:
            union[shift : shift + len(rods)] |= rods
        rods = _longer(rods)
    found = union[margin : margin + len(rods)].view(np.uint8).reshape(packed.shape)
    return np.unpackbits(found[:, : mask.shape[1]], 2, mask.shape[2], "little").view(bool)


def _longer(words: NDArray[Any]) -> NDArray[Any]:
    """Each run of bits, with one more at both ends."""
    found = words | words << 1 | words >> 1
    found[1:] |= words[:-1] >> 63
    found[:-1] |= words[1:] << 63
    return found
