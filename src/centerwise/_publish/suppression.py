"""Hide small counts, and whatever would let a reader work them out."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from centerwise._inputs.status import Outcome
from centerwise._publish.content import Funnel, Part, Publication, View
from centerwise._runtime.arrays import Flags, Floats

NOTE = "suppressed to protect small counts"
_KEYS = ("center", "cause", "time", "n", "decile")
_CENSORING = ["censored", "censoring_ratio", "censoring_p_value", "completeness"]
# Means of covariates are counts in disguise, and the CUSUM's grid of sizes ends at real centers' sizes.
_WITHHELD = ("case_mix", "limits")
_COUNTS = ("rows", "patients", "events", "dropped_rows", "excluded_rows")


def _small(counts: Any, least: int) -> Flags:
    result: Flags = (counts > 0) & (counts < least)
    return result


def _with_complement(hidden: Flags, counts: Floats, least: int) -> Flags:
    """Totals are published, so hide the next smallest too, until subtraction tells nothing."""
    hidden = hidden.copy()
    for j in np.argsort(counts, kind="stable"):
        left = counts[hidden]
        if not left.any() or (len(left) > 1 and left.sum() >= least and 1 < left.mean() != least - 1):
            break
        hidden[j] |= counts[j] > 0
    return hidden


def _counts(table: pd.DataFrame) -> Floats:
    return table["events" if "events" in table else "observed"].to_numpy(dtype=float)


def _blank(table: pd.DataFrame, rows: Any, columns: list[str] | None = None) -> pd.DataFrame:
    if columns is None:
        columns = [str(name) for name in table if name not in _KEYS and table[name].dtype.kind in "iufM"]
    whole = {name: "Int64" for name in columns if table[name].dtype.kind in "iu"}
    table = table.astype(whole)
    for name in columns:
        table[name] = table[name].mask(np.asarray(rows))
    return table


class _Plan:
    """Which centers are hidden. One decision holds for every measure, or one would give another away."""

    def __init__(self, publication: Publication, least: int) -> None:
        views = publication.views
        self.least, self.labels = least, pd.Index(publication.labels)
        sizes = np.array([view.numbers("n") for view in views])
        n = sizes.max(axis=0)
        self.size = _with_complement(np.asarray(_small(sizes, least).any(axis=0)), n, least)
        self.size |= _small(n - sizes, least).any(axis=0)
        hidden = {code: self.size.copy() for view in views for code in view.outcome.codes}
        self.most: dict[tuple[int, ...], Floats] = {}
        for view in views:
            counts, codes = _counts(view.centers), view.outcome.codes
            self.most[codes] = np.maximum(self.most.get(codes, 0), counts)
            for code in codes:
                hidden[code] |= _small(counts, least) | _small(n - counts, least)
        # Patients less the causes that are shown would give the rest.
        single = {codes[0]: most for codes, most in self.most.items() if len(codes) == 1}
        self.eventless = n - sum(single.values())
        shown = sum(most * ~hidden[code] for code, most in single.items())
        exposed = _small(n - shown, least) | _small(self.eventless, least)
        # Expected counts sum to a cause's total, so a rare cause is hidden even where it has no events.
        self.rare = {code for codes, most in self.most.items() if _small(most.sum(), least) for code in codes}
        self.hidden = {code: mask | exposed | (code in self.rare) for code, mask in hidden.items()}
        for view in views:
            wider = _with_complement(self.of(view.outcome), _counts(view.centers), least)
            for code in view.outcome.codes:
                self.hidden[code] |= wider

    def of(self, outcome: Outcome) -> Flags:
        result: Flags = np.logical_or.reduce([self.hidden[code] for code in outcome.codes])
        return result

    def rows(self, part: Part, table: pd.DataFrame) -> Flags:
        j, hidden = self.labels.get_indexer(pd.Index(table["center"])), np.zeros(len(table), dtype=bool)
        for outcome in part.outcomes:
            own = part.rows_of(table, outcome).to_numpy()
            hidden[own] = self.of(outcome)[j[own]]
            if "observed" in table:
                hidden[own] |= self._small_steps(j[own], _counts(table[own]), outcome, table[own])
        return hidden

    def _small_steps(self, j: Any, counts: Floats, outcome: Outcome, table: pd.DataFrame) -> Flags:
        """Counts up to an earlier time, or in a shorter window, must not differ by a small number."""
        most = self.most[outcome.codes][j]
        stepped = _small(counts, self.least) | _small(most - counts, self.least)
        if "time" in table:
            stepped |= _small(pd.Series(counts).groupby(j).diff().to_numpy(), self.least)
        hidden: Flags = np.isin(j, j[stepped]) & (counts < most)
        times = table["time"].to_numpy() if "time" in table else np.zeros(len(j))
        for own in (times == time for time in np.unique(times)):
            if hidden[own].any() and len(np.unique(j[own])) == len(self.labels):
                hidden[own] = _with_complement(
                    hidden[own] | self.of(outcome)[j[own]], counts[own], self.least
                )
        return hidden

    def by_center(self, part: Part, table: pd.DataFrame) -> pd.DataFrame:
        rows, j = self.rows(part, table), self.labels.get_indexer(pd.Index(table["center"]))
        if "censored" in table:
            counts = table["censored"].to_numpy(dtype=float)
            risky = _small(counts, self.least) | _small(self.eventless[j] - counts, self.least)
            risky |= np.any(list(self.hidden.values()), axis=0)[j]
            table = _blank(table, risky, _CENSORING)
            table["note"] = table["note"].mask(risky, "")
        # A signal's date is the date of an event, and a peak is a step of the chart.
        table = _blank(
            table, np.ones(len(table), dtype=bool), [c for c in table.columns if c.startswith("signal_")]
        )
        table = _blank(_blank(table, rows), self.size[j], ["n"])
        return table.assign(note=table["note"].mask(rows, NOTE)) if "note" in table else table

    def table(self, part: Part, name: str, table: pd.DataFrame) -> pd.DataFrame:
        if name == "signals":
            return table[["center", "direction"]]
        if name == "calibration":
            counts, n = _counts(table), table["n"].to_numpy()
            rows = _with_complement(
                _small(counts, self.least) | _small(n - counts, self.least), counts, self.least
            )
            rows |= _small(counts.sum(), self.least)
            return _blank(_blank(table, rows), rows | _small(n, self.least), ["n"])
        return self.by_center(part, table) if "center" in table else table

    def funnel(self, part: Part) -> Funnel | None:
        if part.funnel is None:
            return None
        points, limits, joined = part.funnel
        hidden = self.rows(part, View(part, part.outcomes[0]).centers)
        shown = points["axis"][~hidden]
        # The limits are drawn through every center's place on the axis, which is its expected count.
        kept = ~limits["axis"].isin(points["axis"][hidden]) & limits["axis"].between(shown.min(), shown.max())
        return Funnel(_blank(points, hidden, ["axis"]), limits[kept], joined)


def _info(info: dict[str, Any], least: int, has_rare_cause: bool) -> dict[str, Any]:
    def shown(count: int) -> int | str:
        return f"fewer than {least}" if 0 < count < least else count

    changed: dict[str, Any] = {name: shown(info[name]) for name in _COUNTS}
    for name in ("dropped_by_column", "events_by_cause"):
        if name in info:
            changed[name] = {key: shown(count) for key, count in info[name].items()}
    if any(0 < count < least for count in info["row_counts"].values()):
        changed["row_counts"] = dict.fromkeys(info["row_counts"], "withheld")
    # A total beside its large parts would give the small one.
    if has_rare_cause and isinstance(changed["events"], int):
        changed["events"] = "an undisclosed number of"
    columns = changed["dropped_by_column"]
    if isinstance(changed["dropped_rows"], int) and any(isinstance(count, str) for count in columns.values()):
        changed["dropped_by_column"] = dict.fromkeys(columns, "withheld")
    return info | changed | {"dropped_by_center": {}}


def suppress(publication: Publication, least: int) -> Publication:
    """Charts and curves go whole, since their steps are single events."""
    plan = _Plan(publication, least)
    parts = [
        replace(
            part,
            tables={
                name: plan.table(part, name, t) for name, t in part.tables.items() if name not in _WITHHELD
            },
            info=_info(part.info, least, any(plan.rare & set(outcome.codes) for outcome in part.outcomes)),
            funnel=plan.funnel(part),
            traces=None,
        )
        for part in publication.parts
    ]
    return replace(publication, parts=parts, info=_info(publication.info, least, bool(plan.rare)))
