"""Judge a cohort whose roles have been named: what it loses, and which covariates are doubtful."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from centerwise._inputs.labels import Labels, factorize, label_text
from centerwise._inputs.records import Records
from centerwise._inputs.survey import command, names
from centerwise._inputs.survey.columns import NUMBER, Column
from centerwise._runtime.messages import counted, listing

_MANY_LOST = 0.05


def row_flow(info: Mapping[str, Any]) -> str:
    """'240 read, 12 filtered out, 3 incomplete, 225 analysed'."""
    rows = info["row_counts"]
    lacking = ", ".join(f"{name} {count:,}" for name, count in info["dropped_by_column"].items())
    incomplete = f"{rows['incomplete']:,} incomplete" + (f" (missing: {lacking})" if lacking else "")
    steps = [f"{rows['read']:,} read", f"{rows['filtered']:,} filtered out", incomplete]
    return ", ".join([*steps, f"{rows['analysed']:,} analysed"])


def concerns(records: Records, info: Mapping[str, Any], warnings: Sequence[str]) -> list[str]:
    """Everything that stands between this cohort and "No problems found"."""
    rows, found = info["row_counts"], []
    wanted = rows["read"] - rows["filtered"]
    if rows["incomplete"] > _MANY_LOST * wanted:
        found.append(
            f"{rows['incomplete']:,} of {wanted:,} rows ({rows['incomplete'] / wanted:.1%}) would be "
            "dropped for missing values. If they differ from the rest, the comparison is biased. Where a "
            "covariate is the cause, leave it out, or keep its rows with --missing indicator."
        )
    for name, categorical in records.adjust.columns():
        if doubt := _doubt(records, name, categorical):
            found.append(doubt)
    if warnings:
        found.append(f"Reading the data gave {counted(len(warnings), 'warning')}, printed above.")
    return found


def _doubt(records: Records, name: str, categorical: bool) -> str | None:
    if names.is_later(name):
        return (
            f"By its name, {name} may be known only after entry. Adjusting for a later outcome hides "
            "differences between centers; if it is one, leave it out."
        )
    if names.is_id(name):
        return f"By its name, {name} is an identifier and not a risk factor; if so, leave it out."
    # Inside a transform such as log(x), the user has already said that it is a quantity.
    plain = {factor.text.strip("`") for term in records.adjust.terms for factor in term}
    if categorical or name not in plain:
        return None
    values = records.covariates.values(name)
    if isinstance(values, Labels):
        return None
    levels = factorize(pl.Series(values))
    column = Column(name, NUMBER, levels, np.array(levels.values, dtype=float), {})
    if not column.is_coded_category():
        return None
    return (
        f"{name} has only the values {listing([label_text(x) for x in column.known_points], 8)} and is "
        f"fitted as a slope. If they are categories, write {command.term(column)}."
    )
