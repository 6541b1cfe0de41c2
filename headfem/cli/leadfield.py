"""``headfem leadfield``."""

from pathlib import Path
from typing import Annotated

import typer

from headfem.cli.console import say
from headfem.cli.options import CapInputs, grouped, spacing_in_metres

_SPACE, _SPACING = "volume", 7.0


@grouped
def leadfield(
    cap: CapInputs,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", help="NAME-fwd.fif for MNE; any other name for headfem.load."
        ),
    ],
    recording: Annotated[
        Path | None,
        typer.Argument(metavar="[RECORDING]", help="Gives the channels. Else --electrodes does."),
    ] = None,
    src: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="MNE's -src.fif, or a table of x, y, z in millimetres."),
    ] = None,
    space: Annotated[
        str, typer.Option(metavar="KIND", help="Without --src: sources in the volume or cortex.")
    ] = _SPACE,
    spacing: Annotated[float, typer.Option(metavar="MM", help="Between those sources.")] = _SPACING,
    mindist: Annotated[
        float, typer.Option(metavar="MM", help="Drop sources this close to the cortex.")
    ] = 0.0,
    order: Annotated[int, typer.Option(metavar="1|2", help="The degree of the elements.")] = 2,
    save_fields: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep the solved fields. As --head, they spare a solve."),
    ] = None,
) -> None:
    """Compute the gain of dipoles, as a forward solution for MNE."""
    from headfem.core.errors import HeadFemError, check_choice
    from headfem.files.archive import archive_kind
    from headfem.files.atomic import check_writable
    from headfem.files.foreign import is_fif
    from headfem.forward import mne_objects as adapter
    from headfem.forward.fields import ElectrodeFields, electrode_fields
    from headfem.forward.lead_field import lead_field
    from headfem.forward.mne_forward import usable_sources
    from headfem.pipelines import leadfield as files
    from headfem.pipelines.prepare import on_head
    from headfem.sensors.read import read_electrodes

    for path in filter(None, (output, save_fields)):
        check_writable(path)
    check_choice("--order", order, (1, 2))
    check_choice("--space", space, ("volume", "cortex"))
    step = spacing_in_metres(spacing)
    if src is not None and (space, spacing) != (_SPACE, _SPACING):
        raise HeadFemError("--src gives the sources. Leave --space and --spacing out.")
    matched = None if recording is None else files.recording_cap(recording, cap.electrodes)
    given = None if matched or cap.electrodes is None else read_electrodes(cap.electrodes)
    sources = None if src is None else files.read_sources(src)
    fields = None
    if cap.head is not None and archive_kind(cap.head) == "fields":
        if cap.tissues or cap.conductivities:
            raise HeadFemError("Solved fields keep their tissues. Give the head to change them.")
        if order != 2:
            raise HeadFemError("Solved fields keep their order. Give the head to change it.")
        fields = ElectrodeFields._load(cap.head)
    elif matched is None and given is None:
        raise HeadFemError("There are no electrodes. Give a recording, or --electrodes.")
    head = cap.load_head() if fields is None else fields.head

    if matched is not None:
        alignment = on_head(matched, head, **cap._aligning()).alignment
    else:
        alignment = cap.alignment(head, fields.electrodes if fields and not given else given)
    electrodes, trans = alignment.electrodes, cap.trans if alignment.method == "trans" else None
    to_mri = files.cap_to_head(alignment.transform, trans)
    if sources is None:
        sources = files.sources_in(head, space, step)
    positions = adapter.source_positions(sources, to_mri)
    kept = usable_sources(head, positions, mindist / 1e3)

    fields = fields or electrode_fields(head, electrodes, order=order)
    if save_fields is not None:
        fields.save(save_fields)
    field = lead_field(fields, electrodes, positions[kept])
    if is_fif(output):
        channels = electrodes.names if matched is None else matched.evoked.ch_names
        files.write_for_mne(output, field, channels, to_mri, sources, kept)
    else:
        field.save(output)
    say(f"Wrote the gain of {len(electrodes)} electrodes and {kept.sum():,} sources to {output}.")
