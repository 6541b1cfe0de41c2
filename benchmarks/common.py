"""Run one job in a process of its own, for its wall time and peak memory."""

import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path


def cache_bytecode(folder):
    """Let every job keep Python's compiled modules, even where the environment forbids that."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PYTHONPYCACHEPREFIX"] = str(Path(folder, "bytecode").resolve())


def measure(script, job, *arguments, threads=None, ranks=1, **variables):
    """Call ``job(*arguments)`` of a script that ends in ``serve``. Returns the job's own figures,
    with its ``seconds``, those of the whole ``process``, and ``gigabytes`` (summed over the ranks).
    The cache of results is off, unless the environment's ``variables`` say otherwise."""
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)]
    command = [sys.executable, script, "--job", json.dumps([job.__name__, *arguments])]
    environment = {**os.environ, "OMP_NUM_THREADS": str(threads or os.cpu_count() // ranks)}
    environment |= {"HEADFEM_CACHE_GB": "0", **variables}
    start = time.perf_counter()
    done = subprocess.run(
        launcher * (ranks > 1) + command, env=environment, stdout=subprocess.PIPE, check=True
    )
    results = [json.loads(line[7:]) for line in done.stdout.splitlines() if line[:7] == b"RESULT "]
    return {
        **results[0],
        "process": time.perf_counter() - start,
        "seconds": max(result["seconds"] for result in results),
        "gigabytes": sum(result["gigabytes"] for result in results),
    }


def serve(main):
    """Run the job that ``measure`` asked for, or else the script's ``main``."""
    if sys.argv[1:2] != ["--job"]:
        return main()
    name, *arguments = json.loads(sys.argv[2])
    start = time.perf_counter()
    result = getattr(sys.modules["__main__"], name)(*arguments)
    result["seconds"] = time.perf_counter() - start
    # Not getrusage, whose peak starts at that of the parent process.
    peak = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    result["gigabytes"] = int(peak[1]) * 1024 / 1e9
    os.write(1, f"\nRESULT {json.dumps(result)}\n".encode())


def rounded(value):
    """Two significant digits, but every digit of a whole number."""
    return f"{value:.0f}" if value >= 9.95 else f"{value:#.2g}"


def row(*cells):
    """Print one row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells):
    """Start a Markdown table."""
    print()
    row(*cells)
    print("|" + "---|" * len(cells), flush=True)
