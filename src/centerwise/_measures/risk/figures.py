"""A center's two curves, and any of the measure's charts turned to show survival."""

from dataclasses import replace

import numpy as np

from centerwise._model import facts, phrases
from centerwise._model.chart import Axis, Band, Chart, Dots, Layer, Level, Line, Marks, Spans, Values
from centerwise._model.publication import View
from centerwise._runtime.arrays import Floats


def curves(
    view: View, times: Floats, observed: Floats, expected: Floats, limits: tuple[Floats, Floats] | None = None
) -> Chart:
    """With `limits` the curves have every step. Without, they are read at a few times and joined."""
    steps = limits is not None
    layers: list[Layer] = [
        Line(times, expected, "grey", "dashed", width=1.5, steps=steps, label="Expected"),
        Line(times, observed, "ink", width=1.8, steps=steps, label="Observed"),
    ]
    if limits is not None:
        words = f"{100 * view.part.facts[facts.LEVEL]:g}% interval"
        layers.insert(0, Band(times, *limits, steps=True, label=words))
    across = Axis(phrases.capital(phrases.time_unit(view.part.facts)))
    return Chart(
        "curves", phrases.capital(view.subject), across, Axis("Share of patients", style="percent"), layers
    )


def as_survival(chart: Chart, view: View, overall_risk: float | None = None) -> Chart:
    """From a chart of risks, or of ratios that `overall_risk` turns into adjusted risks."""
    scale = 1.0 if overall_risk is None else overall_risk

    def turned(values: Values) -> Values:
        return np.clip(1 - scale * values, 0, 1)

    def layer_turned(layer: Layer) -> Layer:
        if isinstance(layer, Marks) and layer.lower is not None and layer.upper is not None:
            return replace(layer, y=turned(layer.y), lower=turned(layer.upper), upper=turned(layer.lower))
        if isinstance(layer, Line | Dots | Marks):
            return replace(layer, y=turned(layer.y))
        if isinstance(layer, Band | Spans):
            return replace(layer, low=turned(layer.high), high=turned(layer.low))
        if isinstance(layer, Level) and not layer.upright:
            return replace(layer, at=1 - scale * layer.at)
        return layer

    # Where other causes compete, those without this event have not all survived.
    causes = view.part.facts[facts.COHORT].get("causes", [])
    survived = view.measure.of_care and len(causes) <= len(view.outcome.codes) and not view.outcome.favorable
    words = "survival" if survived else "share without the event"
    label = phrases.capital(words) if overall_risk is None else f"Adjusted {words}"
    reach = chart.y.range and (max(1 - scale * chart.y.range[1], -0.02), 1 - scale * chart.y.range[0])
    across = replace(chart.x, label=chart.x.label.replace("lowest to highest", "highest to lowest"))
    up = Axis(label, range=reach, style="percent")
    return replace(chart, x=across, y=up, layers=[layer_turned(layer) for layer in chart.layers])
