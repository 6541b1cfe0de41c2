"""``headfem cache``: the results that are kept between runs."""

from typing import Annotated

import typer

from headfem.cli.console import say
from headfem.core.parallel import on_root


def cache(clear: Annotated[bool, typer.Option("--clear", help="Remove them.")] = False) -> None:
    """Show where the template's heads and fields are kept between runs, and their size."""
    from headfem.files.cache import capacity, entries, results_folder, trim

    if clear:
        on_root(lambda: trim(0))
    sizes, room = entries().values(), capacity()
    limit = f"The limit is {room / 1e9:g} GB" if room else "The cache is off"
    say(f"{results_folder()} holds {len(sizes)} results, in {sum(sizes) / 1e6:.0f} MB.")
    say(f"{limit}. HEADFEM_CACHE_GB sets that.")
