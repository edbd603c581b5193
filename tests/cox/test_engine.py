import numpy as np
import pytest
from numpy.testing import assert_allclose

from centerwise._cox import likelihood, newton
from centerwise._cox.likelihood import Terms, split_blocks
from centerwise._cox.newton import evaluate, fit_cox
from centerwise._cox.risksets import RiskSets
from centerwise._errors import FitError
from centerwise._runtime.arrays import group_bounds
from tests.support import R_COHORT, R_VALUES


def blocks_of(z, time, status, stratum=None, start=None, weights=None, **options):
    time, event = np.array(time), np.array(status, dtype=bool)
    stratum = np.zeros(len(time), dtype=int) if stratum is None else np.array(stratum)
    count = stratum.max() + 1
    sets = RiskSets.build(time, event, None if start is None else np.array(start), stratum, count)
    z = np.array(z, dtype=float, order="C").reshape(len(time), -1)
    events = event * (1.0 if weights is None else weights)
    return split_blocks(z, sets, events, group_bounds(stratum, count), weights=weights, **options)


def r_blocks(ties, late, weighted):
    d = R_COHORT.sort_values("center", kind="stable")
    return d.index, blocks_of(
        d[["x", "g"]], d.time, d.status, d.center, d.start if late else None,
        np.array(d.weight) if weighted else None, offset=np.array(d.offset), efron=ties == "efron",
    )  # fmt: skip


def test_six_patients_by_algebra():
    # The likelihood is r/(3r+3) · r/(r+3)², with r = exp(β); its score vanishes at r² − 3r − 6 = 0.
    blocks = blocks_of([1, 1, 1, 0, 0, 0], [1, 1, 6, 6, 8, 9], [1, 0, 1, 1, 0, 1])
    fit, r = fit_cox(blocks), (3 + np.sqrt(33)) / 2
    assert_allclose(fit.beta, np.log(r))
    assert_allclose(fit.loglik, np.log(r / (3 * r + 3) * r / (r + 3) ** 2))
    assert_allclose(1 / fit.covariance, r / (r + 1) ** 2 + 6 * r / (r + 3) ** 2, rtol=1e-7)
    assert_allclose(Terms(blocks[0], fit.beta).jumps, [1 / (3 * r + 3), 2 / (r + 3), 1])


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_matches_r_survival(ties, late, weighted):
    expected = R_VALUES["cox"][f"{ties} {str(late).upper()} {str(weighted).upper()}"]
    rows, blocks = r_blocks(ties, late, weighted)
    fit = fit_cox(blocks)
    terms = Terms(blocks[0], fit.beta)
    assert_allclose(fit.beta, expected["beta"], rtol=1e-9)
    assert_allclose(fit.covariance, expected["covariance"], rtol=1e-7)
    assert_allclose(fit.loglik, expected["loglik"], rtol=1e-11)
    assert_allclose(blocks[0].events - terms.expected, np.array(expected["martingale"])[rows], atol=1e-9)
    assert_allclose(terms.score_residuals(), np.array(expected["score"])[rows], atol=1e-9)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_derivatives_equal_finite_differences(ties):
    _, blocks = r_blocks(ties, late=True, weighted=True)
    beta, steps = np.array([0.3, 0.2]), 1e-5 * np.eye(2)
    pairs = [(evaluate(blocks, beta + h), evaluate(blocks, beta - h)) for h in steps]
    at = evaluate(blocks, beta)
    assert_allclose([(a.loglik - b.loglik) / 2e-5 for a, b in pairs], at.score, rtol=1e-7)
    assert_allclose([(b.score - a.score) / 2e-5 for a, b in pairs], at.information, rtol=1e-7)


def test_blocks_add_up_to_the_whole(monkeypatch):
    whole = fit_cox(r_blocks("efron", True, True)[1])
    monkeypatch.setattr(
        likelihood, "stratum_blocks", lambda bounds, _: [slice(j, j + 1) for j in range(len(bounds) - 1)]
    )
    blocks = r_blocks("efron", True, True)[1]
    assert len(blocks) == 5
    assert_allclose(fit_cox(blocks).beta, whole.beta, rtol=1e-12)


def test_dropped_terms_have_reasons():
    d = R_COHORT.sort_values("center")
    z = np.column_stack((d.x, 0 * d.x, d.center, d.g, d.x - 2 * d.g))
    fit = fit_cox(blocks_of(z, d.time, d.status, d.center))
    assert fit.dropped == {1: newton.CONSTANT, 2: newton.WITHIN_STRATA, 4: newton.COLLINEAR}
    assert_allclose(fit.beta[[0, 3]], fit_cox(blocks_of(z[:, [0, 3]], d.time, d.status, d.center)).beta)


def test_infinite_is_told_apart_from_out_of_iterations(monkeypatch):
    d = R_COHORT
    blocks = blocks_of(np.column_stack((d.x, (d.status == 0) * d.g)), d.time, d.status)
    assert fit_cox(blocks).infinite.tolist() == [False, True]
    monkeypatch.setattr(newton, "_MAX_ITERATIONS", 2)
    with pytest.raises(FitError, match="did not converge"):
        fit_cox(blocks)


@pytest.mark.parametrize("late", [False, True])
def test_an_outlier_who_dies_at_once_changes_nothing(late):
    d = R_COHORT
    time, start = 2 * d.time, 2 * d.start
    plain = fit_cox(blocks_of(d.x, time, d.status, start=start if late else None))
    starts = [*start, 6] if late else None
    fit = fit_cox(
        blocks_of([*d.x, 900 / plain.beta[0]], [*time, 7 if late else 1], [*d.status, 1], start=starts)
    )
    assert_allclose(fit.beta, plain.beta, rtol=1e-6)
