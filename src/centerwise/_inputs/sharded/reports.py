"""Checks run on every shard, and the user hears each message once, as if of one table."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from centerwise._errors import InputError
from centerwise._inputs.records import Problems
from centerwise._inputs.table import rows_in_words
from centerwise._runtime.messages import held_warnings, warn

_Value = TypeVar("_Value")
_MENTION = re.compile("\ue000(.*?)\ue001")
_NEXT_PROBLEM = re.compile(r"\n  \d+\. ")


@dataclass(frozen=True)
class Report(Generic[_Value]):
    """`value` is None after a refusal."""

    value: _Value | None
    refusals: list[str]
    warnings: list[str]


def reported(part: Any, function: Callable[..., _Value], *arguments: Any) -> Report[_Value]:
    """Run function(part, *arguments) on a worker, and keep what it has to say."""
    with held_warnings() as warnings:
        try:
            return Report(function(part, *arguments), [], warnings)
        except InputError as error:
            first, *several = _NEXT_PROBLEM.split(str(error))
            return Report(None, several or [first], warnings)


def pass_on(
    reports: Sequence[Report[_Value]], problems: Problems | None = None, said: set[str] | None = None
) -> list[_Value]:
    """Give the shards' warnings and refusals, with any `problems` known already. `said` bars repeats."""
    problems, said = problems or Problems(), set() if said is None else said
    for message in merged(message for report in reports for message in report.warnings):
        if message not in said:
            said.add(message)
            warn(message)
    problems.messages += merged(message for report in reports for message in report.refusals if message)
    problems.refuse_any()
    return [report.value for report in reports if report.value is not None]


def open_mention(count: int, shown: Sequence[str]) -> str:
    """Stands in a message for some of a shard's rows, until `merged` adds the other shards'."""
    return f"\ue000{json.dumps([count, list(shown)])}\ue001"


def merged(messages: Iterable[str]) -> list[str]:
    """Messages that differ only in the rows that they mention become one."""
    alike: dict[tuple[str, ...], list[list[str]]] = {}
    for message in messages:
        parts = _MENTION.split(message)
        alike.setdefault(tuple(parts[::2]), []).append(parts[1::2])
    whole = []
    for words, mentions in alike.items():
        rows = [_in_words(same) for same in zip(*mentions, strict=True)]
        whole.append("".join(text + mention for text, mention in zip(words, [*rows, ""], strict=True)))
    return whole


def _in_words(mentions: Sequence[str]) -> str:
    counts, shown = zip(*map(json.loads, mentions), strict=True)
    places = sorted((place for own in shown for place in own), key=_row_number)
    return rows_in_words(sum(counts), places[:5])


def _row_number(place: str) -> int:
    """Of a place such as "row 4: -1"."""
    return int(place.split()[1].rstrip(":"))
