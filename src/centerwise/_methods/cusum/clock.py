"""Time in whole steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from centerwise._errors import InputError
from centerwise._inputs import dates
from centerwise._inputs.followup import TIE
from centerwise._runtime.arrays import Floats, Ints
from centerwise._runtime.options import number

MAX_STEPS = 1_000_000


@dataclass(frozen=True)
class Clock:
    step: float
    dated: bool
    implied: bool = False  # nobody chose the step, so every time has to be whole

    def round_up(self, times: Floats) -> Ints:
        steps = times / self.step
        largest = float(np.abs(steps).max(initial=1))
        if largest > 1e15:
            raise InputError(
                f"A step of {self.step:g} is too small for these times. Give a larger step (--step)."
            )
        rounded = np.ceil(steps - min(TIE * largest, 1e-3))
        if self.implied and not self.dated and (rounded - steps > TIE * largest).any():
            raise InputError(
                "Times are not all whole numbers, so the CUSUM needs the length of its time step, which "
                "changes "
                "the charts. Give step=... (--step), such as 1/365.25 = 0.0027379 for days in years."
            )
        return rounded.astype(np.int64)

    def read(self, name: str, value: object) -> float:
        """A calendar time that the user gave, in the unit of entry."""
        if not self.dated:
            try:
                return number(name, float(value) if isinstance(value, str) else value)
            except ValueError:
                raise InputError(f"{name} must be a number, as entry is, not {value!r}.") from None
        readings = [
            dates.parse_date(str(value).strip(), order) for order in (dates.DAY_FIRST, dates.MONTH_FIRST)
        ]
        if len(found := {day for day in readings if np.isfinite(day)}) != 1:
            raise InputError(f"{name} must be a date written like 2026-12-31, not {value!r}.")
        return found.pop()

    def show(self, steps: Any) -> Any:
        """Calendar steps, with NaN for none, as dates or numbers."""
        times = np.asarray(steps, dtype=float) * self.step
        return dates.as_timestamps(times).to_numpy() if self.dated else times

    def text(self, step: int) -> str | float:
        shown = self.show([step])[0]
        return str(shown)[:19].removesuffix("T00:00:00") if self.dated else float(shown)


def check_steps(count: int, what: str) -> None:
    if count > MAX_STEPS:
        raise InputError(
            f"{what} spans {count:,} steps, and the limit is {MAX_STEPS:,}. Give a larger step (--step), or "
            "look "
            "for a mistyped entry time."
        )
