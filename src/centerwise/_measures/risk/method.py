"""The options and the registrations. Nothing here imports a heavy library."""

from dataclasses import dataclass, replace
from typing import Any

from centerwise._errors import InputError
from centerwise._measures.shared.options import BY, MIN_EXPECTED, MODEL, RatioExtras
from centerwise._model.method import Method, Need, Step, later
from centerwise._model.options import HORIZON, MIN_SIZE, TIMES, CauseOptions, Option, StudyOptions
from centerwise._runtime.options import number


def _share(name: str, value: Any) -> float:
    if not 0 <= number(name, value) <= 1:
        raise InputError(f"{name} is a share between 0 and 1, such as 0.9, not {value!r}.")
    return float(value)


_TEST = Option("The test of O against E.", choices=("midp", "normal"), new_in_format_2=True)
_BY = replace(BY, help="Split each center's counts by a column, or by entry_year.")


@dataclass(frozen=True, kw_only=True)
class RiskOptions(CauseOptions):
    horizon: Any = replace(HORIZON, default_words="required with --time").default()
    times: Any = TIMES.default()
    model: str = MODEL.default("stratified")
    test: str = _TEST.default("midp")
    by: Any = _BY.default()
    min_size: int = MIN_SIZE.default(1)
    min_expected: Any = MIN_EXPECTED.default()
    min_completeness: Any = Option(
        "Risks are not assessed where a smaller share of patients has a known outcome.",
        "number",
        check=_share,
        in_profile=True,
    ).default()


@dataclass(frozen=True, kw_only=True)
class FollowUpOptions(StudyOptions):
    """A profile's groups and least expected count are meant for its outcomes, so they do not come here."""

    times: Any = TIMES.default()
    model: str = MODEL.default("stratified")
    test: str = _TEST.default("midp")
    by: Any = replace(_BY, in_profile=False).default()
    min_size: int = MIN_SIZE.default(1)
    min_expected: Any = replace(MIN_EXPECTED, in_profile=False).default()


RISK = Method(
    key="risk",
    help="Observed against expected percentages, with or without times.",
    options=RiskOptions,
    fit=later("centerwise._measures.risk.fit", "risk"),
    extras=RatioExtras,
    command=later("centerwise._measures.shared.command", "run"),
    steps=[
        Step(
            key="risk",
            title="Risk",
            needs=frozenset({Need.ONE_ROW}),
            run=later("centerwise._measures.risk.steps", "risk_step"),
            lead=2,
            pooled=True,
        )
    ],
)
FOLLOW_UP = Method(
    key="follow-up",
    help="Observed against expected loss to follow-up.",
    options=FollowUpOptions,
    fit=later("centerwise._measures.risk.fit", "follow_up"),
    extras=RatioExtras,
    command=later("centerwise._measures.shared.command", "run"),
    steps=[
        Step(
            key="follow_up",
            title="Loss to follow-up",
            needs=frozenset({Need.TIME, Need.ONE_ROW}),
            by_cause=False,
            run=later("centerwise._measures.risk.steps", "follow_up_step"),
        )
    ],
)
