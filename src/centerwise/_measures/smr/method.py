"""The options and the registration. Nothing here imports a heavy library."""

from dataclasses import dataclass
from typing import Any

from centerwise._measures.shared.options import RECURRENT, TIES, RatioExtras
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
    ties: str = TIES.default("breslow")
    recurrent: str = RECURRENT.default("overdispersed")
    min_size: int = MIN_SIZE.default(1)


@dataclass(frozen=True, kw_only=True)
class SMRExtras(RatioExtras):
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
    steps=[Step(key="smr", title="SMR", lead=1, since_format=1)],
)
