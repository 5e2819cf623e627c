import numpy as np
import pytest

from mpienkpf import InputError
from mpienkpf.geometry.cells import cut
from mpienkpf.geometry.scattered import checked_cells

STRIP = np.arange(10)[:, None] + np.arange(3)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (STRIP + 0.5, "whole numbers; got 0.5"),
        ([[0, 1, np.nan]], "whole numbers; got nan"),
        ([["a", "b", "c"]], "whole numbers"),
        ([0, 1, 2], r"shape \(3,\)"),
        (STRIP[:, :2], "3 or more corners"),
        (np.tile(STRIP, (2, 1)).T, "Transpose"),
        (STRIP + 1, "1-based.*Subtract 1"),
        (STRIP + 5, "16, which is beyond the sites"),
        ([[0, 1, 2, -999]], "-999.*-1 for a corner"),
    ],
)
def test_bad_cells_are_refused(cells, words):
    with pytest.raises(InputError, match=f"^nv .*{words}"):
        checked_cells(cells, 12, "nv")


@pytest.mark.parametrize("stored", [np.uint8, np.int32, np.float32])
def test_whole_numbers_of_any_type_pass(stored):
    cells = checked_cells(STRIP.astype(stored), 12, "nv")
    assert cells.dtype == np.int64 and (cells == STRIP).all()


@pytest.mark.parametrize("size", [4, 5, 9, 20])
def test_triangles_fill_dented_polygons_exactly(size):
    rng = np.random.default_rng(size)
    angle = (np.arange(size) + rng.uniform(0, 0.9, (50, size))) * 2 * np.pi / size
    corners = rng.uniform(0.1, 1, angle.shape) * np.exp(1j * angle * rng.choice([-1, 1], (50, 1)))
    nodes = np.stack([corners.real, corners.imag, 0 * angle], axis=-1).reshape(-1, 3)
    triangles, owners = cut(nodes, np.arange(50 * size).reshape(50, size), spherical=False)

    def area(rings):
        return np.abs((rings.conj() * np.roll(rings, 1, axis=1)).imag.sum(axis=1))

    np.testing.assert_allclose(np.bincount(owners, area(corners.ravel()[triangles])), area(corners))


def test_padding_of_any_kind_and_incomplete_cells_give_no_triangles():
    nodes = np.array([[0, 0, 0], [0, 1, 0], [1, 1, 0], [np.nan, np.nan, 0]])
    cells = np.array([[0, -1, 1, 2], [0, 1, 2, 2], [0, 1, 2, 0], [0, 1, -1, -1], [0, 1, 2, 3]])
    triangles, owners = cut(nodes, cells, spherical=False)
    assert triangles.tolist() == 3 * [[0, 1, 2]] and owners.tolist() == [0, 1, 2]
