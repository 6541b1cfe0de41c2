"""Error, time and peak memory of headfem, MNE's BEM and OpenMEEG on the same work.

Each tool starts from the geometry and ends with the gain, in a new process with every core. Our
time includes meshing; forms are compiled beforehand. The real head needs HEADFEM_TEST_DATA.
"""

import argparse
import importlib.util
import os
import tempfile
from pathlib import Path

import numpy as np
from common import heading, measure, row, serve

import headfem as hf

RADII, SIGMA = (0.080, 0.086, 0.092), (0.33, 0.0042, 0.33)
LAYERS = ("inner_skull", "outer_skull", "outer_skin")


def work(case):
    """Electrodes, about 2000 sources, conductivities, and the true gain of the first sources."""
    if case == "spheres":
        electrodes = RADII[2] * hf.spiral_points(128)
        positions = np.vstack([e * RADII[0] * hf.spiral_points(670) for e in (0.9, 0.7, 0.5)])
        truth = hf.SphereModel(RADII, SIGMA).dipole_gain(electrodes, positions[:670])
        return electrodes, positions, SIGMA, truth
    stored = np.load(sample() / "derived/openmeeg_gain.npz")
    known = stored["positions"]
    deeper = 0.9 * known + 0.1 * known.mean(axis=0)
    return stored["electrodes"], np.vstack([known, deeper]), (0.3, 0.006, 0.3), stored["gain"]


def sample():
    return Path(os.environ["HEADFEM_TEST_DATA"], "mne-sample")


def errors(gain, truth):
    relative = hf.compare(gain[:, : truth.shape[1]], truth).relative
    return {"median": float(np.median(relative)), "worst": float(relative.max())}


def fem(case, resolution):
    electrodes, positions, sigma, truth = work(case)
    if case == "spheres":
        head = hf.mesh_spheres(hf.SphereModel(RADII, sigma), resolution)
    else:
        files = [sample() / f"subjects/sample/bem/{layer}.surf" for layer in LAYERS]
        head = hf.mesh_surfaces(files, conductivities=sigma, resolution=resolution)
    named = hf.Electrodes(map(str, range(len(electrodes))), electrodes)
    return errors(hf.lead_field(head, named, positions).gain, truth)


def bem(case, solver, level):
    import mne

    from headfem.io.forward import discrete_sources, info_at
    from headfem.model.surface import icosphere

    mne.set_log_level("error")
    electrodes, positions, sigma, truth = work(case)
    if case == "spheres":
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "ball/bem").mkdir(parents=True)
            for layer, radius in zip(LAYERS, RADII, strict=True):
                ball = icosphere(1e3 * radius, level)
                mne.write_surface(f"{folder}/ball/bem/{layer}.surf", ball.points, ball.triangles)
            surfaces = mne.make_bem_model("ball", None, sigma, folder)
    else:
        ico = None if level == 4 else level
        surfaces = mne.make_bem_model("sample", ico, sigma, sample() / "subjects")
    solution = mne.make_bem_solution(surfaces, solver=solver)
    info = info_at(tuple(map(str, range(len(electrodes)))), electrodes)
    src = discrete_sources(positions)
    forward = mne.make_forward_solution(info, None, src, solution, meg=False, n_jobs=-1)
    # A coarse skull can cut off a few sources.
    kept = forward["src"][0]["vertno"]
    gain = forward["sol"]["data"].reshape(len(electrodes), -1, 3)
    return errors(gain, truth[:, kept[kept < truth.shape[1]]])


def runs(case, finest):
    """Tool, setting, job and arguments. MNE's usual BEM comes first, as the yardstick."""
    vertices = {2: "162", 3: "642", 4: "2562"}
    for level in (4, 3):
        yield "MNE BEM", f"{vertices[level]} vertices a layer", bem, ("mne", level)
    if importlib.util.find_spec("openmeeg"):
        for level in (3, 4) if finest else (3,):
            yield "OpenMEEG", f"{vertices[level]} vertices a layer", bem, ("openmeeg", level)
    for resolution in ("coarse", "medium", "fine") if case == "spheres" else ("medium",):
        yield "headfem", resolution, fem, (resolution,)


def main():
    from matplotlib.figure import Figure

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("out"), help="folder for the plot"
    )
    parser.add_argument("--finest", action="store_true", help="add OpenMEEG's half-hour meshes")
    options = parser.parse_args()
    cases = {"spheres": "Three shells, against the series at eccentricity 0.9"}
    if os.environ.get("HEADFEM_TEST_DATA"):
        cases["sample"] = "MNE's sample head, against OpenMEEG's finest solution"
    else:
        print("HEADFEM_TEST_DATA is not set, so the real head is left out.")
    if not importlib.util.find_spec("openmeeg"):
        print("OpenMEEG is not installed, so it is left out: pip install '.[benchmarks]'")

    figure = Figure(figsize=(5.5 * len(cases), 4), layout="constrained")
    for ax, (case, title) in zip(
        figure.subplots(1, len(cases), squeeze=False)[0], cases.items(), strict=True
    ):
        measure(__file__, fem, case, "coarse")  # compiles the forms
        print(f"\n{title}")
        heading("tool", "setting", "median %", "worst %", "seconds", "speed against MNE", "GB")
        lines, yardstick = {}, None
        for tool, setting, job, arguments in runs(case, options.finest):
            r = measure(__file__, job, case, *arguments)
            yardstick = yardstick or r["seconds"]
            figures = 100 * r["median"], 100 * r["worst"], r["seconds"], yardstick / r["seconds"]
            row(tool, setting, *(f"{x:.3g}" for x in figures), f"{r['gigabytes']:.1f}")
            lines.setdefault(tool, []).append((r["seconds"], 100 * r["median"]))
        for tool, points in lines.items():
            ax.loglog(*np.transpose(points), "o-", label=tool)
        ax.set(xlabel="Time (s)", ylabel="Median error (%)", ylim=(0.01, 20))
        ax.set_xlim(left=1)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
        ax.set_title(title, fontsize=10)
        ax.grid(which="both", alpha=0.3)
        ax.legend()
    options.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.output / "peers.png", dpi=110)


if __name__ == "__main__":
    serve(main)
