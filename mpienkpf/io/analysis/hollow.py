"""Copies a file without the bytes of the variables that will be replaced, so that none is written twice."""

import math
from collections.abc import Collection
from pathlib import Path

from mpienkpf.io.forecast.ensemble import Ensemble, Part
from mpienkpf.io.forecast.view import Stored
from mpienkpf.io.reading.classic import Unbroken
from mpienkpf.io.safety import atomic

_BYTES_AT_ONCE = 2**22


def analysed_in(file: Path, ensemble: Ensemble, part: Part) -> dict[str, Stored]:
    stored = {name: part.view.stored[name] for name in ensemble.understanding.fields}
    return {
        name: where for name, where in stored.items() if isinstance(where, Stored) and file in where.paths
    }


def runs_in(file: Path, ensemble: Ensemble, part: Part) -> tuple[dict[str, Unbroken], dict[str, range]]:
    """The file's analysed variables by their stored names, if each lies in one run. Otherwise none, as
    a library's buffers could undo what is written past it.

    And the bytes of those that are replaced from end to end, by their names in the ensemble.
    """
    own, found = analysed_in(file, ensemble, part), ensemble.runs.get(file, {})
    if any(where.name not in found for where in own.values()):
        return {}, {}
    gaps = {}
    for name, where in own.items():
        box, run = ensemble.extent(name) | {ensemble.member_dim: part.members}, found[where.name]
        if math.prod(map(len, box.values())) == len(where.paths) * math.prod(run.shape):
            gaps[name] = run.bytes
    return {where.name: found[where.name] for where in own.values()}, gaps


def hollow_copy(file: Path, path: Path, gaps: Collection[range]) -> Path:
    """A hidden copy beside the path, as from ``atomic.copy``."""
    if not gaps:
        return atomic.copy(file, path)
    temporary, length = atomic.reserve(path), file.stat().st_size
    try:
        with file.open("rb") as source, temporary.open("r+b") as target:
            target.truncate(length)
            atomic.claim_space(temporary)
            for gap in [*sorted(gaps, key=lambda gap: gap.start), range(length, length)]:
                while source.tell() < gap.start:
                    if not target.write(source.read(min(_BYTES_AT_ONCE, gap.start - source.tell()))):
                        raise OSError(f"{file} was cut short meanwhile")
                target.seek(source.seek(gap.stop))
    except BaseException:
        atomic.discard(temporary)
        raise
    return temporary
