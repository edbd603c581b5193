"""The CUSUM's charts."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from centerwise._inference.flags import BETTER, WORSE
from centerwise._plots.style import FLAG_STYLES, GREY, INK, SERIES, legend, plain, plain_log_axis, prepare

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _mark(
    ax: "Axes", path: pd.DataFrame, signals: pd.DataFrame, side: str, heights: "pd.Series[Any]"
) -> None:
    at = path["time"].isin(signals.loc[signals["direction"] == side, "time"])
    if at.any():
        ax.scatter(
            path["time"][at], heights[at], s=60, zorder=4, label=f"signal: {side}", **FLAG_STYLES[side]
        )


def one_sided(path: pd.DataFrame, signals: pd.DataFrame, title: str, ax: "Axes | None") -> "Axes":
    """The chart for worse above the axis, and the chart for better mirrored below it."""
    ax = prepare(ax, title, "Calendar time", "← evidence of better     evidence of worse →")
    for side, sign in ((WORSE, 1), (BETTER, -1)):
        colour = FLAG_STYLES[side]["color"]
        ax.plot(path["time"], sign * path[side], color=colour, linewidth=1.1, drawstyle="steps-post")
        ax.plot(
            path["time"],
            sign * path[f"limit_{side}"],
            "--",
            color=INK,
            linewidth=0.9,
            label="limits" if sign > 0 else None,
        )
        _mark(ax, path, signals, side, sign * path[side])
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    legend(ax)
    return ax


def observed_expected(path: pd.DataFrame, signals: pd.DataFrame, title: str, ax: "Axes | None") -> "Axes":
    ax = prepare(ax, title, "Calendar time", "Observed − expected events")
    ax.plot(path["time"], path["excess"], color=INK, linewidth=1.3, drawstyle="steps-post", label="O − E")
    for band in ("upper_band", "lower_band"):
        ax.plot(
            path["time"],
            path[band],
            "--",
            color=GREY,
            linewidth=0.9,
            label="bands" if band[0] == "u" else None,
        )
    for side in (WORSE, BETTER):
        _mark(ax, path, signals, side, path["excess"])
    ax.axhline(0, color=GREY, linewidth=0.6)
    legend(ax)
    return ax


def risk_boxes(quantiles: pd.DataFrame, title: str, ax: "Axes | None") -> "Axes":
    """`quantiles` has `center`, then the 5th, 25th, 50th, 75th and 95th percentiles of relative risk."""
    ax = prepare(
        ax, title, "Centers, in order of median risk", "Patients' relative risk (5th to 95th percentile)"
    )
    quantiles = quantiles.sort_values(quantiles.columns[3], kind="stable")
    x, (low, first, middle, third, high) = np.arange(len(quantiles)), quantiles.iloc[:, 1:].to_numpy().T
    ax.vlines(x, low, high, color=GREY, linewidth=0.8 if len(x) < 100 else 0.3)
    ax.vlines(x, first, third, color=SERIES[5], linewidth=float(np.clip(250 / len(x), 0.3, 18)))
    ax.scatter(
        x,
        middle,
        marker="_" if len(x) < 100 else ".",
        s=float(np.clip(2500 / len(x), 2, 300)),
        color=INK,
        zorder=3,
    )
    plain_log_axis(ax, "y")
    names = [plain(name, 12) for name in quantiles["center"]] if len(x) <= 50 else []
    ax.set_xticks(x[: len(names)], names, fontsize=8, rotation=90 * (sum(map(len, names)) > 70))
    return ax
