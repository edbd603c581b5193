"""What to look at before trusting a flag."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from centerwise._inputs.cohort import Cohort, records_of
from centerwise._methods.diagnostics import centers
from centerwise._methods.diagnostics.model import check_model
from centerwise._methods.riskmodel import risk_model
from centerwise._methods.study import Study, coefficients
from centerwise._plots import diagnostics as plots
from centerwise._plots.style import Measure
from centerwise._results.base import Result
from centerwise._results.tables import center_table
from centerwise._runtime.messages import counted, public_call
from centerwise._runtime.options import check_level

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEASURE = Measure("diagnostics", "Diagnostics", "Diagnostics")


class Diagnostics(Result):
    """Checks on each center's data and on the risk model. Nothing here flags a center."""

    @property
    def concordance(self) -> float:
        """Of two patients at one center, how often the first to fail has the higher predicted risk."""
        return float(self._context.info["concordance"])

    @property
    def case_mix(self) -> pd.DataFrame:
        """Each term's mean at each center and at all the others, and their standardized difference."""
        return self._tables["case_mix"].copy()

    @property
    def calibration(self) -> pd.DataFrame:
        """Observed and expected events by decile of risk."""
        return self._tables["calibration"].copy()

    @property
    def proportional_hazards(self) -> pd.DataFrame:
        """Score tests for a trend over time in each coefficient; the last row tests all together."""
        return self._tables["proportional_hazards"].copy()

    def _details(self) -> list[str]:
        overall, noted = self._tables["proportional_hazards"].iloc[-1], self._tables["centers"]["note"] != ""
        tested = f"chi-squared {overall['statistic']:.1f} on {overall['df']} df, p = {overall['p_value']:.3g}"
        return [
            f"Concordance within centers: {self.concordance:.3f}",
            f"Proportional hazards: {tested if overall['df'] else 'nothing to test'}",
            f"Follow-up is {self._context.info['completeness']:.1%} complete",
            f"Notes on {counted(int(noted.sum()), 'center')}",
        ]

    def _plots(self) -> dict[str, Callable[..., "Axes"]]:
        return {
            "calibration": lambda ax: plots.calibration(self.calibration, ax),
            "case_mix": lambda ax: plots.by_size(self.centers, "relative_risk", ax),
            "follow_up": lambda ax: plots.by_size(self.centers, "completeness", ax),
        }


def diagnostics(
    cohort: Cohort, *, horizon: float, cause: Any = None, level: float = 0.95, progress: bool | None = None
) -> Diagnostics:
    """Check each center's case mix and follow-up, and the risk model that SMR and SRR share.

    Args:
        horizon: Follow-up is cut here.
        cause: The cause whose risk model is checked, or a list to pool.
        level: The confidence level of the coefficients.
    """
    with public_call(progress):
        level, records = check_level(level), records_of(cohort)
        outcome = records.causes.select(cause)
        study = Study.open(records, horizon, [records.adjust])
        model = risk_model(study, records.adjust, outcome)
        checks, (notes, _) = check_model(model), study.notes(study.follow.horizon)
        mix, by_term = centers.case_mix(model, notes)
        follow, completeness = centers.follow_up(study, notes)
        columns = {"observed": study.count(model.event), **mix, **follow, "note": notes.texts}
        tables = {
            "centers": center_table(study.sample, columns),
            "coefficients": coefficients(model.fit, model.design.coding, level),
            "case_mix": by_term,
            "calibration": checks.calibration,
            "proportional_hazards": checks.proportional_hazards,
        }
        facts = {"concordance": checks.concordance, "completeness": completeness}
        return Diagnostics(study.context(MEASURE, [outcome], {"level": level}, **facts), tables)
