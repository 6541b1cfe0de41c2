"""Run the Dockerfile's own steps in a chroot, where there is no Docker engine. Needs root.

debootstrap --variant=minbase trixie ROOT
python tools/rehearse_dockerfile.py ROOT build
python tools/rehearse_dockerfile.py ROOT run [ARGUMENTS]     # writes to ROOT/work
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
CERTIFICATES = "/etc/ssl/certs/ca-certificates.crt"


def inside(root, state, command):
    """Run a command as the image's user. Its mounts are private, and end with it."""
    mounts = 'for m in proc sys dev; do mount --rbind /$m "$0/$m"; done; exec "$@"'
    variables = [f"{name}={value}" for name, value in state["ENV"].items()]
    chroot = ["chroot", f"--userspec={state['USER']}", root]
    clean = ["env", "-i", "-C", state["WORKDIR"], *variables]
    subprocess.run(
        ["unshare", "-m", "sh", "-ec", mounts, root, *chroot, *clean, *command], check=True
    )


def copy(sources, target):
    for source in (CHECKOUT / name for name in sources):
        if source.is_dir():
            ignore = shutil.ignore_patterns("__pycache__")
            shutil.copytree(source, target, dirs_exist_ok=True, ignore=ignore)
        else:
            shutil.copy(source, target)


def main(root, verb, *arguments):
    # pip must trust what the host trusts, in case a proxy stands between.
    shutil.copy(CERTIFICATES, f"{root}/host.crt")
    variables = {"PATH": os.defpath + ":/sbin:/usr/sbin", "PIP_CERT": "/host.crt"}
    state = {"ENV": variables, "USER": "root", "WORKDIR": "/"}
    lines = (CHECKOUT / "Dockerfile").read_text().replace("\\\n", " ").splitlines()
    for word, rest in (line.split(None, 1) for line in lines if line[:1].isalpha()):
        if word == "ENV":
            variables.update(pair.split("=", 1) for pair in shlex.split(rest))
        elif word in ("FROM", "USER", "WORKDIR", "ENTRYPOINT", "CMD"):
            state[word] = rest
            Path(root + state["WORKDIR"]).mkdir(parents=True, exist_ok=True)
        elif word not in ("RUN", "COPY"):
            sys.exit(f"This script cannot rehearse {word}.")
        elif verb == "build" and word == "RUN":
            inside(root, state, ["sh", "-c", rest])
        elif verb == "build":
            *sources, target = rest.split()
            copy(sources, Path(root + state["WORKDIR"], target))
    if verb == "run":
        state["USER"] = os.environ.get("RUN_AS", state["USER"])  # as docker run --user
        inside(
            root,
            state,
            [*json.loads(state["ENTRYPOINT"]), *(arguments or json.loads(state["CMD"]))],
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
