"""What images cost once the imager is built: many samples at once, and a long recording.

The head is the template, with 256 electrodes. The recording is noise of ten minutes at 500 Hz, in
a FIF file; its whole image would not fit in memory.
"""

import tempfile
import time
import timeit
from pathlib import Path

import mne
import numpy as np
from common import heading, measure, row, serve

import headfem as hf

RATE = 500


def prepare(folder):
    head = hf.template_head()
    cap = hf.align_electrodes(head, "biosemi256").electrodes
    head.save(f"{folder}/a.head")
    np.savez(f"{folder}/cap.npz", T=hf.transfer_matrix(head, cap), at=cap.positions)
    info = mne.create_info([f"E{i}" for i in range(256)], RATE, "eeg")
    data = 1e-6 * np.random.default_rng(0).standard_normal((256, 600 * RATE))
    mne.io.RawArray(data, info, verbose="error").save(f"{folder}/raw.fif", verbose="error")
    return {}


def build(folder, count):
    stored, stride = np.load(f"{folder}/cap.npz"), 256 // count
    cap = hf.Electrodes([f"E{i}" for i in range(count)], stored["at"][::stride])
    return hf.cortical_imager(hf.read_head(f"{folder}/a.head"), cap, transfer=stored["T"][::stride])


def many_samples(folder, count):
    imager, rng = build(folder, count), np.random.default_rng(0)
    data, matrix = 1e-6 * rng.standard_normal((count, 10_000)), imager.transfer.T.copy()
    one = timeit.repeat(lambda: imager.apply(data[:, 0]), number=1, repeat=4)
    pairs = [
        [
            timeit.timeit(job, number=1)
            for job in (lambda: imager.apply(data), lambda: matrix @ data)
        ]
        for _ in range(5)
    ]
    return {"first": one[0], "one": min(one), "pair": np.min(pairs, axis=0).tolist()}


def long_recording(folder, minutes):
    imager, raw = build(folder, 256), mne.io.read_raw(f"{folder}/raw.fif", verbose="error")
    raw.crop(tmax=60 * minutes - 1 / RATE)
    start = time.perf_counter()
    size = sum(piece.potential.nbytes for piece in imager.stream(raw))
    return {"streaming": time.perf_counter() - start, "size": size / 1e9}


def main():
    with tempfile.TemporaryDirectory() as folder:
        script = str(Path(__file__))
        measure(script, prepare, folder)
        heading("electrodes", "first call", "1 sample", "10,000 samples", "matrix product", "ratio")
        for count in (64, 256):
            found = measure(script, many_samples, folder, count)
            seconds = found["first"], found["one"], *found["pair"]
            row(count, *(f"{s:.2f} s" for s in seconds), f"{seconds[2] / seconds[3]:.2f}")
        heading("256 channels at 500 Hz", "time", "size of the image", "peak memory")
        for minutes in (1, 10):
            found = measure(script, long_recording, folder, minutes)
            memory = (f"{found[key]:.1f} GB" for key in ("size", "gigabytes"))
            row(f"{minutes} min", f"{found['streaming']:.0f} s", *memory)


if __name__ == "__main__":
    serve(main)
