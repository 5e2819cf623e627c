"""Brings a rank its slab of the ensemble, whole or a piece at a time."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.forecast.decoding import Decoded, Scratch
from mpienkpf.io.forecast.ensemble import Ensemble
from mpienkpf.io.forecast.holdings import Holdings
from mpienkpf.state.domain import State
from mpienkpf.state.pieces import Piece

# A slab in memory of at least so many bytes is analysed and written in these shares, so that the disk can
# take one while the next is computed. More would give it shorter runs, which it takes more slowly.
_WORTH_OVERLAP, _SHARES = 2**27, np.array([0, 0.45, 0.8, 1])


class Stream:
    """Collective; see ``Pieces``. ``holdings`` has one for each piece.

    With ``piece_bytes`` no larger piece is read, unless one row is. Otherwise the slab is read now and kept,
    and is one piece unless it is large and is to ``overlap``.
    Compressed variables may be ``decoded`` into ``scratch`` files, which the caller must then discard.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        whole: Holdings,
        piece_bytes: float | None = None,
        *,
        overlap: bool = False,
        scratch: Scratch | None = None,
    ) -> None:
        self._ensemble, self._partition = ensemble, whole.partition
        self._stamps = {file: _stamp(file) for file in ensemble.share_of_files(whole.partition.ranks)}
        ensemble.locate(whole.partition.ranks)
        self.holdings = [whole]
        self.whole: State | None = None
        partition, largest = self._partition, self._largest()
        if piece_bytes is not None:
            rows = max(int(np.diff(domain.slabs.edges).max()) for domain in partition.domains)
            piece_bytes = min(piece_bytes, 0.9 * largest)  # What was found too large must not come whole.
            # The pieces of a mesh are runs of the file, which need not fall evenly on the ranks.
            while largest > piece_bytes and len(self.holdings) < rows:
                self._cut(
                    np.linspace(0, 1, 1 + min(math.ceil(len(self.holdings) * largest / piece_bytes), rows))
                )
                largest = self._largest()
        elif (
            overlap
            and largest >= _WORTH_OVERLAP
            # Each piece would rewrite the chunks.
            and not any(map(ensemble.chunks, ensemble.understanding.fields))
            and all(own.sites.order is None for own in partition.domains)
        ):
            # Odd ranks go backwards. Two neighbours' first pieces then make one run, as do their last.
            self._cut(
                partition.domains[0].slabs.cuts_for(1 - _SHARES if partition.ranks.rank % 2 else _SHARES)
            )
        self.decoded = Decoded(ensemble, whole, 1 if piece_bytes is None else len(self.holdings), scratch)
        if piece_bytes is None:
            with ensemble.opened(self.decoded.copies) as files:
                self.whole = ensemble.read(whole, files)
            if self.decoded.copies:
                partition.ranks.barrier()
                self.decoded.discard()

    def __iter__(self) -> Iterator[Piece]:
        with self._ensemble.opened(self.decoded.copies) as files:
            for number, holdings in enumerate(self.holdings):
                whole, sites = self.whole, holdings.sites
                state = self._ensemble.read(holdings, files) if whole is None else self._view(whole, holdings)
                yield Piece(state, sites, number, holdings.is_last)
                state.arrays.clear()  # Whoever still has the piece must not keep it in memory.
                state.inputs.clear()
        with self._partition.ranks.together():
            for file in (file for file, stamp in self._stamps.items() if _stamp(file) != stamp):
                raise InputError(f"{file} changed during the analysis. Start again once it is complete.")

    def _view(self, whole: State, holdings: Holdings) -> State:
        sites, variables = holdings.sites, self._partition.schema.variables
        return State(
            [array[own] for array, own in zip(whole.arrays, sites, strict=True)],
            {name: values[sites[variables[name][0] or 0]] for name, values in whole.inputs.items()},
            whole.parameters,
        )

    def _cut(self, shares: np.ndarray) -> None:
        ensemble, spans = self._ensemble, [(min(ends), max(ends)) for ends in pairwise(shares.tolist())]
        self.holdings = [
            Holdings(ensemble.understanding, self._partition, ensemble.extent, span, is_last=n == len(spans))
            for n, span in enumerate(spans, 1)
        ]

    def _largest(self) -> int:
        """The bytes of the largest piece on any rank."""
        own = max(self._partition.values_at(holdings.counts) for holdings in self.holdings)
        return max(self._partition.ranks.allgather(own)) * self._ensemble.dtype.itemsize


def _stamp(file: Path) -> tuple[int, ...]:
    with suppress(OSError):
        return (state := file.stat()).st_size, state.st_mtime_ns
    return ()
