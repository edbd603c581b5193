"""What all figures share: the measure being drawn, colours, and safe text."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from centerwise._inference.flags import AS_EXPECTED, BETTER, NOT_ASSESSED, WORSE
from centerwise._inputs.labels import label_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette. Each flag also has its own marker, so colour is never the only cue.
FLAG_STYLES: dict[str, dict[str, Any]] = {
    NOT_ASSESSED: {"marker": "x", "color": "#b5b5b5", "linewidths": 0.7},
    AS_EXPECTED: {"marker": "o", "color": "#6b7785", "linewidths": 0},
    BETTER: {"marker": "s", "color": "#0072b2", "linewidths": 0},
    WORSE: {"marker": "^", "color": "#d55e00", "linewidths": 0},
}
SERIES = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
INK, GREY = "#222b35", "#6b7785"
FIGURE_SIZE = (8.0, 4.8)


@dataclass(frozen=True)
class Measure:
    """How a result's `estimate` is named and drawn."""

    key: str
    name: str
    title: str
    null: float = 1.0
    axis: str = "Expected events"  # of the funnel plot


def plain(text: object, longest: int = 60) -> str:
    """A label that matplotlib will not parse as mathematics."""
    shown = "".join(c if c.isprintable() else " " for c in label_text(text))
    return (shown if len(shown) <= longest else shown[: longest - 1] + "…").replace("$", r"\$")


def prepare(ax: "Axes | None", title: str, xlabel: str, ylabel: str) -> "Axes":
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=FIGURE_SIZE, layout="constrained")
    ax.set_title(plain(title, 90), loc="left", fontsize=11, color=INK, y=1, pad=22)
    ax.set_xlabel(plain(xlabel, 90))
    ax.set_ylabel(plain(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e8ebee", linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def flagged_points(ax: "Axes", x: Any, y: Any, flags: "pd.Series[Any]") -> None:
    size = 34 if len(flags) <= 100 else 18 if len(flags) <= 1000 else 7
    for flag, style in FLAG_STYLES.items():
        chosen = (flags == flag).to_numpy()
        if chosen.any():
            ax.scatter(x[chosen], y[chosen], s=size, label=f"{flag} ({chosen.sum():,})", zorder=3, **style)


def legend(ax: "Axes") -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            frameon=False,
            fontsize=9,
            loc="lower left",
            bbox_to_anchor=(-0.01, 1),
            borderaxespad=0,
            handletextpad=0.3,
            ncols=5,
            columnspacing=1,
        )


def name_points(ax: "Axes", x: Any, y: Any, names: Any) -> None:
    for at, height, name in zip(x, y, names, strict=True):
        ax.annotate(plain(name, 24), (at, height), xytext=(4, 3), textcoords="offset points", fontsize=8)


def plain_log_axis(ax: "Axes", which: str) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_data_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 2000 * low else (1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())
