"""Why does the ECoG hold higher frequencies than the EEG? (van Barneveld)

A dipole along z passes 2 mm under a cortical contact, at a speed of ours, 1 m/s. The scalp sees a
wider field, so the same passage lasts longer there, and its spectrum ends sooner. No tissue
filters in time. Both signals are against the scalp's south pole, and come from finite elements.
"""

import matplotlib.pyplot as plt
import numpy as np
from barneveld_transfer import MODEL
from common import run

import headfem as hf

TIMES = np.linspace(-0.016, 0.016, 161)


def main(out, small=False):
    sensors = hf.Electrodes(
        ["ECoG", "EEG", "reference"],
        [(0, 0, 0.075), (0, 0, 0.085), (0, 0, -0.085)],
        kinds=["ecog", "scalp", "scalp"],
    )
    path = np.column_stack([0 * TIMES, TIMES, 0 * TIMES + 0.073])
    refined = {"refine": [(0, 0, 0.075)], "refine_size": 0.003 if small else 0.0015}
    head = hf.mesh_spheres(MODEL, "coarse" if small else "medium", **refined, refine_radius=0.01)
    gains = (1e-8 * hf.lead_field(h, sensors, path).gain[:, :, 2] for h in (head, MODEL))
    signals, series = (gain[:2] - gain[2] for gain in gains)
    frequencies = np.fft.rfftfreq(4096, TIMES[1] - TIMES[0])
    power = np.abs(np.fft.rfft(signals * np.hanning(len(TIMES)), 4096)) ** 2
    edges = [np.interp(0.95, np.cumsum(row) / row.sum(), frequencies) for row in power]
    figures = {
        "ratio": signals[0].max() / signals[1].max(),
        "exact ratio": series[0].max() / series[1].max(),
        "edges": edges,
    }
    print(
        f"The EEG's peak is {figures['ratio']:.0f} times smaller than the ECoG's "
        f"(series: {figures['exact ratio']:.0f}; paper: about 80).\n95 % of the power lies under "
        f"{edges[0]:.0f} Hz in the ECoG and {edges[1]:.0f} Hz in the EEG (paper: lower in the EEG)."
    )
    figure, axes = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
    for i, name in enumerate(sensors.names[:2]):
        axes[i].plot(1e3 * TIMES, 1e6 * signals[i], f"C{i}", label="finite elements")
        axes[i].plot(1e3 * TIMES, 1e6 * series[i], "k:", label="series")
        axes[i].set(xlabel="time (ms)", ylabel="µV", title=name, ylim=(0, None))
        axes[2].semilogy(frequencies, power[i] / power[i].max(), label=name)
    axes[2].set(xlabel="frequency (Hz)", ylabel="relative power", xlim=(0, 400), ylim=(1e-5, 2))
    axes[0].legend()
    axes[2].legend()
    figure.savefig(out / "barneveld_moving_dipole.png", dpi=100)
    return figures


if __name__ == "__main__":
    run(main)
