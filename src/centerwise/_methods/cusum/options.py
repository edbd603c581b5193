"""The CUSUM's options: checked, or taken from a reference."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from centerwise._errors import InputError
from centerwise._inputs.labels import match_key
from centerwise._publish.tables import jsonable
from centerwise._runtime.options import as_list, choice, number, whole

WEIGHTINGS = ("center", "reference")
LIMITS_BY = ("removal_rate", "size")


@dataclass(frozen=True)
class Options:
    """What a reference fixes, with `cusum`'s defaults."""

    horizon: float | None = None
    cause: Any = None
    dependent: Any = None
    dependent_adjust: Any = None
    dependent_strata: str | None = None
    max_weight: float | None = None
    ratio: float = 2
    false_alarm: float = 0.08
    step: float | None = None
    restart: float = 0.5
    run_length: float | None = None
    match_case_mix: bool = False
    resamples: int = 1000
    seed: int = 0
    weighting: str = "center"
    limits_by: str = "removal_rate"
    # These may differ from month to month.
    history_time: str | None = None
    begin: Any = None
    limit: Any = None

    def checked(self) -> "Options":
        self._check_choices()
        number("horizon", self.horizon, above=0)
        number("ratio", self.ratio, above=1, below=1e6)
        number("false_alarm", self.false_alarm, above=0, below=1)
        for name in ("step", "run_length", "max_weight"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), above=0)
        if not 0 <= number("restart", self.restart) < 1 or (self.max_weight or 1) < 1:
            raise InputError("restart must be at least 0 and below 1, and max_weight at least 1.")
        if self.limit is not None and (self.run_length is not None or self.match_case_mix):
            raise InputError(
                "limit replaces the resampled limits, so leave out run_length and match_case_mix."
            )
        extras = [
            name
            for name in ("dependent_adjust", "dependent_strata", "max_weight")
            if getattr(self, name) is not None
        ]
        if extras and not as_list(self.dependent):
            raise InputError(
                f"{extras[0]} needs dependent: the cause that removes patients, such as transplant."
            )
        return replace(self, resamples=whole("resamples", self.resamples, 1), seed=whole("seed", self.seed))

    def under(self, stored: dict[str, Any]) -> "Options":
        """The stored options, after checking that these do not ask for others."""
        self._check_choices()
        free, given = ("history_time", "begin", "limit"), asdict(self)
        without_effect = () if stored["dependent"] else ("weighting", "limits_by")
        for field in fields(self):
            value, fixed = given[field.name], stored[field.name]
            if field.name in free or field.name in without_effect:
                continue
            if value != field.default and _plain(value) != _plain(fixed):
                raise InputError(
                    f"The reference fixes {field.name} at {fixed!r}, so it cannot be {value!r}. Leave it "
                    "out, "
                    "or fit a new reference."
                )
        return Options(**stored | {name: given[name] for name in free if given[name] is not None})

    def _check_choices(self) -> None:
        choice("weighting", self.weighting, WEIGHTINGS)
        choice("limits_by", self.limits_by, LIMITS_BY)

    def limit_pair(self) -> tuple[float, float]:
        """For worse, then for better."""
        values = [number("limit", value, above=0) for value in as_list(self.limit)]
        if len(values) not in (1, 2):
            raise InputError("limit must be one number, or two: for worse and for better.")
        return values[0], values[-1]


def _plain(value: Any) -> list[Any]:
    return [match_key(item) for item in as_list(jsonable(value))]
