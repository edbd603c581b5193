"""The options and the registration. Nothing here imports a heavy library."""

from dataclasses import dataclass
from typing import Any

from centerwise._measures.shared.options import BY, MIN_EXPECTED, MODEL, RECURRENT, TIES, RatioExtras
from centerwise._model.method import Method, Step, later
from centerwise._model.options import (
    MIN_SIZE,
    TIMES,
    CauseOptions,
    Option,
)


@dataclass(frozen=True, kw_only=True)
class SMROptions(CauseOptions):
    times: Any = TIMES.default()
    test: str = Option("The test of O against E.", choices=("midp", "exact", "score")).default("midp")
    stage2: Any = Option("Covariates for a second, unstratified fit.", "any").default()
    model: str = MODEL.default("stratified")
    by: Any = BY.default()
    ties: str = TIES.default("breslow")
    recurrent: str = RECURRENT.default("overdispersed")
    min_size: int = MIN_SIZE.default(1)
    min_expected: Any = MIN_EXPECTED.default()
    reference: Any = Option(
        "Compare with a saved reference, which also names the columns.", "path", new_in_format_2=True
    ).default()


@dataclass(frozen=True, kw_only=True)
class SMRExtras(RatioExtras):
    save_reference: Any = Option("Save the reference here.", "path", new_in_format_2=True).default()
    bayes: Any = Option(
        "Report posterior ratios, flagged by: interval, screening, severe, or RATIO:P,...", "any"
    ).default()


METHOD = Method(
    key="smr",
    help="Observed against expected events at each center.",
    options=SMROptions,
    fit=later("centerwise._measures.smr.fit", "smr"),
    extras=SMRExtras,
    command=later("centerwise._measures.smr.command", "run"),
    reference=("centerwise SMR reference", later("centerwise._measures.smr.command", "reference_class")),
    steps=[Step(key="smr", title="SMR", lead=1, since_format=1)],
)
