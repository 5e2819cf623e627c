"""Between the order of the files and that of the state."""

import itertools

import numpy as np
import pytest
from files.cases import same_bits

from mpienkpf.io.forecast.extents import boxes_of, index
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.state import strides
from mpienkpf.state.strides import copy


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
def test_a_copy_between_any_orders_of_axes(dtype):
    chance = np.random.default_rng(0)
    for shape in [(3, 700), (2, 1, 5, 3), (4, 3, 2, 600), (0, 3), (1, 1), *[(9, 2, 523), (8, 4)] * 6]:
        source = (100 * chance.random(shape)).astype(dtype)[..., :: chance.choice([1, 1, -1])]
        order = chance.permutation(len(shape))
        room = np.zeros([shape[axis] + 1 for axis in order], dtype)
        copy(target := room[(slice(1, None),) * len(shape)].transpose(np.argsort(order)), source)
        assert same_bits(target, source) and np.count_nonzero(room) == np.count_nonzero(source)


@pytest.mark.parametrize("word", ["u4", "u8"])
@pytest.mark.parametrize(("members", "levels", "side"), [(4, 1, 24), (7, 3, 23), (21, 2, 3)])
def test_a_copy_into_some_columns_and_back_keeps_any_bits(word, members, levels, side):
    """Among the random bits are signalling NaNs."""
    bits = np.random.default_rng(0).integers(
        np.iinfo(word).max, size=(members, levels, side, side), dtype=word
    )
    fields = bits.view(f"f{word[1]}")
    state, back = np.zeros((side * side, levels + 2, members), fields.dtype), np.zeros_like(fields)
    copy(cells := state[:, 1:-1].T.reshape(fields.shape), fields)
    copy(back, cells)
    assert (state[:, 1:-1].view(word).T.ravel() == bits.ravel()).all() and (back.view(word) == bits).all()
    assert not state[:, [0, -1]].any()


@pytest.mark.parametrize(("given", "wanted"), [("f4", "f8"), ("f8", "f4"), (">f4", "f4")])
def test_a_copy_converts_floats_in_pieces(given, wanted, monkeypatch):
    monkeypatch.setattr(strides, "_BYTES_AT_ONCE", 200)
    source, target = np.random.default_rng(0).random((5, 2, 37)).astype(given), np.zeros((37, 2, 5), wanted)
    copy(target.T, source)
    assert same_bits(target, source.T.astype(wanted))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_planes_are_dealt_out_to_uneven_and_empty_slabs(dtype):
    chance, edges = np.random.default_rng(0), np.array([0, 0, 33, 34, 34, 70])
    planes, order = chance.random((3, 70)).astype(dtype), chance.permutation(70)
    packed, back = np.zeros(planes.size, dtype), np.zeros_like(planes)
    compiled("strided").deal(planes, order, edges, packed, True)
    compiled("strided").deal(back, order, edges, packed, False)
    assert same_bits(packed, np.concatenate([planes[:, ids].ravel() for ids in np.split(order, edges[1:-1])]))
    assert same_bits(back, planes)


def test_any_run_of_cells_is_covered_by_few_boxes():
    whole = {"member": range(2), "time": range(5, 6), "level": range(1, 4), "x": range(4)}
    cells = np.arange(24).reshape(2, 1, 3, 4)
    for start, stop in itertools.combinations_with_replacement(range(25), 2):
        boxes, run = list(boxes_of(range(start, stop), whole)), np.full(stop - start, -1)
        for box, place in boxes:
            run[place] = cells[index(box, [*whole], whole)].ravel()
        assert run.tolist() == list(range(start, stop)) and len(boxes) <= 5


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("shape", [(1, 1, 2), (4, 1, 3), (7, 3, 3), (9, 2, 4), (30, 5, 5)])
def test_extremes_leave_out_what_is_not_finite(dtype, shape):
    chance = np.random.default_rng(0)
    whole = chance.normal(size=(shape[0], shape[1] + 2, shape[2])).astype(dtype)
    gaps = chance.random(whole.shape) < 0.3
    whole[gaps], whole[:, 1, 0] = chance.choice([np.nan, np.inf, -np.inf], gaps.sum()), np.nan
    values = whole[:, 1:-1]
    finite = np.isfinite(values)
    expected = values.min(0, initial=np.inf, where=finite), values.max(0, initial=-np.inf, where=finite)
    np.testing.assert_array_equal(compiled("strided").extremes(values), [*expected, finite.sum(0)])
