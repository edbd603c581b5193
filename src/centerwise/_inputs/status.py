"""The status column: which values are events, of which cause, and which are censoring."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from centerwise._errors import InputError
from centerwise._inputs.labels import label_text, match_key
from centerwise._inputs.numbers import MISSING_WORDS
from centerwise._inputs.table import Table
from centerwise._runtime.arrays import Flags, Ints
from centerwise._runtime.messages import listing
from centerwise._runtime.options import as_list


@dataclass(frozen=True)
class Outcome:
    """One cause, or several pooled. Codes count from 1."""

    codes: tuple[int, ...]
    causes: tuple[Any, ...]
    favorable: bool

    @property
    def label(self) -> str:
        return " + ".join(map(label_text, self.causes))

    def happened(self, status: Ints) -> Flags:
        return status == self.codes[0] if len(self.codes) == 1 else np.isin(status, self.codes)


@dataclass(frozen=True)
class Causes:
    values: tuple[Any, ...]
    favorable: tuple[Any, ...]

    def codes(self, chosen: object, option: str) -> tuple[int, ...]:
        keys = [match_key(value) for value in self.values]
        unknown = [repr(value) for value in as_list(chosen) if match_key(value) not in keys]
        if unknown:
            raise InputError(
                f"{option} names {listing(unknown)}, but the cohort's causes are "
                f"{listing([repr(value) for value in self.values], 10)}. List every cause in causes."
            )
        return tuple(sorted({keys.index(match_key(value)) + 1 for value in as_list(chosen)}))

    def outcome(self, codes: tuple[int, ...]) -> Outcome:
        good = {code in self.codes(self.favorable, "favorable") for code in codes}
        causes = tuple(self.values[code - 1] for code in codes)
        if len(good) > 1:
            raise InputError(f"Favorable and unfavorable causes cannot be pooled: {listing(causes)}.")
        return Outcome(codes, causes, good.pop())

    def each(self) -> list[Outcome]:
        return [self.outcome((code + 1,)) for code in range(len(self.values))]

    def select(self, cause: object, dependent: object = None) -> Outcome:
        censoring = self.codes(dependent, "dependent")
        codes = self.codes(cause, "cause")
        if not codes:
            aside = censoring + self.codes(self.favorable, "favorable")
            every = range(1, len(self.values) + 1)
            codes = tuple(code for code in every if code not in aside or len(every) == 1)
            if len(codes) != 1:
                raise InputError(
                    f"The cohort has the causes {listing([repr(v) for v in self.values], 10)}. Choose one "
                    "with cause=... (--cause), or give a list to pool them."
                )
        if set(codes) & set(censoring):
            raise InputError("A cause cannot be both the outcome and dependent censoring.")
        return self.outcome(codes)


def read_status(
    table: Table, name: str, causes: Sequence[Any], censored: Sequence[Any], absent_ok: bool
) -> tuple[Ints, tuple[Any, ...]]:
    """Codes (-1 missing, 0 censored, k the kth cause) and the causes."""
    labels = table.labels(name)
    value_labels = table.source.value_labels.get(table.position(name), {})
    named = [match_key(value) for value in (*causes, *censored)]
    if len(set(named)) < len(named):
        raise InputError(
            f"A value is named twice in causes and censored: {listing([*causes, *censored], 10)}."
        )
    keys: list[float | str | None] = []
    seen: dict[float | str, tuple[str, int]] = {}
    for value, count in zip(labels.values, labels.counts(), strict=True):
        key = match_key(value)
        if key not in named and value in value_labels and match_key(value_labels[value]) in named:
            key = match_key(value_labels[value])
        keys.append(None if key in MISSING_WORDS and key not in named else key)
        if keys[-1] is not None:
            text = label_text(value) + (f" = {value_labels[value]}" if value in value_labels else "")
            seen[key] = (text, seen.get(key, ("", 0))[1] + int(count))
    counts = listing([f"{text} ({count:,} rows)" for text, count in seen.values()], 10)
    found = f"{table.label}: column {name!r} has the values {counts}."
    if not causes:
        pair = next((pair for pair in ((0.0, 1.0), ("no", "yes")) if set(seen) <= set(pair)), None)
        if pair is None or not set(named) <= {pair[0]}:
            example = [text for text, _ in seen.values()][-1:] or ["1"]
            raise InputError(
                f"{found} Only 0/1, true/false and yes/no are understood without help. Name the values "
                f"that are events with causes=[...] (--causes {example[0]}, say)."
            )
        events, rest, causes = [pair[1]], [pair[0]], [1]
    else:
        events = named[: len(causes)]
        absent = [repr(value) for value, key in zip(causes, events, strict=True) if key not in seen]
        if absent and not absent_ok:
            raise InputError(f"{found} The cause {listing(absent)} never occurs; correct causes (--causes).")
        rest = [key for key in seen if key not in events]
        leftover = [seen[key][0] for key in rest if key not in named]
        if len(leftover) > (0 if censored else 1):
            raise InputError(
                f"{found} Of these, {listing(leftover, 10)} are named neither as events nor as censoring. "
                "Add each to causes (--causes) or censored (--censored), or empty the cells that mean "
                "unknown."
            )
    code = dict.fromkeys(rest, 0) | {key: k + 1 for k, key in enumerate(events)}
    mapping = np.array([*(-1 if key is None else code[key] for key in keys), -1], dtype=np.int16)
    return mapping[labels.codes], tuple(v.item() if isinstance(v, np.generic) else v for v in causes)
