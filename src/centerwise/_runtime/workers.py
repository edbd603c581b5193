"""Shards on a Dask cluster. Dask places them, spills them to disk, and works out again any that are lost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, is_dataclass
from itertools import count
from typing import Any, TypeVar

import numpy as np

from centerwise._errors import CenterwiseError, InputError
from centerwise._runtime.messages import track
from centerwise._runtime.shards import Shards, add_up
from centerwise._runtime.threads import chunks, on_this_thread

_Part = TypeVar("_Part", covariant=True)
_Value = TypeVar("_Value")
_TERMS_IN_A_SUM = 16
_turns = count()


@dataclass(frozen=True)
class _Stored:
    """A part that Dask holds, by the name of its future."""

    key: Any


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class _Held:
    """Tells Dask how large a result is, so that it spills in time."""

    value: Any

    def __sizeof__(self) -> int:
        return _size(self.value)


@dataclass
class _Kept:
    future: Any
    turn: int  # of the last task that made or used it


@dataclass(frozen=True)
class _Recipe:
    """How to get one part, from which futures."""

    plan: _Stored | _Call
    futures: dict[Any, _Kept]

    def oldest_use(self) -> int:
        return min(kept.turn for kept in self.futures.values())


class OnWorkers(Shards[_Part]):
    def __init__(self, client: Any, recipes: list[_Recipe]) -> None:
        self._client, self._recipes = client, recipes

    @staticmethod
    def of(client: Any, futures: Sequence[Any]) -> "OnWorkers[Any]":
        return OnWorkers(client, [_stored(future, next(_turns)) for future in futures])

    def __len__(self) -> int:
        return len(self._recipes)

    def some(self, positions: Sequence[int]) -> "OnWorkers[_Part]":
        return OnWorkers(self._client, [self._recipes[k] for k in positions])

    def values(self) -> list[_Part]:
        return [held.value for held in fetch(self._client, self._futures(), "Working on the shards")]

    def view(self, function: Callable[..., _Value], *arguments: Any) -> "OnWorkers[_Value]":
        if self._client.status != "running":
            raise InputError("The cluster that held this cohort is closed. Build the Cohort again.")
        recipes = []
        for k in range(len(self)):
            plans, futures = [], {}
            for item in (self, *arguments):
                if isinstance(item, OnWorkers):
                    recipe = item._recipes[k if len(item) > 1 else 0]
                    futures.update(recipe.futures)
                    plans.append(recipe.plan)
                else:
                    plans.append(item)
            recipes.append(_Recipe(_Call(function, tuple(plans)), futures))
        return OnWorkers(self._client, recipes)

    def keep(self, function: Callable[..., _Value], *arguments: Any) -> "OnWorkers[_Value]":
        return OnWorkers(self._client, self.view(function, *arguments)._submitted())

    def joined(self, function: Callable[..., _Value], *arguments: Any) -> "OnWorkers[_Value]":
        futures = {key: kept for recipe in self._recipes for key, kept in recipe.futures.items()}
        together = _Recipe(_Call(_listed, tuple(recipe.plan for recipe in self._recipes)), futures)
        return OnWorkers[Any](self._client, [together]).keep(function, *arguments)

    def summed(self, function: Callable[..., _Value], *arguments: Any) -> "OnWorkers[_Value]":
        terms = self.keep(function, *arguments)
        while len(terms) > 1:
            groups = [range(len(terms))[part] for part in chunks(len(terms), _TERMS_IN_A_SUM)]
            sums = [terms.some(group).joined(add_up)._recipes[0] for group in groups]
            terms = OnWorkers(self._client, sums)
        return terms

    def as_delayed(self) -> list[Any]:
        """The parts, for use in one of Dask's own collections."""
        from dask.delayed import delayed

        return [delayed(_unwrapped)(future) for future in self._futures()]

    def _futures(self) -> list[Any]:
        return [kept.future for recipe in self._submitted() for kept in recipe.futures.values()]

    def _submitted(self) -> list[_Recipe]:
        """Each pass starts where the last one ended.

        Workers spill what has lain unused longest. In a fixed order that is always the part needed next.
        """
        recipes = list(self._recipes)
        for k in sorted(range(len(recipes)), key=lambda k: -recipes[k].oldest_use()):
            recipes[k] = self._submit(recipes[k])
        return recipes

    def _submit(self, recipe: _Recipe) -> _Recipe:
        if isinstance(recipe.plan, _Stored):
            return recipe
        turn, task = next(_turns), _Task(recipe.plan, list(recipe.futures))
        for kept in recipe.futures.values():
            kept.turn = turn
        futures = [kept.future for kept in recipe.futures.values()]
        return _stored(self._client.submit(task, *futures, pure=False, priority=-turn), turn)


def _stored(future: Any, turn: int) -> _Recipe:
    return _Recipe(_Stored(future.key), {future.key: _Kept(future, turn)})


class _Task:
    """What a worker runs. Dask's dashboard shows it under the name of its last function."""

    def __init__(self, plan: _Call, keys: list[Any]) -> None:
        self.plan, self.keys, self.__name__ = (
            plan,
            keys,
            getattr(plan.function, "__name__", "part").strip("_"),
        )

    def __call__(self, *parts: Any) -> _Held:
        stored, built = dict(zip(self.keys, parts, strict=True)), dict[int, Any]()
        return _Held(on_this_thread(lambda: _value(self.plan, stored, built)))


def _value(item: Any, stored: dict[Any, Any], built: dict[int, Any]) -> Any:
    if isinstance(item, _Stored):
        return _unwrapped(stored[item.key])
    if not isinstance(item, _Call):
        return item
    # A view that serves several arguments is built once.
    if id(item) not in built:
        built[id(item)] = item.function(*(_value(each, stored, built) for each in item.arguments))
    return built[id(item)]


def fetch(client: Any, futures: list[Any], label: str) -> list[Any]:
    """Wait for results, showing progress."""
    from distributed import KilledWorker, as_completed

    if len(futures) > 1:
        for future in track(as_completed(futures, loop=client.loop), label, len(futures)):
            if future.status == "error":
                break
    try:
        return list(client.gather(futures))
    except KilledWorker:
        raise CenterwiseError(
            "Several workers died on the same step, probably for lack of memory. Give each worker more "
            "memory, or fewer threads."
        ) from None


def _unwrapped(part: Any) -> Any:
    return part.value if isinstance(part, _Held) else part


def _listed(*parts: Any) -> list[Any]:
    return list(parts)


def _size(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if hasattr(value, "estimated_size"):  # a polars table
        return int(value.estimated_size())
    if is_dataclass(value):
        return _size(list(vars(value).values()))
    return sum(map(_size, value)) if isinstance(value, list | tuple) else 64
