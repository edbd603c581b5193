"""Replace centers' names by codes."""

import csv
import re
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from centerwise._errors import InputError
from centerwise._inputs.labels import identity_key, label_text
from centerwise._publish.content import Part, Publication, Traces
from centerwise._publish.tables import csv_text, inert
from centerwise._runtime.messages import listing

# No vowels, so that no code spells a word.
_LETTERS = "BCDFGHJKLMNPQRSTVWXZ"
_FORMULAS = ("adjust", "stage2", "censoring_adjust", "cause_adjust", "dependent_adjust")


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


def key_text(key: Mapping[str, str]) -> str:
    return csv_text(
        pd.DataFrame(sorted((code, center) for center, code in key.items()), columns=["code", "center"])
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


class _Renaming:
    def __init__(self, publication: Publication, key: Mapping[str, str], own: Any) -> None:
        self.own, self.column = own, publication.info["cohort"]["center"]
        self.names = {x: label_text(x) if x == own else key[_entry(x)] for x in publication.labels}
        self.by_text = {identity_key(label): name for label, name in self.names.items()}

    def text(self, label: object) -> str:
        return self.by_text.get(identity_key(label), "unnamed")

    def term(self, term: str) -> str:
        """A model may have a term for each center, named after it."""
        term = self.formula(term)
        level = re.search(rf"{re.escape(self.column)}\b[^\[]*\[(.*)\]", term, re.IGNORECASE | re.DOTALL)
        return (
            term if level is None else f"{term[: level.start(1)]}{self.text(level[1])}{term[level.end(1) :]}"
        )

    def formula(self, written: Any) -> Any:
        """C(center, ref=...) names a center."""
        if isinstance(written, dict):
            return {cause: self.formula(text) for cause, text in written.items()}
        if not isinstance(written, str):
            return [self.formula(text) for text in written]
        reference = rf"""(C\(\s*`?{re.escape(self.column)}`?\s*,\s*(?:ref\s*=\s*)?)("[^"]*"|'[^']*'|[^)]*)"""
        return re.sub(
            reference, lambda m: m[1] + repr(self.text(m[2].strip("'\" "))), written, flags=re.IGNORECASE
        )

    def table(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        if "term" in table:
            terms = table["term"].map({term: self.term(term) for term in table["term"].unique()})
            # In the order of the real names, such terms would be easy to match to them.
            table = table[terms == table["term"]]
        if "center" not in table:
            return table
        if name == "case_mix":  # a region or a speciality would give a center away
            table = table[table["center"].isin([self.own])]
        table = table.assign(center=table["center"].map(self.names).astype("str"))
        return table.sort_values("center", kind="stable").reset_index(drop=True)

    def info(self, info: dict[str, Any]) -> dict[str, Any]:
        changed: dict[str, Any] = {
            name: dict(sorted((self.text(center), value) for center, value in info[name].items()))
            for name in ("dropped_by_center", "center_weights")
            if isinstance(info.get(name), dict)
        }
        changed |= {name: self.formula(info[name]) for name in _FORMULAS if info.get(name)}
        if "cohort" in info:
            changed["cohort"] = self.info(info["cohort"])
        if "models" in info:
            changed["models"] = {
                model: facts
                | {name: sorted(map(self.term, facts[name])) for name in ("dropped_terms", "infinite_terms")}
                for model, facts in info["models"].items()
            }
        return info | changed

    def traces(self, part: Part, points: int) -> Traces:
        assert part.traces is not None
        found = part.traces(points)
        names = [self.names[label] for label in found.centers]
        order = np.argsort(names)
        return Traces(sorted(names), found.times, {name: rows[order] for name, rows in found.series.items()})

    def part(self, part: Part) -> Part:
        return replace(
            part,
            info=self.info(part.info),
            tables={name: self.table(name, table) for name, table in part.tables.items()},
            funnel=part.funnel and part.funnel._replace(points=self.table("points", part.funnel.points)),
            traces=part.traces and partial(self.traces, part),
        )


def rename(publication: Publication, key: Mapping[str, str], own: Any) -> Publication:
    """Every center but `own` gets its code, and rows go in the codes' order."""
    renaming = _Renaming(publication, key, own)

    def run() -> dict[str, Any]:
        record = publication.run()
        return record | {"options": renaming.info(record["options"])}

    parts = [renaming.part(part) for part in publication.parts]
    return replace(publication, parts=parts, info=renaming.info(publication.info), run=run)
