#!/bin/sh
# Install the Debian packages that are missing, or name them if that is not in our power.
#
#   system-packages.sh build PYTHON   what Gmsh links to, and what compiles forms for this Python
#   system-packages.sh python         Debian's own Python, if it is new enough
#   system-packages.sh browser        Chromium, for the test of the report
set -eu
PATH=$PATH:/sbin:/usr/sbin
missing=

case $1 in
build)
    for pair in libGLU.so.1:libglu1-mesa libGL.so.1:libgl1 libXrender.so.1:libxrender1 \
        libXcursor.so.1:libxcursor1 libXft.so.2:libxft2 libXinerama.so.1:libxinerama1 \
        libgomp.so.1:libgomp1; do
        ldconfig -p | grep -qF "${pair%:*}" || missing="$missing ${pair#*:}"
    done
    echo '#include <stdio.h>' | ${CC:-gcc} -E - >/dev/null 2>&1 || missing="$missing gcc libc6-dev"
    name=$("$2" -c 'import sys; print("python%d.%d" % sys.version_info[:2])')
    headers=$("$2" -c 'import sysconfig; print(sysconfig.get_path("include"))')
    [ -e "$headers/Python.h" ] || missing="$missing $name-dev"
    "$2" -c 'import ensurepip' 2>/dev/null || missing="$missing $name-venv"
    ;;
python) missing=" python3" ;;
browser) command -v chromium >/dev/null || missing=" chromium" ;;
esac
[ -n "$missing" ] || exit 0

as_root=
[ "$(id -u)" = 0 ] || as_root="sudo -n"
if command -v apt-get >/dev/null && $as_root true 2>/dev/null; then
    echo "Installing:$missing" >&2
    $as_root apt-get update -qq >&2 || true # one broken source need not stop the rest
    # shellcheck disable=SC2086
    $as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends $missing >/dev/null && exit 0
fi
echo "System packages are missing. On Debian or Ubuntu, run: sudo apt-get install$missing" >&2
exit 1
