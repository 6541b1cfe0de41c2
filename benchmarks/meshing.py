"""Real heads, each through one command to a lead field: python benchmarks/meshing.py [WORD...]

Needs the folder of outside data in HEADFEM_TEST_DATA. Words choose among the heads.
"""

import os
import resource
import sys
import tempfile
import time
from pathlib import Path

from common import heading, measure, row, serve

CAP, FITTED = "--electrodes electrodes/standard_1020.elc", "--electrodes biosemi64"
HEADS = {
    "Colin27, 3 tissues": f"colin27/colin27_fieldtrip_3tissue.nii.gz --tissues fieldtrip {CAP}",
    "Colin27, 6 tissues": f"colin27/colin27_mcx_6tissue.nii.gz --tissues mcx {CAP}",
    "USC 19.5, 6 tissues": f"usc-19-5/usc19-5_6tissue.nii.gz --tissues mcx {FITTED}",
    "MNE sample": "mne-sample/subjects/sample --electrodes mne-sample/sample_mri_montage.elc",
    "OpenMEEG head": (
        "openmeeg-head/head_model.geom --electrodes openmeeg-head/eeg_channels_locations.txt"
    ),
    "DUNEuro sphere": (
        "duneuro-sphere/test_sphere_tet.msh --tissues duneuro "
        "--conductivities duneuro-sphere/test_sphere_tet.cond "
        "--electrodes duneuro-sphere/test_sphere_electrodes.txt"
    ),
    **{
        f"SimNIBS {name}": f"simnibs-sphere/{name}.msh --tissues 3=brain,4=skull,5=scalp {FITTED}"
        for name in ("sphere3", "sphere3_v4_1_ascii", "sphere3_v4_1_binary")
    },
}


def lead_field(arguments):
    """Run ``headfem leadfield --head ...``, and note what the head alone took."""
    import headfem as hf
    from headfem.cli.main import app
    from headfem.pipelines.inputs import Anatomy

    figures, open_head = {}, Anatomy.open_head

    def watched(*given):
        start = time.perf_counter()
        head = open_head(*given)
        figures["meshing"] = time.perf_counter() - start
        figures["memory"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        figures["cells"] = len(head.cells)
        return head

    Anatomy.open_head = watched
    os.chdir(os.environ["HEADFEM_TEST_DATA"])
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "gain.npz"
        command = ["--quiet", "leadfield", "--head", *arguments.split(), "-o", str(out)]
        app(command, standalone_mode=False)
        return {**figures, "gain": "{} x {}".format(*hf.load(out).gain.shape)}


def main():
    if "HEADFEM_TEST_DATA" not in os.environ:
        sys.exit("Set HEADFEM_TEST_DATA to the folder of outside data.")
    heading("head", "cells", "meshing", "its memory", "electrodes x sources", "in all", "memory")
    for name, arguments in HEADS.items():
        if not sys.argv[1:] or any(word.lower() in name.lower() for word in sys.argv[1:]):
            got = measure(__file__, lead_field, arguments)
            mesh = f"{got['cells']:,}", f"{got['meshing']:.1f} s", f"{got['memory']:.2f} GB"
            row(name, *mesh, got["gain"], f"{got['seconds']:.0f} s", f"{got['gigabytes']:.2f} GB")


if __name__ == "__main__":
    serve(main)
