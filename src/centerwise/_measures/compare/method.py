"""The options and the registration. Nothing here imports a heavy library."""

from dataclasses import dataclass
from typing import Any

from centerwise._measures.shared.options import DRAWS, RECURRENT
from centerwise._model.method import Method, later
from centerwise._model.options import (
    MIN_SIZE,
    MULTIPLICITY,
    NULL,
    SEED,
    CauseOptions,
)


@dataclass(frozen=True, kw_only=True)
class CompareOptions(CauseOptions):
    null: Any = NULL.default()
    multiplicity: Any = MULTIPLICITY.default()
    recurrent: str = RECURRENT.default("overdispersed")
    min_size: int = MIN_SIZE.default(20)
    resamples: int = DRAWS.default(1000)
    seed: int = SEED.default(0)


METHOD = Method(
    key="compare",
    help="Where the SMR and the SRR disagree.",
    options=CompareOptions,
    fit=later("centerwise._measures.compare.fit", "compare"),
)
