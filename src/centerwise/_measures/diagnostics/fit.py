"""The public function and its result."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from centerwise._inputs.cohort import Cohort, records_of
from centerwise._measures.diagnostics import centers, measure
from centerwise._measures.diagnostics.model import check_model
from centerwise._measures.shared.characteristics import characteristics
from centerwise._measures.shared.riskmodel import risk_model
from centerwise._measures.shared.study import Study, coefficients
from centerwise._model.chart import Chart
from centerwise._model.options import CauseOptions
from centerwise._model.publication import TermReach
from centerwise._results.base import Result
from centerwise._results.tables import center_table
from centerwise._runtime.messages import public_call


class Diagnostics(Result):
    """Checks on each center's data and on the risk model. Nothing here flags a center.

    Its plots are "calibration", "case_mix" and "follow_up".
    """

    @property
    def concordance(self) -> float:
        """Of two patients at one center, how often the first to fail has the higher predicted risk."""
        return self._context.facts[measure.CONCORDANCE]

    @property
    def case_mix(self) -> pd.DataFrame:
        """Each term's mean at each center and at all the others, and their standardized difference."""
        return self._frame("case_mix").copy()

    @property
    def calibration(self) -> pd.DataFrame:
        """Observed and expected events by decile of risk."""
        return self._frame("calibration").copy()

    @property
    def proportional_hazards(self) -> pd.DataFrame:
        """Score tests for a trend over time in each coefficient; the last row tests all together."""
        return self._frame("proportional_hazards").copy()

    def _plots(self) -> dict[str, Callable[..., Chart]]:
        (view,) = self._views()
        charts = (measure.calibration, measure.case_mix, measure.follow_up)
        return {chart.__name__: partial(chart, view) for chart in charts}


def diagnostics(
    cohort: Cohort, *, horizon: float, cause: Any = None, level: float = 0.95, progress: bool | None = None
) -> Diagnostics:
    """Check each center's case mix and follow-up, and the risk model that SMR and SRR share.

    Args:
        cohort: The patients.
        horizon: Follow-up is cut here.
        cause: The cause whose risk model is checked, or a list to pool.
        level: The confidence level of the coefficients.
        progress: Whether to report on long work. By default it does in terminals and notebooks.

    Returns:
        A result with each center's case mix and follow-up, and checks on the model.

    Examples:
        >>> import centerwise as cw
        >>> cohort = cw.simulate.waiting_list(3000, centers=10).cohort()
        >>> round(cw.diagnostics(cohort, horizon=365).concordance, 2)
        0.6
    """
    with public_call(progress):
        options, records = CauseOptions(horizon=horizon, cause=cause, level=level), records_of(cohort)
        outcome = records.causes.select(cause)
        study = Study.open(records, horizon, [records.adjust])
        model = risk_model(study, records.adjust, outcome)
        checks, (notes, _) = check_model(model), study.notes(study.follow.horizon)
        mix, by_term = centers.case_mix(study.sample, model, notes)
        follow, completeness = centers.follow_up(study, notes)
        columns = {"observed": study.count(model.event), **mix, **follow, "note": notes.texts}
        tables = {
            "centers": center_table(study.sample, columns),
            "coefficients": coefficients(model.fit, model.design.coding, level),
            "case_mix": by_term,
            "characteristics": study.sample.remember("characteristics", partial(characteristics, records)),
            "calibration": checks.calibration,
            "proportional_hazards": checks.proportional_hazards,
        }
        known = {measure.CONCORDANCE: checks.concordance, measure.COMPLETENESS: completeness}
        context = study.context(measure.DIAGNOSTICS, [outcome], options.recorded(), known)
        together = {measure.ALL_TERMS: TermReach(np.inf, np.inf, np.inf)}
        return Diagnostics(replace(context, terms=lambda: {**context.terms(), **together}), tables)
