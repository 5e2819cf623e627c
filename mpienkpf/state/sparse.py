"""A few cells of an array that is not in memory."""

import numpy as np

from mpienkpf.state.pieces import Chosen, numbers_of


class Sparse:
    """Stands in for an array (owned site, column, member). A cell's number is site * columns + column.

    At first it only notes which cells are asked for, and answers with ones. Those it then takes from pieces.
    """

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self.shape, self.values = shape, np.ones((1, shape[2]))
        self._asked: np.ndarray | None = np.zeros(shape[0] * shape[1], bool)
        self._cells = np.zeros(0, np.int64)

    @property
    def dtype(self) -> np.dtype:
        return self.values.dtype

    def places(self, cells: np.ndarray) -> np.ndarray:
        """In ``values``, which is (place, member)."""
        if self._asked is not None:
            self._asked[cells] = True
            return np.zeros(cells.shape, np.int64)
        places = np.searchsorted(self._cells, cells)
        if cells.size and (places.max() == len(self._cells) or (self._cells[places] != cells).any()):
            raise LookupError("a cell is needed that was not kept")
        return places

    def __getitem__(self, index: np.ndarray | tuple[np.ndarray, slice]) -> np.ndarray:
        sites, columns = index if isinstance(index, tuple) else (index, slice(None))
        return self.values[self.places(sites[:, None] * self.shape[1] + np.arange(self.shape[1])[columns])]

    def take_from(self, sites: Chosen, values: np.ndarray) -> None:
        """``values`` are those of these sites. If they have one member, it stands for all."""
        if self._asked is not None:
            self._cells, self._asked = np.flatnonzero(self._asked), None
            self.values = np.empty((len(self._cells), self.shape[2]), values.dtype)
        firsts = numbers_of(sites) * self.shape[1]
        starts = np.searchsorted(self._cells, firsts)
        counts = np.searchsorted(self._cells, firsts + self.shape[1]) - starts
        site = np.repeat(np.arange(len(firsts)), counts)
        places = np.arange(len(site)) + (starts + counts - np.cumsum(counts))[site]
        cells = self._cells[places] + site * self.shape[1] - firsts[site]
        self.values[places] = values.reshape(-1, values.shape[2]).take(cells, 0)
