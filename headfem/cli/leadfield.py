"""``headfem leadfield``."""

from pathlib import Path
from typing import Annotated

import typer

from headfem.cli.console import say
from headfem.cli.options import CapInputs, grouped, spacing_in_metres
from headfem.core.errors import HeadFemError, check_choice
from headfem.files.atomic import check_writable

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
    from headfem.pipelines.leadfield import Sources, write_lead_field

    for path in filter(None, (output, save_fields)):
        check_writable(path)
    check_choice("--order", order, (1, 2))
    check_choice("--space", space, ("volume", "cortex"))
    step = spacing_in_metres(spacing)
    if src is not None and (space, spacing) != (_SPACE, _SPACING):
        raise HeadFemError("--src gives the sources. Leave --space and --spacing out.")
    wanted = Sources(file=src, kind=space, spacing=step, mindist=mindist / 1e3)
    field = write_lead_field(
        cap.anatomy(), recording, wanted, output, order=order, fields_file=save_fields
    )
    sizes = f"{len(field.electrodes)} electrodes and {len(field.positions):,} sources"
    say(f"Wrote the gain of {sizes} to {output}.")
