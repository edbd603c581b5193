"""The standard that expected counts come from, and its file format."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from centerwise._inputs.followup import TIE
from centerwise._inputs.roles import Roles
from centerwise._measures.shared.references import SavedReference
from centerwise._measures.shared.terms import FittedTerms, with_arrays
from centerwise._runtime.arrays import Floats


@dataclass(frozen=True)
class Standard:
    """The population's hazard: a baseline with `jumps` at `times`, and a model for each stage."""

    roles: Roles
    horizon: float
    cause: list[Any]
    unit: str | None
    stages: list[FittedTerms]
    times: Floats
    jumps: Floats
    loglik: float
    rate_variance: float | None

    def jumps_up_to(self, times: Floats, tie: float = TIE) -> Any:
        """How many of the jumps lie at or before each time."""
        return np.searchsorted(self.times, times + tie * self.horizon, side="right")

    def coefficients(self, level: float) -> pd.DataFrame:
        tables = [stage.coefficients(level) for stage in self.stages]
        if len(tables) == 1:
            return tables[0]
        return pd.concat([table.assign(stage=k + 1) for k, table in enumerate(tables)], ignore_index=True)


class Reference(SavedReference):
    """A fitted risk model and baseline, against which other data can be checked. It holds no patient rows."""

    _FORMAT, _VERSION = "centerwise SMR reference", 1

    def __init__(self, standard: Standard) -> None:
        self._standard = standard

    @property
    def _roles(self) -> Roles:
        return replace(self._standard.roles, adjust=None)

    def _content(self) -> dict[str, Any]:
        standard = self._standard
        return vars(standard) | {
            "roles": asdict(standard.roles),
            "stages": [vars(stage) for stage in standard.stages],
        }

    @classmethod
    def _restored(cls, content: dict[str, Any], version: int) -> Self:
        times = np.array(content["times"], dtype=float).reshape(-1)
        parts: dict[str, Any] = {
            "roles": Roles(**content["roles"]),
            "stages": [FittedTerms(**with_arrays(stage)) for stage in content["stages"]],
            "times": times,
            "jumps": np.array(content["jumps"], dtype=float).reshape(len(times)),
        }
        return cls(Standard(**content | parts))

    def __repr__(self) -> str:
        return f"<SMR reference with a horizon of {self._standard.horizon:g}>"
