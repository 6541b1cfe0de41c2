"""Does the generalized inverse separate on the cortex what the scalp merges? (Shimoliunas 1994)

The samples are s = (T - T₀) u, against one reference electrode. The restoration is the u of least
∫ u² that explains them: the Moore-Penrose inverse, weighted by area.

The paper gives the electrodes and the sources' directions, but neither its layers' values nor the
sources' depth: those are ours. Data come from the exact series, and T from finite elements.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import run
from scipy.spatial import KDTree

import headfem as hf

MODEL = hf.SphereModel(
    radii=(0.080, 0.082, 0.0835, 0.0855, 0.087, 0.094),
    conductivities=(0.33, 1.79, 0.0064, 0.0287, 0.0064, 0.33),
)
RINGS = {0: 1, 15: 6, 30: 12, 45: 17, 60: 20, 75: 23, 90: 1}  # the last is the reference
CASES = {  # polar angle and azimuth of each radial dipole, in degrees
    "one at 0°": [(0, 0)],
    "one at 30°": [(30, 0)],
    "two at 0° and 30°": [(0, 0), (30, 0)],
    "two at 30° and 60°": [(30, 0), (60, 0)],
    "five": [(0, 0), (30, 0), (30, 90), (30, 180), (30, 270)],
}


def directions(angles):
    polar, azimuth = np.radians(angles).T
    return np.column_stack(
        [np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]
    )


def cap():
    angles = [(polar, 360 * k / count) for polar, count in RINGS.items() for k in range(count)]
    return hf.Electrodes([f"E{i}" for i in range(len(angles))], 0.094 * directions(angles))


def exact(points, sources):
    """The potential of radial dipoles of 10 nA·m, 70 mm from the centre."""
    outward = directions(sources)
    return np.einsum("psk,sk->p", MODEL.dipole_gain(points, 0.07 * outward), 1e-8 * outward)


def meridian(sources):
    """Directions from 10° before the first of two sources to 10° after the second."""
    return directions([(polar, 0) for polar in np.linspace(-10, 40, 51) + sources[0][0]])


def dip(profile):
    """How far the valley between two sources lies under the lower peak, as a share of it."""
    left, right = profile[:26].argmax(), 25 + profile[25:].argmax()
    return 1 - profile[left : right + 1].min() / min(profile[left], profile[right])


def restored_dip(cortex, potential, sources):
    zero_mean = potential - np.average(potential, weights=cortex.areas)  # as the series has
    return dip(cortex.sampler(0.08 * meridian(sources)) @ zero_mean)


def peaks(points, values):
    """Directions of the maxima within 10° that rise over a third of the map's height."""
    unit = points / np.linalg.norm(points, axis=1, keepdims=True)
    high = np.flatnonzero(values - np.median(values) > (values.max() - np.median(values)) / 3)
    near = KDTree(unit).query_ball_point(unit[high], np.radians(10))
    return unit[
        [i for i, others in zip(high, near, strict=True) if values[i] >= values[others].max()]
    ]


def main(out, small=False):
    head, electrodes = hf.mesh_spheres(MODEL, "coarse" if small else "medium"), cap()
    imager = hf.cortical_imager(head, electrodes, method="pinv")
    cortex, scalp, figures = head.cortex, head.scalp, {}
    cases = list(CASES.items())[2 if small else 0 :: 2 if small else 1]
    figure, axes = plt.subplots(len(cases), 4, figsize=(12, 3.3 * len(cases)), layout="constrained")
    for row, (name, sources) in zip(axes, cases, strict=True):
        samples = exact(electrodes.positions, sources)
        image = imager.apply(samples - samples[-1])
        truth, outside = exact(cortex.points, sources), exact(scalp.points, sources)
        restored = image.potential + samples.mean()
        limits = (-truth.max(), truth.max())
        hf.plot_surface(cortex, truth, ax=row[0], limits=limits, title=f"True cortex: {name}")
        hf.plot_surface(
            cortex, restored, ax=row[1], limits=limits, covered=image.covered, title="Restored"
        )
        hf.plot_surface(scalp, outside, ax=row[2], title="True scalp")
        nearest = KDTree(electrodes.positions).query(scalp.points)[1]
        hf.plot_surface(scalp, samples[nearest], ax=row[3], electrodes=electrodes, title="Samples")

        found = peaks(cortex.points, restored)
        miss = np.degrees(np.arccos(np.minimum((directions(sources) @ found.T).max(axis=1), 1)))
        figures[name] = {
            "peaks": len(found),
            "scalp peaks": len(peaks(scalp.points, outside)),
            "miss": miss.max(),
        }
        print(
            f"{name}: {len(found)} restored peaks (paper: {len(sources)}), at most "
            f"{miss.max():.1f}° off; {figures[name]['scalp peaks']} on the scalp (paper: 1)"
        )
        if len(sources) == 2:
            figures[name] |= {
                "scalp dip": dip(exact(0.094 * meridian(sources), sources)),
                "true dip": dip(exact(0.080 * meridian(sources), sources)),
                "restored dip": restored_dip(cortex, restored, sources),
            }
            dips = (f"{key} {value:.0%}" for key, value in figures[name].items() if "dip" in key)
            print(f"    {', '.join(dips)} (the paper shows pictures only)")
    figure.savefig(out / "shimoliunas_restoration.png", dpi=90)
    return figures


if __name__ == "__main__":
    run(main)
