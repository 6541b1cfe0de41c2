"""The work that benchmarks/peers.py gives to every tool, and its true gain.

A case is a folder of three FreeSurfer surfaces and a dict: ``electrodes`` and ``positions`` in m,
``sigma`` in S/m, and ``gain`` (electrodes, the first sources, 3) in V/(A·m).
"""

import hashlib
import importlib.metadata
import importlib.util
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import headfem as hf

SPHERES = hf.SphereModel((0.080, 0.086, 0.092), (0.33, 0.0042, 0.33))
SAMPLE_SIGMA = (0.3, 0.006, 0.3)  # MNE's defaults
LAYERS = ("inner_skull", "outer_skull", "outer_skin")
MONTAGE = "sample_mri_montage.elc"
MINDIST = 0.005  # from the inner skull, as in MNE's tutorial on the forward solution
FULL = 4  # the icosahedral level of the sample's own surfaces


def vertices(level):
    return 10 * 4**level + 2


def surface_files(folder):
    return [Path(folder, f"subjects/sample/bem/{layer}.surf") for layer in LAYERS]


def problem(case):
    """The Info and the source space that MNE's ``make_forward_solution`` and ours take."""
    from headfem.forward.mne_objects import discrete_sources, info_at

    names = tuple(map(str, range(len(case["electrodes"]))))
    return info_at(names, case["electrodes"]), discrete_sources(case["positions"])


def bem_gain(folder, case, solver, level):
    """A three-layer BEM's gain through MNE: of the sample in ``folder``, or else of spheres."""
    import mne

    from headfem.geometry.surface import icosphere

    mne.set_log_level("error")
    electrodes, positions, sigma = case["electrodes"], case["positions"], case["sigma"]
    if folder:
        ico = None if level == FULL else level
        surfaces = mne.make_bem_model("sample", ico, sigma, Path(folder, "subjects"))
    else:
        with tempfile.TemporaryDirectory() as subjects:
            Path(subjects, "ball/bem").mkdir(parents=True)
            for layer, radius in zip(LAYERS, SPHERES.radii, strict=True):
                ball = icosphere(1e3 * radius, level)
                mne.write_surface(f"{subjects}/ball/bem/{layer}.surf", ball.points, ball.triangles)
            surfaces = mne.make_bem_model("ball", None, sigma, subjects)
    solution = mne.make_bem_solution(surfaces, solver=solver)
    info, src = problem(case)
    forward = mne.make_forward_solution(info, None, src, solution, meg=False, n_jobs=-1)
    if lost := len(positions) - forward["nsource"]:
        sys.exit(f"{lost} sources lie outside the skull of {vertices(level)} vertices.")
    return forward["sol"]["data"].reshape(len(electrodes), -1, 3)


def spheres(count):
    """``count`` sources at each of three eccentricities. The series judges the outermost."""
    electrodes = SPHERES.radii[-1] * hf.spiral_points(128)
    positions = np.vstack([e * SPHERES.radii[0] * hf.spiral_points(count) for e in (0.9, 0.7, 0.5)])
    gain = SPHERES.dipole_gain(electrodes, positions[:count])
    sigma = np.array(SPHERES.conductivities)
    return {"electrodes": electrodes, "positions": positions, "sigma": sigma, "gain": gain}


def sample(folder, spacing, level, cache):
    """MNE's sample head with a grid of this spacing in m, solved by OpenMEEG at this level."""
    import mne

    skull, _, scalp = _surfaces(folder)
    montage = mne.channels.read_custom_montage(_needed(Path(folder, MONTAGE)), head_size=None)
    places = montage.get_positions()["ch_pos"]
    del places["EEG 000"]  # the reference, which is not a channel
    boundary = {"rr": 1e3 * skull.points, "tris": skull.triangles}
    grid = mne.setup_volume_source_space(
        pos=1e3 * spacing, surface=boundary, mindist=0, verbose="error"
    )[0]
    positions = grid["rr"][grid["vertno"]]
    case = {
        "electrodes": scalp.project(np.array(list(places.values()))).points.round(7),
        "positions": positions[_clear_of(skull, positions)].round(7),
        "sigma": np.array(SAMPLE_SIGMA),
    }
    return case | {"gain": reference(folder, case, level, cache)}


def stored_sample(folder, path):
    """The same head with the electrodes, sources and gain of a stored solution."""
    stored = np.load(_needed(path))
    kept = _clear_of(_surfaces(folder)[0], stored["positions"])
    return {
        "electrodes": stored["electrodes"],
        "positions": stored["positions"][kept],
        "sigma": np.array(SAMPLE_SIGMA),
        "gain": stored["gain"][:, kept],
    }


def reference(folder, case, level, cache):
    """OpenMEEG's gain, kept in the folder ``cache`` under a hash of all that it depends on."""
    if not importlib.util.find_spec("openmeeg"):
        sys.exit("The reference needs OpenMEEG: pip install '.[benchmarks]', or give --reference.")
    key = hashlib.sha256(f"{level} {importlib.metadata.version('openmeeg')}".encode())
    for file in surface_files(folder):
        key.update(file.read_bytes())
    for name in ("electrodes", "positions", "sigma"):
        key.update(case[name].tobytes())
    path = cache / f"openmeeg-{key.hexdigest()[:16]}.npz"
    if not path.exists():
        wait = " This may take half an hour." * (level == FULL)
        print(f"OpenMEEG solves the reference once, into {path}.{wait}", file=sys.stderr)
        start, partial = time.perf_counter(), path.with_suffix(".part.npz")
        np.savez(partial, **case, gain=bem_gain(folder, case, "openmeeg", level))
        partial.replace(path)
        print(f"The reference took {time.perf_counter() - start:.0f} s.", file=sys.stderr)
    return np.load(path)["gain"]


def _needed(path):
    if not path.is_file():
        sys.exit(f"There is no file {path}. docs/accuracy.md says which files are needed.")
    return path


def _surfaces(folder):
    import mne

    read = (mne.read_surface(_needed(file)) for file in surface_files(folder))
    return [hf.Surface(points / 1e3, triangles) for points, triangles in read]


def _clear_of(skull, positions):
    return np.abs(skull.project(positions).distances) >= MINDIST
