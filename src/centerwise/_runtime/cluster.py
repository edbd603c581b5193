"""Send joblib's work to a Dask cluster."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from centerwise._errors import InputError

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
