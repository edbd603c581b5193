"""Values that come in parts, one for each shard of whole centers. A cohort in memory is a single shard."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

_Part = TypeVar("_Part", covariant=True)
_Value = TypeVar("_Value")


class Shards(ABC, Generic[_Part]):
    """Each method calls function(part, *arguments) where the part is, and keeps the order of the parts.

    An argument that is itself `Shards` stands for its matching part, or for its only one. Functions must
    not change their arguments, since a part that is lost is worked out again.
    """

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def some(self, positions: Sequence[int]) -> "Shards[_Part]": ...

    @abstractmethod
    def values(self) -> list[_Part]:
        """Fetch the parts, which should be small."""

    @abstractmethod
    def keep(self, function: Callable[..., _Value], *arguments: Any) -> "Shards[_Value]":
        """The results stay with their shards."""

    @abstractmethod
    def view(self, function: Callable[..., _Value], *arguments: Any) -> "Shards[_Value]":
        """As `keep`, for results that are cheap or share a kept array: a worker rebuilds them at each use."""

    @abstractmethod
    def joined(self, function: Callable[..., _Value], *arguments: Any) -> "Shards[_Value]":
        """One part: function(all the kept parts, *arguments), worked out in one place."""

    @abstractmethod
    def summed(self, function: Callable[..., _Value], *arguments: Any) -> "Shards[_Value]":
        """One part: the sum of the results, in an order that depends only on their number."""

    def only(self) -> _Part:
        (part,) = self.values()
        return part

    def map(self, function: Callable[..., _Value], *arguments: Any) -> list[_Value]:
        return self.keep(function, *arguments).values()

    def total(self, function: Callable[..., _Value], *arguments: Any) -> _Value:
        return self.summed(function, *arguments).only()

    def by_center(self, function: Callable[..., _Value], *arguments: Any) -> _Value:
        """Results with a row for each of a shard's centers, end to end."""
        return end_to_end(self.map(function, *arguments))


class InMemory(Shards[_Part]):
    def __init__(self, part: _Part) -> None:
        self._part = part

    def __len__(self) -> int:
        return 1

    def some(self, positions: Sequence[int]) -> Shards[_Part]:
        return self

    def values(self) -> list[_Part]:
        return [self._part]

    def keep(self, function: Callable[..., _Value], *arguments: Any) -> Shards[_Value]:
        plain = [item.only() if isinstance(item, Shards) else item for item in arguments]
        return InMemory(function(self._part, *plain))

    def view(self, function: Callable[..., _Value], *arguments: Any) -> Shards[_Value]:
        return self.keep(function, *arguments)

    def joined(self, function: Callable[..., _Value], *arguments: Any) -> Shards[_Value]:
        return InMemory([self._part]).keep(function, *arguments)

    def summed(self, function: Callable[..., _Value], *arguments: Any) -> Shards[_Value]:
        return self.keep(function, *arguments)


def add_up(parts: Sequence[_Value]) -> _Value:
    return _field_by_field(parts, lambda values: sum(values[1:], values[0]))


def end_to_end(parts: Sequence[_Value]) -> _Value:
    return _field_by_field(parts, np.concatenate)


def _field_by_field(parts: Sequence[_Value], combine: Callable[[Any], Any]) -> _Value:
    """Parts are arrays, or tuples of arrays."""
    first: Any = parts[0]
    if len(parts) == 1:
        return parts[0]
    if isinstance(first, tuple):
        fields = [combine(field) for field in zip(*parts, strict=True)]
        combined = type(first)(*fields) if hasattr(first, "_fields") else tuple(fields)
    else:
        combined = combine(parts)
    return combined  # type: ignore[return-value]
