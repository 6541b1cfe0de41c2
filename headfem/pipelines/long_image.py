"""Long recordings: every sample goes to disk, and an evenly spaced few stay for the pictures."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from headfem.core.arrays import Ints
from headfem.core.log import log, note
from headfem.imaging.cortex.image import CorticalImage
from headfem.imaging.cortex.long_store import write_pieces
from headfem.recordings.average import Averaging
from headfem.recordings.events import mark_breaks

LONG = 5000  # samples; the template's image of this many takes 440 MB
_SHOWN = 1000  # samples, about as many as the report's slider has pixels


def unloaded_stretch(raw: Any, how: Averaging) -> tuple[Any, float]:
    """A long, unfiltered stretch of continuous data, still on disk, and its start in s; or None."""
    changed = how.highpass or how.lowpass or how.notch or how.baseline not in ("auto", None)
    if changed or not (how.continuous and hasattr(raw, "n_times")):
        return None, 0.0
    start, end = np.clip(np.array(how.window or (0, np.inf), float), 0, raw.times[-1])
    if not (end - start) * raw.info["sfreq"] > LONG:
        return None, 0.0
    stretch = mark_breaks(raw.copy()).crop(start, end, verbose="error")
    return stretch, (stretch.first_samp - raw.first_samp) / raw.info["sfreq"]


def store_long_image(
    path: Path, pieces: Iterable[CorticalImage], samples: int, time: float | None
) -> CorticalImage:
    """Write all samples. Returns a thinned image that has the peak, and the sample at ``time``."""
    stride = -(-samples // _SHOWN)
    note(f"{path.name} holds every sample. The report and the ParaView file show one in {stride}.")
    regular: list[CorticalImage] = []
    special: dict[str, tuple[float, CorticalImage]] = {}

    def watched() -> Iterator[CorticalImage]:
        done = 0
        for piece in pieces:
            assert piece.times is not None
            regular.append(_picked(piece, np.arange(-done % stride, len(piece.times), stride)))
            done += len(piece.times)
            scores = {"peak": (piece.data**2).sum(axis=0)}
            if time is not None:
                scores["time"] = -np.abs(piece.times - time)
            for name, score in scores.items():
                if name not in special or score.max() > special[name][0]:
                    special[name] = score.max(), _picked(piece, score.argmax(keepdims=True))
            yield piece
            if 10 * done // samples > 10 * (done - len(piece.times)) // samples:
                log.info("Imaged %d %% of the samples", 100 * done // samples)

    write_pieces(path, watched(), samples)
    kept = regular + [piece for _, piece in special.values()]
    joined = {
        name: np.concatenate([getattr(piece, name) for piece in kept], axis=-1)
        for name in ("potential", "data", "times")
    }
    order = np.unique(joined["times"], return_index=True)[1]
    return _picked(replace(kept[0], **joined), order)  # type: ignore[arg-type]


def _picked(image: CorticalImage, samples: Ints) -> CorticalImage:
    assert image.times is not None
    potential, data = image.potential[:, samples], image.data[:, samples]
    return replace(image, potential=potential, data=data, times=image.times[samples])
