"""Arrow extension columns, in which R and pandas keep their own classes."""

from typing import Any

import polars as pl

from centerwise._inputs.formats.source import Source, UnusableColumn

# Unless it knows the type, polars 1 keeps only the plain values, and R's missing codes would pass for data.
if pl.__version__.startswith("1."):
    for _name in ("arrow.r.vctrs", "pandas.period"):
        if pl.get_extension_type(_name) is None:
            pl.register_extension_type(_name, pl.Extension)


def storage_of(source: Source, position: int, column: pl.Series) -> pl.Series:
    """The plain values. The labels that R stored with them go to `source`."""
    dtype: Any = column.dtype
    if not hasattr(dtype, "ext_storage"):
        return column
    values, about = column.ext.storage(), dtype.ext_metadata() or ""
    with source.column_named(position):
        if dtype.ext_name() == "pandas.period":
            raise UnusableColumn("holds pandas periods", "Convert it to dates, with .dt.to_timestamp().")
        if dtype.ext_name() == "arrow.r.vctrs" and about.startswith("A\n"):
            return _with_r_attributes(source, position, values, about)
    return values


def _with_r_attributes(source: Source, position: int, values: pl.Series, about: str) -> pl.Series:
    """R describes the column by an empty vector of its class, serialized as text."""
    from centerwise._inputs.formats import r_objects
    from centerwise._inputs.formats.r_vectors import Vectors

    try:
        tree, _ = r_objects.parse(about.encode(), source.label)
    except (ValueError, NotImplementedError):
        return values
    vectors = Vectors(tree.extra.encoding)
    if labels := vectors.value_labels(tree.object):
        source.value_labels[position] = labels
    for label in vectors.attribute(tree.object, "label")[:1]:
        source.column_labels[position] = str(label)
    return vectors.without_declared_missing(tree.object, values)
