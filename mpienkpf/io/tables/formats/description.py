"""A format that is only a naming convention, as a TOML file describes it. See docs/observation-formats.md."""

import functools
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass
from pathlib import Path

from mpienkpf.errors import InputError
from mpienkpf.io.descriptions.description import Signs, matching
from mpienkpf.io.reading.text import read_text
from mpienkpf.io.tables.cells import number as number_in
from mpienkpf.io.tables.formats.flattened import Plan, is_constant
from mpienkpf.io.tables.formats.store import Store
from mpienkpf.io.tables.source import REJECTED
from mpienkpf.options import TEXT, Kind, build, flag, list_of, number, option, suggestion, table_of
from mpienkpf.state.expressions import Expression, parse

_ROLES = (
    *("value", "error", "error_variance", "variable", "channel", "units", "qc", REJECTED, "held_out", "site"),
    *("latitude", "longitude", "x", "y", "pressure", "sea_pressure", "height", "depth", "level"),
    *("time", "time_start", "time_end"),
)
_WORDS = list_of(TEXT)
_EACH = "\u1ebf"  # stands for {} while an expression is parsed


@dataclass(frozen=True)
class _Keys:
    columns: Mapping[str, tuple[str, ...]] = option(MISSING, table_of(_WORDS), "")
    name: str = option("", TEXT, "")
    recognise: tuple[dict, ...] = option((), list_of(table_of(Kind("anything", lambda given: given))), "")
    observed: tuple[str, ...] = option((), _WORDS, "")
    max_qc: float | None = option(None, number(), "")
    columns_of: Mapping[str, Mapping[str, tuple[str, ...]]] | None = option(
        None, table_of(table_of(_WORDS)), ""
    )
    units: Mapping[str, str] | None = option(None, table_of(TEXT), "")
    names: Mapping[str, tuple[str, ...]] | None = option(None, table_of(_WORDS), "")


class Format:
    def __init__(self, path: Path, source: str) -> None:
        self._where = f"The format {source}"
        try:
            keys = self._keys = build(_Keys, tomllib.loads(read_text(path)), str)
            self._signs = [build(Signs, signs, "recognise.{}".format) for signs in keys.recognise]
        except (tomllib.TOMLDecodeError, InputError) as problem:
            cure = "" if isinstance(problem, InputError) else ". Mend that line of TOML."
            raise InputError(f"{self._where}: {problem}{cure}") from None
        self.name, self._columns = keys.name or source, self._parsed(keys.columns)
        self._columns_of = {name: self._parsed(own) for name, own in (keys.columns_of or {}).items()}
        for role in keys.units or {}:
            self._check_role(role)
        if not self._columns.get("value") or not all(each.names for each in self._columns["value"]):
            raise InputError(f"{self._where} has no variable for value under [columns]. Give one.")
        if bool(keys.observed) != all("{}" in text for text in keys.columns["value"]):
            raise InputError(
                f"{self._where}: observed and a {{}} in value need each other. Give both or none."
            )

    def plans(self, store: Store) -> list[Plan]:
        """One for each observed variable; none if the file is not of this format."""
        if self._signs and not any(signs.fit(store.items, store.sizes, store.attrs) for signs in self._signs):
            return []
        plans = [self._plan(store, name) for name in self._observed(store)]
        return [plan for plan in plans if "value" in plan.columns]

    def _check_role(self, role: str) -> None:
        if role not in _ROLES:
            raise InputError(f"{self._where} names the role {role}. {suggestion(role, _ROLES)}")

    def _parsed(self, columns: Mapping[str, Sequence[str]]) -> dict[str, list[Expression]]:
        found: dict[str, list[Expression]] = {}
        for role, texts in columns.items():
            self._check_role(role)
            found[role] = [
                Expression.named(text)
                if re.fullmatch(r"[\w/@]+", text) and number_in(text) is None
                else parse(text, f"{self._where}, {role}")
                for text in (own.replace("{}", _EACH) for own in texts)
            ]
        return found

    def _observed(self, store: Store) -> list[str]:
        if not self._keys.observed:
            return [""]
        templates = [name for each in self._columns["value"] for name in each.names if _EACH in name]
        patterns = [re.escape(name).replace(_EACH, "([^/]+)") for name in templates]
        matches = [re.fullmatch(pattern, name) for name in store.items for pattern in patterns]
        return matching(self._keys.observed, dict.fromkeys(match[1] for match in matches if match))

    def _plan(self, store: Store, name: str) -> Plan:
        keys = self._keys
        plan = Plan(name, self.name, {}, dict(keys.units or {}), max_qc=keys.max_qc)
        synonyms = {word: list(others) for word, others in (keys.names or {}).items()}
        for columns in (self._columns_of.get(name, {}), self._columns):
            for role, alternatives in columns.items():
                for each in alternatives:
                    each = each.substituted({n: Expression.named(n.replace(_EACH, name)) for n in each.names})
                    lacking = [own for own in each.names if own not in store.items]
                    if not all(map(is_constant, lacking)) or (lacking and lacking == each.names):
                        continue
                    if role == REJECTED:
                        plan.reject(each)
                    else:
                        plan.columns.setdefault(role, each)
        inputs = [own for own in plan.columns.get("value", Expression("number")).names if own in store.items]
        if "channel" in plan.columns and not any(
            not store.beyond(channel, store.items[own].dims) and len(store.items[own].dims) > 1
            for channel in plan.columns["channel"].names
            for own in inputs
        ):
            del plan.columns["channel"]
        if name and name not in synonyms:
            synonyms[name] = list(filter(None, (store.items[own].text("standard_name") for own in inputs)))[
                :1
            ]
        plan.synonyms, plan.counts_levels = synonyms, "level" in plan.columns
        plan.add_depth(store)
        return plan


@functools.cache
def packaged() -> dict[str, Format]:
    paths = sorted(Path(__file__).with_name("packaged").glob("*.toml"))
    return {path.stem: Format(path, path.stem) for path in paths}


def asked_for(given: Sequence[str]) -> list[Format]:
    for entry in given:
        if not entry.endswith(".toml") and entry != "none":
            raise InputError(
                f"{flag('obs_format')} is {entry}. Give a file whose name ends in .toml, or none. These "
                f"formats are recognised without it: {', '.join(each.name for each in packaged().values())}."
            )
    return [Format(Path(entry), entry) for entry in given if entry != "none"]
