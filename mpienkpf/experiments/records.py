"""The files of a run, which all share one format.

A stretch of cycles leaves scores and saved ensembles. A state is the last saved ensemble with a /restart
group. The output has both; a checkpoint has them in separate files.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.experiments.cycling import Batch, Experiment, State
from mpienkpf.experiments.run_file import run_contents, series_dimensions
from mpienkpf.experiments.scores import Scores
from mpienkpf.experiments.tally import Tally
from mpienkpf.io.writing.contents import Contents
from mpienkpf.io.writing.writer import Output, create
from mpienkpf.state.domain import Domain
from mpienkpf.version import FORMAT_VERSION

Fields = dict[str, np.ndarray]

_HEADER = "restart/header"
_HELD_CYCLES = 2048


@dataclass
class Recent:
    """The stretch since the last checkpoint. Only rank 0 keeps its scores."""

    cycles: range
    saved: dict[int, Fields] = field(default_factory=dict)
    _scores: list[Scores] = field(default_factory=list)

    def add(self, batch: Batch, state: State, experiment: Experiment) -> None:
        domain, period = experiment.domain, experiment.config.save_every
        self.cycles = range(self.cycles.start, batch.cycles.stop)
        if domain.ranks.rank == 0:
            self._scores.append(batch.scores)
        if period and state.cycle % period == 0:
            self.saved[state.cycle] = {
                name: view.copy() for name, view in _saved_fields(domain, state).items()
            }

    def ensembles(self, domain: Domain) -> Iterator[tuple[int, Fields]]:
        return iter(self.saved.items())

    def scores(self, names: Iterable[str], places: slice) -> Scores:
        return {name: np.concatenate([batch[name] for batch in self._scores])[places] for name in names}


@dataclass(frozen=True)
class Stored:
    """A stretch in a file."""

    path: Path
    cycles: range

    def ensembles(self, domain: Domain) -> Iterator[tuple[int, Fields]]:
        names = [group + name for group in ("", "truth/") for name in domain.layout.names]
        with h5py.File(self.path, "r", locking=False) as file:
            for place, cycle in enumerate(file["saved_cycle"][...].tolist()):
                yield cycle, {name: _slab(file[name], domain, place) for name in names if name in file}

    def scores(self, names: Iterable[str], places: slice) -> Scores:
        with h5py.File(self.path, "r", locking=False) as file:
            return {name: file["scores"][name][places] for name in names}


def write(
    path: Path,
    experiment: Experiment,
    stretches: Sequence[Recent | Stored],
    state: State | None,
    overwrite: bool = True,
) -> None:
    """Collective. One file with these consecutive stretches, and the state in which they end, if given."""
    config, domain = experiment.config, experiment.domain
    cycles = range(stretches[0].cycles.start, stretches[-1].cycles.stop) if stretches else range(0)
    period, last = config.save_every, state.cycle if state else None
    saved = [c for c in cycles[-cycles.start % period :: period] if c != last] if period else []
    contents = Contents()
    if domain.ranks.rank == 0:
        contents = run_contents(config, cycles, [*saved, state.cycle] if state else saved, state)
    if state:
        header = {
            "cycle": state.cycle,
            "config": config.described(),
            "observations": experiment.source.digest(state.cycle),
            "tally": state.tally.to_json(),
        }
        text = np.frombuffer(json.dumps(header).encode(), np.uint8)
        contents.dimension("restart/byte", len(text))
        contents.small(_HEADER, ("byte",), text, {"long_name": "what resuming needs, as JSON"})
    # A few scores go in with the layout, which saves a collective write for each.
    series, streamed = series_dimensions(config), len(cycles) > _HELD_CYCLES
    for name, values in ({} if streamed else _joined_scores(experiment, stretches, cycles)).items():
        contents.small(f"scores/{name}", series[name], values)
    places = {cycle: place for place, cycle in enumerate(saved)}
    with create(domain.ranks, path, contents, overwrite=overwrite) as output:
        for stretch in stretches:
            for cycle, fields in stretch.ensembles(domain):
                if cycle in places:
                    _put(output, domain, fields, places[cycle])
        for first in range(0, len(cycles), _HELD_CYCLES) if streamed else ():
            scores = _joined_scores(experiment, stretches, cycles[first : first + _HELD_CYCLES])
            for name, dimensions in series.items():
                output.write(f"scores/{name}", (first, 0, 0)[: len(dimensions)], scores.get(name))
        if state:
            _put(output, domain, _saved_fields(domain, state), len(saved))
            _put(output, domain, _restart_fields(domain, state))


def read_header(path: Path) -> dict[str, Any]:
    """What a file with a state says about it."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            version = file.attrs["format_version"]
            if version <= FORMAT_VERSION:
                return json.loads(file[_HEADER][...].tobytes())
    except (OSError, KeyError, ValueError):
        raise InputError(
            f"Cannot resume {path}: it is damaged, or not the output of a run. Choose another --output, or "
            "start again with --overwrite in place of --resume."
        ) from None
    raise InputError(f"{path} has format version {version}, which needs a newer mpienkpf. Upgrade it.")


def read_state(path: Path, header: dict[str, Any], experiment: Experiment) -> State:
    """This rank's share of the state in a file that has the experiment's settings."""
    domain = experiment.domain
    truth = np.empty((*domain.shape[:2], 1)) if experiment.config.has_truth else None
    state = experiment.starting_from(np.empty(domain.shape), truth)
    state.cycle, state.tally = header["cycle"], Tally.from_json(header["tally"])
    with h5py.File(path, "r", locking=False) as file:
        for fields, when in ((_saved_fields(domain, state), (-1,)), (_restart_fields(domain, state), ())):
            for name, view in fields.items():
                shape = (*view.shape[: view.ndim - len(domain.sites.shape)], *domain.sites.shape)
                if name not in file or file[name].shape[len(when) :] != shape:
                    raise InputError(
                        f"Cannot resume {path}: it has no {name} of shape {shape}. The model's grid or "
                        "variables have changed. Restore them, or start again with --overwrite."
                    )
                view[...] = _slab(file[name], domain, *when)
    return state


def _put(output: Output, domain: Domain, fields: Fields, *when: int) -> None:
    for name, block in fields.items():
        corner = [*when, *[0] * block.ndim]
        corner[-len(domain.sites.shape)] = domain.slabs.owned.start
        output.write(name, corner, block[None] if when else block)


def _joined_scores(experiment: Experiment, stretches: Sequence[Recent | Stored], cycles: range) -> Scores:
    """The scores of these cycles in their stored shapes, on rank 0."""
    if experiment.domain.ranks.rank or not cycles:
        return {}
    series, parts = series_dimensions(experiment.config), []
    for stretch in stretches:
        first, stop = cycles.start - stretch.cycles.start, cycles.stop - stretch.cycles.start
        if first < len(stretch.cycles) and stop > 0:
            scores = stretch.scores(series, slice(max(first, 0), stop))
            parts.append({name: s.reshape(s.shape[: len(series[name])]) for name, s in scores.items()})
    return {name: np.concatenate([part[name] for part in parts]) for name in series}


def _saved_fields(domain: Domain, state: State) -> Fields:
    truth = {} if state.truth is None else _views(domain, state.truth, "truth/")
    return _views(domain, state.ensemble, "") | {name: view[0] for name, view in truth.items()}


def _restart_fields(domain: Domain, state: State) -> Fields:
    fields = {} if state.free is None else _views(domain, state.free, "restart/free/")
    if state.inflation is not None:
        fields["restart/inflation"] = state.inflation.reshape(domain.slab_shape)
    return fields


def _views(domain: Domain, values: np.ndarray, group: str) -> Fields:
    """Each variable as it is stored: (member, [level,] *slab)."""
    stored = np.moveaxis(values.reshape(*domain.slab_shape, *values.shape[1:]), (-1, -2), (0, 1))
    views = {
        variable: stored[:, domain.layout.columns(variable.name)] for variable in domain.layout.variables
    }
    return {group + variable.name: view if variable.axes else view[:, 0] for variable, view in views.items()}


def _slab(dataset: h5py.Dataset, domain: Domain, *when: int) -> np.ndarray:
    owned, rest = domain.slabs.owned, [slice(None)] * (len(domain.sites.shape) - 1)
    return dataset[(*when, ..., slice(owned.start, owned.stop), *rest)]
