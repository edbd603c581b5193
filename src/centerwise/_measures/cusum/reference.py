"""The reference that charts are drawn against, and its file format."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from centerwise._errors import InputError
from centerwise._inputs.calendar import days_in
from centerwise._inputs.labels import match_key
from centerwise._inputs.roles import Roles
from centerwise._measures.cusum.clock import Clock, check_steps
from centerwise._measures.cusum.limits import Limits
from centerwise._measures.cusum.method import CUSUMOptions
from centerwise._measures.shared.references import SavedReference
from centerwise._measures.shared.terms import FittedTerms, with_arrays
from centerwise._runtime.arrays import Floats
from centerwise._runtime.memory import require_memory
from centerwise._runtime.options import as_list
from centerwise._runtime.serial import jsonable

# The first may differ from month to month, and the second are no part of a reference.
_FREE = ("history_time", "begin", "limit")
UNSTORED = ("history", "end", "reference", "level")


@dataclass(frozen=True)
class Model(FittedTerms):
    """A fitted Cox model."""

    strata: list[str]
    hazard: Floats  # (strata, steps)

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"hazard": _sparse(self.hazard)}

    @classmethod
    def restored(cls, stored: dict[str, Any], steps: int) -> "Model":
        hazard = _dense(stored["hazard"], len(stored["strata"]), steps)
        parts: dict[str, Any] = with_arrays(stored) | {"hazard": hazard}
        return cls(**parts)


@dataclass(frozen=True)
class RateModel:
    """A hazard of removal that all centers share, and each center's multiple of it."""

    shared: Model
    rates: dict[str, float]
    log_se: dict[str, float]

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"shared": self.shared.stored()}

    @classmethod
    def restored(cls, stored: dict[str, Any], steps: int) -> "RateModel":
        return cls(Model.restored(stored["shared"], steps), stored["rates"], stored["log_se"])


@dataclass(frozen=True)
class ModelsByRate:
    """The mortality model's coefficients and baseline at each of a grid of removal rates."""

    rates: Floats
    beta: Floats  # (rates, terms)
    hazard: Floats  # (rates, steps)

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"hazard": _sparse(self.hazard)}

    @classmethod
    def restored(cls, stored: dict[str, Any], steps: int) -> "ModelsByRate":
        rates = np.array(stored["rates"], dtype=float)
        beta = np.array(stored["beta"], dtype=float).reshape(len(rates), len(stored["beta"][0]))
        if len(rates) < 2:
            raise ValueError("its grid of rates is too short")
        return cls(rates, beta, _dense(stored["hazard"], len(rates), steps))


def _sparse(hazard: Floats) -> list[dict[str, Any]]:
    return [{"steps": row.nonzero()[0], "jumps": row[row != 0]} for row in hazard]


def _dense(stored: list[dict[str, Any]], count: int, steps: int) -> Floats:
    require_memory(8 * count * steps, "The reference's baselines", "Use a larger machine.")
    hazard = np.zeros((count, steps))
    for row, sparse in zip(hazard, stored, strict=True):
        row[sparse["steps"]] = sparse["jumps"]
    return hazard


@dataclass(frozen=True)
class Standard:
    """`options` are the arguments of `cusum` that the reference fixes."""

    roles: Roles
    options: dict[str, Any]
    clock: Clock
    varying: list[str]  # the columns that come from the history table
    mortality: Model
    dependent: Model | None  # behind the weights on centers
    limits: Limits
    removal: RateModel | None
    by_rate: ModelsByRate | None  # with weights on the reference


class Reference(SavedReference):
    """The fitted models and limits of a CUSUM, for charting later data. It holds no patient rows."""

    _FORMAT, _VERSION = "centerwise CUSUM reference", 2

    def __init__(self, standard: Standard) -> None:
        self._standard = standard

    @property
    def _roles(self) -> Roles:
        return replace(self._standard.roles, adjust=None)

    @classmethod
    def _restored(cls, content: dict[str, Any], version: int) -> Self:
        return cls(_restored(_from_version_1(content) if version == 1 else content))

    def _options_for(self, given: CUSUMOptions) -> CUSUMOptions:
        """The stored options, after checking that those given do not ask for others."""
        stored = self._standard.options
        without_effect = () if stored["dependent"] else ("weighting", "limits_by")
        for item in given.declared():
            value = getattr(given, item.name)
            if item.name in (*_FREE, *UNSTORED, *without_effect) or value == item.default:
                continue
            if _plain(value) != _plain(stored[item.name]):
                raise InputError(
                    f"The reference fixes {item.name} at {stored[item.name]!r}, so it cannot be {value!r}. "
                    "Leave it out, or fit a new reference."
                )
        fixed = {
            name: value for name, value in stored.items() if name not in _FREE or getattr(given, name) is None
        }
        return replace(given, **fixed)

    def _content(self) -> dict[str, Any]:
        standard = self._standard
        return {
            "cohort": asdict(standard.roles),
            "options": standard.options,
            "dated": standard.clock.dated,
            "steps": standard.mortality.hazard.shape[1],
            "varying": standard.varying,
            "mortality": standard.mortality.stored(),
            "dependent": standard.dependent and standard.dependent.stored(),
            "limits": vars(standard.limits),
            "removal": standard.removal and standard.removal.stored(),
            "by_rate": standard.by_rate and standard.by_rate.stored(),
        }

    def __repr__(self) -> str:
        standard = self._standard
        return f"<CUSUM reference with a horizon of {standard.options['horizon']:g}>"


def _plain(value: Any) -> list[Any]:
    return [match_key(item) for item in as_list(jsonable(value))]


def _from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew only the paper's weights, with limits that pool all centers."""
    return content | {
        "options": content["options"] | {"weighting": "center", "limits_by": "size"},
        "limits": content["limits"] | {"rates": []},
        "removal": None,
        "by_rate": None,
    }


def _restored(content: dict[str, Any]) -> Standard:
    steps = content["steps"]
    check_steps(steps, "The reference")
    if not content["mortality"]:
        raise ValueError("it has no mortality model")
    table = np.array(content["limits"]["table"], dtype=float).reshape(-1, 6)
    roles = Roles(**content["cohort"])
    scale = days_in(roles.time_unit) if content["dated"] else 1.0
    return Standard(
        roles=roles,
        options=content["options"],
        clock=Clock(float(content["options"]["step"]), content["dated"], scale=scale),
        varying=content["varying"],
        mortality=Model.restored(content["mortality"], steps),
        dependent=Model.restored(content["dependent"], steps) if content["dependent"] else None,
        limits=Limits(**content["limits"] | {"table": table}),
        removal=RateModel.restored(content["removal"], steps) if content["removal"] else None,
        by_rate=ModelsByRate.restored(content["by_rate"], steps) if content["by_rate"] else None,
    )
