"""From a segmented MRI and a cap in its frame to an image, in one command."""

import json
import subprocess
import sys

import numpy as np

import headfem as hf


def test_a_dipole_in_colin27_shows_on_the_cortex_above_it(data, tmp_path):
    volume = data / "colin27/colin27_fieldtrip_3tissue.nii.gz"
    file = data / "electrodes/standard_1020.elc"
    head = hf.mesh_labels(volume, "fieldtrip", resolution=0.012)
    head.save(tmp_path / "colin.head")
    cap = hf.read_electrodes(file)
    seated = hf.align_electrodes(head, cap)
    assert seated.method == "as given" and np.median(seated.distances) < 0.001

    # The data come from spheres round the brain's centre, not from this mesh.
    centre, cap = np.array([0, -0.018, 0.008]), cap.pick(cap.names[:84:2])
    rays = (cap.positions - centre) / np.linalg.norm(cap.positions - centre, axis=1)[:, None]
    axis = np.array([-0.6, 0, 0.8])
    model = hf.SphereModel((0.080, 0.086, 0.092), (0.33, 0.01, 0.43))
    microvolts = 1e-2 * model.dipole_gain(0.092 * rays, [0.06 * axis])[:, 0] @ axis
    header = ",".join(["time (ms)", *(f"{name} (uV)" for name in cap.names)])
    rows = [[10 * i, *(i * microvolts)] for i in range(3)]
    np.savetxt(tmp_path / "erp.csv", rows, delimiter=",", header=header, comments="")

    words = "image", "erp.csv", "--head", "colin.head", "--electrodes", file
    command = [sys.executable, "-m", "headfem", *words, "-o", "out"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["electrodes"]["count"] == len(cap)
    peak = np.array(summary["cortex"]["highest_position_mm"]) / 1e3 - centre
    assert peak @ axis / np.linalg.norm(peak) > np.cos(np.radians(12))
