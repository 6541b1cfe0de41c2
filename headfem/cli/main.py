"""The ``headfem`` command: its subcommands, and how a failure ends it."""

import sys
from typing import Annotated, NoReturn

import typer

from headfem.cli.console import printable, show_progress
from headfem.model.errors import HeadFemError
from headfem.model.ranks import end_all_ranks, end_together_on_failure, world

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.callback()
def _options(
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
) -> None:
    """Finite-element head models for EEG. Lengths on the command line are in millimetres."""
    show_progress(quiet)


for _name in (
    "demo",
    "mesh",
    "leadfield",
    "image",
    "depth",
    "check",
):  # TEMPORARY: registers the commands that exist so far
    try:
        _module = __import__(f"headfem.cli.{_name}", fromlist=["x"])
    except ModuleNotFoundError:
        continue
    app.add_typer(_module.app, name=_name) if _name == "mesh" else app.command()(
        getattr(_module, _name)
    )


def main() -> None:
    """Run the command. A fault that the user can fix gives one line and exit status 2."""
    end_together_on_failure()
    try:
        app(prog_name="headfem")
    except HeadFemError as error:
        _end(f"error: {' '.join(str(error).splitlines())}", 2)
    except MemoryError:
        _end("error: The memory ran out. Use a coarser head, or fewer channels or samples.", 2)


def _end(message: str, status: int) -> NoReturn:
    if world() is not None:
        end_all_ranks(printable(message), status)
    print(printable(message), file=sys.stderr)
    sys.exit(status)
