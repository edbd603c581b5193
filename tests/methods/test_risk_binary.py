"""Observed against expected risk of an outcome that has no time."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import centerwise as cw
from tests.support import assert_matches, assert_one_verdict, assert_same, expecting, reference


def simulated(n=3000, centers=60, seed=0):
    rng = np.random.default_rng(seed)
    center, x = rng.integers(0, centers, n), rng.normal(size=n)
    chance = special.expit(-1 + 0.8 * x + rng.normal(0, 0.5, centers)[center])
    return pd.DataFrame({"center": center, "x": x, "died": 1 * (rng.random(n) < chance)})


def cohort(data, adjust="x"):
    return cw.Cohort(data, center="center", event="died", adjust=adjust)


DATA = simulated()
both_models = pytest.mark.parametrize("model", ["stratified", "pooled"])


@both_models
def test_reference_values(model):
    values, data = reference("medpar-risk")
    result = cw.risk(data, model=model)
    assert_matches(result.centers, values[model])
    assert_matches(result.coefficients, values[f"{model}_coefficients"])


def test_without_covariates_the_count_is_binomial():
    data = pd.DataFrame({"center": list("AAAABBBCCC"), "died": [1, 0, 0, 0, 0, 0, 0, 1, 1, 1]})
    table = cw.risk(cohort(data, None)).centers
    np.testing.assert_allclose(table.expected, [1.6, 1.2, 1.2])
    np.testing.assert_allclose(table.p_value, [2 * 0.6**4 + 4 * 0.4 * 0.6**3, 0.6**3, 0.4**3])
    np.testing.assert_allclose(table.adjusted_risk, [0.25, 0, 1])
    # Half of (1 - p)³ is 2.5% at the upper limit of B, and half of p³ at the lower limit of C.
    edge = 0.05 ** (1 / 3)
    np.testing.assert_allclose(table.adjusted_risk_lower[1:], [0, edge])
    np.testing.assert_allclose(table.adjusted_risk_upper[1:], [1 - edge, 1])


def test_large_centers_keep_their_far_tails():
    died = np.concatenate([np.arange(50_000) < count for count in (10_000, 12_000)])
    table = cw.risk(cohort(pd.DataFrame({"center": np.repeat([1, 2], 50_000), "died": died}), None)).centers
    count = stats.binom(50_000, 0.22)
    tails = [count.cdf(9999) + count.pmf(10_000) / 2, count.sf(12_000) + count.pmf(12_000) / 2]
    np.testing.assert_allclose(table.p_value, 2 * np.array(tails), rtol=1e-6)


@pytest.mark.parametrize("test", ["midp", "normal"])
@pytest.mark.parametrize("rule", [{}, {"multiplicity": "bonferroni"}, {"null": "empirical"}])
def test_flags_intervals_and_funnel_agree(test, rule):
    assert_one_verdict(cw.risk(cohort(DATA), test=test).reflag(**rule), 0.05)


@both_models
def test_patients_and_groups_sum_to_their_centers(model):
    result = cw.risk(cohort(DATA.assign(old=DATA.x > 0)), model=model, by="old")
    totals = result.centers[["observed", "expected"]]
    assert totals.expected.sum() == pytest.approx(DATA.died.sum())
    for table in (result.patients(), result.groups):
        assert_same(table.groupby("center")[["observed", "expected"]].sum(), totals)


@both_models
def test_an_offset_has_coefficient_one(model):
    fitted = cw.risk(cohort(DATA), model=model)
    scored = DATA.assign(score=7 + DATA.x * fitted.coefficients.estimate[0])
    result = cw.risk(cohort(scored, "offset(score)"), model=model)
    assert_same(result.centers, fitted.centers)
    assert result.coefficients.empty


@both_models
@pytest.mark.parametrize("kind", ["no events", "only events", "complete"])
def test_separation_is_named_and_results_stay_finite(model, kind):
    some = DATA.index % 10 == 0
    marker = {
        "no events": some & (DATA.died == 0),
        "only events": some & (DATA.died == 1),
        "complete": DATA.died,
    }
    with pytest.warns(
        cw.CenterwiseWarning, match=r"logistic model, the coefficient of .*marker.* may be infinite"
    ):
        table = cw.risk(cohort(DATA.assign(marker=1 * marker[kind]), "x + marker"), model=model).centers
    assert np.isfinite(table[["estimate", "se", "lower", "upper", "p_value", "adjusted_risk"]]).all(axis=None)
    assert table.expected.sum() == pytest.approx(DATA.died.sum())


def test_a_trait_of_centers_needs_the_pooled_model():
    made = cohort(DATA.assign(teaching=DATA.center % 2), "x + teaching")
    with pytest.warns(cw.CenterwiseWarning, match="teaching, as constant within every center"):
        assert cw.risk(made).coefficients.term.tolist() == ["x"]
    assert cw.risk(made, model="pooled").coefficients.term.tolist() == ["x", "teaching"]


@both_models
def test_a_mistyped_covariate_that_agrees_with_the_model(model):
    row = DATA.index[DATA.died == 1][0]
    with expecting("The model gives"):
        result = cw.risk(cohort(DATA.assign(x=DATA.x.mask(DATA.index == row, 2000))), model=model)
    assert_same(result.coefficients, cw.risk(cohort(DATA.drop(row)), model=model).coefficients, rtol=1e-6)


def test_what_needs_a_time_says_so():
    made = cohort(DATA)
    for call in (
        lambda: cw.risk(made, horizon=30),
        lambda: cw.risk(made, times=30),
        lambda: cw.risk(made).curves(1),
        lambda: cw.follow_up(made, horizon=30),
    ):
        with pytest.raises(cw.InputError, match="no time"):
            call()
    with pytest.raises(cw.InputError, match="Every patient"):
        cw.risk(cohort(DATA.assign(died=1)))


def test_risk_leads_a_profile_without_times(tmp_path):
    found = cw.profile(cohort(DATA))
    assert set(found.verdicts.measure) == {"risk"}
    assert found.verdicts.flag.tolist() == cw.risk(cohort(DATA)).centers.flag.tolist()
    found.save(tmp_path / "out", figures=None)
    assert "of patients here had the event, where" in (tmp_path / "out/report.html").read_text("utf-8")
