"""Hide small counts, and whatever would let a reader work them out."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from centerwise._disclosure.blanking import blank, center_positions, holds_only, with_note
from centerwise._disclosure.cells import Cells, decide, is_small, with_complement
from centerwise._disclosure.facts import without_small_counts
from centerwise._model.publication import Funnel, Part, Publication, View, rows_of
from centerwise._model.tables import GROUP, TIME, Role, Table
from centerwise._runtime.arrays import Flags, Floats, Ints

NOTE = "suppressed to protect small counts"
# Means of covariates are counts in disguise, and each step of a curve is an event.
_ALWAYS = (Role.DETAIL, Role.CASE_MIX)
_OF_EVENTS = (Role.EVENTS, Role.DERIVED)
_OF_CENSORING = (Role.CENSORED, Role.FROM_CENSORED)


def suppress(publication: Publication, least: int) -> Publication:
    plan = _Plan(publication, least)
    parts = []
    for part in publication.parts:
        tables = {
            name: plan.table(part, name) for name, t in part.tables.items() if not holds_only(t, *_ALWAYS)
        }
        rare = any(plan.centers.rare & set(outcome.codes) for outcome in part.outcomes)
        parts.append(
            replace(
                part,
                tables=tables,
                facts=without_small_counts(part.facts, least, rare),
                funnel=part.funnel and cache(partial(plan.funnel, part)),
                traces=None,
            )
        )
    return replace(
        publication,
        parts=parts,
        facts=without_small_counts(publication.facts, least, bool(plan.centers.rare)),
    )


def _counts(table: Table, role: Role, frame: pd.DataFrame | None = None) -> Floats:
    """The table's count in this role, or zeros if it has none."""
    frame, names = table.frame if frame is None else frame, table.named(role)
    return frame[names[0]].to_numpy(dtype=float, na_value=0) if names else np.zeros(len(frame))


class _Plan:
    def __init__(self, publication: Publication, least: int) -> None:
        self.least, self.labels = least, pd.Index(publication.labels)
        views = publication.views
        self.centers = decide(
            np.array([_counts(view.part.tables["centers"], Role.PATIENTS, view.centers) for view in views]),
            [
                (view.outcome.codes, _counts(view.part.tables["centers"], Role.EVENTS, view.centers))
                for view in views
            ],
            [np.arange(len(self.labels))],
            least,
        )
        names = {
            name for part in publication.parts for name, table in part.tables.items() if _has_groups(table)
        }
        self.groups = {name: self._plan_groups(views, name) for name in names}

    def _plan_groups(self, views: list[View], name: str) -> tuple[pd.MultiIndex, Cells]:
        """A center's total is published, so its groups must not give each other away."""
        found = [
            (view, view.part.tables[name], view.select(name)) for view in views if name in view.part.tables
        ]
        cells = pd.MultiIndex.from_frame(
            pd.concat(_cell_keys(frame) for _, _, frame in found).drop_duplicates()
        )

        def spread(table: Table, frame: pd.DataFrame, role: Role) -> Floats:
            values = np.zeros(len(cells))
            values[cells.get_indexer(pd.MultiIndex.from_frame(_cell_keys(frame)))] = _counts(
                table, role, frame
            )
            return values

        center = self.labels.get_indexer(cells.get_level_values(0))
        group = cells.get_level_values(1)
        # A group's total over all centers is often known from elsewhere.
        families = [
            np.asarray(rows)
            for key in (center, group)
            for rows in pd.Series(key).groupby(key).indices.values()
        ]
        decision = decide(
            np.array([spread(table, frame, Role.PATIENTS) for _, table, frame in found]),
            [(view.outcome.codes, spread(table, frame, Role.EVENTS)) for view, table, frame in found],
            families,
            self.least,
            already={code: hidden[center] for code, hidden in self.centers.causes.items()},
        )
        return cells, replace(decision, sizes=decision.sizes | self.centers.sizes[center])

    def table(self, part: Part, name: str) -> Table:
        table = part.tables[name]
        everywhere = np.ones(len(table.frame), dtype=bool)
        if not table.named(Role.PATIENTS, *_OF_EVENTS):  # a list of events: only its safe columns are left
            table = table.holding(table.frame.drop(columns=table.named(*_ALWAYS)))
        table = blank(table, everywhere, table.named(*_ALWAYS))
        if table.named(Role.CENTER):
            return self._by_center(part, table, *self._locate(name, table))
        if table.named(Role.PATIENTS, Role.EVENTS, Role.CENSORED):
            return self._of_the_whole(table)
        # Model terms have a rule of their own. Other figures without a count cannot be shown to be safe.
        return table if table.named(Role.TERM) else blank(table, everywhere, table.named(Role.DERIVED))

    def _of_the_whole(self, table: Table) -> Table:
        """Counts of all centers' patients, split some other way."""
        n, rows = _counts(table, Role.PATIENTS), np.zeros(len(table.frame), dtype=bool)
        for name in table.named(Role.PATIENTS, Role.EVENTS, Role.CENSORED):
            counts = table.frame[name].to_numpy(dtype=float)
            rows |= (
                is_small(counts, self.least)
                | is_small(n - counts, self.least)
                | (0 < counts.sum() < self.least)
            )
            rows = with_complement(rows, counts, self.least)
        return with_note(
            blank(table, rows, table.named(Role.PATIENTS, *_OF_EVENTS, *_OF_CENSORING)), rows, NOTE
        )

    def _by_center(self, part: Part, table: Table, decision: Cells, cell: Ints) -> Table:
        rows = self._hidden_rows(part, table, decision, cell)
        censoring = rows | np.any(list(decision.causes.values()), axis=0)[cell]
        for name in table.named(Role.CENSORED):
            counts = table.frame[name].to_numpy(dtype=float)
            censoring |= is_small(counts, self.least) | is_small(
                decision.eventless[cell] - counts, self.least
            )
        if table.named(*_OF_CENSORING):
            # Without its count beside it, a figure on censoring cannot be shown to be safe.
            censoring |= not table.named(Role.CENSORED)
            table = with_note(blank(table, censoring, table.named(*_OF_CENSORING)), censoring, "")
        # Further counts of patients or events are not in the plan, so each is judged by itself.
        for role in (Role.PATIENTS, Role.EVENTS):
            for name in table.named(role)[1:]:
                counts = table.frame[name].to_numpy(dtype=float)
                small = is_small(counts, self.least) | is_small(
                    np.abs(_counts(table, role) - counts), self.least
                )
                table = blank(table, with_complement(small | rows, counts, self.least), [name])
        table = blank(
            table,
            decision.sizes[cell] | is_small(_counts(table, Role.PATIENTS), self.least),
            table.named(Role.PATIENTS),
        )
        return with_note(blank(table, rows, table.named(*_OF_EVENTS)), rows, NOTE)

    def _locate(self, name: str, table: Table) -> tuple[Cells, Ints]:
        """The decision that holds for a table, and each row's cell in it."""
        if not _has_groups(table):
            return self.centers, center_positions(table, self.labels)
        cells, decision = self.groups[name]
        return decision, cells.get_indexer(pd.MultiIndex.from_frame(_cell_keys(table.frame)))

    def _hidden_rows(self, part: Part, table: Table, decision: Cells, cell: Ints) -> Flags:
        frame = table.frame
        hidden = np.zeros(len(frame), dtype=bool)
        all_codes = tuple(code for outcome in part.outcomes for code in outcome.codes)
        for outcome in part.outcomes:
            own = rows_of(frame, outcome)
            known = decision.of(all_codes if part.measure.joint else outcome.codes)[cell[own]]
            if table.named(Role.EVENTS):
                counts, most = _counts(table, Role.EVENTS)[own], decision.most[outcome.codes][cell[own]]
                times = frame[TIME.name].to_numpy()[own] if TIME.name in frame else np.zeros(len(counts))
                known = self._with_small_steps(known, cell[own], times, counts, most)
            hidden[own] = known
        if part.measure.joint:
            hidden |= (
                np.isin(cell, cell[hidden]) if TIME.name not in frame else _same_time(frame, cell, hidden)
            )
        return hidden

    def _with_small_steps(
        self, hidden: Flags, cell: Ints, times: Floats, counts: Floats, most: Floats
    ) -> Flags:
        """Counts up to an earlier time, or in a shorter window, must not differ by a small number."""
        steps = pd.Series(counts).groupby(cell).diff().to_numpy()
        stepped = (
            is_small(counts, self.least) | is_small(most - counts, self.least) | is_small(steps, self.least)
        )
        added = np.isin(cell, cell[stepped]) & (counts < most) & ~hidden
        hidden = hidden | added | is_small(counts, self.least)
        for time in np.unique(times[added]):
            at = times == time
            hidden[at] = with_complement(hidden[at], counts[at], self.least)
        return hidden

    def funnel(self, part: Part) -> Funnel:
        assert part.funnel is not None
        centers = part.tables["centers"]
        hidden = self._hidden_rows(part, centers, *self._locate("centers", centers))[-len(self.labels) :]
        return part.funnel().without(hidden)


def _has_groups(table: Table) -> bool:
    return GROUP.name in table.frame and bool(table.named(Role.CENTER))


def _cell_keys(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[["center", GROUP.name]]


def _same_time(frame: pd.DataFrame, cell: Ints, hidden: Flags) -> Flags:
    """Every row with the cell and the time of a hidden one."""
    return pd.Series(hidden).groupby([cell, frame[TIME.name].to_numpy()]).transform("any").to_numpy()
