"""The options and the registration. Nothing here imports a heavy library."""

from dataclasses import dataclass
from typing import Any

from centerwise._measures.shared.options import INTERVAL, VARIANCE, RatioExtras
from centerwise._model.method import Method, Need, Step, later
from centerwise._model.options import (
    MIN_SIZE,
    CauseOptions,
    Option,
)
from centerwise._runtime.options import number


@dataclass(frozen=True, kw_only=True)
class RMSTOptions(CauseOptions):
    censoring_adjust: Any = Option(
        "The censoring model's covariates.", "any", default_words="--adjust"
    ).default()
    censoring_horizon: Any = Option(
        "Let the censoring model use follow-up to here.", "number", check=number
    ).default()
    center_weights: Any = Option(
        "How centers are averaged: equal, size, or A=2,B=1,...", "weights", by_center=True
    ).default("equal")
    mean_model: str = Option(
        "The RMST's model; linear is the paper's.",
        choices=("flexible", "linear"),
        in_profile=True,
        in_format_1="linear",
    ).default("flexible")
    censoring_weights: str = Option(
        "The RMST's weights; exponential is the paper's.",
        choices=("product_limit", "exponential"),
        in_profile=True,
        in_format_1="exponential",
    ).default("product_limit")
    variance: str = VARIANCE.default("full")
    interval: str = INTERVAL.default("skewed")
    min_size: int = MIN_SIZE.default(25)


METHOD = Method(
    key="rmst",
    help="How long patients stay event-free, by center.",
    options=RMSTOptions,
    fit=later("centerwise._measures.rmst.fit", "rmst"),
    extras=RatioExtras,
    command=later("centerwise._measures.shared.command", "run"),
    steps=[
        Step(
            key="rmst",
            title="RMST",
            needs=frozenset({Need.TIME, Need.ONE_ROW}),
            for_average_patient={"center_weights": "size"},
            lead=4,
            since_format=1,
        )
    ],
)
