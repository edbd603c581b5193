"""Charts for competing causes."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from centerwise._inference.flags import AS_EXPECTED, BETTER, WORSE
from centerwise._inputs.labels import label_text
from centerwise._model import center_charts, phrases
from centerwise._model.chart import Axis, Band, Caption, Chart, Dots, Layer, Level, Line
from centerwise._model.document import Figures, Paragraph, Section
from centerwise._model.publication import Part, View


def joint(first: View, second: View, clouds: Mapping[Any, pd.DataFrame] | None = None) -> Chart:
    """One cause's estimates against the other's, with posterior draws for chosen centers."""
    measure, clouds = first.measure, clouds or {}
    scale, unit = (100, ", percentage points") if measure.percent else (1, "")
    layers: list[Layer] = [
        Dots(cloud.iloc[:, 0].to_numpy(), cloud.iloc[:, 1].to_numpy(), k + 2, faint=True)
        for k, cloud in enumerate(clouds.values())
    ]
    either = np.column_stack((first.flags, second.flags))
    flags = np.select(
        [(either == flag).any(axis=1) for flag in (WORSE, BETTER)], [WORSE, BETTER], AS_EXPECTED
    )
    points = center_charts.marks(
        first, scale * first.numbers("estimate"), scale * second.numbers("estimate"), list(flags)
    )
    words = {WORSE: "worse on either", BETTER: "better on either"}
    layers += [
        Level(measure.par),
        Level(measure.par, upright=True),
        replace(points, words=words, named=[label_text(center) for center in clouds]),
    ]
    across, up = (Axis(f"{measure.name}{unit}: {view.subject}") for view in (first, second))
    return Chart(
        "joint", "One event against the other", across, up, layers, center_charts.left_out(first, points)
    )


def curves(table: pd.DataFrame, quantity: str, named: list[Any], title: str) -> Chart:
    """One cause's curves: a thin line for each center, and a bold one for those named."""
    count = table["center"].nunique()
    # A gap after each center's curve keeps it apart from the next.
    x, y = (
        np.pad(
            table[name].to_numpy(float).reshape(count, -1), ((0, 0), (0, 1)), constant_values=np.nan
        ).ravel()
        for name in ("time", quantity)
    )
    layers: list[Layer] = [Line(x, y, "grey" if count < 100 else "pale", width=0.6, steps=True)]
    for k, center in enumerate(named):
        rows = table[table["center"] == center]
        layers.append(
            Line(
                rows["time"].to_numpy(),
                rows[quantity].to_numpy(),
                k,
                width=2,
                steps=True,
                label=label_text(center),
            )
        )
    label = "Cumulative incidence" if quantity == "incidence" else "Cumulative hazard"
    return Chart(
        "curves", title, Axis("Time"), Axis(f"{label}: {label_text(table['cause'].iloc[0])}"), layers
    )


def stacked(table: pd.DataFrame, title: str) -> Chart:
    """Stacked incidences of all causes, with the chosen centers side by side."""
    end, layers, ticks, top = float(table["time"].max()), list[Layer](), [], 0.0
    for position, (center, rows) in enumerate(table.groupby("center", sort=False)):
        shift, below = 1.15 * end * position, np.zeros(rows["time"].nunique())
        for k, (cause, curve) in enumerate(rows.groupby("cause", sort=False)):
            above, label = below + curve["incidence"].to_numpy(), None if position else label_text(cause)
            layers.append(Band(shift + curve["time"].to_numpy(), below, above, k, steps=True, label=label))
            below, top = above, max(top, float(above.max()))
        layers.append(Caption(shift, label_text(center)))
        ticks += [(shift, "0"), (shift + end, f"{end:g}")]
    across, up = (
        Axis("Time, within each center", ticks=ticks),
        Axis("Cumulative incidence", range=(0, 1.15 * top)),
    )
    return Chart("stacked", title, across, up, layers)


def average_patient(part: Part) -> Callable[[int], list[Section]]:
    """For a center's page: the model's curve there, among the other centers'."""
    traces = part.drawn_traces
    if traces is None:
        return lambda j: []
    across, up = (
        Axis(f"Time since entry, {phrases.time_unit(part.facts)}"),
        Axis("Share with the event", style="percent"),
    )
    shown = {name: rows[np.isfinite(rows[:, 0])] for name, rows in traces.series.items()}
    bands = {name: np.quantile(rows, [0.1, 0.9], axis=0) for name, rows in shown.items() if len(rows) >= 10}

    def sections(j: int) -> list[Section]:
        charts = []
        for view, (name, rows) in zip(part.views, traces.series.items(), strict=True):
            layers: list[Layer] = [Line(traces.times, rows[j], width=2, label="this center")]
            if name in bands:
                layers.insert(
                    0, Band(traces.times, bands[name][0], bands[name][1], label="eight centers in ten")
                )
            if np.isfinite(rows[j, 0]):
                charts.append(Chart("curve", phrases.capital(view.subject), across, up, layers))
        remark = Paragraph(
            "This is the model's curve for an average patient, not what the center's own patients had.",
            "aside",
        )
        return (
            [
                Section(
                    "average-patient",
                    "What the model expects of an average patient",
                    [Figures(charts), remark],
                )
            ]
            if charts
            else []
        )

    return sections
