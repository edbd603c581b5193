"""Options that several measures have."""

from dataclasses import dataclass
from typing import Any

from centerwise._model.options import MULTIPLICITY, NULL, SEED, Option, Options, at_least
from centerwise._runtime.options import number

TIES = Option("The rule for tied events.", choices=("breslow", "efron"))
INTERVAL = Option("The kind of interval.", choices=("skewed", "wald"))
VARIANCE = Option("Whether to count every source of error.", choices=("full", "fixed"))
RECURRENT = Option(
    "Whether to allow for patients who have several events.",
    choices=("overdispersed", "poisson"),
    in_profile=True,
    in_format_1="poisson",
)
MODEL = Option(
    "Whether the risk model is fitted within centers.", choices=("stratified", "pooled"), in_profile=True
)
BY = Option(
    "Split each center's counts by a column, or by entry_year or calendar_year.", "column", in_profile=True
)
MIN_EXPECTED = Option(
    "Centers with fewer expected events are not assessed.", "number", check=number, in_profile=True
)
DRAWS = Option("Bootstrap draws.", "whole", check=at_least(2))


@dataclass(frozen=True, kw_only=True)
class RatioExtras(Options):
    """Flags that stand for calls on a ratio's result."""

    null: Any = NULL.default()
    multiplicity: Any = MULTIPLICITY.default()
    ranks: bool = Option("Add each center's rank and its interval.", "switch").default(False)
    reliability: bool = Option("Add the inter-unit reliability.", "switch").default(False)
    resamples: Any = Option(
        "Bootstrap draws.", "whole", check=at_least(2), default_words="1000 for ranks, 200 for reliability"
    ).default()
    seed: int = SEED.default(0)
