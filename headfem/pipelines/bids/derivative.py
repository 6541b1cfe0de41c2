"""The output folder as a BIDS derivative dataset."""

import tempfile
from pathlib import Path

import headfem
from headfem.core.errors import HeadFemError
from headfem.files.atomic import check_writable, staged_folder
from headfem.files.foreign import through_mne
from headfem.files.text import read_json
from headfem.pipelines.bids.study import Study
from headfem.pipelines.summary import write_json

_DESCRIPTION = "dataset_description.json"
# BIDS has no names yet for heads or cortical potentials.
_UNSPECIFIED = ("index.html", "quality.*", "group/", "**/anat/sub-*/", "**/[em]eg/sub-*/")


def check_output(study: Study) -> None:
    """Refuse a folder in which the results would replace or join somebody else's files."""
    root, out = study.root.resolve(), study.out.resolve()
    advice = f"Give a folder of its own, such as {study.root / 'derivatives/headfem'}."
    if out == root or (out.is_relative_to(root) and out.relative_to(root).parts[0][:4] == "sub-"):
        raise HeadFemError(f"{study.out} would mix results with the raw data. {advice}")
    check_writable(study.out, folder=True)
    if (out / _DESCRIPTION).exists():
        try:
            ours = read_json(out / _DESCRIPTION)["GeneratedBy"][0]["Name"] == "headfem"
        except (LookupError, TypeError):
            ours = False
        if not ours:
            raise HeadFemError(f"{study.out} holds a dataset that headfem did not make. {advice}")


def describe_derivative(study: Study) -> None:
    """Write dataset_description.json and .bidsignore. Each result has its own settings."""
    from mne_bids import make_dataset_description

    maker = {
        "Name": "headfem",
        "Version": headfem.__version__,
        "Description": "Each result's record.json and summary.json give its inputs and settings.",
    }
    with tempfile.TemporaryDirectory() as scratch, staged_folder(study.out) as stage:
        with through_mne("describe the results", "Check the temporary folder."):
            make_dataset_description(  # apart, since it may leave a lock file
                path=scratch,
                name="Cortical potentials by headfem",
                dataset_type="derivative",
                generated_by=[maker],
                source_datasets=[{"URL": study.root.as_uri()}],
            )
        facts = read_json(Path(scratch, _DESCRIPTION))
        facts.pop("Authors", None)  # placeholders
        write_json(stage / _DESCRIPTION, facts)
        (stage / ".bidsignore").write_text("\n".join(_UNSPECIFIED) + "\n")
