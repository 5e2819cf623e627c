"""Packing never wraps, never makes a missing value, and keeps bounds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpienkpf.io.reading.coding import Coding
from mpienkpf.io.reading.items import Item


def coding(dtype, **attrs):
    return Coding.of(Item(("x",), (1,), np.dtype(dtype), attrs))


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    dtype=st.sampled_from(["i1", "u1", "i2", "u2", "i4"]),
    scale=st.sampled_from([np.float32(0.01), 0.37, -0.002]),
    fill=st.floats(0, 1),
    low=st.floats(0.05, 0.4),
    high=st.floats(0.6, 0.95),
)
def test_packed_values_are_near_valid_and_within_bounds(dtype, scale, fill, low, high):
    info = np.iinfo(dtype)
    codes = [round(info.min + share * (info.max - info.min)) for share in (fill, low, high)]
    packing = coding(
        dtype, scale_factor=scale, add_offset=type(scale)(5), _FillValue=np.array(codes[0], dtype)
    )
    ends = sorted(5 + float(scale) * np.array([info.min, info.max]))
    values = np.append(np.linspace(ends[0] - 1e4, ends[1] + 1e4, 999), 5 + float(scale) * codes[0])
    raw, beyond = packing.encode(values)
    step = abs(scale) + 2 * np.spacing(packing.dtype.type(np.abs(ends).max()))
    assert beyond >= 2
    assert np.abs(packing.decode(raw) - values.clip(*ends)).max() <= 3.01 * step
    bounds = tuple(sorted(5 + float(scale) * (code + 0.3) for code in codes[1:]))
    back = packing.decode(packing.encode(values.clip(*bounds), bounds)[0]).astype(float)
    assert bounds[0] <= back.min() <= back.max() <= bounds[1]


def test_narrowing_to_single_precision_keeps_bounds():
    raw, _ = coding("f4").encode(np.array([0.7, 1.1]), (0.7, 1.1))
    assert 0.7 <= float(raw[0]) < 0.7 + 1e-7
    assert 1.1 - 2e-7 < float(raw[1]) <= 1.1


@pytest.mark.parametrize(
    ("attrs", "raw", "values"),
    [
        ({"_Unsigned": "true", "_FillValue": np.int16(-1)}, [-2, -1, 3], [65534, np.nan, 3]),
        ({"scale_factor": 0.5, "valid_range": np.int16([0, 10])}, [-1, 10, 11], [np.nan, 5, np.nan]),
        ({"scale_factor": 0.5, "valid_range": np.float32([0, 10])}, [-1, 20, 21], [np.nan, 10, np.nan]),
        ({"missing_value": np.int16([7, 8]), "add_offset": "1.5"}, [7, 8, 9], [np.nan, np.nan, 10.5]),
    ],
)
def test_decoding(attrs, raw, values):
    np.testing.assert_array_equal(coding("i2", **attrs).decode(np.int16(raw)), values)
