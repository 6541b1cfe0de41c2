#!/bin/sh
# Build the wheel into dist/, install it far from the checkout, and image a recording with it.
set -eu
checkout=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

.venv/bin/python -m build --no-isolation --outdir "$work/dist" >"$work/build.log" 2>&1 ||
    { cat "$work/build.log"; exit 1; }
.venv/bin/python -m venv "$work/venv"
cd "$work"
# Constraints install nothing, so a dependency that the wheel fails to declare stays missing.
venv/bin/pip install --quiet --no-compile -c "$checkout/requirements.txt" dist/*.whl

cat >recording.csv <<TABLE
time (s),Fp1,Fp2,F7,F8,C3,Cz,C4,P7,P8,O1,O2
0.0,-2,-2,-1,-1,2,5,2,-1,-1,-1,-1
0.1,-3,-3,-2,-2,1,2,1,1,1,4,4
TABLE
HEADFEM_CACHE="$work/cache" venv/bin/headfem image recording.csv --unit uV -o out
for file in report.html cortex.png cortex.npz summary.json; do test -s "out/$file"; done
mkdir -p "$checkout/dist"
cp dist/* "$checkout/dist"
echo "The wheel in dist/ works."
