"""The one result base."""

import html
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from centerwise._errors import InputError
from centerwise._inference.flags import AS_EXPECTED, BETTER, NOT_ASSESSED, WORSE
from centerwise._inputs.formats.source import Source
from centerwise._inputs.labels import label_text
from centerwise._inputs.status import Outcome
from centerwise._plots.centers import caterpillar
from centerwise._plots.style import Measure
from centerwise._publish.content import Part, Publication
from centerwise._publish.disclosure import Disclosure
from centerwise._publish.figures import FORMATS, check_formats
from centerwise._publish.wording import loss_sentence
from centerwise._runtime.messages import counted, public_call
from centerwise._runtime.options import choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Context:
    """What a result is of, and where it came from."""

    measure: Measure
    outcomes: tuple[Outcome, ...]
    options: dict[str, Any]
    info: dict[str, Any]
    source: Source

    def run(self) -> dict[str, Any]:
        """What `--config` needs to repeat the run."""
        options = {
            name: value for name, value in (self.info["cohort"] | self.options).items() if value is not None
        }
        return {"command": self.info["method"], "options": options, "input": self.source.fingerprint()}

    def derived(self, measure: Measure, without: Collection[str] = (), **options: Any) -> "Context":
        """For a result that is computed from this one, with further options."""
        kept = {name: value for name, value in self.options.items() if name not in without}
        return replace(self, measure=measure, options=kept | options, info=self.info | options)


class Immutable:
    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"Results are immutable, so {name!r} cannot be set.")
        super().__setattr__(name, value)


class Result(Immutable):
    """What every method returns. Each table is a fresh copy, so changing it changes no result."""

    def __init__(self, context: Context, tables: Mapping[str, pd.DataFrame]) -> None:
        self._context, self._info = context, context.info
        self._disclosure, self._codes = Disclosure(), dict[str, str]()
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
        return deepcopy(self._info)

    def summary(self) -> str:
        """A few lines on what was analysed and which centers were flagged."""
        return "\n".join([*self._headline(), *self._details(), *self._lines])

    def plot(self, kind: str | None = None, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw on `ax`, or on a new figure, and return the axes. The manual lists each method's kinds."""
        plots = self._plots()
        choice("kind", kind, (None, *plots))
        return plots[kind or next(iter(plots))](ax, **options)

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        figures: str | Sequence[str] | None = FORMATS,
        suppress: int | None = None,
        anonymize: bool = False,
        only: Any = None,
        key: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
    ) -> Path:
        """Write report.html, results.xlsx, a CSV for each table, the figures and run.json into a folder.

        Args:
            figures: Some of "png", "svg" and "pdf", or None.
            suppress: Hide counts from 1 to one less than this, and whatever would reveal them.
            anonymize: Replace center names by codes.
            only: Write the copy for this center, with the others unnamed.
            key: The file of codes, which is read if it exists. By default it is FOLDER-key.csv.
        """
        from centerwise._publish.folder import write_folder

        with public_call(progress):
            path, formats = Path(folder).expanduser(), check_formats(figures)
            write_folder(path, self._published(Disclosure(suppress, anonymize, only, key), path), formats)
        return path

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        table = self._tables["centers"].to_html(
            index=False, max_rows=20, na_rep="", float_format="{:.3g}".format
        )
        return f"<pre>{html.escape(self.summary())}</pre>{table}"

    def _with(
        self, *, companions: Sequence["Result"] = (), tables: Mapping[str, pd.DataFrame] = {}, line: str = "",
        options: Mapping[str, Any] = {}, facts: Mapping[str, Any] = {},
    ) -> Self:  # fmt: skip
        """A copy that prints and saves more: what one command computes along with its main result."""
        joined, old = copy(self), self._context
        joined._companions = [*self._companions, *companions]
        joined._tables, joined._lines = self._tables | dict(tables), self._lines + [line] * bool(line)
        joined._info = old.info | dict(facts)
        joined._context = replace(old, options=old.options | dict(options), info=joined._info)
        return joined

    def _part(self, thorough: bool) -> Part:
        """Without `thorough`, intervals that are costly and were not asked for stay out."""
        measure, outcomes = self._context.measure, self._context.outcomes
        return Part(measure.key, measure, outcomes, self._context.info, self._tables)

    def _publication(self, thorough: bool) -> Publication:
        parts = [result._part(thorough) for result in (self, *self._companions)]
        return Publication(parts, self._context.info, self._context.run)

    def _published(self, disclosure: Disclosure, folder: Path | None, thorough: bool = True) -> Publication:
        whole, disclosure = self._publication(thorough), disclosure.over(self._disclosure)
        return disclosure.apply(whole, disclosure.codes(whole.labels, folder, self._codes))

    def _show(self, shown: Publication) -> None:
        """From now on, show only what the publication does."""
        self._tables, self._info = shown.parts[0].tables, shown.info

    def _printed_table(self) -> pd.DataFrame:
        centers = self.centers
        if "time" in centers and centers["time"].nunique() == 1:
            centers = centers.drop(columns="time")
        if "ranks" in self._tables:
            ranks = self._tables["ranks"][["center", "rank", "lower", "upper"]]
            last = centers["time"] == centers["time"].max() if "time" in centers else True
            centers = centers.merge(
                ranks.set_axis(["center", "rank", "rank_from", "rank_to"], axis=1), on="center"
            )
            for name in ("rank", "rank_from", "rank_to"):
                centers[name] = np.where(last, centers[name], np.nan)
        return centers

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
        info, centers = self._info, self._tables["centers"]
        sizes = f"{counted(info['patients'], 'patient')} in {counted(info['centers'], 'center')}"
        dropped = f"; {counted(info['dropped_rows'], 'row')} dropped" if info["dropped_rows"] else ""
        lines = [self._title(), f"{sizes}, {counted(info['events'], 'event')}{dropped}"]
        if loss := loss_sentence(info):
            lines.append(loss)
        if "flag" not in centers:
            return lines
        keys = [name for name in ("cause", "time") if name in centers and centers[name].nunique() > 1]
        for values, rows in centers.groupby(keys, sort=False) if keys else [((), centers)]:
            counts = rows["flag"].value_counts()
            flags = [f"{counts.get(flag, 0):,} {flag}" for flag in (WORSE, BETTER, AS_EXPECTED, NOT_ASSESSED)]
            which = "".join(f", {key} {label_text(value)}" for key, value in zip(keys, values, strict=True))
            lines.append(f"Flags{which}: {', '.join(flags)}")
        return lines

    def _details(self) -> list[str]:
        return []
