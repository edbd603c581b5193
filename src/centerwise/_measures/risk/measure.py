"""What observed against expected risk means, and loss to follow-up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from centerwise._measures.risk import page
from centerwise._measures.shared.patient_section import PatientSections
from centerwise._model import facts, phrases
from centerwise._model.document import Amount, Section
from centerwise._model.facts import Facts
from centerwise._model.measure import Measure
from centerwise._model.publication import Part, View
from centerwise._model.tables import CENTERS, ESTIMATES, EXPECTED, GROUP, Column, Role

_FIGURES = [
    *ESTIMATES,
    EXPECTED,
    Column("variance", Role.DERIVED, "Variance of the count"),
    Column("completeness", Role.FROM_CENSORED, "Share with a known outcome"),
    Column("short_follow_up", Role.DERIVED, "Follow-up ends too early (1 if so)"),
    Column("observed_risk", Role.DERIVED, "Observed risk"),
    Column("observed_risk_lower", Role.DERIVED, "Observed risk, lower limit"),
    Column("observed_risk_upper", Role.DERIVED, "Observed risk, upper limit"),
    Column("expected_risk", Role.DERIVED, "Expected risk"),
    Column("adjusted_risk", Role.DERIVED, "Adjusted risk"),
    Column("adjusted_risk_lower", Role.DERIVED, "Adjusted risk, lower limit"),
    Column("adjusted_risk_upper", Role.DERIVED, "Adjusted risk, upper limit"),
]
# In a center of one patient, nearly any of these gives that patient's own risk.
_CENTERS = CENTERS.plus(*(replace(column, personal=True) for column in _FIGURES))
_GROUPS = replace(_CENTERS, title="Each center's estimate, interval and flag, by group").plus(GROUP)
_TESTS = {"midp": "the mid-p Poisson-binomial test", "normal": "the normal approximation"}
_MEANING = (
    "The risk ratio is the number of a center's patients who had the event, over the number expected for "
    "the same patients from the results of all centers, so 1 is as expected."
)
_PUTTER = "Putter H and colleagues. Benchmarking survival outcomes: a funnel plot for survival data. 2022."


@dataclass(frozen=True, kw_only=True)
class _Share(Measure):
    """`happened` follows a percentage of patients."""

    happened: str

    def amounts(self, view: View) -> Callable[[int], Amount | None]:
        observed, expected = view.numbers("observed_risk"), view.numbers("expected_risk")
        in_counts = super().amounts(view)

        def amount(j: int) -> Amount | None:
            if np.isnan(observed[j]) or view.numbers("short_follow_up")[j]:
                return in_counts(j)
            words = f"{self.happened}{page.within(view)}, where {phrases.percent(expected[j])} was expected"
            return Amount(phrases.percent(observed[j]), words)

        return amount

    def methods_sentence(self, known: Facts) -> str:
        pooled = known.option("model") == "pooled"
        if known.get(facts.HORIZON) is None:
            model = "a logistic model" + ("" if pooled else " fitted with an intercept for each center")
        else:
            model = "a Cox model for each cause" if self.of_care else "a Cox model"
            model += (
                "" if pooled else ", stratified by center,"
            ) + " and each center's own length of follow-up"
        return f"{self.sentence} from {model}, by {_TESTS[known.option('test')]}"

    def in_profile(self, part: Part, earlier: Sequence[Part]) -> Part:
        own = part.frame("coefficients")
        if not any(
            "coefficients" in other.tables and other.frame("coefficients").equals(own) for other in earlier
        ):
            return part
        return replace(
            part, tables={name: table for name, table in part.tables.items() if name != "coefficients"}
        )


@dataclass(frozen=True, kw_only=True)
class _Risk(_Share):
    def page(self, parts: Sequence[Part]) -> Callable[[int], list[Section]]:
        views = [view for part in parts for view in part.views]
        if "characteristics" not in parts[0].tables:
            return partial(page.opening, views)
        patients = PatientSections(parts)
        return lambda j: [*page.opening(views, j), *patients(j)]


RISK = _Risk(
    key="risk",
    name="Observed / expected",
    short="Risk ratio",
    title="Observed against expected risk",
    question="Did more of the center's patients have the event than expected?",
    meaning=(
        f"{_MEANING} It and the percentages allow for any patients who were followed for only part of the "
        "time. Its expected number can differ from the SMR's, which counts only the time for which each "
        "patient was at risk."
    ),
    reading=(
        "Each mark is a center. Small ones, on the left, scatter widely by chance, and only marks outside "
        "the limits are flagged."
    ),
    sentence="The number of patients with the event was compared with that expected",
    happened="had the event",
    citation=_PUTTER,
    layouts={"centers": _CENTERS, "groups": _GROUPS},
    axis="Effective sample size",
    on_cards="always",
    page_order=10,
)
WITHOUT_TIMES = replace(
    RISK,
    meaning=_MEANING,
)
FOLLOW_UP = _Share(
    key="follow_up",
    name="Observed / expected losses",
    short="Follow-up",
    title="Observed against expected loss to follow-up",
    question="Did the center lose track of more patients than expected?",
    meaning=(
        "A patient counts as lost if their record ends early without an event, even if that is because "
        "they entered recently. A center that loses many patients may miss events too. This is about the "
        "data, and not about care."
    ),
    reading="Each mark is a center. Those above the limits lost more patients than expected.",
    sentence="Loss to follow-up was compared with that expected",
    happened="were lost to follow-up",
    citation=_PUTTER,
    layouts={"centers": _CENTERS, "groups": _GROUPS},
    axis="Effective sample size",
    of_care=False,
    in_findings=False,
)
