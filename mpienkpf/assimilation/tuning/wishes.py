"""The settings that a user gave, some of which are left to be chosen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from mpienkpf.errors import InputError
from mpienkpf.filters.settings import METHODS, Settings
from mpienkpf.geometry.length import Length
from mpienkpf.options import build
from mpienkpf.state.heights import Heights
from mpienkpf.state.schema import Schema

TUNABLE = ("radius", "vertical_radius", "prior_inflation")
_PLACEHOLDERS = {"radius": 1.0, "vertical_radius": 1.0, "prior_inflation": 1.0}


@dataclass(frozen=True)
class Wishes:
    """``fixed`` are as given. If ``optional``, an ``open`` key is dropped where it makes no sense."""

    fixed: Mapping[str, Any]
    open: tuple[str, ...]
    optional: bool
    spell: Callable[[str], str]

    @classmethod
    def of(
        cls, given: Mapping[str, Any], spell: Callable[[str], str] = str, *, all_open: bool = False
    ) -> "Wishes":
        """With ``all_open``, whatever is not given is chosen, the method too."""
        given = {key: value for key, value in given.items() if value is not None}
        asked = [key for key in TUNABLE if isinstance(given.get(key), str) and given[key].lower() == "auto"]
        fixed = {key: value for key, value in given.items() if key not in asked}
        if all_open:
            is_local = given.get("method") not in METHODS or "radius" in METHODS[given["method"]].takes
            keys = (*TUNABLE, "method") if is_local else ("prior_inflation",)
            asked += [key for key in keys if key not in given]
        return cls(fixed, tuple(asked), all_open, spell)

    @property
    def is_metric(self) -> bool:
        return "radius" in self.open or self.settled().is_metric

    def settled(self, **chosen: Any) -> Settings:
        """An open key that is not chosen gets a value that will do for checks."""
        filler = {key: value for key, value in _PLACEHOLDERS.items() if key in self.open}
        return build(Settings, {**self.fixed, **filler, **chosen}, self.spell)

    def described(self, settings: Settings) -> dict[str, str]:
        """In place of what the settings say of the open keys, and of those that follow the radius."""
        following = [
            key for key in ("block_size", "taper") if key in settings.scheme.takes and key not in self.fixed
        ]
        return dict.fromkeys([*self.open, *following * ("radius" in self.open)], "auto")

    def for_schema(self, schema: Schema) -> Settings:
        """Settings that need all that any choice will need of the forecast."""
        return (
            self.settled(vertical_radius=self.vertical_unit(schema))
            if "vertical_radius" in self.open
            else self.settled()
        )

    def vertical_unit(self, schema: Schema) -> Length | None:
        """One unit of the truest vertical coordinate that the forecast has."""
        logarithmic, problem = bool(self.fixed.get("log_pressure")), None
        for unit in ("",) if logarithmic else ("hPa", "m", ""):
            try:
                if len(Heights.of(schema, Length(1.0, unit), logarithmic).main.values) > 1:
                    return Length(1.0, unit)
            except InputError as raised:
                problem = raised
        if self.optional:
            return None
        raise problem or InputError(f"The forecast has one level. Drop {self.spell('vertical_radius')}.")
