"""How kernels are compiled: serial, without the GIL, and cached where a folder is writable."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])

# A count that starts from this has a plain type. One that starts from 0 has a literal type at first, and a
# kernel that it is passed to is then compiled twice.
ZERO = cast(int, np.int64(0))


def kernel(function: _Function) -> _Function:
    # Reassociation lets sums use SIMD. NaN and infinity keep their meaning.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        compiled = numba.njit(**options)(function)
    return cast(_Function, compiled)


def on_first_compile(callback: Callable[[], None]) -> None:
    """Call `callback` once, when a kernel has to be compiled rather than loaded from the cache."""
    from numba.core import event

    pending = [callback]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: object) -> None:
            """Only the start matters."""

    event.register("numba:compile", Listener())
