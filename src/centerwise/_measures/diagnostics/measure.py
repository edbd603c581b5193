"""What the diagnostics show."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from centerwise._inference.flags import AS_EXPECTED, WORSE
from centerwise._measures.shared.patient_section import CHARACTERISTICS, PatientSections
from centerwise._model import center_charts, facts, phrases
from centerwise._model.chart import Axis, Bars, Chart, Dots, Layer
from centerwise._model.document import Block, Paragraph, Section
from centerwise._model.facts import Fact, Kind
from centerwise._model.grids import grid
from centerwise._model.measure import Measure
from centerwise._model.publication import Part, View
from centerwise._model.tables import (
    CENTER,
    CENTERS,
    EXPECTED,
    OBSERVED,
    PATIENTS,
    TERM,
    Column,
    Layout,
    Role,
)
from centerwise._runtime.messages import counted

ALL_TERMS = "all terms"
CONCORDANCE = Fact[float]("concordance", Kind.SAFE)
COMPLETENESS = Fact[float]("completeness", Kind.SAFE)
_LAYOUTS = {
    "centers": replace(CENTERS, title="Each center's case mix and follow-up").plus(
        Column("relative_risk", Role.DERIVED, "Patients' risk", personal=True),
        Column(
            "risk_difference", Role.DERIVED, "Difference in risk score", "standard deviations", personal=True
        ),
        Column("censored", Role.CENSORED, "Lost before the horizon"),
        Column("censoring_ratio", Role.FROM_CENSORED, "Rate of loss, against the rest", personal=True),
        Column("censoring_p_value", Role.FROM_CENSORED, "Its p-value", personal=True),
        Column("completeness", Role.FROM_CENSORED, "Follow-up complete", personal=True),
    ),
    "case_mix": Layout(
        "Each term's mean at each center and at the others",
        (
            CENTER,
            TERM,
            Column("mean", Role.CASE_MIX, "Mean"),
            Column("rest_mean", Role.CASE_MIX, "Mean elsewhere"),
            Column("difference", Role.CASE_MIX, "Difference", "standard deviations"),
        ),
    ),
    "characteristics": CHARACTERISTICS,
    "calibration": Layout(
        "Observed and expected events by decile of risk",
        (
            Column("decile", Role.KEY, "Decile"),
            PATIENTS,
            OBSERVED,
            EXPECTED,
            Column("ratio", Role.DERIVED, "Ratio"),
        ),
    ),
    "proportional_hazards": Layout(
        "Tests for a trend over time in each coefficient",
        (
            TERM,
            Column("statistic", Role.DERIVED, "Chi-squared"),
            Column("df", Role.SAFE, "df"),
            Column("p_value", Role.DERIVED, "p-value"),
        ),
    ),
}


def calibration(view: View) -> Chart:
    table = view.part.frame("calibration")
    decile, observed, expected = (
        table[name].to_numpy(dtype=float, na_value=np.nan) for name in ("decile", "observed", "expected")
    )
    across = Axis("Tenths of patients, from lowest risk to highest", ticks=[(k, f"{k:.0f}") for k in decile])
    layers: list[Layer] = [
        Bars(decile, expected, 0.8, label="expected"),
        Dots(decile, observed, label="observed"),
    ]
    return Chart(
        "calibration",
        center_charts.title_of(view, "observed and expected, by risk"),
        across,
        Axis("Events"),
        layers,
    )


def case_mix(view: View) -> Chart:
    up = Axis("Patients' risk, against the rest")
    return _by_size(
        view, "case_mix", center_charts.title_of(view, "case mix"), up, "relative_risk", "risk than"
    )


def follow_up(view: View) -> Chart:
    up = Axis("Follow-up that is complete", style="percent")
    return _by_size(view, "follow_up", "Follow-up by center", up, "completeness", "complete|censored")


def _by_size(view: View, name: str, title: str, up: Axis, column: str, note: str) -> Chart:
    noted = view.centers["note"].str.contains(note).to_numpy(dtype=bool)
    points = center_charts.marked(
        view, view.numbers("n"), view.numbers(column), noted, {WORSE: "has a note", AS_EXPECTED: None}
    )
    return Chart(
        name,
        title,
        center_charts.size_axis("Patients", points.x),
        up,
        [points],
        center_charts.left_out(view, points),
    )


def _overall_test(part: Part) -> "pd.Series[Any] | None":
    tests = part.frame("proportional_hazards")
    overall = tests[(tests["term"] == ALL_TERMS) & (tests["df"] > 0)]
    return overall.iloc[0] if len(overall) else None


def _trend_words(p: float) -> str:
    figure = f"(test of proportional hazards, p-value {phrases.p_value(p)})"
    if p < 0.01:
        return (
            f"Some risk factors matter more at one time than another {figure}, so try a shorter horizon too."
        )
    if p < 0.05:
        return f"There is some sign that risk factors change their effect over time {figure}."
    return f"There is no clear sign that risk factors change their effect over time {figure}."


@dataclass(frozen=True, kw_only=True)
class _Checks(Measure):
    first: bool = True  # what does not depend on the cause is shown once

    def details(self, part: Part) -> list[str]:
        test, noted = _overall_test(part), int((part.frame("centers")["note"] != "").sum())
        tested = "nothing to test"
        if test is not None:
            tested = f"chi-squared {test['statistic']:.1f} on {test['df']} df, p = {test['p_value']:.3g}"
        return [
            f"Concordance within centers: {part.facts[CONCORDANCE]:.3f}",
            f"Proportional hazards: {tested}",
            f"Follow-up is {part.facts[COMPLETENESS]:.1%} complete",
            f"Notes on {counted(noted, 'center')}",
        ]

    def charts(self, part: Part) -> list[Chart]:
        (view,) = part.views
        of_model = [calibration(view), case_mix(view)] if part.facts[facts.COHORT].get("adjust") else []
        return [*of_model, follow_up(view)] if self.first else of_model

    def blocks(self, part: Part) -> list[Block]:
        blocks: list[Block] = []
        if self.first:
            blocks.append(Paragraph(f"Follow-up is {part.facts[COMPLETENESS]:.1%} complete."))
        if (test := _overall_test(part)) is None:
            return blocks
        subject = part.views[0].subject
        text = (
            f"The model's concordance is {part.facts[CONCORDANCE]:.2f}, where 0.5 is a coin toss and 1 is "
            "perfect."
        )
        return [
            *blocks,
            Paragraph(f"{text} {_trend_words(test['p_value'])}", opening=f"{phrases.capital(subject)}."),
            grid(
                part.tables["proportional_hazards"], f"Proportional hazards, by term: {subject}", folded=True
            ),
        ]

    def page(self, parts: Sequence[Part]) -> Callable[[int], list[Section]]:
        return PatientSections(parts)

    def in_profile(self, part: Part, earlier: Sequence[Part]) -> Part:
        if not any(other.measure.key == self.key for other in earlier):
            return part
        tables = {
            name: table for name, table in part.tables.items() if name not in ("case_mix", "characteristics")
        }
        return replace(part, tables=tables, measure=replace(self, first=False))


DIAGNOSTICS = _Checks(
    key="diagnostics",
    name="Diagnostics",
    short="Diagnostics",
    title="Diagnostics",
    question="Can the comparison be trusted?",
    meaning=(
        "Centers whose patients or follow-up are unlike the rest lean hardest on the risk model, and have "
        "a note on their page."
    ),
    reading="Where the model fits, observed events lie close to expected ones at every level of risk.",
    sentence=(
        "The risk model was checked by its concordance, its calibration by decile of risk, and score tests "
        "of proportional hazards"
    ),
    layouts=_LAYOUTS,
    in_table=("relative_risk", "completeness"),
    page_order=45,
)
