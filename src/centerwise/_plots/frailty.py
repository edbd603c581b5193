"""Plots for competing causes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from centerwise._inference.flags import AS_EXPECTED, BETTER, WORSE
from centerwise._plots.style import (
    FLAG_STYLES,
    GREY,
    INK,
    SERIES,
    Measure,
    legend,
    name_points,
    plain,
    prepare,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HATCHES = ["", "///", "...", "xxx", "\\\\\\", "ooo"]


def joint(
    first: pd.DataFrame,
    second: pd.DataFrame,
    draws: Mapping[Any, pd.DataFrame],
    measure: Measure,
    title: str,
    ax: "Axes | None",
) -> "Axes":
    """One cause's estimates against the other's, with posterior draws for chosen centers."""
    across, up = (f"{measure.name}: {table['cause'].iloc[0]}" for table in (first, second))
    ax = prepare(ax, title, across, up)
    for k, (center, cloud) in enumerate(draws.items()):
        ax.scatter(
            cloud.iloc[:, 0],
            cloud.iloc[:, 1],
            s=3,
            alpha=0.2,
            linewidths=0,
            color=SERIES[(k + 2) % len(SERIES)],
            rasterized=True,
        )
        name_points(ax, [cloud.iloc[:, 0].mean()], [cloud.iloc[:, 1].mean()], [center])
    flags = np.column_stack((first["flag"], second["flag"]))
    worse, better = (flags == WORSE).any(axis=1), (flags == BETTER).any(axis=1)
    x, y, size = first["estimate"].to_numpy(), second["estimate"].to_numpy(), 30 if len(flags) < 300 else 8
    groups = {
        "as expected": (~worse & ~better, FLAG_STYLES[AS_EXPECTED]),
        "better on a cause": (better & ~worse, FLAG_STYLES[BETTER]),
        "worse on a cause": (worse & ~better, FLAG_STYLES[WORSE]),
        "one of each": (worse & better, {"marker": "D", "color": SERIES[3], "linewidths": 0}),
    }
    for label, (chosen, style) in groups.items():
        if chosen.any():
            ax.scatter(x[chosen], y[chosen], s=size, label=label, zorder=3, **style)
    named = worse | better | (len(x) <= 25)
    if named.sum() <= 25 and not draws:
        name_points(ax, x[named], y[named], first["center"][named])
    ax.axhline(measure.null, color=INK, linewidth=0.8)
    ax.axvline(measure.null, color=INK, linewidth=0.8)
    legend(ax)
    return ax


def curves(table: pd.DataFrame, quantity: str, named: list[Any], title: str, ax: "Axes | None") -> "Axes":
    """One cause's curves: a thin line for each center, and a bold one for those named."""
    from matplotlib.collections import LineCollection

    label = "Cumulative incidence" if quantity == "incidence" else "Cumulative hazard"
    ax = prepare(ax, title, "Time", f"{label}: {table['cause'].iloc[0]}")
    count = table["center"].nunique()
    points = table[["time", quantity]].to_numpy().reshape(count, -1, 2)
    stairs = np.repeat(points, 2, axis=1)
    stairs = np.stack((stairs[:, 1:, 0], stairs[:, :-1, 1]), axis=2)
    alpha = min(0.8, 6 / np.sqrt(count) / 2)
    ax.add_collection(
        LineCollection(list(stairs), colors=GREY, linewidths=0.6, alpha=alpha, rasterized=count > 200)
    )
    for k, center in enumerate(named):
        rows = table[table["center"] == center]
        style = {"color": SERIES[k % len(SERIES)], "linestyle": ("-", "--", ":")[k % 3], "linewidth": 2}
        ax.step(rows["time"], rows[quantity], where="post", label=plain(center), **style)  # type: ignore[arg-type]
    ax.autoscale_view()
    legend(ax)
    return ax


def stacked(table: pd.DataFrame, title: str, ax: "Axes | None") -> "Axes":
    """Stacked incidences of all causes, with the chosen centers side by side."""
    ax = prepare(ax, title, "Time, within each center", "Cumulative incidence")
    end, ticks = table["time"].max(), []
    for position, (center, rows) in enumerate(table.groupby("center", sort=False)):
        shift, below = 1.15 * end * position, np.zeros(rows["time"].nunique())
        for k, (cause, curve) in enumerate(rows.groupby("cause", sort=False)):
            above = below + curve["incidence"].to_numpy()
            ax.fill_between(
                shift + curve["time"],
                below,
                above,
                step="post",
                facecolor=SERIES[k % len(SERIES)],
                edgecolor="white",
                hatch=_HATCHES[k % len(_HATCHES)],
                linewidth=0,
                label=None if position else plain(cause),
            )
            below = above
        ax.text(shift, 0.98, plain(center), transform=ax.get_xaxis_transform(), va="top", fontweight="bold")
        ticks += [shift, shift + end]
    ax.set_xticks(ticks, ["0", f"{end:g}"] * (len(ticks) // 2))
    ax.set_ylim(0, min(1.08, 1.12 * ax.get_ylim()[1]))
    legend(ax)
    return ax
