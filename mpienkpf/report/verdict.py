"""What the figures mean, in plain words. Nothing is claimed that chance could explain."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from mpienkpf.observations.status import REASONS, Status
from mpienkpf.report.groups import Group
from mpienkpf.report.scores import GROSS, Scores
from mpienkpf.report.stations import ENOUGH_ANALYSES
from mpienkpf.report.words import counted, figure, percent

# RMS departure over total spread; bias over RMS departure; shares of the rows; growth of the ratio.
_NARROW, _WIDE, _BIASED, _OUTLYING, _LOST, _DRIFT = 1.25, 0.75, 0.3, 0.05, 0.2, 1.5
_LEAST_CHANGE = 0.01
_FEWEST_FOR_DRIFT = 9
_ON_PURPOSE = (Status.USED, Status.HELD_OUT, Status.THINNED, Status.MERGED)


class Tone(IntEnum):
    BAD = 0
    CHECK = 1
    GOOD = 2
    NOTE = 3


@dataclass(frozen=True, eq=False)
class Finding:
    tone: Tone
    group: Group
    claim: str
    reason: str


@dataclass(frozen=True, eq=False)
class Verdict:
    tone: Tone
    headline: str
    reason: str
    findings: list[Finding]

    @classmethod
    def of(cls, groups: Sequence[Group]) -> "Verdict":
        findings = [Finding(tone, group, *words) for group in groups for tone, *words in _findings(group)]
        findings.sort(key=lambda each: (each.tone, Status.HELD_OUT not in each.group.scores))
        tone, headline, reason = _headline(groups)
        if doubts := sum(each.tone <= Tone.CHECK for each in findings):
            reason += f" {counted(doubts, 'point')} {'need' if doubts > 1 else 'needs'} a look."
        if tone != Tone.BAD and any(each.tone == Tone.BAD for each in findings):
            tone, headline = Tone.CHECK, f"{headline} But there is a problem."
        return cls(tone, headline, reason, findings)


def _gain(scores: Scores) -> int:
    """1 if the analysis is closer than the forecast, -1 if it is farther, 0 if hardly or by chance."""
    change = scores.whole.root("square_after") / scores.whole.root("square") - 1
    return scores.estimate("square", "square_after").sign if abs(change) >= _LEAST_CHANGE else 0


def _named(groups: Sequence[Group]) -> str:
    names = list(dict.fromkeys(group.variable for group in groups))
    names = [*names[:3], f"{len(names) - 3} more"] if names[4:] else names
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _headline(groups: Sequence[Group]) -> tuple[Tone, str, str]:
    if not any(group.total[Status.USED] for group in groups):
        return Tone.BAD, "No observation was used.", "So the analysis has learnt nothing."
    gains = {
        group: _gain(group.scores[Status.HELD_OUT]) for group in groups if Status.HELD_OUT in group.scores
    }
    better, worse = (_named([group for group in gains if gains[group] == sign]) for sign in (1, -1))
    if better and worse:
        reason = f"It is closer to some held-out rows of {better}, and farther from some of {worse}."
        return Tone.CHECK, "The analysis is better than the forecast only in part.", reason
    if worse:
        reason = f"It is farther from observations of {worse} that it did not use."
        return Tone.BAD, "The analysis is worse than the forecast.", reason
    if better:
        reason = f"It is closer to observations of {better} that it did not use."
        return Tone.GOOD, "The analysis is better than the forecast.", reason
    unknown = "It is not known whether the analysis is better than the forecast."
    if gains:
        return Tone.NOTE, unknown, "The change at the held-out observations is tiny, or could be chance."
    reason = "Only observations that it did not use can show that it is better. Give some with --verify."
    used = [group.scores[Status.USED].whole for group in groups if Status.USED in group.scores]
    if used and all(each["square_after"] < each["square"] for each in used):
        return Tone.NOTE, "The analysis has come closer to its observations.", reason
    return Tone.NOTE, unknown, reason


def _findings(group: Group) -> Iterator[tuple[Tone, str, str]]:
    if Status.HELD_OUT in group.scores:
        yield _held_out(group)
    yield from _losses(group)
    if gross := round(sum(float(each.whole["gross"] * each.whole.count) for each in group.scores.values())):
        claim = f"{counted(gross, 'row')} {'lie' if gross > 1 else 'lies'} over {GROSS} total spreads off."
        yield Tone.CHECK, claim, "Check units and missing-value codes, or reject such rows with --outlier."
    if scores := group.scores.get(Status.USED) or group.scores.get(Status.HELD_OUT):
        yield from _drift(scores, len(group.counts))
        yield from _consistency(group, scores)
    if group.off and len(group.counts) >= ENOUGH_ANALYSES:
        worst, count = group.off[0], len(group.off)
        claim = f"{counted(count, 'station')} {'are' if count > 1 else 'is'} always off."
        reason = f"The worst is off by {figure(worst.departure, group.units)} on average."
        yield Tone.CHECK, claim, f"{reason} Check positions, heights and instruments."


def _change(group: Group, kind: Status) -> str:
    before, after = (group.scores[kind].whole.root(name) for name in ("square", "square_after"))
    return f"from {figure(before)} to {figure(after, group.units)}"


def _held_out(group: Group) -> tuple[Tone, str, str]:
    whole = group.scores[Status.HELD_OUT].whole
    share = percent(abs(whole.root("square_after") / whole.root("square") - 1))
    reason = f"The RMS departure of {counted(whole.count, 'row')} went {_change(group, Status.HELD_OUT)}"
    if (gain := _gain(group.scores[Status.HELD_OUT])) > 0:
        return Tone.GOOD, f"The analysis is {share} closer to held-out observations.", f"{reason}."
    if gain < 0:
        cure = "Try mpienkpf tune, and check the stated errors."
        return Tone.BAD, f"The analysis is {share} farther from held-out observations.", f"{reason}. {cure}"
    return (
        Tone.NOTE,
        "Held-out observations show no clear change.",
        f"{reason}, which is tiny or could be chance.",
    )


def reason_of(status: int) -> str:
    return REASONS[Status(status)] if status in list(Status) else f"status {status}"


def _losses(group: Group) -> Iterator[tuple[Tone, str, str]]:
    total = group.total
    lost = Counter({status: count for status, count in total.items() if status not in _ON_PURPOSE})
    outliers = lost.pop(Status.OUTLIER, 0)
    if outliers > max(_OUTLYING * (outliers + total[Status.USED]), 2):
        claim = f"{percent(outliers / (outliers + total[Status.USED]))} were rejected as outliers."
        yield Tone.CHECK, claim, "Either they are bad, or the ensemble has lost track of them."
    if lost.total() > _LOST * total.total():
        status, count = lost.most_common(1)[0]
        claim = f"{percent(lost.total() / total.total())} of the rows could not be used."
        yield Tone.CHECK, claim, f"The commonest reason, for {count:,}: {reason_of(status)}."


def _drift(scores: Scores, analyses: int) -> Iterator[tuple[Tone, str, str]]:
    if analyses < _FEWEST_FOR_DRIFT:
        return
    early, late = scores.between(0, analyses // 3), scores.between(-(analyses // 3))
    if min(early.count, late.count) >= 30 and late.ratio > _DRIFT * max(float(early.ratio), 1):
        reason = (
            f"Departures were {early.ratio:.1f} times the total spread in the first third of the analyses, "
            f"and {late.ratio:.1f} times in the last. Try more inflation, or a smaller --radius."
        )
        yield Tone.BAD, "The ensemble is drifting away from the observations.", reason


def _consistency(group: Group, scores: Scores) -> Iterator[tuple[Tone, str, str]]:
    whole, units = scores.whole, group.units
    is_used = scores is group.scores.get(Status.USED)
    if is_used and _gain(scores) < 0:
        claim = "The analysis is farther than the forecast from the observations that it used."
        reason = (
            f"Their RMS departure went {_change(group, Status.USED)}. Other observations may contradict them."
        )
        yield Tone.BAD, claim, reason
    if abs(whole["bias"]) > _BIASED * whole.root("square") and scores.estimate("bias").sign:
        side = "above" if whole["bias"] > 0 else "below"
        claim = f"The observations lie {figure(abs(whole['bias']), units)} {side} the forecast on average."
        yield Tone.CHECK, claim, "The model or the instrument is biased, and the filter assumes neither is."
    excess = scores.estimate("square", "variance")
    sizes = f"Departures are {figure(whole.ratio, digits=2)} times what spread and errors lead one to expect."
    errors = f"the stated error of {figure(whole.root('error'), units)}"
    if is_used and np.isfinite(whole.root("product")):
        errors += f" (the departures suggest {figure(whole.root('product'))})"
    if excess.sign > 0 and whole.ratio > _NARROW:
        yield Tone.CHECK, "The ensemble is overconfident.", f"{sizes} Try more inflation, or raise {errors}."
    elif excess.sign < 0 and whole.ratio < _WIDE:
        yield Tone.CHECK, "Spread or errors are too large.", f"{sizes} Try less inflation, or lower {errors}."
    elif not 1 / 2 <= whole.ratio <= 2:
        yield Tone.NOTE, "Spread or errors may be wrong.", f"{sizes} That rests on too few rows to be sure."
    elif is_used and _WIDE <= whole.ratio <= _NARROW and excess.margin < whole["variance"] / 2:
        yield Tone.GOOD, "Spread and errors are about right.", sizes
