"""Reads and writes variables that lie in one run of bytes, without their libraries.

Those move 64 kB for each short run of values, which makes thin slabs and small pieces many times as slow.
"""

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.classic import Unbroken
from mpienkpf.io.reading.items import picked
from mpienkpf.io.reading.sources import Source, open_source

# Gaps of up to so many bytes are read along with the values, as long as the whole is no longer than that.
_GAP, _WITH_GAPS = 2**12, 2**23


@dataclass(frozen=True, eq=False)
class Direct:
    """Takes a whole number or a rising slice for each axis. Others may write to a shared file too."""

    descriptor: int
    where: Unbroken
    is_shared: bool = False

    def __getitem__(self, index: Any) -> np.ndarray:
        values, runs, spread = self._runs(index)
        for start, run in runs:
            self._read(run if spread is None else spread.base, start)
            if spread is not None:
                run[...] = spread
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def __setitem__(self, index: Any, given: np.ndarray) -> None:
        _, runs, spread = self._runs(index, given)
        for start, run in runs:
            if spread is not None:
                self._read(spread.base, start)
                spread[...] = run
            self._write(run if spread is None else spread.base, start)

    def _write(self, data: Any, start: int) -> None:
        while (done := os.pwrite(self.descriptor, data, start)) < len(data):
            data, start = data[done:], start + done

    def _read(self, into: Any, start: int) -> None:
        while (done := os.preadv(self.descriptor, [into], start)) < len(into):
            if not done:
                raise OSError("it ends too early")
            into, start = into[done:], start + done

    def _runs(self, index: Any, given: np.ndarray | None = None) -> tuple[np.ndarray, Any, Any]:
        """The values; and their runs of bytes, each with its place. Those with gaps go through ``spread``."""
        shape, dtype = self.where.shape, self.where.dtype
        spans, wanted = picked(shape, index)
        counts = [*map(len, spans)]
        values = (
            np.empty(wanted, dtype)
            if given is None
            else np.asarray(np.broadcast_to(given, wanted), dtype, order="C")
        )
        if not values.size:
            return values, (), None
        strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        steps = [stride * span.step for stride, span in zip(strides, spans, strict=True)]
        outer, length, is_dense = len(shape), dtype.itemsize, True
        while outer:
            gap, longer = steps[outer - 1] - length, length + (counts[outer - 1] - 1) * steps[outer - 1]
            if counts[outer - 1] > 1 and not (is_dense and gap == 0):
                if self.is_shared or gap > _GAP or longer > _WITH_GAPS:
                    break
                is_dense = False
            outer, length = outer - 1, longer
        starts = np.array(
            self.where.start + sum(map(lambda span, stride: span.start * stride, spans, strides))
        )
        for count, step in zip(counts[:outer], steps, strict=False):
            starts = starts[..., None] + step * np.arange(count)
        if is_dense:
            return (
                values,
                zip(starts.ravel().tolist(), values.reshape(starts.size, -1).view("u1"), strict=True),
                None,
            )
        spread = np.ndarray(counts[outer:], dtype, np.empty(length, "u1"), strides=steps[outer:])
        return values, zip(starts.ravel().tolist(), values.reshape(-1, *counts[outer:]), strict=True), spread


class _Arrays(dict[str, Any]):
    """The library is opened only for the other variables."""

    def __init__(self, direct: dict[str, Direct], path: Path, stack: ExitStack) -> None:
        super().__init__(direct)
        self._path, self._stack, self._source = path, stack, list[Source]()

    def __missing__(self, name: str) -> Any:
        self._source = self._source or [self._stack.enter_context(open_source(self._path))]
        return self._source[0].arrays[name]


@contextmanager
def open_directly(
    path: Path, runs: dict[str, Unbroken], mode: Literal["rb", "r+b"] = "rb", *, is_shared: bool = False
) -> Iterator[Source]:
    """Only the arrays, of a file that has been understood before. Only the ``runs`` can be written."""
    with ExitStack() as stack:
        try:
            descriptor = stack.enter_context(path.open(mode, buffering=0)).fileno()
        except OSError as problem:
            raise InputError(f"{path} cannot be opened: {problem.strerror}.") from None
        direct = {name: Direct(descriptor, run, is_shared) for name, run in runs.items()}
        yield Source(path, "", {}, {}, _Arrays(direct, path, stack))
