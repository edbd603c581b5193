"""What the RMST means."""

from dataclasses import dataclass, replace

import numpy as np

from centerwise._inference.flags import NOT_ASSESSED
from centerwise._model import center_charts, facts, phrases
from centerwise._model.chart import Axis, Bars, Chart, Layer, Level
from centerwise._model.facts import Fact, Facts, Kind
from centerwise._model.measure import Measure
from centerwise._model.publication import Part, View
from centerwise._model.tables import (
    CENTERS,
    ESTIMATES,
    Column,
    Role,
)
from centerwise._runtime.arrays import Floats

AVERAGE = Fact[float]("average_rmst", Kind.SAFE)
LARGEST_WEIGHT = Fact[float]("largest_weight", Kind.DERIVED)
# With one patient, each of these is that patient's time.
_OF_TIME = [
    *(replace(column, personal=True) for column in ESTIMATES),
    Column("baseline", Role.DERIVED, "RMST at covariates of 0", "time", personal=True),
    Column("baseline_se", Role.DERIVED, "Its standard error", "time", personal=True),
    Column("rmst", Role.DERIVED, "Standardized RMST", "time", personal=True),
]


def histogram(view: View) -> Chart:
    values = view.numbers("rmst")[view.flags != NOT_ASSESSED]
    values, horizon = values[np.isfinite(values)], view.part.facts[facts.HORIZON]
    heights, edges = np.histogram(values, int(np.clip(np.sqrt(len(values)) * 1.5, 5, 60)))
    layers: list[Layer] = [Bars((edges[:-1] + edges[1:]) / 2, heights, float(edges[1] - edges[0]), 0)]
    if values.max(initial=0) > 0.9 * horizon:
        layers.append(Level(horizon, upright=True, dashed=True, label="horizon"))
    across = Axis(f"Mean time before the event, {phrases.time_unit(view.part.facts)}")
    return Chart(
        "histogram",
        center_charts.title_of(view, "spread over centers"),
        across,
        Axis("Centers", style="whole"),
        layers,
    )


@dataclass(frozen=True, kw_only=True)
class _MeanTime(Measure):
    def differences(self, view: View) -> Floats:
        return view.numbers("rmst") - view.part.facts[AVERAGE]

    def wordings(self, view: View) -> tuple[str, str]:
        spent = "of waiting" if view.outcome.favorable else "without the event"
        words = f"{phrases.time_unit(view.part.facts)} {spent}, per patient"
        return f"more {words}", f"fewer {words}"

    def methods_sentence(self, known: Facts) -> str:
        spline = " and a spline of the risk score" if known.option("mean_model") == "flexible" else ""
        kind = "Wald" if known.option("interval") == "wald" else "skewness-corrected"
        return f"{self.sentence}{spline}, with {kind} intervals"

    def details(self, part: Part) -> list[str]:
        unit = part.facts[facts.TIME_UNIT] or ""
        return [f"RMST at the average center: {part.facts[AVERAGE]:.4g} {unit}".rstrip()]

    def charts(self, part: Part) -> list[Chart]:
        return [center_charts.caterpillar(*part.views), histogram(part.views[0])]

    def figures(self, part: Part) -> list[Chart]:
        return [center_charts.funnel(part.views[0]), *self.charts(part)]


RMST = _MeanTime(
    key="rmst",
    name="RMST ratio",
    short="RMST ratio",
    title="Restricted mean survival time (RMST)",
    question="How long do patients stay free of the event?",
    meaning=(
        "The restricted mean survival time (RMST) is the average time that a patient spends free of the "
        "event during follow-up, adjusted to the same patients everywhere. A ratio of 0.95 means 5% less "
        "time than average."
    ),
    reading="Centers are flagged when the line for their margin of error misses 1.",
    sentence=(
        "Center effects on the restricted mean survival time (RMST) came from a multiplicative model with "
        "inverse probability of censoring weights"
    ),
    citation=(
        "Wang X, Zhong Y, Mukhopadhyay P, Schaubel DE. Computationally efficient inference for center "
        "effects based on restricted mean survival time. Statistics in Medicine, 2019."
    ),
    layouts={"centers": CENTERS.plus(*_OF_TIME)},
    digits=3,
    on_cards="if it agrees",
    axis="Precision (1 / standard error)",
)
