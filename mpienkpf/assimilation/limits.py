"""Whether a forecast lies within what the transforms of its variables can map."""

from collections import Counter
from collections.abc import Sequence

from mpienkpf.errors import InputError
from mpienkpf.options import named
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.state.fields import Fields
from mpienkpf.state.transforms import Transform


class Limits:
    def __init__(self, transforms: Sequence[Transform]) -> None:
        self._transforms, self._beyond, self._negative = transforms, Counter[str](), set[str]()

    def add(self, fields: Fields, *, parameters: bool = True) -> None:
        """A cell whose members are all equal cannot change, and so may lie anywhere."""
        for transform in self._transforms:
            name, (low, high) = transform.name, transform.limits
            if name in fields.schema.parameters.names and not parameters:
                continue
            for _, values in fields.runs_of(name):
                least, most = values.min(axis=2), values.max(axis=2)
                self._beyond[name] += int((((least <= low) | (most >= high)) & (least < most)).sum())
                self._negative.update([name] * bool((least < 0).any()))

    def signed(self, ranks: Ranks) -> set[str]:
        """Collective. Refuses what cannot be mapped. Returns the variables with negative values."""
        if not self._transforms:
            return set()
        counts, negatives = zip(*ranks.allgather((self._beyond, self._negative)), strict=True)
        for transform in self._transforms:
            if beyond := sum(own[transform.name] for own in counts):
                name, high = transform.name, transform.limits[1]
                cure = f"--transform {name}=sqrt" if transform.kind == "log" else f"--bounds {name}=0:1"
                raise InputError(
                    f"{named('transform')} {transform} needs values above 0{' and below 1' * (high == 1)}, "
                    f"but in {beyond:,} cells some members have others. Use {cure} in its place."
                )
        return set().union(*negatives)
