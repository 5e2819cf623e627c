"""Means and standard errors over the seeds of a sweep, and the table that is printed."""

from typing import Any

import numpy as np

from mpienkpf.io.reading.text import escaped
from mpienkpf.io.sweep_file import SweepRecord


def mean_and_error(values: np.ndarray, axis: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Of the finite values. The standard error of fewer than two is NaN."""
    good = np.isfinite(values)
    count = good.sum(axis)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        mean = np.where(good, values, 0).sum(axis) / count
        squares = (np.where(good, values - np.expand_dims(mean, axis), 0) ** 2).sum(axis)
        return mean, np.sqrt(squares / (count * (count - 1)))


def tabulate(record: SweepRecord) -> dict[str, np.ndarray]:
    """Each (case, variable). A difference is taken seed by seed, which removes the luck of the truth."""
    reference = _references(record)
    table = {"reference": reference}
    for name, values in sorted(record.scores.items()):
        table[f"{name}_mean"], table[f"{name}_error"] = mean_and_error(values, 1)
        rival = np.take_along_axis(values, reference[:, None, :], axis=0)
        difference = np.where(reference[:, None, :] < 0, np.nan, values - rival)
        table[f"{name}_difference"], table[f"{name}_difference_error"] = mean_and_error(difference, 1)
    return table


def _references(record: SweepRecord) -> np.ndarray:
    """The case that each is compared with, or -1: the best of those that differ from it in the filter only.

    A case with a run that blew up cannot be the best, since its mean leaves that run out.
    """
    merit = record.score(record.shown[0]).mean(1)
    problems = [_problem(settings) for settings in record.settings]
    reference = np.full(merit.shape, -1, np.int64)
    for problem in set(problems):
        group = [case for case, other in enumerate(problems) if other == problem]
        rivals = np.array([case for case in group if record.reference in ("", record.names[case])])
        if len(group) > 1 and len(rivals):
            ranked = np.where(np.isfinite(merit[rivals]), merit[rivals], np.inf)
            reference[group] = np.where(np.isfinite(ranked.min(0)), rivals[ranked.argmin(0)], -1)
    return reference


def _problem(settings: dict[str, Any]) -> str:
    return repr(
        sorted(item for item in settings.items() if item[0].split(".")[0] not in ("filter", "free", "passes"))
    )


def with_error(mean: float, error: float, sign: str = "") -> str:
    """Rounded to two digits of the error."""
    if not np.isfinite(mean):
        return "-"
    if not 0 < error < np.inf:
        return f"{mean:{sign}.4g}"
    decimals = max(0, 1 - int(np.floor(np.log10(error))))
    if decimals > 8 or abs(mean) > 1e6:
        return f"{mean:{sign}.3e} +- {error:.1e}"
    return f"{mean:{sign}.{decimals}f} +- {error:.{decimals}f}"


def printed(record: SweepRecord) -> str:
    table, first = record.table, record.shown[0]
    scored = np.any([np.isfinite(values).any(1) for values in record.scores.values()], axis=0)
    several = len(record.variables) > 1
    rows = [["case", "variable", *record.shown, "difference", "diverged", "blew up"]]
    for column, variable in enumerate(record.variables):
        for case, label in enumerate(record.labels):
            at = case, column
            if scored[case].any() and not scored[at]:  # a variable of another case's model
                continue
            cells = [
                with_error(table[f"{name}_mean"][at], table[f"{name}_error"][at]) for name in record.shown
            ]
            gap = with_error(table[f"{first}_difference"][at], table[f"{first}_difference_error"][at], "+")
            if table["reference"][at] == case:
                gap = "reference" if record.reference else "best"
            failures = [
                str(np.count_nonzero(record.runs[name][case])) for name in ("diverged_at", "blew_up_at")
            ]
            rows.append([escaped(label), variable, *cells, gap, *failures])
    compared, blown = (table["reference"] >= 0).any(), record.runs["blew_up_at"].any()
    wanted = [True, several, *(True for _ in record.shown), compared, True, blown]
    rows = [[cell for cell, keep in zip(row, wanted, strict=True) if keep] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    count = len(record.seeds)
    notes = [f"Mean +- standard error over {count} seeds." if count > 1 else "One seed: no standard errors."]
    if compared:
        rival = escaped(record.reference) or "the best case"
        notes.append(f"difference: {first} minus that of {rival} on the same problem, seed by seed.")
    if blown:
        notes.append("The means include the runs that diverged, and leave out those that blew up.")
    return "\n".join([*lines, "", *notes])
