"""Plots of the diagnostics, and of the SMR against the SRR."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from centerwise._inference.flags import WORSE
from centerwise._plots.style import FLAG_STYLES, GREY, INK, legend, name_points, plain_log_axis, prepare

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BY_SIZE = {
    "relative_risk": ("Case mix by center", "Patients' risk, relative to the other centers'"),
    "completeness": ("Follow-up by center", "Share of possible follow-up that was seen"),
}
_COMPARED = {"estimate": "Estimates", "se": "Standard errors", "rank": "Ranks (1 is best)"}


def calibration(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    ax = prepare(ax, "Observed and expected events, by decile of risk", "Decile of predicted risk", "Events")
    ax.bar(table["decile"], table["expected"], color="#c9d1d9", label="expected")
    ax.scatter(table["decile"], table["observed"], color=INK, zorder=3, label="observed")
    ax.set_xticks(table["decile"])
    legend(ax)
    return ax


def _points(ax: "Axes", table: pd.DataFrame, x: str, y: str, marked: "pd.Series[bool]", label: str) -> None:
    size = 26 if len(table) < 300 else 8
    ax.scatter(table[x][~marked], table[y][~marked], s=size, color=GREY, linewidths=0, zorder=3)
    if marked.any():
        ax.scatter(
            table[x][marked], table[y][marked], s=1.5 * size, label=label, zorder=4, **FLAG_STYLES[WORSE]
        )
    if marked.sum() <= 12:
        name_points(ax, table[x][marked], table[y][marked], table["center"][marked])
    legend(ax)


def by_size(centers: pd.DataFrame, column: str, ax: "Axes | None") -> "Axes":
    title, label = _BY_SIZE[column]
    ax, shown = prepare(ax, title, "Patients", label), centers.dropna(subset=column)
    noted = shown["note"].str.contains("risk than" if column == "relative_risk" else "complete|censored")
    _points(ax, shown, "n", column, noted, "has a note")
    if len(shown) and shown["n"].max() > 20 * shown["n"].min():
        plain_log_axis(ax, "x")
    return ax


def smr_against_srr(centers: pd.DataFrame, quantity: str, ax: "Axes | None") -> "Axes":
    """One panel of He and Schaubel's Figure 1."""
    x, y = f"smr_{quantity}", f"srr_{quantity}"
    ax = prepare(ax, f"{_COMPARED[quantity]}: SRR against SMR", "SMR", "SRR")
    shown = centers.dropna(subset=["smr_rank", "srr_rank"])
    ends = [np.min(shown[[x, y]].to_numpy()), np.max(shown[[x, y]].to_numpy())]
    ax.plot(ends, ends, color=INK, linewidth=0.8)
    if quantity == "rank":
        span = shown["smr_rank_lower"], shown["smr_rank_upper"]
        ax.hlines(shown[y], *span, color=GREY, alpha=0.35, linewidth=0.7, label="interval of the SMR's rank")
    _points(ax, shown, x, y, shown["flag_changes"], "flag changes")
    return ax
