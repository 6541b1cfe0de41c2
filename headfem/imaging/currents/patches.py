"""The candidates of the adaptive prior for sources: patches of several widths."""

from typing import Any

import numpy as np
from scipy import sparse

from headfem.core.arrays import Floats, Ints
from headfem.forward.gain_errors import finest_patch
from headfem.head.head import Head
from headfem.imaging.currents.orientation import Sites
from headfem.inverse.gibbs import nearest_candidates
from headfem.inverse.patches import patch_windows

# Standard deviations in m, of the patches beside the finest. They were chosen on the real
# recordings of `benchmarks/real.py regions halves`.
_WIDER = (0.02, 0.035)


class Patches:
    """Each has one moment, of which its sources take what their orientation allows.

    Attributes
    ----------
    gain, neighbours
        (sensors, patches, 3) for dipoles or (sensors, patches, 1), and each patch's nearest.
    """

    def __init__(self, sites: Sites, gain: Floats, balanced: bool, head: Head | None) -> None:
        """``gain`` is (sensors, sources, unknowns of each). Balanced monopoles sum to zero."""
        finest = finest_patch(head)
        widths = [finest, *(width for width in _WIDER if width > 1.3 * finest)]
        scales = [patch_windows(sites.positions, width) for width in widths]
        self._windows = sparse.vstack([windows for _, windows in scales], format="csr")
        self._axes = sites.axes
        self._returned = 1 / len(sites.positions) if balanced else 0.0
        # Every width is as likely as any other, however many patches it has.
        self._by_width = np.concatenate([np.full(len(c), 1 / len(c)) for c, _ in scales])
        places = [
            np.column_stack([sites.positions[centres], np.full(len(centres), width)])
            for (centres, _), width in zip(scales, widths, strict=True)
        ]
        self.neighbours = nearest_candidates(np.vstack(places))

        if self._axes is not None:
            gain = np.einsum("esd,sid->esi", gain, self._axes)
        gain = gain - self._returned * gain.sum(axis=1, keepdims=True)
        by_source = gain.swapaxes(0, 1).reshape(gain.shape[1], -1)
        self.gain = (self._windows @ by_source).reshape(-1, len(gain), gain.shape[2]).swapaxes(0, 1)

    def weights(self, gain: Floats) -> Floats:
        """How likely each patch is beforehand, given its gain (components, patches, d).

        A patch that the sensors hardly see would need a huge current to show, and is that much
        rarer.
        """
        sizes = np.sqrt(np.einsum("cpd,cpd->p", gain, gain))
        return np.asarray(self._by_width * np.maximum(sizes, 1e-3 * sizes.max()))

    def patterns(self, chosen: Ints) -> Any:
        """The unknowns (unknowns, k · d) of unit moments in the chosen patches."""
        axes = self.gain.shape[2]
        moments = sparse.kron(self._windows[chosen].T, sparse.eye_array(axes), format="csr")
        if self._returned:
            return moments.toarray() - self._returned
        if self._axes is None:
            return moments
        count = len(self._axes)
        blocks = self._axes.mT, np.arange(count), np.arange(count + 1)
        return sparse.bsr_array(blocks).tocsr() @ moments
