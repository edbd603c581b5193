"""Move rows, however the input is split, into shards of whole centers."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs.formats.folder import Folder, Member
from centerwise._inputs.formats.partitioned import Partitioned, columns_of
from centerwise._inputs.labels import Labels, label_text
from centerwise._inputs.missing_codes import codes_by_column
from centerwise._inputs.roles import Roles
from centerwise._inputs.sharded.table import CENTER, ROW, WEIGHT, Header, looked_up, stacked, table_of_counts
from centerwise._inputs.table import Table
from centerwise._runtime.arrays import Ints
from centerwise._runtime.cluster import memory_for_a_task
from centerwise._runtime.messages import announce, counted
from centerwise._runtime.shards import Shards
from centerwise._runtime.threads import chunks
from centerwise._runtime.workers import OnWorkers, fetch

# Cuts depend on the data alone, so that the number of workers changes no digit.
_SHARD_BYTES = 80e6
_WORKING_COLUMNS = 12
# A task holds a shard's cells, its design and working copies, and the worker needs room to spill.
_COPIES = 5


@dataclass(frozen=True)
class Census:
    """`cells` has each spelling of a center, and `centers` what it is read as."""

    cells: pl.Series
    centers: Labels
    sizes: Ints  # rows by center
    piece_rows: list[int]
    columns: int  # the width for which the input is cut into pieces and shards

    @property
    def rows(self) -> int:
        return sum(self.piece_rows)


def bytes_for_a_row(columns: int) -> int:
    return 8 * (columns + _WORKING_COLUMNS)


def take_census(client: Any, table: Table, roles: Roles, columns: int) -> Census:
    from dask.delayed import delayed

    position = table.position(roles.center)
    pieces = [delayed(_count_centers)(piece) for piece in _pieces(table, [position], columns)]
    counts = fetch(client, client.compute(pieces), f"Counting the centers of {table.label}")
    if not any(piece.height for piece in counts):
        raise InputError(f"{table.label} has a header but no rows.")
    cells = stacked([piece for piece in counts if piece.height])
    cells = cells.group_by(str(position), maintain_order=True).sum().with_row_index(ROW)
    spellings = table_of_counts(cells, Header.of(table.source))
    spellings.declare_missing(codes_by_column(roles.missing_codes), exempt=[roles.center])
    centers = spellings.centers(roles.center)
    piece_rows = [int(piece[WEIGHT].sum()) for piece in counts]
    return Census(cells[str(position)], centers, spellings.counts(centers), piece_rows, columns)


def refuse_large_center(client: Any, census: Census, columns: int) -> None:
    largest = int(census.sizes.max(initial=0))
    needed, memory = _COPIES * largest * bytes_for_a_row(columns), memory_for_a_task(client)
    if needed > memory:
        name = label_text(census.centers.values[int(census.sizes.argmax())])
        raise InputError(
            f"Center {name} has {largest:,} rows, which one worker must hold together. That needs about "
            f"{needed / 1e9:.1f} GB, and a worker has {memory / 1e9:.1f} GB for each thread. Give the "
            "workers more memory or fewer threads, or use fewer terms."
        )


def shuffle(
    client: Any, table: Table, roles: Roles, census: Census, positions: Sequence[int]
) -> Shards[pl.DataFrame]:
    """Each shard has a run of consecutive centers, with its rows in the input's order."""
    from dask.delayed import delayed

    before = np.cumsum(census.sizes) - census.sizes
    _, shard_of = np.unique(before * bytes_for_a_row(census.columns) // _SHARD_BYTES, return_inverse=True)
    # Rows without a center have the code -1, and go to the first shard to be counted.
    routes = _Routes(
        str(table.position(roles.center)), census.cells, census.centers.codes, np.append(shard_of, 0)
    )
    shared, pieces = delayed(routes, traverse=False), _pieces(table, positions, census.columns)
    firsts = np.cumsum([0, *census.piece_rows]).tolist()
    packed = [
        delayed(_pack_by_center)(piece, first, shared) for piece, first in zip(pieces, firsts, strict=False)
    ]
    count = int(routes.shard_of.max()) + 1
    announce(f"Sorting {counted(census.rows, 'row')} into {counted(count, 'shard')} of whole centers ...")
    return _deliver(client, packed, count)


def shuffle_ids(client: Any, ids: Shards[pl.DataFrame]) -> Shards[pl.DataFrame]:
    """Bring together the rows whose first column is the same."""
    assert isinstance(ids, OnWorkers)
    return _deliver(client, ids.keep(_pack_by_id, len(ids)).as_delayed(), len(ids))


@dataclass(frozen=True)
class _Routes:
    column: str
    cells: pl.Series
    codes: Ints
    shard_of: Ints


def _pieces(table: Table, positions: Sequence[int], columns: int) -> list[Any]:
    """Delayed tables of these columns, or ways to read them, in the input's order."""
    from dask.delayed import delayed

    source, names = table.source, [str(k) for k in positions]
    if isinstance(source, Partitioned):
        return [delayed(_from_partition)(part, names) for part in source.select(positions).to_delayed()]
    assert isinstance(source, Folder)
    types = source.types(positions)
    size = int(_SHARD_BYTES / bytes_for_a_row(columns))
    return [
        delayed(_Reading(member, types, rows, names), traverse=False)
        for member in source.members
        for rows in chunks(member.rows, size)
    ]


@dataclass(frozen=True)
class _Reading:
    """Left to the task that uses the rows, so that they are not sent from one worker to another first."""

    member: Member
    types: dict[str, pl.DataType]
    rows: slice
    names: list[str]

    def read(self) -> pl.DataFrame:
        return _named(self.member.read(self.types, self.rows).get_columns(), self.names)


def _from_partition(partition: pd.DataFrame, names: list[str]) -> pl.DataFrame:
    # A column without values has no type of its own, and must not force one on the other partitions.
    columns = [
        pl.Series([None] * len(column)) if column.null_count() == len(column) else column
        for column in columns_of(partition)
    ]
    return _named(columns, names)


def _named(columns: list[pl.Series], names: list[str]) -> pl.DataFrame:
    return pl.DataFrame([column.alias(name) for column, name in zip(columns, names, strict=True)])


def _loaded(piece: pl.DataFrame | _Reading) -> pl.DataFrame:
    return piece.read() if isinstance(piece, _Reading) else piece


def _count_centers(piece: pl.DataFrame | _Reading) -> pl.DataFrame:
    piece = _loaded(piece)
    return piece.group_by(piece.columns[0], maintain_order=True).len(WEIGHT).cast({WEIGHT: pl.Int64})


def _pack_by_center(piece: pl.DataFrame | _Reading, first: int, routes: _Routes) -> pd.DataFrame:
    piece = _loaded(piece)
    center = looked_up(piece[routes.column], routes.cells, routes.codes)
    rows = pl.Series(ROW, np.arange(first, first + piece.height))
    return _packets(piece.with_columns(rows, pl.Series(CENTER, center)), routes.shard_of[center], first)


def _pack_by_id(ids: pl.DataFrame, count: int) -> pd.DataFrame:
    shard = pd.util.hash_array(ids.to_series().to_numpy(), categorize=False) % count
    return _packets(ids, shard.astype(np.int64), 0)


def _packets(cells: pl.DataFrame, shard: Ints, first: int) -> pd.DataFrame:
    """One row for each shard. Its cells go as Arrow bytes, since pandas would change their types."""
    import pyarrow as pa

    parts = cells.with_columns(shard=shard).partition_by("shard", as_dict=True, include_key=False)
    stream, ends = io.BytesIO(), [0]
    for part in parts.values():
        stream.write(part.write_ipc_stream(None, compression="lz4").getbuffer())
        ends.append(stream.tell())
    buffers = [None, pa.py_buffer(np.array(ends, dtype=np.int64)), pa.py_buffer(stream.getvalue())]
    return pd.DataFrame(
        {
            "shard": np.array([key for (key,) in parts], dtype=np.int64),
            "first": np.full(len(parts), first),
            "cells": pd.arrays.ArrowExtensionArray(
                pa.Array.from_buffers(pa.large_binary(), len(parts), buffers)
            ),
        },
        copy=False,
    )


def _deliver(client: Any, packed: list[Any], count: int) -> Shards[pl.DataFrame]:
    import dask.dataframe as dd

    packets = dd.from_delayed(packed, meta=_packets(pl.DataFrame(), np.zeros(0, dtype=np.int64), 0))
    delivered = packets.set_index("shard", divisions=list(range(count + 1)), shuffle_method="p2p")
    return OnWorkers.of(client, client.compute(delivered.to_delayed())).view(_unpack)


def _unpack(packets: pd.DataFrame) -> pl.DataFrame:
    import pyarrow as pa

    cells, order = pa.array(packets["cells"]), np.argsort(packets["first"].to_numpy())
    parts = [pl.read_ipc_stream(cells[k].as_py()) for k in order]
    return stacked(parts) if parts else pl.DataFrame()
