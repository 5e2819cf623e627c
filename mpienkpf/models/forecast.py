"""Runs a model on slabs. A deep halo lets it take several steps for each exchange."""

from dataclasses import replace

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.filters.draws import Purpose
from mpienkpf.models.patch import Patch
from mpienkpf.models.protocol import Model
from mpienkpf.parallel.halo import Halo
from mpienkpf.state.domain import Domain

# A halo may hold an eighth of a slab, or so many sites, before its steps cost more than an exchange.
_CHEAP_SITES = 32
# A stream of random numbers has an epoch for the initial state, one for the spin-up, and one for each cycle.
_INITIAL_EPOCH, _SPIN_UP_EPOCH = 0, 1


class Forecaster:
    """Advances states of ``domain.shape``. Every public method is collective."""

    def __init__(self, model: Model, domain: Domain, seed: int, purpose: Purpose) -> None:
        self._model, self._domain, self._seed, self._purpose = model, domain, seed, purpose
        slabs, total = domain.slabs, domain.sites.shape[0]
        owned, thickest = slabs.owned, int(np.diff(slabs.edges).max())
        cheap = max(thickest // 8, _CHEAP_SITES // domain.sites.row_length)
        burst = max(1, cheap // model.halo) if model.halo else 0
        depth = burst * model.halo
        if model.halo and thickest + 2 * depth >= total:
            span, burst = range(total), 0
        else:
            span = self._around(owned, depth)
        self._burst = burst  # steps for each exchange; 0 for any number
        self._owned = slice(owned.start - span.start, owned.stop - span.start)
        self._patch = self._new_patch(span if owned else range(0), _SPIN_UP_EPOCH)
        self._halo = Halo.plan(domain.ranks, self._patch.rows, slabs.owner(self._patch.rows))
        self._alone = domain.ranks.size == 1 and not model.scratch

    def spun_up(self) -> np.ndarray:
        state = np.empty(self._domain.shape)
        with self._domain.ranks.together():
            if owned := self._domain.slabs.owned:
                state[:] = self._model.initial(self._new_patch(owned, _INITIAL_EPOCH)).reshape(state.shape)
        return self.advance(state, self._model.spin_up, 0)

    def advance(self, state: np.ndarray, steps: int, cycle: int) -> np.ndarray:
        """The state so many steps later. The one given may be overwritten."""
        if not steps or not len(state):
            return state
        self._patch._epoch = _SPIN_UP_EPOCH + cycle
        if self._alone:
            block = self._model.step(state.reshape(self._patch.shape), range(steps), self._patch, cycle)
            return block.reshape(state.shape)
        block, burst = self._block(state), self._burst or steps
        for first in range(0, steps, burst):
            self._exchange(block)
            block = self._model.step(block, range(first, min(first + burst, steps)), self._patch, cycle)
        return np.ascontiguousarray(block[self._owned][..., : state.shape[1], :]).reshape(state.shape)

    def check_halo(self, state: np.ndarray) -> None:
        """Refuse a model whose step of a row depends on more than the halo that it declares."""
        model, owned = self._model, self._domain.slabs.owned
        block = self._block(state)
        self._exchange(block)
        with self._domain.ranks.together():
            if not owned:
                return
            wide = model.step(block.copy(), range(1), replace(self._patch, _epoch=_SPIN_UP_EPOCH), 0)
            for row in (owned[0], owned[len(owned) // 2], owned[-1]):
                span = self._around(range(row, row + 1), model.halo)
                shift = self._owned.start - owned.start
                narrow = block.take(np.arange(span.start, span.stop) + shift, axis=0, mode="wrap")
                stepped = model.step(narrow, range(1), self._new_patch(span, _SPIN_UP_EPOCH), 0)[
                    row - span.start
                ]
                scale = 1e-12 * np.abs(stepped).max()
                if np.isfinite(scale) and not np.allclose(stepped, wide[row + shift], rtol=0, atol=scale):
                    raise InputError(
                        f"The model {model.name} steps row {row} differently when it sees only halo = "
                        f"{model.halo} rows on each side, so its result would depend on the ranks. Raise "
                        "`halo`, wrap round a periodic grid (numpy.roll), and draw random numbers only from "
                        "the patch."
                    )

    def _new_patch(self, span: range, epoch: int) -> Patch:
        return Patch._of(self._domain, span, self._seed, self._purpose, epoch)

    def _around(self, rows: range, depth: int) -> range:
        grid = self._domain.sites
        if grid.periodic[0]:
            return range(rows.start - depth, rows.stop + depth)
        return range(max(rows.start - depth, 0), min(rows.stop + depth, grid.shape[0]))

    def _block(self, state: np.ndarray) -> np.ndarray:
        *sites, width, members = self._patch.shape
        block = np.zeros((*sites, width + self._model.scratch, members))
        if len(state):
            block[self._owned][..., :width, :] = state.reshape(-1, *self._patch.shape[1:])
        return block

    def _exchange(self, block: np.ndarray) -> None:
        shift = self._owned.start - self._domain.slabs.owned.start
        self._halo.exchange(block[self._halo.sends.numbers + shift], block)
