"""The CUSUM's charts."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from centerwise._model import center_charts
from centerwise._model.chart import Axis, Chart, Dots, Layer, Level, Line, Spans
from centerwise._model.publication import Traces, View
from centerwise._runtime.arrays import Floats

_SIDES: tuple[tuple[Literal["worse", "better"], int], ...] = (("worse", 1), ("better", -1))
_EVIDENCE = "← better     worse →"


def _signal_marks(
    path: pd.DataFrame, signals: pd.DataFrame, side: Any, heights: "pd.Series[Any]"
) -> list[Layer]:
    at = path["time"].isin(signals.loc[signals["direction"] == side, "time"])
    return (
        [Dots(path["time"][at].to_numpy(), heights[at].to_numpy(), side, label=f"signal: {side}")]
        if at.any()
        else []
    )


def one_sided(path: pd.DataFrame, signals: pd.DataFrame, title: str) -> Chart:
    """The chart for worse above the axis, and the chart for better mirrored below it."""
    time, layers = path["time"].to_numpy(), list[Layer]()
    for side, sign in _SIDES:
        layers += [
            Line(time, sign * path[side].to_numpy(), side, steps=True),
            Line(
                time,
                sign * path[f"limit_{side}"].to_numpy(),
                style="dashed",
                label="limits" if sign > 0 else None,
            ),
            *_signal_marks(path, signals, side, sign * path[str(side)]),
        ]
    return Chart(
        "chart", title, Axis("Calendar time"), Axis(_EVIDENCE, style="unsigned"), [*layers, Level(0)]
    )


def observed_expected(path: pd.DataFrame, signals: pd.DataFrame, title: str) -> Chart:
    time = path["time"].to_numpy()
    layers: list[Layer] = [
        Line(time, path["excess"].to_numpy(), width=1.3, steps=True, label="O − E"),
        Line(time, path["upper_band"].to_numpy(), "grey", "dashed", label="bands"),
        Line(time, path["lower_band"].to_numpy(), "grey", "dashed"),
    ]
    for side, _ in _SIDES:
        layers += _signal_marks(path, signals, side, path["excess"])
    return Chart(
        "excess",
        title,
        Axis("Calendar time"),
        Axis("Observed − expected events"),
        [*layers, Level(0, tone="grey")],
    )


def risk_boxes(centers: list[str], percentiles: Floats) -> Chart:
    """`percentiles` has each center's 5th, 25th, 50th, 75th and 95th of relative risk."""
    order = np.argsort(percentiles[:, 2], kind="stable")
    x, (low, first, middle, third, high) = np.arange(len(order)), percentiles[order].T
    layers: list[Layer] = [
        Spans(x, low, high, width=0.8 if len(x) < 100 else 0.3),
        Spans(x, first, third, 5, float(np.clip(250 / len(x), 0.3, 18))),
        Line(x, middle, style="ticks"),
    ]
    across = Axis(
        "Centers, in order of median risk",
        ticks=list(enumerate(centers[j] for j in order)) if len(x) <= 50 else [],
    )
    return Chart(
        "risk",
        "Patients' risk by center",
        across,
        Axis("Relative risk (5th to 95th percentile)", log=True),
        layers,
    )


def peaks(view: View) -> Chart:
    expected = view.numbers("expected")
    points = center_charts.marks(
        view,
        np.where(expected > 0, expected, np.nan),
        view.numbers("peak_worse") / np.maximum(view.numbers("limit_worse"), 1e-3),
    )
    across, up = (
        center_charts.size_axis("Expected events", points.x),
        Axis("Peak, as a share of the limit", style="percent"),
    )
    return Chart(
        "peaks",
        center_charts.title_of(view),
        across,
        up,
        [Level(1, dashed=True), points],
        center_charts.left_out(view, points),
    )


def traced(traces: Traces, j: int, title: str) -> Chart:
    """A center's thinned charts, as shares of their limits."""
    layers: list[Layer] = [
        Level(1, dashed=True, label="limits"),
        Level(-1, dashed=True),
        Level(0, tone="grey"),
    ]
    for side, sign in _SIDES:
        share = traces.series[side][j]
        layers.append(Line(traces.times, sign * share, side, width=1.4))
        if (over := share > 1).any():
            layers.append(Dots(traces.times[over], sign * share[over], side, label=f"signal: {side}"))
    return Chart("chart", title, Axis("Calendar time"), Axis(_EVIDENCE, style="unsigned"), layers)
