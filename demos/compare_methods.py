"""Which method shows the cortex best, by noise and by number of electrodes?

On the template, each scene has three dipoles of random direction, 12 to 25 mm under the cortex.
Their true potentials come from a mesh of their own. A scalp map and MNE's surface Laplacian are no
cortical potentials, so every method is scored by its correlation with the truth, over the cortex
that the smallest cap covers. The caps are nested subsets of BioSemi's 256 electrodes.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np
from common import run
from scipy.spatial.distance import cdist

import headfem as hf

IMAGERS = {
    "default": {},
    "Tikhonov, Laplacian": {"penalty": "laplacian"},
    "Tikhonov, gradient": {"penalty": "gradient"},
    "Tikhonov, norm": {"penalty": "norm"},
    "truncated SVD": {"method": "tsvd"},
    "generalized inverse": {"method": "pinv"},
    "Cauchy": {"method": "cauchy"},
}


def evenly(electrodes, count):
    """Electrodes picked one by one, each the farthest from those before it."""
    chosen, distances = [0], cdist(electrodes.positions, electrodes.positions)
    while len(chosen) < count:
        chosen.append(distances[chosen].min(axis=0).argmax())
    return chosen


def scenes(cortex, count, rng):
    """Dipoles whose axis of time runs over the scenes."""
    upper = np.flatnonzero(cortex.points[:, 2] > np.quantile(cortex.points[:, 2], 0.65))
    sites = rng.choice(upper, 3 * count, replace=False)
    depths = rng.uniform(0.012, 0.025, (3 * count, 1))
    moments = rng.standard_normal((3 * count, 3, 1))
    moments *= 1e-8 / np.linalg.norm(moments, axis=1, keepdims=True)
    positions = cortex.points[sites] - depths * cortex.normals[sites]
    return hf.Dipoles(positions, moments * np.eye(count).repeat(3, axis=0)[:, None])


def scalp_maps(head, cap, data):
    """The bare data and their surface Laplacian, each laid on the cortex under its electrode."""
    info = mne.create_info(list(cap.names), 1.0, "eeg")
    positions = dict(zip(cap.names, cap.positions, strict=True))
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    csd = mne.preprocessing.compute_current_source_density(mne.EvokedArray(data, info)).data
    feet = hf.Electrodes(cap.names, head.cortex.project(cap.positions).points, kinds="ecog")
    maps = np.split(hf.interpolate_ecog(head, feet, np.hstack([data, csd])), 2, axis=1)
    return dict(zip(("scalp map", "MNE's surface Laplacian"), maps, strict=True))


def correlation(maps, truth, where):
    return np.median(1 - hf.compare(maps[where], truth[where]).rdm ** 2 / 2)


def main(out, small=False):
    mne.set_log_level("error")
    counts, levels = ((32,), (0.01, 0.3)) if small else ((32, 64, 128, 256), (0.01, 0.03, 0.1, 0.3))
    head, other = map(hf.template_head, (0.02, 0.016) if small else (0.013, "medium"))
    full, rng = hf.align_electrodes(head, "biosemi256").electrodes, np.random.default_rng(0)
    full = full.pick([full.names[i] for i in evenly(full, counts[-1])])
    field = hf.potential_field(other, scenes(other.cortex, 6 if small else 20, rng))
    clean = other.scalp.sampler(full.positions) @ field.scalp
    truth = other.cortex.sampler(head.cortex.points) @ field.cortex / clean.std(axis=0)
    clean, noise = clean / clean.std(axis=0), rng.standard_normal(clean.shape)
    transfer, figures, where = hf.transfer_matrix(head, full), {}, None
    fields, grid = hf.electrode_fields(head, full), head.source_space(spacing=0.012, depth=0.008)
    currents = {}
    for count in counts:
        cap = full.pick(full.names[:count])
        imagers = {
            name: hf.cortical_imager(head, cap, transfer=transfer[:count], **options)
            for name, options in IMAGERS.items()
        }
        lwmn = hf.current_imager(fields, cap, grid)
        for level in levels:
            data = 1e-6 * (clean + level * noise)[:count]
            images = {name: imager.apply(data) for name, imager in imagers.items()}
            where = images["Cauchy"].covered if where is None else where
            maps = {name: image.potential for name, image in images.items()}
            for name, values in (maps | scalp_maps(head, cap, data)).items():
                figures.setdefault(name, {})[count, level] = correlation(values, truth, where)
            currents[count, level] = lwmn.apply(data).amplitude
    ecog = hf.potential_field(head, hf.Monopoles(grid, np.hstack(list(currents.values())))).cortex
    scores = (correlation(maps, truth, where) for maps in np.split(ecog, len(currents), axis=1))
    figures["from LWMN monopoles"] = dict(zip(currents, scores, strict=True))
    show(out, figures, counts, levels)
    return figures


def show(out, figures, counts, levels):
    figure, axes = plt.subplots(
        1, len(counts), figsize=(14, 4.2), sharey=True, squeeze=False, layout="constrained"
    )
    for ax, count in zip(axes[0], counts, strict=True):
        print(f"\n{f'{count} electrodes, noise:':26}" + "".join(f"{x:7.0%}" for x in levels))
        for name, scores in figures.items():
            row = [scores[count, level] for level in levels]
            print(f"{name:26}" + "".join(f"{value:7.3f}" for value in row))
            style = "o-" if name in IMAGERS else "s--"
            ax.semilogx(100 * np.array(levels), row, style, markersize=4, label=name)
        ax.lines[0].set(color="k", linewidth=5, alpha=0.3)
        ax.set(title=f"{count} electrodes", xlabel="noise (%)", ylim=(0.5, 1))
        ax.set_xticks(100 * np.array(levels), [f"{100 * level:g}" for level in levels])
    axes[0, 0].set_ylabel("median correlation with the true cortex")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right")
    figure.savefig(out / "compare_methods.png", dpi=100)


if __name__ == "__main__":
    run(main)
