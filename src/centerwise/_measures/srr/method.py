"""The options and the registration. Nothing here imports a heavy library."""

from dataclasses import dataclass
from typing import Any

from centerwise._measures.shared.options import INTERVAL, RECURRENT, TIES, VARIANCE, RatioExtras
from centerwise._model.method import Method, Step, later
from centerwise._model.options import (
    MIN_SIZE,
    TIMES,
    CauseOptions,
)


@dataclass(frozen=True, kw_only=True)
class SRROptions(CauseOptions):
    times: Any = TIMES.default()
    variance: str = VARIANCE.default("full")
    interval: str = INTERVAL.default("skewed")
    ties: str = TIES.default("breslow")
    recurrent: str = RECURRENT.default("overdispersed")
    min_size: int = MIN_SIZE.default(20)


METHOD = Method(
    key="srr",
    help="Directly standardized ratios, fit for ranking.",
    options=SRROptions,
    fit=later("centerwise._measures.srr.fit", "srr"),
    extras=RatioExtras,
    command=later("centerwise._measures.shared.command", "run"),
    steps=[Step(key="srr", title="SRR", lead=3, since_format=1)],
)
