"""The arguments of a Cohort, other than its data."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from centerwise._errors import InputError
from centerwise._runtime.options import as_list


@dataclass(frozen=True)
class Roles:
    center: str
    time: str | list[str] | None
    event: str | list[str]
    adjust: str | Sequence[str] | None = None
    causes: list[Any] = field(default_factory=list)
    censored: list[Any] = field(default_factory=list)
    favorable: list[Any] = field(default_factory=list)
    entry: str | None = None
    start: str | None = None
    id: str | None = None
    missing: str = "drop"
    where: str | None = None
    missing_codes: Any = None
    closing: Any = None
    time_unit: str | None = None
    epoch: str | None = None
    period: list[Any] | None = None
    landmark: float | None = None

    @property
    def times(self) -> list[str]:
        return as_list(self.time)

    @property
    def events(self) -> list[str]:
        return as_list(self.event)

    @property
    def columns(self) -> list[str]:
        named = [self.center, *self.times, *self.events, self.start, self.entry, self.id]
        return list(dict.fromkeys(name for name in named if name is not None))

    def with_lists(self, columns: Container[str]) -> "Roles":
        """Read "rel,dead" as two columns, unless one column has that name."""

        def split(names: Any) -> Any:
            if isinstance(names, str) and "," in names and names not in columns:
                return [name.strip() for name in names.split(",")]
            return names

        roles = replace(self, time=split(self.time), event=split(self.event))
        if not roles.events or len(set(roles.events)) < len(roles.events):
            raise InputError("event must name one column, or a different column for each cause.")
        if roles.time is None and (roles.start is not None or roles.landmark is not None):
            raise InputError("start and landmark are times of follow-up, so they need time (--time).")
        if roles.time is not None and len(roles.times) not in (1, len(roles.events)):
            raise InputError(
                f"time names {len(roles.times)} columns and event {len(roles.events)}. Give one time "
                "column, or one for each event column, in the same order."
            )
        return roles


def column_names(given: object) -> str | list[str]:
    return [str(name) for name in as_list(given)] if isinstance(given, list | tuple) else str(given)
