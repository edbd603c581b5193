"""Find the Dask cluster that was asked for, or start one on this machine."""

import atexit
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from typing import Any

from centerwise._errors import InputError
from centerwise._runtime.memory import available_memory
from centerwise._runtime.threads import thread_count

_PATIENCE_SECONDS = 10


@contextmanager
def on_cluster(address: str) -> Iterator[None]:
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install centerwise with its extra: centerwise[dask]."
        ) from None
    try:
        client = Client(address, timeout=_PATIENCE_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client, parallel_config(backend="dask"), warnings.catch_warnings():
        # Each task carries its own data, so that the loss of a worker loses nothing.
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def require_dask(reason: str) -> None:
    if not all(find_spec(name) for name in ("dask", "distributed", "pyarrow")):
        raise InputError(f"{reason}, which needs Dask. Install it with: pip install 'centerwise[dask]'.")


def requested_client() -> Any:
    """The client of --scheduler or of joblib's Dask backend, if either is in force."""
    if "distributed" not in sys.modules:
        return None
    from joblib.parallel import get_active_backend

    return getattr(get_active_backend()[0], "client", None)


def current_client() -> Any:
    """The client on which Dask itself would compute, if there is one."""
    from distributed import Client

    try:
        return Client.current()
    except ValueError:
        return None


@cache
def local_client() -> Any:
    """A cluster that listens on loopback only, and lasts as long as this process.

    Its worker runs on threads: a new process would run the user's script again from the top.
    """
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=thread_count(),
        processes=False,
        memory_limit=int(0.8 * available_memory()),
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    )
    client = Client(cluster, set_as_default=False)
    atexit.register(cluster.close)
    atexit.register(client.close)
    return client


def memory_for_a_task(client: Any) -> float:
    """The least memory that any worker has for each of its threads."""
    limits = [
        worker["memory_limit"] / worker["nthreads"]
        for worker in client.scheduler_info(n_workers=-1)["workers"].values()
        if worker["memory_limit"]
    ]
    return float(min(limits, default=float("inf")))
