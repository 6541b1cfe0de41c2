"""May the layers outside the brain be taken as one? (Koshev, section 2.1 and Remark 3.2)

The paper replaces them by one of mean conductivity, and puts the cost at 2 to 4 %. Here the forms
are weighted by σ, so one solve carries potential and current across all interfaces. Exact data
from layered spheres are continued with the true layers and with one. The paper's Table 1 has mild
contrasts; a real skull has not.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import run
from koshev_cases import HETEROGENEOUS, error, three_dipoles

import headfem as hf

MODELS = {
    "Table 1": HETEROGENEOUS,
    "A real skull": hf.SphereModel((0.085, 0.093, 0.1), (0.33, 0.0042, 0.33)),
}


def main(out, small=False):
    figure, axes = plt.subplots(2, 3, figsize=(10, 7.6), layout="constrained")
    figures = {}
    print("Error on the cortex. The paper: one layer costs 2 to 4 %.")
    for row, (name, model) in zip(axes, MODELS.items(), strict=True):
        head = hf.mesh_spheres(model, 0.022 if small else "coarse")
        plain = head.with_conductivities({tissue.name: 0.1 for tissue in head.tissues[1:]})
        data, truth = (three_dipoles(s, model, 0.06) for s in (head.scalp, head.cortex))
        maps = {
            layers: hf.solve_cauchy(each, None, data, smooth=False).cortex
            for layers, each in (("several", head), ("one", plain))
        }
        found = figures[name] = {layers: error(values, truth) for layers, values in maps.items()}
        print(f"{name}: {found['several']:.1%} with its layers, {found['one']:.1%} with one.")
        titles = f"{name}: true", "Restored through its layers", "Restored through one layer"
        limits = np.abs(truth).max() * np.array([-1, 1])
        for ax, title, values in zip(row, titles, (truth, *maps.values()), strict=True):
            hf.plot_surface(head.cortex, values, ax=ax, limits=limits, title=title)
    figure.savefig(out / "koshev_layers.png", dpi=90)
    return figures


if __name__ == "__main__":
    run(main)
