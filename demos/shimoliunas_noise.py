"""At what noise do two sources 30° apart merge again? (left open by Shimoliunas 1994)

The paper resolves them without noise, and names the inverse's instability as the next question.
Here white noise is added to its samples, as a share of their standard deviation. A draw counts as
resolved if the cortex under the cap shows exactly two peaks, each within 10° of a source,
with a dip of a tenth or more between them.

The default imager estimates the noise, and takes some fine detail of such shallow sources for
noise. So it is also run with the noise's level given.
"""

import logging

import matplotlib.pyplot as plt
import numpy as np
from common import run
from shimoliunas_restoration import MODEL, cap, directions, exact, peaks, restored_dip

import headfem as hf

SOURCES = [(0, 0), (30, 0)]


def resolved(image, dip):
    found = peaks(image.points[image.covered], image.potential[image.covered])
    nearest = (directions(SOURCES) @ found.T).max(axis=1)
    return dip >= 0.1 and len(found) == 2 and nearest.min() > np.cos(np.radians(10))


def main(out, small=False):
    logging.getLogger("headfem").setLevel("ERROR")  # the electrode over a source can look faulty
    head, electrodes = MODEL if small else hf.mesh_spheres(MODEL), cap()
    tikhonov = hf.cortical_imager(head, electrodes)
    pinv = hf.cortical_imager(head, electrodes, method="pinv", transfer=tikhonov.transfer)
    samples, rng = exact(electrodes.positions, SOURCES), np.random.default_rng(0)
    levels = (0.01, 0.2) if small else (0.01, 0.02, 0.05, 0.07, 0.1, 0.2)
    draws = samples.std() * rng.standard_normal((3 if small else 20, len(samples)))
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    figures = {}
    print("The paper: resolved without noise. Ours:\nmethod        noise  resolved  median dip")
    for name, imager in {"pinv": pinv, "default": tikhonov, "known noise": tikhonov}.items():
        rows = []
        for level in levels:
            known = level * samples.std() if name == "known noise" else None
            images = [imager.apply(samples + level * draw, noise_std=known) for draw in draws]
            dips = [restored_dip(imager.cortex, image.potential, SOURCES) for image in images]
            rows.append((np.mean(list(map(resolved, images, dips))), np.median(dips)))
            print(f"{name:12}{level:7.0%}{rows[-1][0]:10.0%}{rows[-1][1]:12.0%}")
        figures[name] = {level: row[0] for level, row in zip(levels, rows, strict=True)}
        for ax, values in zip(axes, np.transpose(rows), strict=True):
            ax.semilogx(100 * np.array(levels), 100 * values, "o-", label=name)
    for ax, label in zip(axes, ("draws resolved (%)", "dip between the peaks (%)"), strict=True):
        ax.set(xlabel="noise (%)", ylabel=label, ylim=(-3, 123))
        ax.xaxis.set_major_formatter("{x:g}")
    axes[0].legend()
    figure.savefig(out / "shimoliunas_noise.png", dpi=110)
    return figures


if __name__ == "__main__":
    run(main)
