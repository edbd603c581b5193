"""A fitted model's terms, as a saved reference keeps them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from centerwise._cox.newton import CoxFit
from centerwise._inputs.design import Coding
from centerwise._inputs.formula import Formula
from centerwise._results.tables import coefficient_table
from centerwise._runtime.arrays import Floats


@dataclass(frozen=True)
class FittedTerms:
    """Coefficients are for (value - location) / scale. A dropped term, or an offset, has no se."""

    formula: str | list[str] | None
    state: dict[str, Any]
    terms: list[str]
    location: Floats
    scale: Floats
    beta: Floats
    se: Floats

    def coding(self, formula: Formula) -> Coding:
        return Coding(formula, self.state, self.terms, self.location, self.scale)

    def coefficients(self, level: float) -> pd.DataFrame:
        kept = ~np.isnan(self.se)
        terms = [term for term, keep in zip(self.terms, kept, strict=True) if keep]
        return coefficient_table(
            terms, self.beta[kept] / self.scale[kept], self.se[kept] / self.scale[kept], level
        )


def fitted_terms(coding: Coding, fit: CoxFit, covariance: Floats | None = None) -> FittedTerms:
    written = coding.formula.written
    variance = np.maximum((fit.covariance if covariance is None else covariance).diagonal(), 0)
    return FittedTerms(
        formula=list(written) if isinstance(written, tuple) else written,
        state=coding.state,
        terms=coding.names,
        location=coding.location,
        scale=coding.scale,
        beta=fit.beta,
        se=np.where(fit.kept, np.sqrt(variance), np.nan),
    )


def with_arrays(stored: dict[str, Any]) -> dict[str, Any]:
    """Stored terms, with their lists of numbers as arrays again."""
    shape = len(stored["terms"])
    return stored | {
        name: np.array(stored[name], dtype=float).reshape(shape)
        for name in ("location", "scale", "beta", "se")
    }
