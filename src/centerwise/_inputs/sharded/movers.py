"""Shards are whole centers, so a patient must keep to one."""

from typing import Any

import numpy as np
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs.labels import label_text
from centerwise._inputs.missing_codes import codes_by_column
from centerwise._inputs.roles import Roles
from centerwise._inputs.sharded.shuffle import shuffle_ids
from centerwise._inputs.sharded.table import CENTER, Header, ShardTable
from centerwise._inputs.where import rows_where
from centerwise._runtime.messages import counted, held_warnings, listing
from centerwise._runtime.shards import Shards


def refuse_movers(client: Any, cells: Shards[pl.DataFrame], header: Header, roles: Roles) -> None:
    found = shuffle_ids(client, cells.view(_memberships, header, roles)).map(_movers)
    if count := sum(count for count, _ in found):
        examples = listing(sorted(name for _, names in found for name in names)[:3])
        raise InputError(
            f"{header.label}: column {roles.id!r} has {counted(count, 'patient')} at more than one center, "
            f"such as {examples}. On a cluster a patient cannot change center. Give each stay an id of its "
            "own, or analyse the table in memory."
        )


def _memberships(cells: pl.DataFrame, header: Header, roles: Roles) -> pl.DataFrame:
    assert roles.id is not None
    table, center = ShardTable(cells, header), cells[CENTER].to_numpy()
    table.declare_missing(codes_by_column(roles.missing_codes), exempt=set(roles.columns) - set(roles.events))
    with held_warnings():
        ids, kept = table.labels(roles.id), center >= 0
        if roles.where is not None:
            kept &= rows_where(table, roles.where)
    rows = np.flatnonzero(kept & ~ids.missing)
    names = pl.Series("id", [label_text(value) for value in ids.values], dtype=pl.String)
    return pl.DataFrame([names.gather(ids.codes[rows]), pl.Series(CENTER, center[rows])]).unique()


def _movers(memberships: pl.DataFrame) -> tuple[int, list[str]]:
    if memberships.is_empty():
        return 0, []
    ids = memberships["id"]
    repeated = ids.filter(ids.is_duplicated()).unique().sort()
    return len(repeated), repeated.head(3).to_list()
