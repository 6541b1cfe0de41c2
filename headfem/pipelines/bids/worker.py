"""Image one subject's recordings. This runs as a process of its own, which ``processes`` starts."""

import logging
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from headfem.core.errors import HeadFemError
from headfem.core.log import collected_notes, log
from headfem.imaging.cortex.image import CorticalImage
from headfem.pipelines.bids.caps import SubjectAnatomy
from headfem.pipelines.bids.heads import TISSUES, Heads, head_folder
from headfem.pipelines.bids.plan import Job
from headfem.pipelines.bids.records import RECORD, name_in, write_failure, write_record
from headfem.pipelines.bids.scans import KINDS
from headfem.pipelines.bids.study import Study
from headfem.pipelines.bids.template_space import to_template
from headfem.pipelines.image import image_recording
from headfem.pipelines.inputs import Inputs
from headfem.pipelines.long_image import LONG
from headfem.recordings.events import find_events
from headfem.recordings.read import opened
from headfem.sensors.listing import read_cap

_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_GRACE = 10  # s to clear up in


def image_subject(study: Study, jobs: list[Job]) -> None:
    """Leave results or a failure in each job's folder."""
    heads = Heads(study, jobs[0].recording.subject)
    for job in jobs:
        log.info("Imaging %s", job.recording.name)
        try:
            _image(study, job, heads)
        except HeadFemError as error:
            write_failure(job.folder, error)
        except MemoryError:
            write_failure(job.folder, "The memory ran out. Give fewer --jobs, or a coarser head.")
        except Exception as error:
            traceback.print_exc()
            write_failure(job.folder, f"A fault in headfem ({error!r}). Please report it.")


def _image(study: Study, job: Job, heads: Heads) -> None:
    scan, table, averaging = job.scan, job.cap.table, study.averaging
    with collected_notes(shown=False) as remarks:  # they are repeated where the report hears them
        cap = study.electrodes if table is None else read_cap(table, sidecar=job.cap.sidecar)
    remarks += [scan.remark] if scan.remark else []
    if job.event is not None:
        averaging = replace(averaging, event=job.event)
        remarks.append(f"No event was named, so {job.event!r}, the task's commonest, is used.")
    elif not (study.desc or averaging.window):
        _check_events(job.recording.path, study.unit)
    anatomy = SubjectAnatomy(
        mri=scan.source if scan.kind == "t1" else None,  # these two name the head in the report
        head=scan.source if scan.kind == "freesurfer" else None,
        electrodes=cap,
        align=study.align,
        heads=heads,
        origin=scan,
        session=job.recording.session,
        frame=job.cap.frame() if cap is not None else "captrak",  # MNE's frame for a recording
        remarks=remarks,
    )

    def extra(stage: Path, image: CorticalImage) -> dict[str, dict[str, Any]]:
        matrix, route = to_template(heads.of(scan), scan.kind)
        sites = "standard sites" if anatomy.used["standard"] else "the recording's own"
        used = {
            "head": KINDS[scan.kind],
            "head_source": name_in(study.root, scan.source) if scan.source else "fsaverage",
            "electrodes": name_in(study.root, table) if table else study.electrodes or sites,
            "landmarks": "the T1's sidecar" if anatomy.used["landmarks"] else "the head's own",
            "to_template": route,
        }
        picture = head_folder(study, job.recording.subject, scan) / TISSUES
        facts = {
            "anatomy": used,
            "tissues": name_in(study.out, picture) if scan.source else None,
            "to_template": matrix.tolist(),
            "peak_to_baseline": _peak_to_baseline(image),
        }
        write_record(stage / RECORD, job.record | facts)  # so it appears along with the results
        return {"anatomy": used}

    inputs = Inputs(
        recording=job.recording.path, averaging=averaging, unit=study.unit, anatomy=anatomy
    )
    image_recording(inputs, study.imaging, job.folder, options=study.options, extra=extra)


def _check_events(path: Path, unit: str | None) -> None:
    """Imaging every sample of a study's resting recordings, unasked, would fill the disk."""
    with collected_notes(shown=False):
        raw = opened(path, None, unit)[0]
    if getattr(raw, "n_times", 0) > LONG and not find_events(raw):
        raise HeadFemError(
            f"{path.name} has no events to average. Add its events.tsv, choose other recordings "
            "with --task, or give --continuous and a --window."
        )


def _peak_to_baseline(image: CorticalImage) -> float | None:
    """The greatest global field power, over its root mean square before time zero."""
    power = (image.data**2).mean(axis=0)
    before = power[np.asarray(image.times) < 0]
    return round(float(np.sqrt(power.max() / before.mean())), 1) if before.any() else None


def _end_with_parent() -> None:
    """The parent holds standard input open for as long as it lives."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE)
    os._exit(1)


def _interrupt(*_: Any) -> None:
    """Unwind once, so that a second signal does not cut the clearing up short."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt  # readers' errors are caught widely, and SystemExit with them


def _main() -> None:
    for number in _SIGNALS:
        signal.signal(number, _interrupt)
    study, jobs, level = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()

    class Lines(logging.Formatter):
        def format(self, record: logging.LogRecord) -> str:
            mark = "note: " if record.levelno >= logging.WARNING else ""
            line = f"[{jobs[0].recording.subject}] {mark}{record.getMessage()}"
            return "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)

    log.handlers = [logging.StreamHandler()]
    log.handlers[0].setFormatter(Lines())
    log.setLevel(max(level, logging.INFO))
    image_subject(study, jobs)


if __name__ == "__main__":
    try:
        _main()
    except KeyboardInterrupt:
        sys.exit(130)
