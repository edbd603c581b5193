"""What the CUSUM means."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from centerwise._inference.flags import AS_EXPECTED, BETTER, WORSE
from centerwise._measures.cusum import figures
from centerwise._model import center_charts, phrases
from centerwise._model.chart import Chart
from centerwise._model.document import Amount, Block, Figures, Paragraph, Section
from centerwise._model.facts import Fact, Facts, Kind
from centerwise._model.measure import Chance, Measure
from centerwise._model.publication import Part, View
from centerwise._model.tables import (
    CENTER,
    CENTERS,
    COEFFICIENTS,
    EXPECTED,
    Column,
    Layout,
    Role,
)

WINDOW = Fact[list[Any]]("window", Kind.SAFE)
LARGEST_WEIGHT = Fact[float]("largest_weight", Kind.SAFE)
INFLATION = Fact[float]("variance_over_expected", Kind.SAFE)
NOTES = Fact[list[str]]("notes", Kind.SAFE)
_LIMITS = [Column(f"limit_{side}", Role.DERIVED, f"Limit for {side}") for side in (WORSE, BETTER)]
_LAYOUTS = {
    "centers": CENTERS.plus(
        Column("observed", Role.DERIVED, "Observed events, weighted"),
        Column("events", Role.EVENTS, "Events"),
        EXPECTED,
        Column("variance", Role.DERIVED, "Variance"),
        Column("empirical_variance", Role.DERIVED, "Empirical variance"),
        Column("z", Role.DERIVED, "z"),
        *(Column(f"peak_{side}", Role.DERIVED, f"Peak for {side}") for side in (WORSE, BETTER)),
        *_LIMITS,
        *(Column(f"signal_{side}", Role.DETAIL, f"First signal for {side}") for side in (WORSE, BETTER)),
        # It follows from the count of another cause.
        Column("removal_rate", Role.FROM_CENSORED, "Rate of removal"),
    ),
    "signals": Layout(
        "Every signal",
        (
            CENTER,
            Column("time", Role.DETAIL, "When"),
            Column("direction", Role.SAFE, "Direction"),
            Column("value", Role.DETAIL, "Chart"),
            Column("limit", Role.DETAIL, "Limit"),
        ),
    ),
    # The grid of sizes ends at real centers' sizes.
    "limits": Layout(
        "Control limits by size of center",
        tuple(
            Column(name, Role.DETAIL, name.replace("_", " ").capitalize())
            for name in (
                "size",
                "observed",
                "expected",
                "variance",
                "limit_worse",
                "limit_better",
                "removal_rate",
            )
        ),
    ),
    "weights": Layout(
        "The distribution of patients' last weights",
        (
            Column("quantile", Role.KEY, "Quantile"),
            Column("weight", Role.SAFE, "Weight"),
            Column("stabilised", Role.SAFE, "Stabilised weight"),
        ),
    ),
    "dependent_coefficients": replace(COEFFICIENTS, title="The coefficients of the model of removal"),
}


def _false_alarm(known: Facts) -> float | None:
    """Known only where the limits were set by it."""
    return (
        None
        if known.option("limit") is not None or known.option("run_length") is not None
        else known.option("false_alarm")
    )


def _when(time: Any) -> str:
    return f"{time:%Y-%m-%d}" if isinstance(time, pd.Timestamp) else f"Time {time:g}"


@dataclass(frozen=True, kw_only=True)
class _Monitoring(Measure):
    def amounts(self, view: View) -> Callable[[int], Amount | None]:
        """The whole window's total can point the other way from a signal, so describe the signal."""
        first = {side: view.centers[f"signal_{side}"].tolist() for side in (WORSE, BETTER)}

        def amount(j: int) -> Amount | None:
            if view.flags[j] == AS_EXPECTED:
                return Amount("No signal", "at any time")
            run = "high" if (view.flags[j] == WORSE) != view.outcome.favorable else "low"
            if pd.isna(when := first[view.flags[j]][j]):
                return Amount("A signal", f"that events were running {run}")
            return Amount(_when(when), f"is when the CUSUM first signalled that events were running {run}")

        return amount

    def chance(self, known: Facts, assessed: int, flagged: int) -> Chance:
        rate = _false_alarm(known)
        return Chance(None if rate is None else (1 - (1 - rate) ** 2) * assessed)

    def methods_sentence(self, known: Facts) -> str:
        weights = ""
        if known.option("dependent"):
            on = (
                "the reference population"
                if known.option("weighting") == "reference"
                else "each center's patients"
            )
            weights = f", with weights on {on} for dependent censoring,"
        if (rate := _false_alarm(known)) is not None:
            limits = f"resampled to give {100 * rate:.3g}% false alarms in each direction"
        elif known.option("limit") is not None:
            limits = "fixed in advance"
        else:
            limits = f"resampled to give an in-control run length of {known.option('run_length'):g}"
        return (
            f"{self.sentence}{weights} tuned to a hazard ratio of {known.option('ratio'):g}, with limits "
            f"{limits}"
        )

    def details(self, part: Part) -> list[str]:
        known = part.facts
        lines = [f"Window: {known[WINDOW][0]} to {known[WINDOW][1]}; {len(part.frame('signals')):,} signals"]
        if known.option("dependent") and known.option("weighting") == "reference":
            lines.append("Weights: on the reference, to match each center's rate of removal")
        elif known.option("dependent"):
            lines.append(f"Weights: largest {known[LARGEST_WEIGHT]:.3g}; Var/E {known[INFLATION]:.3g}")
        return lines + [f"Note: {note}" for note in known[NOTES]]

    def charts(self, part: Part) -> list[Chart]:
        return [figures.peaks(part.views[0])]

    def figures(self, part: Part) -> list[Chart]:
        """With the chart of the center that came nearest to a signal for worse."""
        traces = part.drawn_traces
        if traces is None or np.isnan(traces.series[WORSE]).all():
            return self.charts(part)
        j = int(np.nanargmax(traces.series[WORSE].max(axis=1)))
        return [
            *self.charts(part),
            figures.traced(
                traces, j, f"CUSUM as a share of its limit: {phrases.center_title(part.labels[j])}"
            ),
        ]

    def blocks(self, part: Part) -> list[Block]:
        return [Paragraph(f"{phrases.capital(note)}.", "aside") for note in part.facts[NOTES]]

    def page(self, parts: Sequence[Part]) -> Callable[[int], list[Section]]:
        drawn = [
            (part.drawn_traces, center_charts.title_of(part.views[0], "evidence, as a share of the limit"))
            for part in parts
        ]

        def sections(j: int) -> list[Section]:
            charts = [
                figures.traced(traces, j, title)
                for traces, title in drawn
                if traces and np.isfinite(traces.series[WORSE][j, 0])
            ]
            return [Section("calendar", "Over the calendar (CUSUM)", [Figures(charts)])] if charts else []

        return sections


CUSUM = _Monitoring(
    key="cusum",
    name="O/E",
    short="CUSUM",
    title="Risk-adjusted CUSUM",
    question="Was there a time when events ran high or low?",
    meaning=(
        "A CUSUM follows a center through the calendar: it rises with each event beyond those expected, "
        "sinks otherwise, and signals when it passes its limit. Its flag follows the latest signal, which "
        "may be long past, and its figure is observed over expected events in the whole period."
    ),
    reading="The plot shows how near each center's chart for worse came to its limit.",
    sentence="Centers were monitored by risk-adjusted CUSUM charts",
    citation=(
        "Sun RJ, Kalbfleisch JD, Schaubel DE. A weighted cumulative sum (WCUSUM) to monitor medical "
        "outcomes with dependent censoring. Statistics in Medicine, 2014."
    ),
    layouts=_LAYOUTS,
    on_cards="if it agrees",
)
