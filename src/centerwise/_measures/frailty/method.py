"""The options and the registration. Nothing here imports a heavy library."""

from dataclasses import dataclass
from typing import Any

from centerwise._measures.shared.options import DRAWS
from centerwise._model.method import Method, Need, Step, later
from centerwise._model.options import (
    SEED,
    TIMES,
    Option,
    Options,
    StudyOptions,
)


@dataclass(frozen=True, kw_only=True)
class FrailtyOptions(StudyOptions):
    distribution: str = Option("The frailties' distribution.", choices=("lognormal", "gamma")).default(
        "lognormal"
    )
    structure: str = Option(
        "How causes are tied.", choices=("correlated", "independent", "shared", "opposed")
    ).default("correlated")
    two_stage: bool = Option("Fit the coefficients within centers first.", "switch").default(False)
    cause_adjust: Any = Option(
        "CAUSE=FORMULA, for a cause with its own covariates. Repeat as needed.", "pairs"
    ).default()
    variance: str = Option("The form of the covariance.", choices=("model", "sandwich")).default("model")
    interval: str = Option(
        "plug_in takes the frailties' variances as known, and conditional the baselines too.",
        choices=("full", "plug_in", "conditional"),
        in_profile="posterior_interval",
        in_format_1="plug_in",
    ).default("full")


@dataclass(frozen=True, kw_only=True)
class ExcessOptions(Options):
    times: Any = TIMES.default()
    center_weights: str = Option(
        "How centers are averaged for excess incidence.", choices=("equal", "size"), new_in_format_2=True
    ).default("equal")
    incidence_variance: str = Option(
        "The errors of excess incidence.", choices=("delta", "bootstrap")
    ).default("delta")
    resamples: int = DRAWS.default(1000)
    seed: int = SEED.default(0)
    excess_incidence: bool = Option("Make excess cumulative incidence the main table.", "switch").default(
        False
    )


def _upgrade(options: dict[str, Any]) -> dict[str, Any]:
    # In format 1, "full" took the variances as known.
    return options | {"interval": "plug_in"} if options.get("interval") == "full" else options


def _step(distribution: str) -> Step:
    return Step(
        key=distribution,
        title=f"{distribution.capitalize()} frailty",
        needs=frozenset({Need.TIME, Need.ONE_ROW}),
        by_cause=False,
        run=later("centerwise._measures.frailty.command", "step"),
        obstacle=later("centerwise._measures.frailty.command", "obstacle")
        if distribution == "gamma"
        else None,
        fixed={"distribution": distribution},
        for_average_patient={"center_weights": "size"},
        since_format=1,
    )


METHOD = Method(
    key="frailty",
    help="Random center effects for competing causes.",
    options=FrailtyOptions,
    fit=later("centerwise._measures.frailty.fit", "frailty"),
    extras=ExcessOptions,
    command=later("centerwise._measures.frailty.command", "run"),
    upgrade=_upgrade,
    steps=[_step("lognormal"), _step("gamma")],
)
