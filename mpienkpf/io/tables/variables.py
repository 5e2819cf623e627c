"""Which of the forecast's quantities each row observes."""

import fnmatch
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.text import printable, require_decoded
from mpienkpf.io.reading.units import split_units
from mpienkpf.io.tables.names import Found, offer
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.io.tables.source import Column
from mpienkpf.io.tables.target import Target
from mpienkpf.options import flag

# Standard names that files use for one thing.
_ALIKE = [
    ("sea_water_salinity", "sea_water_practical_salinity"),
    ("mass_concentration_of_chlorophyll_in_sea_water", "mass_concentration_of_chlorophyll_a_in_sea_water"),
]


@dataclass
class Translator:
    """``served`` gathers the keys of ``--obs-variable`` that had an effect."""

    target: Target
    options: TableOptions
    served: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    def known(self, word: str, synonyms: Sequence[str] = ()) -> str:
        """The forecast's name for a table's, or "". The user's choice comes first."""
        target, mapping = self.target, dict(self.options.obs_variable)
        for name in filter(None, (word, *synonyms)):
            keys = [key for key in mapping if key and fnmatch.fnmatchcase(name.casefold(), key.casefold())]
            if keys := [name] if name in mapping else keys:
                self.served.add(keys[0])
                return target.aliases.get(mapping[keys[0]], mapping[keys[0]])
        meant = [other for name in synonyms for other in _with_alike(name)]
        if word in target.names and target.meaning(word).standard_name in ("", *meant):
            # A model's T may be only a part of the quantity that a table calls T.
            derived = target.schema.derived
            if not any(word in derived[name].names for name in meant if name in derived):
                return word
        for name in (*meant, *_with_alike(word)):
            if own := target.named(name):
                standard = target.meaning(own).standard_name
                if meant and name not in meant and standard and standard not in meant:
                    self.warnings.append(
                        f"{printable(word)} is {printable(meant[0])}, but is compared with {own}, which is "
                        f"{standard}. If that is intended, say so with {flag('obs_variable')} "
                        f"{printable(word)}={own}."
                    )
                return own
        return ""

    def of_rows(self, found: Found, loaded: dict[str, Column]) -> tuple[np.ndarray, list[str]]:
        """Collective. Indices into names that are the same on all ranks. Unknown ones stay as they are."""
        source, value = found.source, loaded[found.columns["value"]]
        if "variable" not in found.columns:
            return np.zeros(len(value.values), np.int32), [self._only(found, value.standard_name)]
        codes, words = loaded[found.columns["variable"]].as_text()
        for index, word in enumerate(words):
            if not word.isascii():
                require_decoded(word, source.where(int(np.argmax(codes == index))))
        codes, words = source.readers.shared(codes, [word.strip() for word in words])
        names = [self.known(word, source.synonyms.get(word, ())) for word in words]
        if source.is_sole and names == [""]:
            names = [self._bare()]
        return codes, [name or word for name, word in zip(names, words, strict=True)]

    def _bare(self) -> str:
        self.served.add("")
        name = dict(self.options.obs_variable).get("", "")
        return self.target.aliases.get(name, name)

    def _only(self, found: Found, standard_name: str) -> str:
        analysed = self.target.schema.names
        name = self._bare() or self.known(found.sole_variable, [standard_name] if standard_name else [])
        name = name or (
            analysed[0] if len(analysed) == 1 else self.target.named(split_units(found.columns["value"])[0])
        )
        if not name and not found.simulated:
            raise InputError(
                f"There is no column for variable. Name it with {flag('obs_column')} variable=NAME, or the "
                f"one variable with {flag('obs_variable')}. {offer(found.source)} {self.target.offer()}"
            )
        return name or "simulated"


def _with_alike(name: str) -> list[str]:
    return [name, *(other for names in _ALIKE if name in names for other in names if other != name)]
