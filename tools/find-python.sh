#!/bin/sh
# Print the path of a Python of 3.12 or newer: $PYTHON, or one on the PATH, or one of pyenv's.
set -eu

first_suitable() {
    for candidate; do
        "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 12) or print(sys.executable))' \
            2>/dev/null && exit 0
    done
    return 0
}

if [ -n "${PYTHON:-}" ]; then
    first_suitable "$PYTHON"
    echo "PYTHON=$PYTHON is no Python of 3.12 or newer. Name another, or unset it." >&2
    exit 1
fi
# pyenv's shims fail for versions that are not active, so look in its folder too.
versions=$(pyenv root 2>/dev/null || echo "${PYENV_ROOT:-${HOME:-}/.pyenv}")/versions
first_suitable python3.13 python3.12 "$versions"/3.13*/bin/python "$versions"/3.12*/bin/python \
    python3 python3.14 /usr/bin/python3 "$versions"/3.*/bin/python
if [ ! -e /usr/bin/python3 ] && sh "$(dirname "$0")/system-packages.sh" python; then
    first_suitable /usr/bin/python3
fi
echo "Found no Python of 3.12 or newer. Install one (Debian 13, pyenv or uv have it)," \
    "then run: make PYTHON=/path/to/it" >&2
exit 1
