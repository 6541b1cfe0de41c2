"""The ``headfem`` command: its subcommands, and how a failure ends it."""

import atexit
import gc
import signal
import sys
from typing import Annotated, NoReturn

import typer

from headfem import __version__
from headfem.cli import mesh
from headfem.cli.bids import bids
from headfem.cli.cache import cache
from headfem.cli.check import check
from headfem.cli.console import printable, say, show_progress
from headfem.cli.demo import demo
from headfem.cli.depth import depth
from headfem.cli.dipoles import dipoles
from headfem.cli.image import image
from headfem.cli.leadfield import leadfield
from headfem.cli.stimulate import stimulate
from headfem.core.errors import HeadFemError
from headfem.core.memory import reuse_freed_memory
from headfem.core.parallel import end_all_ranks, end_together_on_failure, world
from headfem.core.signals import heeded

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _version(asked: bool) -> None:
    if asked:
        say(f"headfem {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Finite-element head models for EEG. Lengths on the command line are in millimetres."""
    show_progress(quiet)


app.command()(demo)
app.add_typer(mesh.app, name="mesh")
for _command in (image, bids, leadfield, dipoles, depth, stimulate, check, cache):
    app.command()(_command)


def main() -> None:
    """Run the command. A fault that the user can fix gives one line and exit status 2."""
    end_together_on_failure()
    for number in heeded(signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: sys.exit(128 + number))  # cleans up on the way
    # Most objects are the libraries' own and never die. Searching them took a fifth of a short job.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    reuse_freed_memory()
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
