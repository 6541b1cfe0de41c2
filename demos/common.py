"""The command line that every demo shares."""

import argparse
import sys
from pathlib import Path


def run(main):
    """Call a demo's ``main(out, small)`` with the options of the command line."""
    question = sys.modules[main.__module__].__doc__.splitlines()[0]
    parser = argparse.ArgumentParser(description=question)
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("out"), help="folder for pictures"
    )
    parser.add_argument("--small", action="store_true", help="coarser and quicker")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    main(options.output, options.small)
    print(f"The picture is in {options.output}.")
