"""Tests of whether a center's effects on two causes are correlated."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from centerwise._errors import InputError
from centerwise._inputs.cohort import Cohort, records_of
from centerwise._measures.frailty import components
from centerwise._measures.frailty.causes import Cause
from centerwise._measures.frailty.fit import Adjust, open_causes
from centerwise._measures.frailty.lognormal import Lognormal
from centerwise._measures.frailty.search import maximise
from centerwise._runtime.arrays import divide
from centerwise._runtime.messages import public_call
from centerwise._runtime.options import choice


@dataclass(frozen=True)
class CorrelationTest:
    """A test of whether centers' effects on two causes are correlated.

    Attributes:
        method: "score" or "lrt".
        statistic: Student's t for "score", and chi-squared for "lrt".
        p_value: The two-sided p-value.
        correlation: That of the centers' residuals for "score", and the fitted one for "lrt".
    """

    method: str
    statistic: float
    p_value: float
    correlation: float

    def summary(self) -> str:
        """Return the test in one line."""
        name, letter = ("Score", "t") if self.method == "score" else ("Likelihood ratio", "chi-squared")
        return (
            f"{name} test of correlation between causes: r = {self.correlation:.3f}, "
            f"{letter} = {self.statistic:.3f}, p = {self.p_value:.3g}"
        )


def correlation_test(
    cohort: Cohort,
    *,
    horizon: float,
    method: str = "score",
    causes: Any = None,
    two_stage: bool = False,
    adjust: Adjust = None,
    progress: bool | None = None,
) -> CorrelationTest:
    """Test whether centers with more of one cause have more, or less, of another.

    Args:
        cohort: The patients.
        horizon: Follow-up is cut here.
        method: "score", which fits no joint model, or "lrt", for correlated against independent.
        causes: The two causes to test, if the cohort has more.
        two_stage: As in `frailty`.
        adjust: As in `frailty`.
        progress: Whether to report on long work. By default it does in terminals and notebooks.

    Returns:
        The test, with `.statistic`, `.p_value` and `.correlation`.

    Examples:
        >>> import centerwise as cw
        >>> cohort = cw.simulate.waiting_list(3000, centers=10).cohort()
        >>> round(cw.correlation_test(cohort, horizon=365).p_value, 1)
        0.6
    """
    with public_call(progress):
        choice("method", method, ("score", "lrt"))
        records = records_of(cohort)
        codes = records.causes.codes(records.causes.values if causes is None else causes, "causes")
        if len(codes) != 2:
            raise InputError(
                f"The correlation test takes two causes, not {len(codes)}. Name them in causes=[...]."
            )
        study, prepared, _ = open_causes(records, horizon, adjust, two_stage)
        if study.sample.count < 3:
            raise InputError("The correlation test needs at least three centers.")
        first, second = (prepared[code - 1] for code in codes)
        return score_test(first, second) if method == "score" else _likelihood_ratio(first, second)


def score_test(first: Cause, second: Cause) -> CorrelationTest:
    # The fitted effects are the variance times these residuals, which stay defined when it is 0.
    fitted = maximise(Lognormal([first], "shared")).point.states[0]
    plain = Lognormal([second], "shared").without_frailty()[0]
    x, y = first.observed - fitted.expected, second.observed - plain.expected
    r, freedom = float(np.clip(divide(x @ y, np.sqrt((x @ x) * (y @ y)), 0.0), -1, 1)), len(x) - 2
    t = r * float(np.sqrt(divide(freedom, 1 - r * r, np.inf)))
    return CorrelationTest("score", t, float(2 * special.stdtr(freedom, -abs(t))), r)


def _likelihood_ratio(first: Cause, second: Cause) -> CorrelationTest:
    joint, apart = (
        maximise(Lognormal([first, second], structure)) for structure in ("correlated", "independent")
    )
    statistic = max(2 * (joint.loglik - apart.loglik), 0.0)
    correlation = float(components.estimates(joint)["estimate"].iloc[-1])
    return CorrelationTest("lrt", statistic, float(special.chdtrc(1, statistic)), correlation)
