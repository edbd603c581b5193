"""Decide whether a covariate is a number or a category."""

import re

import numpy as np
import polars as pl

from centerwise._errors import InputError
from centerwise._inputs import dates, numbers
from centerwise._inputs.labels import Labels, factorize
from centerwise._inputs.table import Table
from centerwise._runtime.arrays import Flags, Floats

_WITH_UNIT = re.compile(r"[$€£]?\s*[-+]?\d[\d.,]*\s*(%|[^\W\d]{1,6}[/\w²]*)?")
_MANY_VALUES = 10


class Covariates:
    def __init__(self, table: Table) -> None:
        self.table = table
        self._parsed: dict[tuple[int, bool], Floats | Labels] = {}
        self._missing: dict[tuple[int, bool], Flags | None] = {}

    def values(self, name: str, categorical: bool = False) -> Floats | Labels:
        """Numbers, or levels with the reference first. `categorical` is the formula's C(...)."""
        key = (self.table.position(name), categorical)
        values = self._parsed.get(key)
        if values is None:
            values = self._read(name, categorical)
            if isinstance(values, Labels) or self.table.raw(name).dtype == pl.String:
                self._parsed[key] = values
        return values

    def checked(self, name: str) -> bool:
        return any((self.table.position(name), declared) in self._missing for declared in (False, True))

    def is_categorical(self, name: str) -> bool:
        self.missing(name)
        return isinstance(self._parsed.get((self.table.position(name), False)), Labels)

    def missing(self, name: str, categorical: bool = False) -> Flags | None:
        """Where a covariate is missing, or None if it is complete."""
        key = (self.table.position(name), categorical)
        if key not in self._missing:
            values = self.values(name, categorical)
            if isinstance(values, Labels):
                missing = values.missing
            elif np.isfinite(values).all():
                missing = np.zeros(0, dtype=bool)
            elif np.isinf(values).any():
                self.table.refuse(
                    name, "is infinite", np.isinf(values), values, "Correct or empty those cells."
                )
            else:
                missing = np.isnan(values)
            if not isinstance(values, Labels):
                self.table.point_out_codes(name, values)
            self._missing[key] = missing if missing.any() else None
        return self._missing[key]

    def _read(self, name: str, categorical: bool) -> Floats | Labels:
        column, position = self.table.raw(name), self.table.position(name)
        if position in self.table.source.categories:
            levels = factorize(column)
            order = [value for value in self.table.source.categories[position] if value in set(levels.values)]
            return levels.recoded(levels.values, order) if len(order) == len(levels.values) else levels
        if named := self.table.source.value_labels.get(position):
            levels = self.table.labels(name) if column.dtype == pl.String else factorize(column)
            if levels.values and all(value in named for value in levels.values):
                names = [named[value] for value in levels.values]
                self.table.source.assumed[f"column {name}"] = "categories (all its values are labelled)"
                return Labels(levels.codes, names) if len(set(names)) == len(names) else levels
        if column.dtype != pl.String:
            return factorize(column) if categorical else self.table.numbers(name)
        cells = numbers.tidy(column)
        numeric = numbers.could_be_number(cells)
        count = int(numeric.sum())
        words = numbers.tidy(column, among_words=True)
        if categorical and count == words.count():
            parsed = factorize(pl.Series(self.table.numbers(name)))
            if len(parsed.values) == cells.drop_nulls().n_unique():  # 01 and 1 stay apart
                return parsed
        fix = f"Correct or empty those cells; if the values are categories, write C({name}) in the formula."
        if not categorical and (
            2 * count >= (cells.count() or words.count()) or cells.filter(numeric).n_unique() > _MANY_VALUES
        ):
            return self.table.numbers(name, fix)
        present = (
            column
            if self.table.source.typed_text and count < cells.count()
            else column.filter(words.is_not_null())
        )
        levels = factorize(column)
        kept = set(present.unique().to_list())
        levels = levels.recoded([value if value in kept else None for value in levels.values])
        levels = self.table.trimmed(name, levels, "levels")
        if not categorical and len(levels.values) > _MANY_VALUES:
            if all(_WITH_UNIT.fullmatch(value.strip()) for value in levels.values):
                return self.table.numbers(name, fix)
            if all(np.isfinite(dates.parse_date(value, dates.DAY_FIRST)) for value in levels.values[:50]):
                raise InputError(f"{self.table.label}: column {name!r} holds dates where numbers are needed.")
        return levels.recoded(levels.values, sorted(levels.values))
