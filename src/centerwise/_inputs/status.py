"""The status column: which values are events, of which cause, and which are censoring."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs.labels import label_text, match_key
from centerwise._inputs.missing_codes import declaring
from centerwise._inputs.numbers import MISSING_AMONG_WORDS
from centerwise._inputs.suspects import means_unknown
from centerwise._inputs.table import Table
from centerwise._runtime.arrays import Flags, Ints
from centerwise._runtime.messages import listing, warn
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
    named = [match_key(value) for value in (*causes, *censored)]
    if len(set(named)) < len(named):
        raise InputError(
            f"A value is named twice in causes and censored: {listing([*causes, *censored], 10)}."
        )
    column = _StatusColumn(table, name, named)
    events = named[: len(causes)]
    if causes:
        column.check_named(causes, bool(censored), absent_ok)
    else:
        events, causes = [column.usual_event()], [1]
    code = dict.fromkeys(column.seen, 0) | {key: k + 1 for k, key in enumerate(events)}
    status = np.array([*(code.get(key, -1) for key in column.keys), -1], dtype=np.int16)[column.labels.codes]
    if any(match_key(value) == "" for value in censored):
        status[column.blank()] = 0
    return status, tuple(v.item() if isinstance(v, np.generic) else v for v in causes)


class _StatusColumn:
    """`keys` has each label's match key. `seen` has those that are not missing, each with its spelling."""

    def __init__(self, table: Table, name: str, named: list[float | str]) -> None:
        self.table, self.name, self.named = table, name, named
        self.labels = table.labels(name, kept=[key for key in named if isinstance(key, str)])
        value_labels = table.source.value_labels.get(table.position(name), {})
        self.keys: list[float | str] = []
        self.seen: dict[float | str, str] = {}
        self.unknown: dict[float | str, str] = {}
        counts = Counter[float | str]()
        for value, count in zip(self.labels.values, table.counts(self.labels), strict=True):
            key, label = match_key(value), value_labels.get(value)
            if key not in named and label is not None and match_key(label) in named:
                key = match_key(label)
            self.keys.append(key)
            if key in named or key not in MISSING_AMONG_WORDS:
                self.seen[key] = label_text(value) + ("" if label is None else f" = {label}")
                counts[key] += int(count)
                if key not in named and means_unknown(value, label):
                    self.unknown[key] = label_text(value)
        values = listing([f"{text} ({counts[key]:,} rows)" for key, text in self.seen.items()], 10)
        self.found = f"{table.label}: column {name!r} has the values {values}."

    def blank(self) -> Flags:
        cells = self.table.raw(self.name, as_label=True)
        empty = (
            cells.str.strip_chars().fill_null("") == "" if cells.dtype == pl.String else self.labels.missing
        )
        return np.asarray(empty) & ~self.table.coded_missing(self.name)

    def _declaring_unknown(self) -> str:
        return " ".join(
            f"If {code} means unknown: {declaring(self.name, code)}." for code in self.unknown.values()
        )

    def usual_event(self) -> float | str:
        """The value that is the event, where none is named."""
        known = [key for key in self.seen if key not in self.unknown]
        pair = next((pair for pair in ((0.0, 1.0), ("no", "yes")) if set(known) <= set(pair)), None)
        if pair is None or not set(self.named) <= {pair[0], ""}:
            example = self.seen[known[-1]].partition(" = ")[0] if known else "1"
            raise InputError(
                f"{self.found} Only 0/1, true/false and yes/no are understood without help. Name the values "
                f"that are events with causes=[...] (--causes {example}, say). {self._declaring_unknown()}"
            )
        if self.unknown:
            raise InputError(f"{self.found} {self._declaring_unknown()}")
        if pair[0] not in self.named:
            self._check_direction(*(label_text(value) for value in pair))
        return pair[1]

    def _check_direction(self, no: str, yes: str) -> None:
        words = set(re.split(r"[\W_]+", self.name.casefold()))
        fix = f"Say which value is the event: --causes {no}, or causes=[{no}]; --causes {yes} if that one is."
        if words & {"cnsr", "censored"}:
            raise InputError(f"{self.found} In a column of this name, {yes} means censored. {fix}")
        if words & {"alive", "survived", "censor", "censoring"}:
            warn(f"{self.found} {yes} was taken as the event, though the name suggests the opposite. {fix}")

    def check_named(self, causes: Sequence[Any], has_censored: bool, absent_ok: bool) -> None:
        absent = [repr(value) for value in causes if match_key(value) not in self.seen]
        if absent and not absent_ok:
            raise InputError(
                f"{self.found} The cause {listing(absent)} never occurs; correct causes (--causes)."
            )
        leftover = [key for key in self.seen if key not in self.named]
        # A blank beside the usual 0 is not a second way of censoring that must be spelt out.
        only_blank = self.named[len(causes) :] == [""] and leftover in ([0.0], ["no"])
        if len(leftover) > (0 if has_censored and not only_blank else 1):
            raise InputError(
                f"{self.found} Of these, {listing([self.seen[key] for key in leftover], 10)} are named "
                "neither as events nor as censoring. Add each to causes (--causes) or censored "
                "(--censored). "
                + (
                    self._declaring_unknown()
                    or "Declare those that mean unknown in missing_codes (--missing-code)."
                )
            )
        if self.unknown:
            warn(f"{self.found} The one value left over was taken as censoring. {self._declaring_unknown()}")
