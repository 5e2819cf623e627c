"""The file of a sweep. Its parts and checkpoints have the same layout, with runs missing and no table."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.writing.contents import Contents
from mpienkpf.io.writing.writer import create
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.version import FORMAT_VERSION

WHOLE, PART, CHECKPOINT = "sweep", "sweep part", "sweep checkpoint"
_RUN_COLUMNS = {
    "finished": "1 if the run is done",
    "diverged_at": "cycle at which the filter lost the truth; 0 for never",
    "blew_up_at": "cycle at which the ensemble ceased to be finite; 0 for never",
}


@dataclass(eq=False)
class SweepRecord:
    """Per case: ``labels``, ``names``, ``grids`` (the swept values) and ``settings`` (all in force).

    runs: finished, diverged_at and blew_up_at, each (case, seed).
    scores: time means (case, seed, variable); NaN where a run is missing, blew up or has no such score.
    table: statistics over the seeds (case, variable), in a whole sweep only.
    """

    labels: list[str]
    names: list[str]
    grids: list[dict[str, Any]]
    settings: list[dict[str, Any]]
    seeds: list[int]
    variables: list[str]
    units: list[str]
    shown: list[str]
    reference: str
    runs: dict[str, np.ndarray] = field(default_factory=dict)
    scores: dict[str, np.ndarray] = field(default_factory=dict)
    table: dict[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in _RUN_COLUMNS:
            self.runs.setdefault(name, np.zeros((len(self.labels), len(self.seeds)), np.int64))

    def score(self, name: str) -> np.ndarray:
        if name not in self.scores:
            self.scores[name] = np.full((len(self.labels), len(self.seeds), len(self.variables)), np.nan)
        return self.scores[name]


def write_sweep(path: Path, record: SweepRecord, kind: str, overwrite: bool) -> None:
    """On one rank."""
    contents = Contents()
    contents.attributes(
        "", {"kind": kind, "shown_scores": " ".join(record.shown), "reference": record.reference}
    )
    for name, values in (("case", record.labels), ("seed", record.seeds), ("variable", record.variables)):
        contents.dimension(name, len(values))
        contents.small(name, (name,), values)
    contents.small("variable_units", ("variable",), record.units)
    contents.small("case_name", ("case",), record.names)
    for name, meaning in _RUN_COLUMNS.items():
        contents.small(name, ("case", "seed"), record.runs[name], {"long_name": meaning})
    for name in sorted(record.scores):
        contents.small(name, ("case", "seed", "variable"), record.scores[name])
    for name in record.table:
        contents.small(f"table/{name}", ("case", "variable"), record.table[name])
    for name, tables in (("swept", record.grids), ("all", record.settings)):
        texts = [json.dumps(table, default=str) for table in tables]
        contents.small(f"settings/{name}", ("case",), texts, {"long_name": f"{name} settings, as JSON"})
    for key, column in _differing(record.settings).items():
        contents.small(f"settings/{key.replace('.', '_').replace('/', '_')}", ("case",), column)
    with create(Ranks(), path, contents, overwrite=overwrite):
        pass


def _differing(settings: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    """A column for each setting that differs between cases: numbers if it can be, otherwise text."""
    columns = {}
    for key in dict.fromkeys(key for table in settings for key in table):
        values = [table.get(key) for table in settings]
        if any(value != values[0] for value in values):
            numeric = all(isinstance(value, int | float | None) for value in values)
            texts = ["" if value is None else str(value) for value in values]
            columns[key] = np.array(values, np.float64) if numeric else np.array(texts)
    return columns


def read_sweep(path: Path) -> tuple[SweepRecord, str]:
    """The record and the file's kind."""
    try:
        with h5py.File(path, "r") as file:
            kind = text_of(file.attrs.get("kind", ""))
            if kind not in (WHOLE, PART, CHECKPOINT):
                raise InputError(f"{path} was not written by `sweep`. Choose another --output.")
            check_version(path, file)
            return _read(file), kind
    except (OSError, KeyError, UnicodeError, json.JSONDecodeError) as problem:
        raise InputError(f"{path} is damaged, or was not written by `sweep` ({problem}).") from None


def _read(file: h5py.File) -> SweepRecord:
    def texts(name: str) -> list[str]:
        return file[name].asstr("utf-8")[()].tolist()

    return SweepRecord(
        labels=texts("case"),
        names=texts("case_name"),
        grids=list(map(json.loads, texts("settings/swept"))),
        settings=list(map(json.loads, texts("settings/all"))),
        seeds=file["seed"][()].tolist(),
        variables=texts("variable"),
        units=texts("variable_units"),
        shown=text_of(file.attrs["shown_scores"]).split(),
        reference=text_of(file.attrs["reference"]),
        runs={name: file[name][()] for name in _RUN_COLUMNS},
        scores={name: item[()] for name, item in file.items() if getattr(item, "ndim", 0) == 3},
        table={name: item[()] for name, item in file.get("table", {}).items()},
    )


def check_version(path: Path, file: h5py.File) -> None:
    if (version := int(np.ravel(file.attrs["format_version"])[0])) > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, which needs a later mpienkpf. Upgrade it.")


def text_of(attribute: Any) -> str:
    if isinstance(attribute, h5py.Empty):
        return ""
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)
