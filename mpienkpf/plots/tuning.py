"""The scores of a cross-validation: a panel for each setting."""

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

if TYPE_CHECKING:
    from mpienkpf.assimilation.tuning.search import Tuning


def draw(figure: Figure, tuning: "Tuning") -> None:
    count = max(len(tuning.curves), 1)
    figure.set_size_inches(max(3.4 * count, 6.5), 3.8)
    panels = figure.subplots(1, count, sharey=True, squeeze=False)[0]
    for axes, (key, points) in zip(panels, tuning.curves.items(), strict=False):
        places, scores = range(len(points)), [point.score for point in points]
        style = "o" if key == "method" else "o-"
        axes.errorbar(places, scores, [2 * point.error for point in points], fmt=style, capsize=3)
        chosen = [point.value for point in points].index(tuning.chosen.get(key))
        axes.plot(chosen, scores[chosen], "*", markersize=16, color="C1", zorder=3)
        axes.set_xticks(places, [str(point.value or "none") for point in points], rotation=35, ha="right")
        axes.set_xlabel(key.replace("_", " "))
        axes.margins(x=0.15)
        axes.grid(alpha=0.25)
    panels[0].set_ylabel("CRPS, as a share of the forecast's")
    figure.suptitle(
        f"At {tuning.scored:,} held-out observations. Bars: two standard errors of the gap to the choice"
    )
