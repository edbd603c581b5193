"""Replace centers' names by codes."""

import csv
import re
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from centerwise._disclosure.facts import scrubbed, without_names
from centerwise._errors import InputError
from centerwise._inputs.labels import identity_key, label_text
from centerwise._model import facts
from centerwise._model.facts import Facts
from centerwise._model.publication import Funnel, Part, Publication, Traces
from centerwise._model.tables import Role, Table
from centerwise._runtime.messages import listing
from centerwise._runtime.serial import csv_text, inert

# No vowels, so that no code spells a word.
_LETTERS = "BCDFGHJKLMNPQRSTVWXZ"
_WORDS_FOR_A_CENTER = "center|centre|clinic|facility|hospital|programme|program|provider|site|unit"


def read_key(path: Path) -> dict[str, str]:
    """Codes by center, from an earlier run's key."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as stream:
            header, *rows = csv.reader(stream)
        key = {center: code for code, center in rows}
        if header != ["code", "center"] or len(set(key.values())) < len(rows):
            raise ValueError("it needs the columns code and center, with each code and center once")
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(
            f"{path} is not a key of center codes ({error}). Name another file with --key."
        ) from None
    return key


def key_text(key: Mapping[str, str], bom: bool) -> str:
    return csv_text(
        pd.DataFrame(sorted((code, center) for center, code in key.items()), columns=["code", "center"]), bom
    )


def _entry(label: object) -> str:
    return str(inert(label_text(label)))


def extend_key(labels: Sequence[Any], key: Mapping[str, str], preferred: Mapping[str, str]) -> dict[str, str]:
    """Give a code to each center that has none. They ignore the seed, which is published."""
    key, names = dict(key), [_entry(label) for label in labels]
    taken, length = {*key.values(), *names}, 4 if len(names) + len(key) < 20_000 else 6
    for name in names:
        code = preferred.get(name)
        while name not in key:
            if code and code not in taken:
                key[name] = code
                taken.add(code)
            code = "".join(secrets.choice(_LETTERS) for _ in range(length))
    return key


def find_center(labels: Sequence[Any], wanted: object) -> Any:
    found = [label for label in labels if label == wanted]
    found = found or [label for label in labels if identity_key(label) == identity_key(wanted)]
    if not found:
        raise InputError(
            f"only names {wanted!r}, which is not a center. The centers are {listing(labels, 10)}."
        )
    return found[0]


def _any_of(texts: Sequence[str]) -> str:
    """A pattern for any of these texts. With none, it matches nothing."""
    return "|".join(map(re.escape, texts)) or "(?!)"


class Renaming:
    """Every center but `own` gets its code, and rows go in the codes' order."""

    def __init__(self, publication: Publication, key: Mapping[str, str], own: Any) -> None:
        labels = publication.labels
        self._names = {x: label_text(x) if x == own else key[_entry(x)] for x in labels}
        self._by_text = {identity_key(label): name for label, name in self._names.items()}
        self._order = np.argsort(list(self._names.values()))
        texts = [label_text(x).strip() for x in labels if x != own]
        worded = [text for text in texts if re.search(r"[^\W\d_]", text)]
        column = re.escape(publication.facts[facts.COHORT]["center"])
        # A number or an initial is a center only after a word for one, or as the whole of a text.
        patterns = [rf"(?i:(?:{column}|{_WORDS_FOR_A_CENTER})s?[\W_]*(?:{_any_of(texts)})(?![^\W_]))"]
        patterns.append(rf"\A(?:{_any_of(worded)})\Z")
        patterns.append(
            rf"(?i:(?<![^\W_])(?:{_any_of([text for text in worded if len(text) > 2])})(?![^\W_]))"
        )
        patterns.append(
            rf"""(?i:(?<![\w.]){column}`?\)?\s*(?:[\[,<>=!]|(?:not\s+)?in\b)|[<>=]\s*`?{column}\b)"""
        )
        # Text that a condition quotes may be a center which the condition leaves out.
        patterns.append(r"""(?:[=<>]|\bin\s*[\[({])\s*["']|["']\s*[=!]=""")
        self._naming = re.compile("|".join(patterns))

    def names_a_center(self, text: str) -> bool:
        return self._naming.search(text) is not None

    def apply(self, publication: Publication) -> Publication:
        return replace(
            publication,
            parts=[self._part(part) for part in publication.parts],
            facts=self._facts(publication.facts),
            options=self._facts(publication.options),
            source=lambda: scrubbed(publication.source(), self.names_a_center),
        )

    def _facts(self, known: Facts) -> Facts:
        return without_names(
            known, lambda x: self._by_text.get(identity_key(x), "unnamed"), self.names_a_center
        )

    def _part(self, part: Part) -> Part:
        return replace(
            part,
            facts=self._facts(part.facts),
            tables={name: self._table(table) for name, table in part.tables.items()},
            funnel=part.funnel and cache(partial(self._funnel, part)),
            traces=part.traces and partial(self._traces, part),
        )

    def _table(self, table: Table) -> Table:
        frame = table.frame
        for name in table.named(Role.KEY, Role.NOTE):
            # Groups may be a copy of the centers' column.
            texts = [
                text for text in frame[name].unique() if isinstance(text, str) and self.names_a_center(text)
            ]
            if texts and name != "cause":
                frame = frame.assign(
                    **{
                        name: frame[name].replace(
                            {text: self._by_text.get(identity_key(text), "withheld") for text in texts}
                        )
                    }
                )
        for name in table.named(Role.CENTER):
            frame = frame.assign(**{name: frame[name].map(self._names).astype("str")})
            frame = frame.sort_values(name, kind="stable").reset_index(drop=True)
        return table.holding(frame)

    def _funnel(self, part: Part) -> Funnel:
        assert part.funnel is not None
        whole = part.funnel()
        return replace(whole, axis=whole.axis[self._order])

    def _traces(self, part: Part) -> Traces:
        assert part.traces is not None
        whole = part.traces()
        return Traces(whole.times, {name: rows[self._order] for name, rows in whole.series.items()})
