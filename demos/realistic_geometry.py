"""How does the lead field change from a fitted sphere to three layers, to CSF, to an opening?

Each head solves ∇·(σ ∇u) = ∇·J for dipoles 6 mm under the template's inner skull, pointing
outwards. Each is compared with the one before it, over 64 electrodes, by the change of shape
RDM = ‖u/‖u‖ - v/‖v‖‖ and of strength ‖u‖/‖v‖ - 1. The last three heads share one mesh, so only
their conductivities differ.
"""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
from common import run

import headfem as hf

SIGMA = {"brain": 0.33, "csf": 1.79, "skull": 0.01, "scalp": 0.43}


def outside(head, layers):
    """The surface round the innermost layers: the faces that only one of their cells has."""
    cells = np.sort(head.cells[head.labels < layers], axis=1)
    faces = cells[:, [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)]].reshape(-1, 3)
    faces, uses = np.unique(faces, axis=0, return_counts=True)
    return hf.Surface(head.points, faces[uses == 1])


def with_csf(template, hole, resolution):
    """The template with 2 mm of CSF inside its skull, and the hole."""
    surfaces = [outside(template, layers) for layers in (1, 2, 3)]
    inner = template.cortex
    moved = template.points - 0.002 * inner.sampler(template.points) @ inner.normals
    surfaces.append(hf.Surface(moved, surfaces[0].triangles))
    return hf.mesh_surfaces(surfaces, SIGMA, openings=[hole], resolution=resolution)


def sphere_gain(template, electrodes, positions):
    """Three shells of the template's thicknesses, fitted to the cap. NaN outside their brain."""
    sites = electrodes.positions
    system = np.column_stack([2 * sites, np.ones(len(sites))])
    centre = np.linalg.lstsq(system, (sites**2).sum(axis=1))[0][:3]
    lengths = np.linalg.norm(sites - centre, axis=1, keepdims=True)
    depths = [np.median(outside(template, n).project(sites).distances) for n in (1, 2, 3)]
    radii = lengths.mean() - np.array(depths)
    model = hf.SphereModel(radii, [SIGMA[name] for name in ("brain", "skull", "scalp")])
    inside = np.linalg.norm(positions - centre, axis=1) < radii[0] - 0.001
    gain = np.full((len(sites), len(positions), 3), np.nan)
    on_sphere = radii[-1] * (sites - centre) / lengths
    gain[:, inside] = model.dipole_gain(on_sphere, positions[inside] - centre)
    return gain


def main(out, small=False):
    resolution = 0.014 if small else 0.006
    template = hf.template_head(resolution)
    electrodes = hf.align_electrodes(template, "biosemi16" if small else "biosemi64").electrodes
    hole = hf.Opening(electrodes.positions[electrodes.names.index("C3")], radius=0.015)
    opened = with_csf(template, hole, resolution)
    closed = opened.with_conductivities({"opening": SIGMA["skull"]})
    heads = {
        "three layers": closed.with_conductivities({"csf": SIGMA["brain"]}),
        "2 mm of CSF": closed,
        "a 30 mm opening at C3": opened,
    }
    sheet = template.cortex
    positions = sheet.points - 0.006 * sheet.normals
    used = opened.contains(positions) & (positions[:, 2] > -0.02)
    gains = {"a fitted sphere": sphere_gain(template, electrodes, positions[used])}
    gains |= {k: hf.lead_field(h, electrodes, positions[used]).gain for k, h in heads.items()}
    maps = {k: np.einsum("esi,si->es", gain, sheet.normals[used]) for k, gain in gains.items()}
    under = (
        np.linalg.norm(positions[used] - sheet.project(hole.centre[None]).points, axis=1) < 0.012
    )

    figure, axes = plt.subplots(2, 3, figsize=(12, 8), layout="constrained")
    figures = {}
    print(f"{'going to':<24}median RDM  median strength  under C3: RDM  strength")
    for (top, bottom), (before, after) in zip(axes.T, pairwise(maps), strict=True):
        change = hf.compare(maps[after], maps[before])
        both = 100 * np.array([change.rdm, change.magnitude])
        row = (*np.nanmedian(both, axis=1), *np.nanmedian(both[:, under], axis=1))
        figures[after] = dict(
            zip(("rdm", "strength", "near rdm", "near strength"), row, strict=True)
        )
        print("{:<24}{:8.1f} % {:+14.1f} % {:12.1f} % {:+7.1f} %".format(after, *row))
        titles = f"From {before}\nto {after}", ""
        units = "change of shape, RDM (%)", "change of strength (%)"
        for ax, values, title, unit in zip((top, bottom), both, titles, units, strict=True):
            shown = np.full(len(positions), np.nan)
            shown[used] = values
            most = np.nanpercentile(np.abs(values), 99.5)
            limits = (0 if ax is top else -most, most)
            hf.plot_surface(sheet, shown, ax=ax, view=(-90, 50), limits=limits, unit=unit)
            ax.set_title(title, fontsize=11)
    lost = np.isnan(maps["a fitted sphere"][0]).mean()
    print(f"The sphere has no room for {lost:.0%} of the sources: they are grey in its maps.")
    figure.savefig(out / "realistic_geometry.png", dpi=100)
    return figures


if __name__ == "__main__":
    run(main)
