"""Tells which settings the cross-validation chose, and why."""

from mpienkpf.assimilation.tuning.search import Tuning
from mpienkpf.cli.console import aligned
from mpienkpf.cli.summary import section
from mpienkpf.options import flag


def flags(tuning: Tuning, title: str) -> str:
    words = " ".join(f"{flag(key)} {value}" for key, value in tuning.chosen.items())
    return section(title, [words or "the flags as they are"])


def verdict(tuning: Tuning) -> str:
    best = tuning.best
    return section(
        "held out",
        [
            f"CRPS {best.score:.3f} of the forecast's (standard error {best.error:.3f}), over "
            f"{tuning.scored:,} rows"
        ],
    )


def scores(tuning: Tuning) -> str:
    table = [["", "value", "CRPS", "above the chosen", ""]]
    for key, points in tuning.curves.items():
        for number, point in enumerate(points):
            gap = point.score - tuning.best.score
            chosen = point.value == tuning.chosen.get(key)
            remark = "chosen" if chosen else "as good" if point.ties_with(tuning.best.score) else ""
            apart = "" if chosen else f"{gap:+z.4f} +- {point.error:.4f}"
            table.append(
                [flag(key) * (not number), str(point.value or "none"), f"{point.score:.4f}", apart, remark]
            )
    errors = [
        f"{name}: {ratio:.2f} times the stated error, from {count:,} rows"
        for name, (ratio, count) in tuning.ratios.items()
    ]
    return "\n".join([section("scores", aligned(table)), verdict(tuning), section("Desroziers", errors)])
