"""The options and the registration. Nothing here imports a heavy library."""

from dataclasses import dataclass, replace
from typing import Any

from centerwise._errors import InputError
from centerwise._model.method import Method, Need, Step, later
from centerwise._model.options import (
    SEED,
    CauseOptions,
    Option,
    Options,
    at_least,
)
from centerwise._runtime.options import as_list, number


def _between(above: float, below: float = float("inf")) -> Any:
    def check(name: str, value: Any) -> Any:
        number(name, value, above, below)
        return value

    return check


@dataclass(frozen=True, kw_only=True)
class CUSUMOptions(CauseOptions):
    dependent: Any = Option(
        "The causes, such as transplant, that remove patients by their risk.", "causes", in_profile=True
    ).default()
    dependent_adjust: Any = Option(
        "Their model's covariates.", "any", default_words="--adjust", in_profile=True
    ).default()
    dependent_strata: Any = Option("A column that stratifies that model.", in_profile=True).default()
    history: Any = Option(
        "A table of id, time and the values that change.", "path", in_profile=True
    ).default()
    history_time: Any = Option("Its time column.", default_words="--time", in_profile=True).default()
    max_weight: Any = Option("A cap on the weights.", "number", check=_between(0), in_profile=True).default()
    weighting: str = Option(
        "Whether the center's patients or the reference's carry the weights.",
        choices=("center", "reference"),
        in_profile=True,
        profile_default="reference",
        in_format_1="center",
    ).default("center")
    limits_by: str = Option(
        "What a center's limits are fitted to.",
        choices=("removal_rate", "size"),
        in_profile=True,
        in_format_1="size",
    ).default("removal_rate")
    ratio: float = Option(
        "The hazard ratio to detect.", "number", check=_between(1, 1e6), in_profile=True
    ).default(2)
    false_alarm: float = Option(
        "The chance of a false signal in the window, each way.",
        "number",
        check=_between(0, 1),
        in_profile=True,
    ).default(0.08)
    begin: Any = Option(
        "Where the charts start.", "any", default_words="the first entry", in_profile=True
    ).default()
    end: Any = Option(
        "Where they stop.", "any", default_words="the last follow-up", in_profile=True
    ).default()
    step: Any = Option(
        "The time step, unless times are dates or whole numbers.",
        "number",
        check=_between(0),
        in_profile=True,
    ).default()
    restart: float = Option(
        "The head start after a signal, as a share of the limit.", "number", check=number
    ).default(0.5)
    limit: Any = Option("Your own limit, or two: for worse and for better.", "numbers").default()
    run_length: Any = Option(
        "Set limits by the mean time to a false alarm.", "number", check=_between(0)
    ).default()
    match_case_mix: bool = Option(
        "Resample each center's limits from patients like its own.", "switch"
    ).default(False)
    resamples: int = Option(
        "Pseudo-centers of each size, for the limits.", "whole", check=at_least(1), in_profile=True
    ).default(1000)
    seed: int = replace(SEED, in_profile=True).default(0)
    reference: Any = Option(
        "Chart against a saved reference, which also names the columns.", "path"
    ).default()

    def check_together(self) -> None:
        number("horizon", self.horizon, above=0)
        if not 0 <= self.restart < 1 or (self.max_weight or 1) < 1:
            raise InputError("restart must be at least 0 and below 1, and max_weight at least 1.")
        if self.limit is not None and (self.run_length is not None or self.match_case_mix):
            raise InputError(
                "limit replaces the resampled limits, so leave out run_length and match_case_mix."
            )
        for name in ("dependent_adjust", "dependent_strata", "max_weight"):
            if getattr(self, name) is not None and not as_list(self.dependent):
                raise InputError(
                    f"{name} needs dependent: the cause that removes patients, such as transplant."
                )

    def limit_pair(self) -> tuple[float, float]:
        """For worse, then for better."""
        values = [number("limit", value, above=0) for value in as_list(self.limit)]
        if len(values) not in (1, 2):
            raise InputError("limit must be one number, or two: for worse and for better.")
        return values[0], values[-1]


@dataclass(frozen=True, kw_only=True)
class CUSUMExtras(Options):
    save_reference: Any = Option(
        "Save the reference here. --out saves it as reference.json.", "path"
    ).default()


METHOD = Method(
    key="cusum",
    help="Monitor centers over calendar time.",
    options=CUSUMOptions,
    fit=later("centerwise._measures.cusum.fit", "cusum"),
    extras=CUSUMExtras,
    command=later("centerwise._measures.cusum.command", "run"),
    reference=("centerwise CUSUM reference", later("centerwise._measures.cusum.command", "reference_class")),
    steps=[
        Step(
            key="cusum",
            title="CUSUM",
            needs=frozenset({Need.TIME, Need.ONE_ROW, Need.ENTRY}),
            run=later("centerwise._measures.cusum.command", "step"),
            since_format=1,
        )
    ],
)
