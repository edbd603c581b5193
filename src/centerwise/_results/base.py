"""The one result base."""

import html
import os
from collections.abc import Callable, Mapping
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from centerwise._errors import InputError
from centerwise._inference.flags import AS_EXPECTED, BETTER, NOT_ASSESSED, WORSE
from centerwise._inputs.formats.source import Source
from centerwise._inputs.labels import label_text
from centerwise._plots.centers import caterpillar
from centerwise._plots.style import Measure
from centerwise._runtime.messages import counted
from centerwise._runtime.options import choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Context:
    """What a result is of, and where it came from."""

    measure: Measure
    options: dict[str, Any]
    info: dict[str, Any]
    source: Source

    def run(self) -> dict[str, Any]:
        """What `--config` needs to repeat the run, and what the run found."""
        options = {
            name: value for name, value in (self.info["cohort"] | self.options).items() if value is not None
        }
        command = self.info["method"]
        return {"command": command, "options": options, "input": self.source.fingerprint(), "info": self.info}


class Immutable:
    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"Results are immutable, so {name!r} cannot be set.")
        super().__setattr__(name, value)


class Result(Immutable):
    """What every method returns. Each table is a fresh copy, so changing it changes no result."""

    def __init__(self, context: Context, tables: Mapping[str, pd.DataFrame]) -> None:
        self._context = context
        self._tables = dict(tables)
        self._companions: list[Result] = []
        self._lines: list[str] = []

    @property
    def centers(self) -> pd.DataFrame:
        """Every center's estimate, interval and flag."""
        return self._tables["centers"].copy()

    @property
    def coefficients(self) -> pd.DataFrame:
        """The risk model's coefficients, on the log scale."""
        return self._tables["coefficients"].copy()

    @property
    def info(self) -> dict[str, Any]:
        """Options, counts, dropped rows, convergence, warnings and the version."""
        return deepcopy(self._context.info)

    def summary(self) -> str:
        """A few lines on what was analysed and which centers were flagged."""
        return "\n".join([*self._headline(), *self._details(), *self._lines])

    def plot(self, kind: str | None = None, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw on `ax`, or on a new figure, and return the axes. The manual lists each method's kinds."""
        plots = self._plots()
        choice("kind", kind, (None, *plots))
        return plots[kind or next(iter(plots))](ax, **options)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write each table and a record of the run into a folder."""
        from centerwise._publish.folder import write_folder

        write_folder(Path(folder), self._all_tables(), self._context.run())
        return Path(folder)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        table = self._tables["centers"].to_html(
            index=False, max_rows=20, na_rep="", float_format="{:.3g}".format
        )
        return f"<pre>{html.escape(self.summary())}</pre>{table}"

    def _with_companion(self, other: "Result", **options: Any) -> Self:
        """A copy that prints and saves another result's centers along with its own."""
        joined = copy(self)
        joined._companions = [*self._companions, other]
        joined._context = replace(
            self._context, options=other._context.options | self._context.options | options
        )
        return joined

    def _with_line(self, line: str, **facts: Any) -> Self:
        """A copy with one more line in its summary, and the numbers behind it in `.info`."""
        joined = copy(self)
        joined._lines = [*self._lines, line]
        joined._context = replace(self._context, info=self._context.info | facts)
        return joined

    def _all_tables(self) -> dict[str, pd.DataFrame]:
        return self._tables | {other._context.measure.key: other.centers for other in self._companions}

    def _plots(self) -> dict[str, Callable[..., "Axes"]]:
        return {"caterpillar": self._caterpillar}

    def _caterpillar(self, ax: "Axes | None", time: float | None = None, cause: object = None) -> "Axes":
        centers = self._select(time, cause)
        return caterpillar(centers, self._context.measure, self._title(centers), ax)

    def _select(self, time: float | None = None, cause: object = None) -> pd.DataFrame:
        """The rows of `.centers` at one time (by default the last) and, if asked, for one cause."""
        centers = self._tables["centers"]
        if time is None and "time" in centers:
            time = centers["time"].max()
        for name, value in (("time", time), ("cause", cause)):
            if value is not None:
                known = centers[name].map(label_text) if name in centers else pd.Series(dtype="str")
                if not (known == label_text(value)).any():
                    raise InputError(
                        f"This result has no {name} {value!r}. It has: {', '.join(known.unique())}."
                    )
                centers = centers[known == label_text(value)]
        return centers

    def _title(self, centers: pd.DataFrame | None = None) -> str:
        info = self._context.info
        time = centers["time"].iloc[0] if centers is not None and "time" in centers else info["horizon"]
        of = f" for {info['outcome']}" if info.get("outcome") else ""
        return f"{self._context.measure.title}{of}, up to {time:g} {info['time_unit'] or ''}".rstrip()

    def _headline(self) -> list[str]:
        info, centers = self._context.info, self._tables["centers"]
        sizes = f"{counted(info['patients'], 'patient')} in {counted(info['centers'], 'center')}"
        dropped = f"; {counted(info['dropped_rows'], 'row')} dropped" if info["dropped_rows"] else ""
        lines = [self._title(), f"{sizes}, {counted(info['events'], 'event')}{dropped}"]
        keys = [name for name in ("cause", "time") if name in centers and centers[name].nunique() > 1]
        for values, rows in centers.groupby(keys, sort=False) if keys else [((), centers)]:
            counts = rows["flag"].value_counts()
            flags = [f"{counts.get(flag, 0):,} {flag}" for flag in (WORSE, BETTER, AS_EXPECTED, NOT_ASSESSED)]
            which = "".join(f", {key} {label_text(value)}" for key, value in zip(keys, values, strict=True))
            lines.append(f"Flags{which}: {', '.join(flags)}")
        return lines

    def _details(self) -> list[str]:
        return []
