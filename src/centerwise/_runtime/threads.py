"""Run fixed pieces of work on threads. Results come back in order, so thread count changes no number."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from centerwise._errors import InputError

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")

# Below this many array elements, starting threads costs more than it saves.
_WORTH_THREADS = 200_000
_worker = threading.local()


def thread_count() -> int:
    setting = os.environ.get("CENTERWISE_THREADS")
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"CENTERWISE_THREADS must be a positive whole number, not {setting!r}.")
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(count: int, process: int) -> ThreadPoolExecutor:
    """Threads are kept, since each new one grows a heap of its own. A forked child gets a new pool."""
    return ThreadPoolExecutor(count, thread_name_prefix="centerwise")


def _work(function: Callable[[_Item], _Value], item: _Item) -> _Value:
    _worker.active = True
    with _one_blas_thread():
        return function(item)


def on_this_thread(function: Callable[[], _Value]) -> _Value:
    """Run without further threads, as a task must on a cluster that has shared out the cores."""
    before, _worker.active = getattr(_worker, "active", False), True
    try:
        with serial_blas():
            return function()
    finally:
        _worker.active = before


def stream(function: Callable[[_Item], _Value], items: Sequence[_Item], size: float) -> Iterator[_Value]:
    """Yield function(item) in order, holding few results at a time. `size` is the elements touched."""
    count = thread_count()
    if min(count, len(items)) < 2 or size < _WORTH_THREADS or getattr(_worker, "active", False):
        yield from map(function, items)
        return
    pool, pending = _pool(count, os.getpid()), deque[Future[_Value]]()
    try:
        for item in items:
            pending.append(pool.submit(_work, function, item))
            if len(pending) > 2 * count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        wait([future for future in pending if not future.cancel()])


def gather(function: Callable[[_Item], _Value], items: Sequence[_Item], size: float) -> list[_Value]:
    return list(stream(function, items, size))


def chunks(count: int, size: int) -> list[slice]:
    size = max(1, size)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@cache
def _blas() -> Any:
    return ThreadpoolController()


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


def _one_blas_thread() -> Any:
    return _blas().limit(limits=1, user_api="blas")


def _on_own_thread(function: Callable[[], _Value]) -> _Value:
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread: its own threads would fight ours and change the order of sums.

    Some libraries have a limit for each thread. Others have one for the process, which threadpoolctl
    lets only one live thread change; so the first call in and the last one out use a thread that then ends.
    """
    with _blas_lock:
        _blas_limits.append(None if _blas_limits else _on_own_thread(_one_blas_thread))
    try:
        with _one_blas_thread():
            yield
    finally:
        with _blas_lock:
            if (limit := _blas_limits.pop()) is not None:
                _on_own_thread(limit.restore_original_limits)
