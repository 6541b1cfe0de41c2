"""How much strength does a focal stimulation of the hand area cost?

Currents I through electrodes make the field E = -∇u, where

    ∫ σ ∇u · ∇v dx = Σ I (the mean of v under the electrode)    for every v.

With 2 mA in all and 1 mA through any electrode, the strongest field at the target is a linear
program. The least Σ |E|² over the brain for a given strength is a quadratic one. The spread is the
share of the brain with over half of the target's field. This is no guide to a safe dose.
"""

from pathlib import Path

import numpy as np
from common import run

import headfem as hf

TARGET, FORWARDS = (-0.039, -0.025, 0.054), (0, 1, 0)


def main(out: Path, small: bool = False) -> dict:
    head = hf.template_head("coarse" if small else "medium")
    cap = hf.align_electrodes(head, "biosemi16" if small else "biosemi64").electrodes
    fields = hf.electrode_fields(head, hf.Electrodes(cap.names, cap.positions, radii=0.005))
    brain = hf.lead_field(fields, None, head.source_space(spacing=0.02 if small else 0.007)).gain
    along = -hf.lead_field(fields, None, TARGET).gain[:, 0] @ FORWARDS  # by reciprocity

    best = {"strongest": hf.optimise_stimulation(fields, None, TARGET, FORWARDS)}
    for share in (0.4,) if small else (0.8, 0.6, 0.4):
        wanted = share * along @ best["strongest"].currents
        best[f"focal, at {share:.0%}"] = hf.optimise_stimulation(
            fields, None, TARGET, FORWARDS, goal="focal", strength=wanted
        )
    figures = {}
    for name, stimulus in best.items():
        strength = along @ stimulus.currents
        sizes = np.linalg.norm(np.tensordot(stimulus.currents, brain, 1), axis=1)
        figures[name] = strength, np.mean(sizes > strength / 2)
        print(f"{name:14} {strength:.2f} V/m at the target, and a spread of {figures[name][1]:.1%}")
    stimulus.save(out / "focal_stimulation.png")
    return figures


if __name__ == "__main__":
    run(main)
