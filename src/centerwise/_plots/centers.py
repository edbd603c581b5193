"""Plots with one mark for each center."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from centerwise._inference.flags import BETTER, NOT_ASSESSED, WORSE
from centerwise._plots.style import (
    FLAG_STYLES,
    INK,
    SERIES,
    Measure,
    flagged_points,
    legend,
    name_points,
    plain,
    plain_log_axis,
    prepare,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES = 40


def funnel(
    centers: pd.DataFrame, limits: pd.DataFrame, joined: bool, measure: Measure, title: str, ax: "Axes | None"
) -> "Axes":
    """`centers` and `limits` both have an `axis` column; `limits` also has `lower` and `upper`."""
    ax = prepare(ax, title, measure.axis, measure.name)
    shown = centers[np.isfinite(centers["axis"]) & centers["estimate"].notna()]
    x, y = shown["axis"].to_numpy(), shown["estimate"].to_numpy()
    style = {"linestyle": "--"} if joined else {"linestyle": "none", "marker": "_"}
    for side in ("lower", "upper"):
        label = "flagging limits" if side == "upper" else None
        ax.plot(limits["axis"], limits[side], color=INK, linewidth=0.9, label=label, **style)  # type: ignore[arg-type]
    ax.axhline(measure.null, color=INK, linewidth=0.9)
    flagged_points(ax, x, y, shown["flag"])
    flagged = shown["flag"].isin([WORSE, BETTER]).to_numpy()
    if flagged.sum() <= 12:
        name_points(ax, x[flagged], y[flagged], shown["center"][flagged])
    if len(x):
        if x.max() > 20 * x.min():
            plain_log_axis(ax, "x")
        # Limits for the smallest centers run far beyond any estimate.
        reach = np.concatenate((y, limits[["lower", "upper"]].median().dropna(), [measure.null]))
        margin = 0.07 * (np.ptp(reach) or 1)
        ax.set_ylim(reach.min() - margin, reach.max() + margin)
    legend(ax)
    return ax


def caterpillar(centers: pd.DataFrame, measure: Measure, title: str, ax: "Axes | None") -> "Axes":
    """Estimates and intervals in rank order; causes, if there are several, stand side by side."""
    ax = prepare(ax, title, "Centers, in order of their estimates", measure.name)
    shown = centers[centers["estimate"].notna()]
    if (shown["flag"] != NOT_ASSESSED).any():
        shown = shown[shown["flag"] != NOT_ASSESSED]
    block = pd.factorize(shown["cause"])[0] if "cause" in shown else np.zeros(len(shown), dtype=int)
    order = np.lexsort((shown["estimate"], block))
    shown, block = shown.iloc[order], block[order]
    gap = max(1, len(shown) // 30)
    x = np.arange(len(shown)) + gap * block
    colours = [FLAG_STYLES[flag]["color"] for flag in shown["flag"]]
    ax.vlines(
        x, shown["lower"], shown["upper"], colors=colours, linewidth=1.2 if len(x) < 150 else 0.5, alpha=0.7
    )
    ax.axhline(measure.null, color=INK, linewidth=0.9)
    flagged_points(ax, x, shown["estimate"].to_numpy(), shown["flag"])
    names = [plain(name, 12) for name in shown["center"]] if len(x) <= _MOST_NAMES else []
    ax.set_xticks(x[: len(names)], names, fontsize=8, rotation=90 * (sum(map(len, names)) > 70))
    if block.any():
        for k in range(block.max() + 1):
            first = int(np.argmax(block == k))
            name = plain(shown["cause"].iloc[first])
            ax.text(x[first], 0.98, name, transform=ax.get_xaxis_transform(), va="top", fontweight="bold")
            if k:
                ax.axvline(x[first] - (gap + 1) / 2, color="#b5b5b5", linewidth=0.8)
    legend(ax)
    return ax


def histogram(centers: pd.DataFrame, horizon: float, title: str, ax: "Axes | None") -> "Axes":
    ax = prepare(ax, title, "Standardized RMST", "Centers")
    values = centers.loc[centers["flag"] != NOT_ASSESSED, "rmst"].dropna()
    ax.hist(values, bins=int(np.clip(np.sqrt(len(values)) * 1.5, 5, 60)), color=SERIES[0], edgecolor="white")
    if values.max() > 0.9 * horizon:
        ax.axvline(horizon, color=INK, linestyle="--", linewidth=0.9, label="horizon")
    legend(ax)
    return ax
