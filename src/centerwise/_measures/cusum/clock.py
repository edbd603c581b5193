"""Time in whole steps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from centerwise._errors import InputError
from centerwise._inputs import dates
from centerwise._inputs.followup import TIE
from centerwise._runtime.arrays import Floats, Ints

MAX_STEPS = 1_000_000


@dataclass(frozen=True)
class Clock:
    step: float
    dated: bool
    implied: bool = False  # nobody chose the step, so every time has to be whole
    scale: float = 1.0  # days in the unit of `step` and of all lengths, where entry has dates
    tie: float = TIE

    def on_calendar(self, times: Floats) -> Ints:
        return replace(self, tie=TIE).round_up(times / self.scale)

    def round_up(self, times: Floats) -> Ints:
        steps = times / self.step
        largest = float(np.abs(steps).max(initial=1))
        if largest > 1e15:
            raise InputError(
                f"A step of {self.step:g} is too small for these times. Give a larger step (--step)."
            )
        rounded = np.ceil(steps - min(self.tie * largest, 1e-3))
        if self.implied and not self.dated and (rounded - steps > self.tie * largest).any():
            raise InputError(
                "Times are not all whole numbers, so the CUSUM needs the length of its time step, which "
                "changes the charts. Give step=... (--step), such as 1/365.25 = 0.0027379 for days in "
                "years."
            )
        return rounded.astype(np.int64)

    def show(self, steps: Any) -> Any:
        """Calendar steps, with NaN for none, as dates or numbers."""
        times = np.asarray(steps, dtype=float) * self.step * self.scale
        return dates.as_timestamps(times).to_numpy() if self.dated else times

    def text(self, step: int) -> str | float:
        shown = self.show([step])[0]
        return str(shown)[:19].removesuffix("T00:00:00") if self.dated else float(shown)


def check_steps(count: int, what: str) -> None:
    if count > MAX_STEPS:
        raise InputError(
            f"{what} spans {count:,} steps, and the limit is {MAX_STEPS:,}. Give a larger step (--step), or "
            "look for a mistyped entry time."
        )
