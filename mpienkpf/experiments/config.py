"""The config of a cycled experiment: a TOML file, checked key by key before any work."""

import json
import math
import re
import tomllib
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import MISSING, dataclass, replace
from pathlib import Path
from typing import Any

from mpienkpf.errors import InputError
from mpienkpf.filters.settings import DEFAULT_ESS, Settings
from mpienkpf.io.reading.text import printable, read_text
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.models.protocol import Model
from mpienkpf.options import (
    POSITIVE,
    SWITCH,
    TEXT,
    Kind,
    build,
    integer,
    list_of,
    option,
    options_of,
    require,
    suggestion,
)

_PACKAGED = Path(__file__).parent / "configs"
_SECTIONS = ("model", "observations", "filter")
READER_KEYS = ("obs_column", "obs_variable", "obs_error", "date_order", "max_qc")
# These change neither the cycles that are done nor what is kept of them.
_FREE_TO_CHANGE = ("cycles", "checkpoint_every")
UNGUARDED = "This began without the guard on gamma, and goes on so, as with ess = [0.5, 0.8]."


def _check_error(given: Any) -> float | dict[str, float]:
    if not isinstance(given, Mapping):
        return POSITIVE.check(given)
    require(given)
    return {name: POSITIVE.check(error) for name, error in given.items()}


_ERROR = Kind("a number above 0, or a table of such by variable", _check_error)


@dataclass(frozen=True, kw_only=True)
class Run:
    """The keys at the top of a config."""

    seed: int = option(0, integer(), "Seed of the truth, the observations, the members and the filter.", "N")
    cycles: int = option(MISSING, integer(1), "The number of forecasts, each followed by an analysis.", "N")
    members: int = option(MISSING, integer(2), "The size of the ensemble.", "N")
    passes: int = option(
        1,
        integer(1),
        "Use the observations in N equal shares, with a new forecast after each but the last.",
        "N",
    )
    burn_in: int = option(0, integer(), "The first cycles, which time means and histograms leave out.", "N")
    free: bool = option(False, SWITCH, "Also run and score an ensemble that assimilates nothing.")
    initial: tuple[str, ...] = option((), list_of(TEXT), "The file or files of an initial ensemble.")
    initial_spread: float | None = option(
        None, POSITIVE, "Start each member at the truth plus noise of this standard deviation."
    )
    save_every: int | None = option(
        None, integer(1), "Save the analysis ensemble every N cycles. The last is always saved.", "N"
    )
    checkpoint_every: int | None = option(
        None, integer(1), "Write a checkpoint every N cycles. Default: every five minutes.", "N"
    )


@dataclass(frozen=True)
class Observing:
    """The keys of ``[observations]``."""

    interval: float = option(MISSING, POSITIVE, "Model time from one analysis to the next.")
    stride: int = option(1, integer(1), "Observe every Nth site along each dimension.")
    error: float | dict[str, float] | None = option(
        None, _ERROR, "Standard deviation of the simulated observations, for all variables or for some."
    )
    file: tuple[str, ...] = option((), list_of(TEXT), "The table or tables of real, timed observations.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Config(Run):
    """``folder`` is where the config's paths start. ``given`` has the keys that the user wrote."""

    model: Model
    observations: Observing
    reader: TableOptions
    filter: Settings
    folder: Path
    given: frozenset[str]

    @property
    def steps(self) -> int:
        return round(self.observations.interval / self.model.dt)

    @property
    def has_truth(self) -> bool:
        return not self.observations.file

    def paths(self, names: tuple[str, ...]) -> list[str]:
        return [str(self.folder / Path(name).expanduser()) for name in names]

    def unguarded(self) -> "Config":
        return replace(self, filter=replace(self.filter, ess=DEFAULT_ESS))

    def described(self) -> dict[str, Any]:
        """Every setting in force, by its dotted key, as numbers and text."""
        sections = {
            "": {key: getattr(self, key) for key in options_of(Run)},
            "model.": {"name": self.model.name, **self.model.keys},
            "observations.": vars(self.observations) | {k: getattr(self.reader, k) for k in READER_KEYS},
            "filter.": self.filter.described(),
        }
        return {start + key: _plain(value) for start, keys in sections.items() for key, value in keys.items()}


def _plain(value: Any) -> int | float | str:
    if value is None or value == ():
        return "none"
    if isinstance(value, int):
        return int(value)
    if isinstance(value, str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return json.dumps(value, sort_keys=True, default=str)


def packaged() -> list[str]:
    return sorted(path.stem for path in _PACKAGED.glob("*.toml"))


def packaged_file(name: str) -> Path:
    return _PACKAGED / f"{name}.toml"


def locate(name: str) -> Path:
    """A config's file: the one so named, or else a packaged one."""
    path = Path(name)
    if name in packaged() and not path.is_file():
        return packaged_file(name)
    if not path.suffix and len(path.parts) == 1 and not path.exists():
        raise InputError(f"{name} is neither a file nor a packaged config. {suggestion(name, packaged())}")
    return path


def output_for(source: Path, given: str | None) -> Path:
    """The file that a config's results go to: as given, or named after the config."""
    output = Path(f"{source.stem}.h5" if given is None else given)
    if not output.name or (given or "").endswith("/"):
        raise InputError(f"The output {given!r} is a folder. Give the name of a file.")
    return output


def read_config(name: str) -> tuple[dict[str, Any], Path]:
    """A config's keys, unchecked, and the folder in which its paths start."""
    path = locate(str(name))
    text = read_text(path)
    try:
        return tomllib.loads(text), path.parent
    except tomllib.TOMLDecodeError as problem:
        found = re.search(r"at line (\d+)", str(problem))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        odd = [
            unicodedata.name(letter, "") for letter in line if not letter.isascii() and not letter.isalnum()
        ]
        shown = f": {printable(line)}" if line.strip() else "."
        hint = f"\nThat line has a {odd[0].lower()}. Type it again." if odd and odd[0] else ""
        raise InputError(f"{path} is not valid TOML. {problem}{shown}{hint}") from None


def parse_config(keys: Mapping[str, Any], folder: Path = Path()) -> Config:
    if "sweep" in keys:
        raise InputError("This config has a [sweep] table. Start it with `mpienkpf sweep`.")
    top = {key: value for key, value in keys.items() if key not in _SECTIONS}
    _refuse_strays(top, "")
    run = build(Run, top)
    sections = {name: _section(keys, name) for name in _SECTIONS}
    given = frozenset([*top, *(f"{name}.{key}" for name in _SECTIONS for key in sections[name])])
    reader = {key: sections["observations"].pop(key) for key in READER_KEYS if f"observations.{key}" in given}
    name = sections["model"].pop("name", None)
    if not isinstance(name, str):
        raise InputError(
            'model.name is required, as text: "lorenz96", or "package.module:Class" for your own.'
        )
    config = Config(
        **vars(run),
        observations=build(Observing, sections["observations"], "observations.{}".format),
        reader=build(TableOptions, reader, "observations.{}".format),
        filter=build(Settings, {"seed": run.seed, **sections["filter"]}, "filter.{}".format),
        model=Model(name, sections["model"], folder),
        folder=folder,
        given=given,
    )
    _check_start(config)
    _check_observing(config)
    return config


def _section(keys: Mapping[str, Any], name: str) -> dict[str, Any]:
    if name not in keys:
        raise InputError(f"The config needs a [{name}] table.")
    if not isinstance(keys[name], Mapping):
        raise InputError(f"{name} must be a table that starts with the line [{name}]; got {keys[name]!r}.")
    if name != "model":
        _refuse_strays(keys[name], name)
    return dict(keys[name])


def _refuse_strays(keys: Mapping[str, Any], section: str) -> None:
    """Say where a key belongs if it is in the wrong table, and catch misspelt tables."""
    homes = {"": options_of(Run), "observations": options_of(Observing), "filter": options_of(Settings)}
    for key in keys:
        if key in homes[section]:
            continue
        for home, known in homes.items():
            if key in known:
                place = f"under [{home}]" if home else "at the top, before the first [table]"
                raise InputError(f"Unknown setting {section}{'.' * bool(section)}{key}. It belongs {place}.")
        if not section:
            raise InputError(f"Unknown setting {key}. {suggestion(key, [*homes[''], *_SECTIONS])}")


def _check_start(config: Config) -> None:
    if config.burn_in >= config.cycles:
        raise InputError(
            f"burn_in is {config.burn_in}, which leaves none of the {config.cycles} cycles. "
            "Lower it, or give --burn-in."
        )
    if config.initial_spread and (config.initial or not config.has_truth):
        other = "initial" if config.initial else "observations.file"
        raise InputError(f"initial_spread starts the members at the truth, so it cannot go with {other}.")
    if config.free and not config.has_truth:
        raise InputError("free needs a truth to score against, and observations.file has none. Drop it.")


def _check_observing(config: Config) -> None:
    observing, model = config.observations, config.model
    if not math.isclose(observing.interval / model.dt, config.steps, rel_tol=1e-6):
        raise InputError(
            f"observations.interval must be a whole number of the model's steps of {model.dt:g}; "
            f"got {observing.interval:g}."
        )
    ignored: tuple[str, ...]
    if observing.file:
        ignored, reason = ("stride", "error"), "with observations.file (obs_error sets a table's errors)"
    elif observing.error is not None:
        ignored, reason = READER_KEYS, "without observations.file"
    elif model.observes:
        ignored, reason = ("stride", *READER_KEYS), "by the model's own observing system"
    else:
        raise InputError("observations.error is required: a standard deviation. Or give observations.file.")
    for key in ignored:
        if f"observations.{key}" in config.given:
            raise InputError(f"observations.{key} would be ignored {reason}. Drop it.")
    observed = list(observing.error) if isinstance(observing.error, dict) else []
    bounded = [name for name, _, _ in config.filter.bounds]
    for key, names in (("observations.error", observed), ("filter.bounds", bounded)):
        for name in names:
            if name not in model.layout.names:
                hint = suggestion(name, model.layout.names)
                raise InputError(f"{key} names {name}, which is not a variable of the model. {hint}")


def began_unguarded(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Whether the new settings leave to the guard what the old ones left to the same range of ESS alone.

    That was the default before there was a guard. Such a run goes on as it began, with ``ess`` spelt out.
    """
    same = all(old.get(key) == new.get(key) for key in ("filter.method", "filter.ess"))
    return same and (old.get("filter.gamma"), new.get("filter.gamma")) == ("adaptive", "guarded")


def refuse_changes(
    old: Mapping[str, Any], new: Mapping[str, Any], where: object, given: Collection[str] = ()
) -> None:
    """Name the settings that matter and differ. One that ``old`` lacks counts only if the user gave it."""
    known = [*old, *(key for key in new if key not in old and key in given)]
    if keys := [key for key in known if key not in _FREE_TO_CHANGE and old.get(key) != new.get(key)]:
        account = "; ".join(
            f"{key} was {old.get(key, 'not set')} and is now {new.get(key, 'not set')}" for key in keys
        )
        raise InputError(
            f"Cannot resume {where}: {account}. Restore the old settings, choose another --output, or start "
            "again with --overwrite in place of --resume."
        )
