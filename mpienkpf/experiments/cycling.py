"""The cycle of an experiment: forecast, analyse, score. It writes no files and prints nothing."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from mpienkpf.experiments.config import Config
from mpienkpf.experiments.initial import given_ensemble
from mpienkpf.experiments.observing import Step, source_of
from mpienkpf.experiments.scores import ANALYSIS, FORECAST, FREE, HISTOGRAMS, Scorer, Scores
from mpienkpf.experiments.tally import Tally
from mpienkpf.filters.draws import Purpose, normals
from mpienkpf.filters.passes import Pass
from mpienkpf.models.forecast import Forecaster
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.domain import Domain

# Signals and blow-ups are noticed between batches, so batches grow only while they are quick.
_BATCH_SECONDS = 0.5
# What cannot be scored when each part of a cycle has blown up, in the order in which the parts run.
_CULPRITS = {
    "forecast_spread": "the model's forecast",
    "forecast_rmse": "the model's truth",
    "spread": "the analysis",
    "free_spread": "the free ensemble",
}


@dataclass
class State:
    """What a cycle hands to the next. Fields are (owned site, column, member); a truth has one member."""

    cycle: int
    ensemble: np.ndarray
    truth: np.ndarray | None
    free: np.ndarray | None
    inflation: np.ndarray | None
    tally: Tally = field(default_factory=Tally)


@dataclass(frozen=True)
class Batch:
    """Alike on all ranks. ``culprit`` names what blew up in the cycle after ``cycles``, if anything did."""

    cycles: range
    scores: Scores
    seconds: float
    stop: bool
    culprit: str | None


class Experiment:
    """Every method is collective."""

    def __init__(self, config: Config, ranks: Ranks) -> None:
        model = config.model
        self.config = config
        self.domain = Domain(
            model.sites, model.layout, config.members, Slabs.even(ranks, model.sites.shape[0])
        )
        self._members = Forecaster(model, self.domain, config.seed, Purpose.MODEL)
        self._truth = Forecaster(model, replace(self.domain, members=1), config.seed, Purpose.TRUTH)
        self._scorer = Scorer(self.domain, config.has_truth, config.free, config.burn_in)
        self.source = source_of(config, self.domain, self._scorer)

    def start(self) -> State:
        config = self.config
        given = given_ensemble(config, self.domain) if config.initial else None
        truth = self._truth.spun_up() if config.has_truth else None
        if given is not None:
            ensemble = given
        elif truth is not None and config.initial_spread:
            cells = self.domain.slabs.owned.start * config.model.sites.row_length * truth.shape[1]
            noise = normals(config.seed, 0, Purpose.INITIAL, cells + np.arange(truth.size), config.members)
            ensemble = truth + config.initial_spread * noise.reshape(self.domain.shape)
        else:
            ensemble = self._members.spun_up()
        self._members.check_halo(ensemble)
        return self.starting_from(ensemble, truth)

    def starting_from(self, ensemble: np.ndarray, truth: np.ndarray | None) -> State:
        free = ensemble.copy() if self.config.free else None
        inflation = np.ones(len(ensemble)) if self.config.filter.inflation == "adaptive" else None
        return State(0, ensemble, truth, free, inflation)

    def batches(self, state: State, stop: Callable[[], bool]) -> Iterator[Batch]:
        """Advance the state to the last cycle. A batch ends wherever the config saves or checkpoints."""
        config, size = self.config, 1
        periods = [period for period in (config.save_every, config.checkpoint_every) if period]
        while state.cycle < config.cycles:
            room = [config.cycles - state.cycle, *(period - state.cycle % period for period in periods)]
            batch = self._batch(state, min(size, *room), stop)
            yield batch
            if batch.stop or batch.culprit:
                return
            quick = int(len(batch.cycles) * _BATCH_SECONDS / max(batch.seconds, 1e-6))
            size = max(1, min(4 * size, quick, self._scorer.capacity))

    def _batch(self, state: State, count: int, stop: Callable[[], bool]) -> Batch:
        began, cycles = time.monotonic(), range(state.cycle + 1, state.cycle + 1 + count)
        self._cycle(state, cycles)
        microseconds = 1e6 * (time.monotonic() - began) if self.domain.ranks.rank == 0 else 0
        agreed = np.array([stop(), microseconds], np.int64)
        scores, histograms = self._scorer.finish(cycles, agreed)
        count, culprit = _sound_cycles(scores)
        if culprit:
            cycles, scores = cycles[:count], {name: values[:count] for name, values in scores.items()}
        state.cycle += count
        state.tally.add(cycles, scores, histograms, self.config.burn_in)
        return Batch(cycles, scores, agreed[1] / 1e6, bool(agreed[0]), culprit)

    def _cycle(self, state: State, cycles: range) -> None:
        scorer, steps, passes = self._scorer, self.config.steps, self.config.passes
        if state.truth is not None:
            for place, cycle in enumerate(cycles):
                state.truth = self._truth.advance(state.truth, steps, cycle)
                scorer.truths[place] = state.truth[..., 0]
        self.source.prepare(cycles)
        for place, cycle in enumerate(cycles):
            for share in (Pass(number, passes) for number in range(1, passes + 1)):
                start = state.ensemble if share.is_last else state.ensemble.copy()
                forecast = self._members.advance(start, steps, cycle)
                if share.is_first:  # the later forecasts have seen the observations
                    scorer.states[FORECAST, place] = forecast
                state.ensemble, history = (forecast, None) if share.is_last else (state.ensemble, forecast)
                gamma, ess = self.source.analyse(
                    Step(state.ensemble, history, state.inflation, share), cycle, place
                )
            scorer.states[ANALYSIS, place] = state.ensemble
            scorer.weights[0, place], scorer.weights[1, place] = gamma, ess
            if state.free is not None:
                state.free = self._members.advance(state.free, steps, cycle)
                scorer.states[FREE, place] = state.free


def _sound_cycles(scores: Scores) -> tuple[int, str | None]:
    """How many cycles came before the first blow-up, and what blew up."""
    count, culprit = len(scores["spread"]), None
    for name in _CULPRITS:
        if name in scores and len(broken := np.flatnonzero(np.isnan(scores[name][:count]).any(axis=1))):
            count, culprit = int(broken[0]), _CULPRITS[name]
    return count, culprit


@dataclass(frozen=True)
class Outcome:
    """Scores are (cycle, variable) and their means (variable,); gamma and ess have no variable."""

    variables: list[str]
    scores: Scores
    means: Scores
    histograms: Scores
    diverged_at: int | None
    blew_up_at: int | None
    stopped: bool


def run_in_memory(
    config: Config,
    ranks: Ranks | None = None,
    stop: Callable[[], bool] = lambda: False,
) -> Outcome:
    """Collective."""
    experiment = Experiment(config, ranks or Ranks())
    state = experiment.start()
    batches = [
        replace(batch, scores={name: values for name, values in batch.scores.items() if name != "error"})
        for batch in experiment.batches(state, stop)
    ]
    last, tally = batches[-1], state.tally
    sound = last.culprit is None
    return Outcome(
        config.model.layout.names,
        {name: np.concatenate([batch.scores[name] for batch in batches]) for name in last.scores},
        {name: mean if sound else mean * np.nan for name, mean in tally.means.items()},
        dict(zip(HISTOGRAMS, tally.histograms * sound, strict=True)) if config.has_truth else {},
        tally.diverged_at,
        None if sound else state.cycle + 1,
        sound and state.cycle < config.cycles,
    )
