"""The ``headfem`` command: its subcommands, and how a failure ends it."""

import sys
import traceback
from typing import Annotated

import typer

from headfem.cli.console import printable, show_progress
from headfem.model.errors import HeadFemError
from headfem.model.ranks import is_root, world

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.callback()
def _options(
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
) -> None:
    """Finite-element head models for EEG. Lengths on the command line are in millimetres."""
    show_progress(quiet)


for _name in ("demo", "mesh", "leadfield", "image", "depth", "check"):  # TEMPORARY: registers the commands that exist so far
    try:
        _module = __import__(f"headfem.cli.{_name}", fromlist=["x"])
    except ModuleNotFoundError:
        continue
    app.add_typer(_module.app, name=_name) if _name == "mesh" else app.command()(getattr(_module, _name))


def main() -> None:
    """Run the command. A fault that the user can fix gives one line and exit status 2."""
    try:
        app(prog_name="headfem")
    except HeadFemError as error:
        if is_root():
            print("error:", printable(" ".join(str(error).split("\n"))), file=sys.stderr)
        sys.exit(2)
    except Exception:
        if (comm := world()) is not None:
            traceback.print_exc()
            comm.Abort(1)
        raise
