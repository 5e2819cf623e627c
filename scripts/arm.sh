#!/bin/sh
# Builds the kernels for aarch64 in a folder, and runs pytest on them under QEMU, with any further arguments.
# It needs Debian's gcc-aarch64-linux-gnu, libc6-dev-arm64-cross and qemu-user, and fetches an arm64 Python.
set -eu
mkdir -p "$1"
work=$(cd "$1" && pwd)
shift
cd "$(dirname "$0")/.."
host=$PWD/.venv/bin/python root=$work/root

if [ ! -d "$work/site" ]; then
    mkdir -p "$work/apt/lists/partial" "$work/apt/archives/partial"
    : >"$work/apt/status"
    arm_apt() {
        apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)" \
            -o Dir::State="$work/apt" -o Dir::State::status="$work/apt/status" -o Dir::Cache="$work/apt" "$@"
    }
    arm_apt update
    arm_apt install --download-only --no-install-recommends python3-minimal libpython3-dev libstdc++6
    for package in "$work"/apt/archives/*.deb; do dpkg-deb --extract "$package" "$root"; done
fi
python=$(readlink "$root/usr/bin/python3")
[ -d "$work/site" ] || "$host" -m pip install --quiet --no-compile --target "$work/site" --only-binary :all: \
    --python-version "${python#python}" --platform manylinux2014_aarch64 --platform manylinux_2_28_aarch64 \
    numpy scipy threadpoolctl pytest pytest-timeout

mkdir -p "$work/tree"
git ls-files -z | xargs -0 cp --parents --update --target-directory "$work/tree"
cd "$work/tree"
CC=aarch64-linux-gnu-gcc LDSHARED="aarch64-linux-gnu-gcc -shared" SETUPTOOLS_EXT_SUFFIX=.so \
    CFLAGS="-DNDEBUG -w -I$root/usr/include/$python -idirafter $root/usr/include" \
    MPIENKPF_BUILD=portable "$host" setup.py --quiet build_ext --inplace
unset MPIENKPF_KERNELS
PYTHONPATH=$work/site exec qemu-aarch64 -L "$root" "$root/usr/bin/$python" -m pytest "$@"
