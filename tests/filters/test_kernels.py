"""What the kernels accept from Python, and from the compiler."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from launch import python

from mpienkpf import Grid, Observations, analyse
from mpienkpf.kernels import dispatch

FORECAST = np.random.default_rng(0).normal(size=(8, 12))


def with_explicit_order(array):
    """As h5py gives it: the native order, but spelled out in the buffer's format."""
    swapped = array.astype(array.dtype.newbyteorder())
    return swapped.byteswap().view(swapped.dtype.newbyteorder())


def unaligned(array):
    return np.frombuffer(b"12" + array.tobytes(), array.dtype, offset=2).reshape(array.shape)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("disguise", [with_explicit_order, unaligned])
def test_native_numbers_are_taken_in_any_spelling(disguise, dtype):
    plain, obs = FORECAST.astype(dtype), Observations([1.0], 0.3, 0.5)
    assert memoryview(disguise(plain)).format != memoryview(plain).format
    expected, found = (analyse(each, obs, Grid.regular(12), radius=3) for each in (plain, disguise(plain)))
    np.testing.assert_array_equal(found.ensemble, expected.ensemble)


@pytest.mark.parametrize("dtype", [np.dtype(float).newbyteorder(), np.float16, np.int64, np.complex64])
def test_other_numbers_are_refused(dtype):
    with pytest.raises(TypeError, match="a kernel got an array of"):
        dispatch.compiled("cells").moments(np.zeros((2, 1, 4), dtype))


def test_every_kernel_loads():
    assert {"sitewise", "scores"} <= set(dispatch.names())
    for name in dispatch.names():
        dispatch.compiled(name)


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["avx512", "eight"])
def test_eight_lanes_give_the_bits_of_four(variant):
    if variant not in dispatch.usable():
        pytest.skip(f"{variant} is not built, or does not run here")
    program = Path(__file__).with_name("lanes_program.py")
    four, eight = (
        python(None, program, env={dispatch.VARIABLE: each}).stdout.splitlines() for each in ("avx2", variant)
    )
    assert eight[0].count(f"/{variant}/") == four[0].count("/avx2/") == 2
    assert len(four) > 1 and eight[1:] == four[1:]


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs GCC")
@pytest.mark.parametrize("flag", ["-O3", "-Ofast", "-ffinite-math-only", "-funsafe-math-optimizations"])
def test_fast_maths_does_not_compile(flag):
    header = Path(dispatch.__file__).with_name("simd.h")
    done = subprocess.run(["gcc", flag, "-E", header], capture_output=True, text=True)
    assert ("IEEE arithmetic" in done.stderr) == bool(done.returncode) == (flag != "-O3")
