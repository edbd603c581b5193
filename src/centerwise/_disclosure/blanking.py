"""Empty chosen cells of a table."""

from collections.abc import Sequence

import pandas as pd

from centerwise._model.tables import Role, Table
from centerwise._runtime.arrays import Flags, Ints

_IDENTIFYING = (Role.CENTER, Role.KEY, Role.TERM)


def blank(table: Table, rows: Flags, columns: Sequence[str]) -> Table:
    if not columns or not rows.any():
        return table
    frame = table.frame.copy(deep=False)
    for name in columns:
        # Nullable types keep whole numbers whole.
        kind = {"i": "Int64", "u": "Int64", "b": "boolean"}.get(frame[name].dtype.kind)
        frame[name] = (frame[name].astype(kind) if kind else frame[name]).mask(rows)  # type: ignore[call-overload]
    return table.holding(frame)


def with_note(table: Table, rows: Flags, note: str) -> Table:
    notes = {name: table.frame[name].mask(rows, note) for name in table.named(Role.NOTE)}
    return table.holding(table.frame.assign(**notes))


def without_rows(table: Table, rows: Flags) -> Table:
    return table.holding(table.frame[~rows].reset_index(drop=True))


def holds_only(table: Table, *roles: Role) -> bool:
    """Whether, without these roles, the table would be left with only its keys."""
    return all(column.role in (*roles, *_IDENTIFYING) for column in table.columns)


def center_positions(table: Table, labels: pd.Index) -> Ints:
    return labels.get_indexer(pd.Index(table.frame[table.named(Role.CENTER)[0]]))
