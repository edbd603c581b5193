"""Describe a table's columns, and guess their roles, for somebody who has not named any yet."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs import numbers
from centerwise._inputs.covariates import Covariates
from centerwise._inputs.labels import Labels, factorize, label_text
from centerwise._inputs.moments import read_moments
from centerwise._inputs.table import Table

_HINTS = {
    "center": r"cent(er|re)|hosp|facil|site|clinic|inst|unit|provider|program|opo",
    "event": r"status|event|died|dead|death|cens|outcome|fail|cause",
    "time": r"time|surv|days|follow|^td$|^t$|^fu|duration|months|years",
}
_IDENTIFIER = r"(^|_)id$|^patient|^obs$|date"


@dataclass(frozen=True)
class Column:
    name: str
    kind: str
    missing: int
    values: Labels


def _kind(table: Table, name: str) -> str:
    if table.raw(name).dtype.is_temporal() or table.raw(name).dtype == pl.String:
        try:
            if read_moments(table, [name])[0].dated:
                return "date"
        except InputError as error:
            if "day first or month first" in str(error):
                return "date (order unclear)"
    try:
        return "text" if isinstance(Covariates(table).values(name), Labels) else "number"
    except InputError:
        return "numbers and text"


def survey(table: Table) -> list[Column]:
    columns = []
    for batch in table.batches([name for name in table.source.names if name]):
        table.load(batch)
        for name in batch:
            try:
                cells, kind = table.raw(name), _kind(table, name)
            except InputError:
                continue
            values = factorize(numbers.tidy(cells) if cells.dtype == pl.String else cells)
            columns.append(Column(name, kind, int(values.missing.sum()), values))
    return columns


def column_table(columns: list[Column]) -> pd.DataFrame:
    def common(values: Labels) -> str:
        counts = values.counts()
        # A value that only one row has could identify a patient.
        top = [k for k in np.argsort(-counts, kind="stable")[:4] if counts[k] > 1]
        return ", ".join(f"{label_text(values.values[k])[:20]} ({counts[k]:,})" for k in top)

    rows = [(c.name, c.kind, c.missing, len(c.values.values), common(c.values)) for c in columns]
    return pd.DataFrame(rows, columns=["column", "type", "missing", "distinct", "common values"])


def guess_roles(columns: list[Column], rows: int) -> dict[str, str]:
    """Flags for a first command, with a word in capitals where nothing fits."""
    fits: dict[str, Callable[[Column], bool]] = {
        "center": lambda c: 1 < len(c.values.values) <= max(rows / 2, 2),
        "event": lambda c: len(c.values.values) <= 6,
        "time": lambda c: c.kind == "number" and len(c.values.values) > 6 and "entry" not in c.name.lower(),
    }
    roles, left = {}, list(columns)
    for role, pattern in _HINTS.items():
        found = next((c for c in left if re.search(pattern, c.name, re.IGNORECASE) and fits[role](c)), None)
        roles[role] = found.name if found else "COLUMN"
        left = [c for c in left if c is not found]
        if found and role == "event":
            seen = [label_text(value) for value in found.values.values]
            if not {value.lower() for value in seen} <= {"0", "1", "true", "false", "yes", "no"}:
                roles["causes"] = "EVENT_VALUES"
    any_role = "|".join([*_HINTS.values(), _IDENTIFIER])
    usable = [c.name for c in left if c.kind == "number" or (c.kind == "text" and len(c.values.values) <= 10)]
    names = [
        name if name.isidentifier() else f"`{name}`"
        for name in usable
        if not re.search(any_role, name, re.IGNORECASE)
    ]
    return roles | ({"adjust": " + ".join(names[:6])} if names else {}) | {"horizon": "TIME"}
