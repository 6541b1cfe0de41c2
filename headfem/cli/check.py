"""``headfem check``: what files hold, and what is wrong with them."""

from pathlib import Path
from typing import Annotated

import typer

from headfem.cli.console import say, show_progress
from headfem.cli.mesh import Numbering, Unit
from headfem.cli.parse import parse_numbering, parse_unit
from headfem.core.errors import HeadFemError
from headfem.core.parallel import on_root
from headfem.files.atomic import check_writable, staged_file


def check(
    files: Annotated[
        list[Path],
        typer.Argument(help="Heads, meshes, surfaces, label volumes, caps, recordings or results."),
    ],
    tissues: Numbering = None,
    unit: Unit = None,
    trans: Annotated[Path | None, typer.Option(help="From the cap's frame to the head's.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A picture of slices and the cap: .png, or a folder."),
    ] = None,
) -> None:
    """Say what files hold and what is wrong with them. A cap is measured against a head."""
    from headfem.drawing.figures import write_figure
    from headfem.pipelines.check import Check

    if output is not None:
        if output.suffix.lower() not in (".png", ".pdf", ".svg"):
            output = output / "check.png"
        check_writable(output)

    show_progress(quiet=True)

    def run() -> None:
        checker, faults = Check(parse_numbering(tissues), parse_unit(unit), trans), []
        for finding in checker.run(files):
            rows = finding.facts + ([("WRONG", finding.fault)] if finding.fault else [])
            width = max((len(label) for label, _ in rows), default=0)
            say("\n".join([finding.name, *(f"  {label:<{width}}  {text}" for label, text in rows)]))
            faults += [finding.fault] if finding.fault else []
        if checker.picture is not None and output is not None:
            with staged_file(output) as temporary:
                write_figure(checker.picture(), temporary)
            say(f"The picture is in {output}.")
        elif checker.picture is not None:
            say("For a picture, add -o check.png.")
        elif output is not None:
            say("There is no head among the files, so there is no picture.")
        if faults:
            more = f" ({len(faults) - 1} more faults are listed above.)" if faults[1:] else ""
            raise HeadFemError(faults[0] + more)

    on_root(run)
