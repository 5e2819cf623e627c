#!/bin/sh
# Builds the kernels with a check on every access to memory, and runs pytest on them with these arguments.
# An access outside an array or a piece of scratch, or to a freed one, stops the process and names the
# function. An overrun from one part of an allocation into the next goes unseen.
set -eu
cd "$(dirname "$0")/.."

MPIENKPF_BUILD=checked .venv/bin/python setup.py --quiet build_ext --inplace

# The sanitizer must load before any other library, and must find C++'s exceptions there, which SciPy throws.
LD_PRELOAD="$("${CC:-gcc}" -print-file-name=libasan.so) libstdc++.so.6"
export LD_PRELOAD ASAN_OPTIONS=detect_leaks=0 MPIENKPF_KERNELS=checked
# Capturing the file descriptors would swallow the report, as the process dies with it.
exec .venv/bin/python -m pytest --capture=sys "$@"
