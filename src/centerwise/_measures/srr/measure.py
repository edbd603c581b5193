"""What the SRR means."""

from dataclasses import dataclass

from centerwise._measures.shared.rates import HE_AND_SCHAUBEL, RateMeasure
from centerwise._model import center_charts
from centerwise._model.chart import Chart
from centerwise._model.facts import Facts
from centerwise._model.publication import Part, View
from centerwise._model.tables import (
    CENTERS,
    Column,
    Role,
)
from centerwise._runtime.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class _Direct(RateMeasure):
    def differences(self, view: View) -> Floats:
        return 100 * (view.numbers("estimate") - 1)

    def wordings(self, view: View) -> tuple[str, str]:
        return "% higher event rate than overall", "% lower event rate than overall"

    def methods_sentence(self, known: Facts) -> str:
        kind = "Wald" if known.option("interval") == "wald" else "skewness-corrected"
        return f"{self.sentence}, with {kind} intervals"

    def charts(self, part: Part) -> list[Chart]:
        return [center_charts.caterpillar(*part.views)]

    def figures(self, part: Part) -> list[Chart]:
        return [center_charts.funnel(part.views[0]), *self.charts(part)]


SRR = _Direct(
    key="srr",
    name="SRR",
    short="SRR",
    title="Directly standardized rate ratio (SRR)",
    question="What if every patient had been treated at the center?",
    meaning=(
        "The standardized rate ratio (SRR) applies each center's event rates to the same population, so it "
        "is the fair way to compare one center with another; 1 is the overall rate."
    ),
    reading=(
        "Centers stand in order, each with a line for its margin of error, and are flagged when the line "
        "misses 1. Where lines overlap widely, the order means little."
    ),
    sentence=(
        "Directly standardized rate ratios (SRR) applied each center's baseline hazard to the whole "
        "population"
    ),
    citation=HE_AND_SCHAUBEL,
    # How long a center's last patient was followed.
    layouts={
        "centers": CENTERS.plus(Column("coverage", Role.DERIVED, "Share of events covered", personal=True))
    },
    axis="Effective expected events",
)
