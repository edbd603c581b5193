"""Tests of whether a center's effects on two causes are correlated."""

from typing import Any

from scipy import special

from centerwise._errors import InputError
from centerwise._inputs.cohort import Cohort, records_of
from centerwise._measures.frailty import components
from centerwise._measures.frailty.causes import Cause
from centerwise._measures.frailty.fit import Adjust, open_causes
from centerwise._measures.frailty.lognormal import Lognormal
from centerwise._measures.frailty.score import CorrelationTest, score_test
from centerwise._measures.frailty.search import maximise
from centerwise._runtime.messages import public_call
from centerwise._runtime.options import choice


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


def _likelihood_ratio(first: Cause, second: Cause) -> CorrelationTest:
    joint, apart = (
        maximise(Lognormal([first, second], structure)) for structure in ("correlated", "independent")
    )
    statistic = max(2 * (joint.loglik - apart.loglik), 0.0)
    correlation = float(components.estimates(joint)["estimate"].iloc[-1])
    return CorrelationTest("lrt", statistic, float(special.chdtrc(1, statistic)), correlation)
