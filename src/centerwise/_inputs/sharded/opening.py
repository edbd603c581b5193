"""Decide where a cohort is held. Data go to another machine only when the user has asked for it."""

from centerwise._inputs.formats.folder import Folder
from centerwise._inputs.formats.opening import open_source
from centerwise._inputs.formats.partitioned import Partitioned
from centerwise._inputs.formula import parse_formula
from centerwise._inputs.records import Records
from centerwise._inputs.roles import Roles
from centerwise._inputs.sharded.records import ShardedRecords, memory_needed, needed_columns
from centerwise._inputs.table import Table
from centerwise._runtime.cluster import current_client, local_client, requested_client, require_dask
from centerwise._runtime.memory import available_memory
from centerwise._runtime.messages import warn

_LOCAL = (
    "A Dask cluster on this machine, which listens on loopback only, holds it and spills to temporary files."
)


def open_records(data: object, roles: Roles) -> Records | ShardedRecords:
    source = open_source(data, [part for name in roles.columns for part in {name, *name.split(",")}])
    if not isinstance(source, Folder | Partitioned):
        return Records(source, roles)
    client = requested_client()
    if client is not None:
        require_dask(f"{source.label} is to be split into shards")
    elif isinstance(source, Partitioned):
        require_dask("The table is to be split into shards")
        if (client := current_client()) is None:
            warn(f"The table is a Dask DataFrame, and no Dask client is open. {_LOCAL}")
            client = local_client()
    else:
        table = Table(source)
        columns = needed_columns(table, roles.with_lists(table), [parse_formula(roles.adjust, table)])
        needed, free = memory_needed(source.row_guess, len(columns)), available_memory()
        if needed <= free:
            return Records(source, roles)
        too_large = (
            f"{source.label} needs about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB are free"
        )
        require_dask(f"{too_large}. It can be split into shards")
        warn(f"{too_large}. {_LOCAL}")
        client = local_client()
    return ShardedRecords(source, roles, client)
