"""R's vectors as typed columns."""

import codecs
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl
from rdata.parser import CharFlags, RObject, RObjectType

from centerwise._inputs.formats import calendars
from centerwise._inputs.formats.r_objects import attributes, symbol
from centerwise._inputs.formats.source import UnusableColumn
from centerwise._runtime.memory import require_memory

_SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
# Classes under which the stored numbers mean just what they say.
_PLAIN_CLASSES = {
    "AsIs", "array", "avector", "double", "haven_labelled", "haven_labelled_spss", "integer", "labelled",
    "labelled_spss", "logical", "matrix", "numeric", "vctrs_vctr",
}  # fmt: skip
_CONVERT = "Convert it in R to numbers, text, a factor or a Date."


class Vectors:
    """`encoding` is that of the strings which do not carry their own."""

    def __init__(self, encoding: str | None) -> None:
        self.encoding = "utf-8"
        self.guessed_encoding = False
        with suppress(LookupError):
            if encoding and codecs.lookup(encoding).name != "ascii":
                self.encoding = encoding

    def text(self, string: RObject) -> str | None:
        raw: bytes | None = string.value
        if raw is None:
            return None
        if string.info.gp & CharFlags.LATIN1:
            return raw.decode("cp1252", "replace")  # as R itself reads its "latin1"
        try:
            return raw.decode("utf-8" if string.info.gp & CharFlags.UTF8 else self.encoding)
        except UnicodeError:
            self.guessed_encoding = True
            return raw.decode("cp1252", "replace")

    def stored(self, node: RObject) -> pl.Series:
        """The values as R stores them, whatever their class."""
        kind = node.info.type
        if kind is RObjectType.ALTREP:
            return self._expanded(node)
        if kind is RObjectType.STR:
            distinct = {id(string): string for string in node.value}
            texts = {key: self.text(string) for key, string in distinct.items()}
            return pl.Series([texts[id(string)] for string in node.value], dtype=pl.String)
        if kind is RObjectType.REAL:
            return pl.Series(node.value)
        if kind in (RObjectType.INT, RObjectType.LGL):
            missing = np.flatnonzero(np.ma.getmaskarray(node.value))
            values = pl.Series(np.array(np.ma.getdata(node.value))).scatter(missing, None)
            return values.cast(pl.Int64) if kind is RObjectType.INT else values
        raise UnusableColumn("holds a list or another object, not numbers, dates or text", _CONVERT)

    def _expanded(self, node: RObject) -> pl.Series:
        about, state, _ = node.value
        kind = symbol(about.value[0]).value.decode(errors="replace")
        if kind in ("compact_intseq", "compact_realseq"):
            length, start, step = state.value
            require_memory(
                100 * length, f"A sequence of {length:,.0f} numbers in an R file", "Save it again."
            )
            values = pl.Series(start + step * np.arange(int(length)))
            return values.cast(pl.Int64) if kind == "compact_intseq" else values
        if kind.startswith("wrap_"):
            return self.stored(state.value[0])
        if kind == "deferred_string":
            numbers = self.stored(state.value[0]).cast(pl.Float64).fill_nan(None)
            return pl.Series([None if x is None else f"{x:.15g}" for x in numbers], dtype=pl.String)
        raise UnusableColumn(f"is stored in the form {kind!r}, which needs an R package", _CONVERT)

    def attribute(self, node: RObject, name: str) -> list[Any]:
        found = attributes(node).get(name)
        if found is None:
            return []
        try:
            return self.stored(found).to_list()
        except UnusableColumn:
            return []

    def value_labels(self, node: RObject) -> dict[Any, str]:
        """The labels that haven keeps from SAS, Stata and SPSS files."""
        labels = attributes(node).get("labels")
        if labels is None:
            return {}
        pairs = zip(self.attribute(node, "labels"), self.attribute(labels, "names"), strict=False)
        return {value: name for value, name in pairs if name and value is not None and value == value}

    def without_declared_missing(self, node: RObject, values: pl.Series) -> pl.Series:
        """SPSS's user-defined missing codes, which haven can keep among the values."""
        codes, limits = self.attribute(node, "na_values"), self.attribute(node, "na_range")
        comparable = values.cast(pl.Float64) if values.dtype.is_numeric() else values
        missing = comparable.is_null()
        for code in codes:
            missing |= comparable == code
        if limits:
            missing |= comparable.is_between(limits[0], limits[1])
        return values.set(missing.fill_null(True), None) if codes or limits else values

    def column(self, node: RObject) -> pl.Series:
        classes = set(self.attribute(node, "class"))
        values = self.stored(node)
        if "factor" in classes:
            return self._factor(node, values)
        if "integer64" in classes:  # whole numbers, in the bits of doubles
            whole = pl.Series(values.to_numpy().view(np.int64))
            return whole.set(whole == np.iinfo(np.int64).min, None)
        if values.dtype.is_float():
            values = values.fill_nan(None)
        values = self.without_declared_missing(node, values)
        if not values.dtype.is_numeric():
            return values
        if "Date" in classes:
            return calendars.dates(values)
        if "POSIXct" in classes:
            return self._local_times(node, calendars.moments(values))
        if "difftime" in classes:
            return calendars.durations(values * _SECONDS_IN[self.attribute(node, "units")[0]])
        if unknown := sorted(classes - _PLAIN_CLASSES):
            raise UnusableColumn(
                f"has the R class {unknown[0]!r}, whose numbers have no known unit", _CONVERT
            )
        # haven leaves the dates that it does not know as numbers, with their display format.
        for attribute, kind in (("format.stata", "dta"), ("format.sas", "sas7bdat"), ("format.spss", "sav")):
            for display in self.attribute(node, attribute):
                return calendars.by_format(values, kind, str(display))
        return values

    def _factor(self, node: RObject, codes: pl.Series) -> pl.Series:
        levels = [None if level is None else str(level) for level in self.attribute(node, "levels")]
        if not codes.is_between(1, len(levels)).all():
            raise UnusableColumn("is a factor with codes that have no level", "Make the factor again in R.")
        order = pl.Enum(list(dict.fromkeys(level for level in levels if level is not None)))
        return pl.Series(levels, dtype=order).gather(codes.cast(pl.Int64) - 1)

    def _local_times(self, node: RObject, times: pl.Series) -> pl.Series:
        zone = next(iter(self.attribute(node, "tzone")), None)
        if not zone:
            return times
        try:
            return times.dt.replace_time_zone("UTC").dt.convert_time_zone(zone).dt.replace_time_zone(None)
        except pl.exceptions.PolarsError:
            raise UnusableColumn(f"has the unknown time zone {zone!r}", _CONVERT) from None
