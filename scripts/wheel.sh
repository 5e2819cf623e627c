#!/bin/sh
# Builds an sdist of this checkout and, from it, a wheel that installs on other Linux machines with no compiler.
# It needs the same minor version of Python there, and a C library no older than the wheel's name says.
#
#   sh scripts/wheel.sh [FOLDER]        where they go; default dist in the checkout
set -eu

checkout=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd)
folder=${1:-$checkout/dist}
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT

"${PYTHON:-python3}" -m venv "$work/tools"
PATH=$work/tools/bin:$PATH
pip install --quiet --disable-pip-version-check --no-compile auditwheel build patchelf
echo "Compiling the kernels. This takes a few minutes."
python -m build --outdir "$work/built" "$checkout" >"$work/log" 2>&1 || { cat "$work/log" >&2; exit 1; }
auditwheel repair --wheel-dir "$folder" "$work"/built/*.whl
cp "$work"/built/*.tar.gz "$folder"
