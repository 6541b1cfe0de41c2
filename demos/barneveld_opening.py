"""What does a skull opening do to the EEG that an ECoG predicts? (van Barneveld)

On a patient, the paper's prediction was 15 to 200 % off, which it blames on the craniotomy and on
the sphere. That recording is not public. Here a dipole under a 40 mm opening gives an ECoG on an
8 by 8 grid and an EEG, both on a mesh of their own. The EEG over the grid is then predicted from
that ECoG with an intact skull, and with the opening. Errors are against the scalp's south pole.
"""

import matplotlib.pyplot as plt
import numpy as np
from barneveld_transfer import MODEL, error
from common import run

import headfem as hf


def main(out, small=False):
    opening = [hf.Opening((0, 0, 0.0775), 0.02)]
    size, true_size = (0.014, 0.011) if small else (0.0075, 0.006)
    patient = hf.mesh_spheres(MODEL, true_size, openings=opening)
    field = hf.potential_field(patient, hf.Dipoles([(0, 0, 0.06)], [(0, 0, 1e-8)]))
    grid = hf.ecog_grid(patient, (0, 0, 0.075), 0.07, 0.01)
    grid += hf.Electrodes(["reference"], [(0, 0, -0.075)], kinds="ecog")
    angles = np.radians([*range(-30, 31, 5), 180])
    line = 0.085 * np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    electrodes = hf.Electrodes([f"E{i}" for i in range(len(line))], line)
    ecog = patient.cortex.sampler(grid.positions) @ field.cortex
    eeg = patient.scalp.sampler(line) @ field.scalp

    figure, axes = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
    hf.plot_surface(patient.cortex, field.cortex, ax=axes[0], electrodes=grid, title="ECoG")
    hf.plot_surface(patient.scalp, field.scalp, ax=axes[1], electrodes=electrodes, title="EEG")
    axes[2].plot(85 * angles[:-1], 1e6 * (eeg[:-1] - eeg[-1]), "ko", label="true")
    figures = {}
    for name, openings in (("intact skull", []), ("with the opening", opening)):
        head = hf.mesh_spheres(MODEL, size, openings=openings)
        predicted = hf.predict_scalp(head, grid, electrodes, ecog)
        figures[name] = error(predicted, eeg, line)
        print(f"Predicted, {name}: {figures[name]:.1%} off (paper, intact sphere: 15 to 200 %)")
        axes[2].plot(85 * angles[:-1], 1e6 * (predicted[:-1] - predicted[-1]), label=name)
    axes[2].set(xlabel="distance along the scalp (mm)", ylabel="EEG (µV)")
    axes[2].legend()
    figure.savefig(out / "barneveld_opening.png", dpi=100)
    return figures


if __name__ == "__main__":
    run(main)
