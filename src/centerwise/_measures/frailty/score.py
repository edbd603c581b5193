"""The score test of correlation between causes, which needs no joint fit."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from centerwise._measures.frailty.causes import Cause
from centerwise._measures.frailty.lognormal import Lognormal
from centerwise._measures.frailty.search import maximise
from centerwise._runtime.arrays import divide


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
            f"{name} test of correlation between causes: r = {self.correlation:.3f}, {letter} = "
            f"{self.statistic:.3f}, p = {self.p_value:.3g}"
        )


def score_test(first: Cause, second: Cause) -> CorrelationTest:
    # The fitted effects are the variance times these residuals, which stay defined when it is 0.
    fitted = maximise(Lognormal([first], "shared")).point.states[0]
    plain = Lognormal([second], "shared").without_frailty()[0]
    x, y = first.observed - fitted.expected, second.observed - plain.expected
    r, freedom = float(np.clip(divide(x @ y, np.sqrt((x @ x) * (y @ y)), 0.0), -1, 1)), len(x) - 2
    t = r * float(np.sqrt(divide(freedom, 1 - r * r, np.inf)))
    return CorrelationTest("score", t, float(2 * special.stdtr(freedom, -abs(t))), r)
