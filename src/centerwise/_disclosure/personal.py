"""Keep one patient's details, and one center's details, from those who should not see them."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from centerwise._disclosure.blanking import blank, center_positions, holds_only, with_note, without_rows
from centerwise._model.publication import FEW_PATIENTS, Funnel, Part, Publication, Traces
from centerwise._model.tables import Role, Table
from centerwise._runtime.arrays import Flags

_DETAILS = (Role.DETAIL, Role.CASE_MIX)
_TOO_FEW = f"fewer than {FEW_PATIENTS} patients, so details are not shown"


def shield_small_centers(publication: Publication) -> Publication:
    """In a center of a few patients, means, curves and times are a patient's own."""
    small = _small_centers(publication)
    return replace(
        publication,
        parts=[_hide(part, small, _DETAILS, _TOO_FEW, personal=True) for part in publication.parts],
    )


def _small_centers(publication: Publication) -> Flags:
    sizes = np.array([view.numbers("n") for view in publication.views])
    return np.asarray(((sizes > 0) & (sizes < FEW_PATIENTS)).any(axis=0))


def keep_details_of(publication: Publication, own: Any) -> Publication:
    """For one center's copy. Notes go too, since they quote times."""
    others = np.array([label != own for label in publication.labels])
    parts = [_hide(part, others, _DETAILS, "") for part in publication.parts]
    # One patient's expected count is the hazard up to their day of death, and so gives that day.
    small = others & _small_centers(publication)
    if small.any():
        parts = [_hide(part, small, (Role.DERIVED,), None) for part in parts]
        parts = [replace(part, funnel=part.funnel and cache(partial(_funnel, part, small))) for part in parts]
    return replace(publication, parts=parts)


def _funnel(part: Part, hidden: Flags) -> Funnel:
    assert part.funnel is not None
    return part.funnel().without(hidden)


def without_case_mix(publication: Publication) -> Publication:
    """Under codes, a region or a speciality would give a center away."""
    everybody = np.ones(len(publication.labels), dtype=bool)
    return replace(
        publication, parts=[_hide(part, everybody, (Role.CASE_MIX,), None) for part in publication.parts]
    )


def _hide(
    part: Part, centers: Flags, roles: tuple[Role, ...], note: str | None, personal: bool = False
) -> Part:
    labels = pd.Index(part.labels)

    def hidden(table: Table) -> Table:
        if not table.named(Role.CENTER):
            return table
        rows = centers[center_positions(table, labels)]
        if personal and "n" in table.frame:  # a small group within a large center
            rows |= table.frame["n"].between(1, FEW_PATIENTS - 1).to_numpy(dtype=bool, na_value=False)
        if holds_only(table, *roles):
            return without_rows(table, rows)
        names = [c.name for c in table.columns if c.role in roles or (personal and c.personal)]
        table = blank(table, rows, names)
        return table if note is None else with_note(table, rows, note)

    tables = {name: hidden(table) for name, table in part.tables.items()}
    traces = partial(_traces, part, centers) if part.traces and Role.DETAIL in roles else part.traces
    return replace(part, tables=tables, traces=traces)


def _traces(part: Part, hidden: Flags) -> Traces:
    assert part.traces is not None
    whole = part.traces()
    return Traces(
        whole.times, {name: np.where(hidden[:, None], np.nan, rows) for name, rows in whole.series.items()}
    )
