"""Is there a best mesh density for the Cauchy problem? (Koshev, Figure 6b)

The paper finds an optimal number of cells. A mesh's own error acts as noise, which a small fixed ε
amplifies, so with the paper's ε the error stops falling. A very coarse mesh cannot hold the detail
that would be amplified, and there ε makes no difference. When ε is chosen, finer cells pay.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import run
from koshev_cases import PAPER, SHELL, error, three_dipoles

import headfem as hf

METHODS = {
    "P1, the paper's ε": PAPER,
    "P1, ε chosen": {"smooth": False, "order": 1},
    "P2, ε chosen": {"smooth": False, "order": 2},
}


def main(out, small=False):
    radius = 0.5 if small else 0.7  # large cells hold only deep sources
    cells, figures = [], {name: [] for name in METHODS}
    print("   cells" + "".join(f"{name:>20}" for name in METHODS))
    for size in (0.3, 0.18) if small else (0.3, 0.2, 0.14, 0.1, 0.075):
        head = hf.mesh_spheres(SHELL, size)
        data, truth = (three_dipoles(s, radius=radius) for s in (head.scalp, head.cortex))
        cells.append(int(np.sum(~head.enclosed)))
        for name, options in METHODS.items():
            figures[name].append(error(hf.solve_cauchy(head, None, data, **options).cortex, truth))
        print(f"{cells[-1]:8,}" + "".join(f"{found[-1]:20.1%}" for found in figures.values()))
    figure, ax = plt.subplots(figsize=(6.5, 4.5), layout="constrained")
    for name, found in figures.items():
        ax.semilogx(cells, 100 * np.array(found), "o-", label=name)
    ax.set(xlabel="Cells in the shell", ylabel="Error on the inner sphere (%)", ylim=0)
    ax.legend(frameon=False)
    figure.savefig(out / "koshev_mesh.png", dpi=110)
    return figures


if __name__ == "__main__":
    run(main)
