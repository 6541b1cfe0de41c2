"""The C compiler, and what to tell a user who lacks it."""

import os
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

from headfem.core.parallel import cache_folder


def c_compiler() -> list[str]:
    """The command that Python itself would compile C with."""
    return shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")


def why_not_compiled(error: Exception) -> str:
    """The likely cause of a failed compilation, and its remedy."""
    compiler, folder, remedy = c_compiler()[0], cache_folder(), _how_to_get_a_compiler()
    if shutil.which(compiler) is None:
        return f"Forms compile at run time, and the C compiler {compiler} is missing. {remedy}"
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        return f"Forms compile at run time, and Python's headers are missing. {remedy}"
    return (
        f"A form did not compile ({' '.join(str(error).split())[:200]}). Check that the disk of "
        f"{folder} has room, or delete that folder. {remedy}"
    )


def _how_to_get_a_compiler() -> str:
    if Path(sys.prefix, "conda-meta").is_dir():
        # conda's Python compiles with conda's compiler, which only activation puts on the path.
        tools = "xcode-select --install; " if sys.platform == "darwin" else ""
        return (
            f"With conda: {tools}conda install -c conda-forge c-compiler, and then "
            f"conda activate {sys.prefix}"
        )
    return "On Debian or Ubuntu: apt-get install gcc libc6-dev python3-dev"
