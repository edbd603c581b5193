"""Where lengths of time meet dates."""

from dataclasses import dataclass

import numpy as np

from centerwise._errors import InputError
from centerwise._inputs import dates
from centerwise._runtime.arrays import Floats
from centerwise._runtime.messages import warn
from centerwise._runtime.options import number

# Day 0 of each program, in days since 1970.
EPOCHS = {"excel": -25_569, "sas": -3653, "stata": -3653, "r": 0}
_DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
NAME_THE_EPOCH = "Say whose they are: --epoch, or epoch=..., with excel, sas, stata or r."


def days_in(unit: str | None) -> float:
    word = "day" if unit is None else unit.strip().casefold().removesuffix("s")
    if word not in _DAYS_IN:
        raise InputError(
            "Lengths of time meet dates here, so time_unit (--time-unit) must be hours, days, weeks, "
            f"months or years, not {unit!r}."
        )
    return _DAYS_IN[word]


@dataclass(frozen=True)
class Calendar:
    """When each row entered: days since 1970 if `dated`, and otherwise plain numbers."""

    column: str
    entry: Floats
    dated: bool
    unit: str | None
    unknown_epoch: bool = False  # day numbers that give lengths, but could be of two decades
    doubtful_days: bool = False  # no unit was given, and the lengths do not look like days
    landmark: float = 0.0  # the clock starts this long after entry

    @property
    def has_years(self) -> bool:
        return self.dated and not self.unknown_epoch

    def scale(self) -> float:
        """The calendar's units in one unit of length. Refuses where the two cannot be joined."""
        if self.unknown_epoch:
            raise InputError(
                f"Column {self.column!r} holds day numbers, which R counts from 1970 and SAS and Stata from "
                f"1960, so their dates are not known. {NAME_THE_EPOCH}"
            )
        if self.doubtful_days:
            warn(
                f"The lengths of follow-up were added to the dates in {self.column!r} as days, but do not "
                "look like days. Give their unit: --time-unit, or time_unit=..."
            )
        if self.dated:
            return days_in(self.unit)
        if np.nanmin(self.entry) >= 1900 and np.nanmax(self.entry) <= 2100:
            self._check_years()
        return 1.0

    def origins(self) -> Floats:
        """When each row's clock starts."""
        return self.entry + self.landmark * self.scale() if self.landmark else self.entry

    def _check_years(self) -> None:
        whole = not (self.entry % 1 > 0).any()
        fix = "Give the date of entry."
        if self.unit is not None and not self.unit.casefold().startswith("y"):
            problem = "a year is too coarse an entry" if whole else "the two cannot be added"
            raise InputError(
                f"Column {self.column!r} holds calendar years and follow-up is in {self.unit}: {problem}. "
                f"{fix}"
            )
        if whole:
            warn(
                f"Column {self.column!r} looks like calendar years. Follow-up was added to it as years, and "
                f"a year is a very coarse entry. {fix}"
            )

    def read(self, name: str, value: object) -> float:
        return read_moment(name, value, self.dated)


def read_moment(name: str, value: object, dated: bool) -> float:
    """A calendar time that the user gave, on the scale of entry."""
    if dated:
        return dates.read_day(name, value)
    try:
        return number(name, float(value) if isinstance(value, str) else value)
    except ValueError:
        raise InputError(f"{name} must be a number, as entry is, not {value!r}.") from None


def possible_epochs(day_numbers: Floats) -> list[str]:
    """The programs under which these would be dates between 1985 and now."""
    first, last = np.nanmin(day_numbers), np.nanmax(day_numbers)
    names = ["excel"] if first > 30_000 else ["sas", "r"]
    return [name for name in names if last + EPOCHS[name] <= dates.today() + 366] or names[:1]
