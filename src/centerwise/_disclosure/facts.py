"""Facts in a restricted copy. What has no declared kind is withheld."""

from collections.abc import Callable, Mapping
from itertools import permutations
from typing import Any

from centerwise._model import facts
from centerwise._model.facts import Fact, Facts, Kind
from centerwise._runtime.messages import counted

WITHHELD = "withheld"
WHY = "withheld from this copy, since the text may name centers or small counts"


def declared_only(known: Facts) -> Facts:
    kept = {fact: value for fact, value in known.items() if fact.kind is not None}
    for fact, messages in kept.items():
        if fact.kind is Kind.QUOTES and messages:
            kept[fact] = [f"{counted(len(messages), fact.name.removesuffix('s'))} {WHY}."]
    return Facts(kept)


def without_small_counts(known: Facts, least: int, has_rare_cause: bool) -> Facts:
    def is_small(count: Any) -> bool:
        return not isinstance(count, str) and 0 < count < least

    def shown(count: Any) -> Any:
        return f"fewer than {least}" if is_small(count) else count

    kept: dict[Fact[Any], Any] = {}
    for fact, value in known.items():
        if fact.kind is Kind.COUNT:
            kept[fact] = shown(value)
        elif fact.kind is Kind.COUNTS:
            # A total beside its large parts would give the small one.
            hide = any(map(is_small, value.values())) and fact != facts.EVENTS_BY_CAUSE
            if fact == facts.DROPPED_BY_COLUMN:
                counts: list[Any] = [known[facts.DROPPED_ROWS], *value.values()]
                hide |= any(is_small(first - second) for first, second in permutations(counts, 2))
            kept[fact] = {name: WITHHELD if hide else shown(count) for name, count in value.items()}
        elif fact.kind is Kind.BY_CENTER and isinstance(value, Mapping):
            kept[fact] = {}
        elif fact.kind is not Kind.DERIVED:
            kept[fact] = value
    if has_rare_cause and isinstance(kept.get(facts.EVENTS), int):
        kept[facts.EVENTS] = "an undisclosed number of"
    return Facts(kept)


def without_names(
    known: Facts, code_of: Callable[[Any], str], names_a_center: Callable[[str], bool]
) -> Facts:
    kept = {}
    for fact, value in known.items():
        if fact.kind is Kind.BY_CENTER and isinstance(value, Mapping):
            kept[fact] = dict(sorted((code_of(center), item) for center, item in value.items()))
        elif fact.kind in (Kind.TEXT, Kind.COUNTS):
            kept[fact] = scrubbed(value, names_a_center)
        else:
            kept[fact] = value
    return Facts(kept)


def scrubbed(value: Any, names_a_center: Callable[[str], bool]) -> Any:
    """With every text that may name a center withheld, however deep it lies."""
    if isinstance(value, str):
        return WITHHELD if names_a_center(value) else value
    if isinstance(value, Mapping):
        return {
            key: scrubbed(item, names_a_center) for key, item in value.items() if not names_a_center(str(key))
        }
    if isinstance(value, list | tuple):
        return [scrubbed(item, names_a_center) for item in value]
    return value
