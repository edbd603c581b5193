"""Build the tables that all results share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from centerwise._inference.flags import NOT_ASSESSED, critical_z, two_sided
from centerwise._inputs.sample import Roster
from centerwise._runtime.arrays import Flags, Floats, divide

_SHARED = ["n", "observed", "estimate", "se", "lower", "upper", "p_value", "flag", "note"]


class Notes:
    """Each center's notes."""

    def __init__(self, texts: Iterable[str]) -> None:
        self.texts = np.array(list(texts), dtype=object)

    def add(self, where: Flags, text: str | Callable[[int], str]) -> None:
        for j in np.flatnonzero(where):
            self.texts[j] += ("; " if self.texts[j] else "") + (
                text if isinstance(text, str) else text(int(j))
            )


def center_table(sample: Roster, columns: Mapping[str, Any]) -> pd.DataFrame:
    """One row for every center, from columns over the sample's centers (or single values)."""
    table: dict[str, Any] = {"center": sample.labels}
    for name, values in {"n": sample.sizes, **columns}.items():
        if isinstance(values, np.ndarray) and sample.count < len(sample.labels):
            values = _padded(name, values, sample)
        table[name] = values
    return in_shared_order(pd.DataFrame(table))


def in_shared_order(table: pd.DataFrame) -> pd.DataFrame:
    order = [name for name in ("center", "group", *_SHARED) if name in table]
    return table[[*order, *(name for name in table if name not in order)]]


def for_all_centers(sample: Roster, rows: Floats) -> Floats:
    """Rows over the sample's centers, with NaN for the centers that have no usable patients."""
    padded = np.full((len(sample.labels), *rows.shape[1:]), np.nan)
    padded[sample.present] = rows
    return padded


def _padded(name: str, values: NDArray[Any], sample: Roster) -> NDArray[Any]:
    fills = {"flag": NOT_ASSESSED, "note": "no usable rows", "observed": 0, "expected": 0, "person_time": 0}
    fill = fills.get(name, {"i": 0, "M": np.datetime64("NaT")}.get(values.dtype.kind, np.nan))
    padded = np.full(len(sample.labels), fill, dtype=values.dtype)
    padded[sample.present] = values
    return padded


def coefficient_table(
    terms: "Sequence[str] | pd.Series[str]", estimate: Floats, se: Floats, level: float
) -> pd.DataFrame:
    half = critical_z(level) * se
    return pd.DataFrame(
        {
            "term": pd.Series(terms, dtype="str"),
            "estimate": estimate,
            "se": se,
            "lower": estimate - half,
            "upper": estimate + half,
            "p_value": two_sided(divide(estimate, se)),
        }
    )
