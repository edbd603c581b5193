import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import centerwise as cw
from tests import literal
from tests.support import R_COHORT, R_VALUES, assert_matches, assert_same, cohort, patients, reference

SIX = pd.DataFrame({"center": list("AAABBB"), "time": [0, 2, 4, 2, 2, 4], "status": [1, 1, 0, 1, 0, 1]})


@pytest.mark.parametrize("name", ["ist", "kidneytx", "lung"])
def test_reference_values(name):
    values, data = reference(f"{name}-smr-srr")
    options = {"horizon": values["horizon"]}
    smr = cw.smr(data, **options)
    assert smr.loglik == pytest.approx(values["loglik"], rel=1e-9)
    assert_matches(smr.coefficients, values["coefficients"])
    assert_matches(smr.centers, values["smr"])
    assert_matches(cw.srr(data, **options).centers, values["srr"])
    assert_matches(cw.srr(data, variance="fixed", **options).centers, values["srr_fixed"])
    assert_matches(cw.smr(data, ties="efron", **options).coefficients, values["efron"])


def test_six_patients_by_algebra():
    # At times 0, 2 and 4 there are 1, 2 and 1 deaths; A has 3, 2, 1 at risk and B has 3, 3, 1.
    data = cohort(SIX, None)
    smr, srr = cw.smr(data, horizon=4, test="score").centers, cw.srr(data, horizon=4, min_size=1).centers
    assert_allclose(smr.expected, [3 / 6 + 2 * 2 / 5 + 1 / 2, 3 / 6 + 2 * 3 / 5 + 1 / 2])
    assert_allclose(smr.p_value, 2 * stats.norm.sf(0.2 / np.sqrt(1 / 4 + 2 * 6 / 25 + 1 / 4)))
    assert_allclose(srr.estimate, [(6 / 3 + 5 / 2) / 4, (5 / 3 + 2 / 1) / 4])
    m = 16 / (6 / 3 + 2 * 5 / 2 + 2)
    assert_allclose([srr.lower[0], srr.upper[0]], stats.gamma.ppf([0.025, 0.975], m * 4.5 / 4 + 0.5) / m)


def test_poisson_intervals_invert_their_tests():
    data = cohort(patients())
    exact, mid = (cw.smr(data, horizon=30, test=test, level=0.9).centers for test in ("exact", "midp"))
    o, e = exact.observed, exact.expected
    assert_allclose(stats.poisson.sf(o - 1, exact.lower * e), 0.05)
    assert_allclose(stats.poisson.cdf(o, exact.upper * e), 0.05)
    for limit, below in ((mid.lower, 0.95), (mid.upper, 0.05)):
        assert_allclose(stats.poisson.cdf(o, limit * e) - stats.poisson.pmf(o, limit * e) / 2, below)


def test_second_stage_matches_r():
    result = cw.smr(cohort(R_COHORT, "x + g", start="start"), horizon=20, stage2="teaching")
    assert_allclose(result.centers.expected, R_VALUES["stage2"]["expected"], rtol=1e-8)
    assert_allclose(
        result.coefficients.set_index("term").estimate["teaching"], R_VALUES["stage2"]["beta"], rtol=1e-8
    )


def several_rows(kind):
    rng = np.random.default_rng(3)
    data = patients(3, n=45, centers=3).assign(w=rng.normal(size=45), time=lambda d: d.time // 4 + 1)
    data.loc[data.center == 2, "time"] = data.time.clip(upper=9)
    if kind == "late entry":
        data["start"] = np.floor(data.time * rng.random(45) * (rng.random(45) < 0.4))
    if kind == "moves":
        later = data[data.time > 3].assign(
            start=3, x=lambda d: d.x + 0.3, center=lambda d: (d.center + d.id % 2) % 3
        )
        data = pd.concat(
            [data.assign(start=0, time=data.time.clip(upper=3), status=data.status * (data.time <= 3)), later]
        )
    return data


@pytest.mark.parametrize("kind", ["one row", "late entry", "moves"])
@pytest.mark.parametrize(
    ("variance", "ties", "time"), [("full", "breslow", 12), ("full", "efron", 6), ("fixed", "breslow", 12)]
)
def test_srr_standard_errors_equal_finite_differences(kind, variance, ties, time):
    data = several_rows(kind)
    rows = cohort(data, "x + w", id="id", start="start" if "start" in data else None)
    result = cw.srr(rows, horizon=12, times=time, variance=variance, ties=ties)
    beta = result.coefficients.estimate.to_numpy() if variance == "fixed" else None

    def estimate(weight):
        return literal.srr(data, weight, 12, time, ties == "efron", beta)

    shown = result.centers.coverage >= 0.9
    assert shown.sum() >= 2
    assert_allclose(result.centers.estimate[shown], estimate(np.ones(len(data)))[shown], rtol=1e-8)
    assert_allclose(
        result.centers.se[shown], literal.jackknife(estimate, data.id.to_numpy())[shown], rtol=1e-6
    )


@pytest.mark.parametrize("method", [cw.smr, cw.srr])
def test_splitting_rows_changes_nothing(method):
    data = patients().assign(time=lambda d: d.time + 1, start=0)
    early = data.assign(time=data.time.clip(upper=10), status=data.status * (data.time <= 10))
    split = cohort(pd.concat([early, data[data.time > 10].assign(start=10)]), start="start", id="id")
    assert_same(method(split, horizon=40).centers, method(cohort(data), horizon=40).centers)


def test_times_give_a_row_for_each_center_and_time():
    centers = cw.smr(cohort(patients()), horizon=40, times=[40, 10]).centers
    assert centers.time.tolist() == [10] * 4 + [40] * 4
    totals = centers.groupby("time")[["observed", "expected"]].sum()
    assert_allclose(totals.observed, totals.expected)


def test_short_follow_up_is_withheld_and_small_centers_are_not_assessed():
    data = patients().query("(center != 0 or time < 8) and (center != 1 or id < 60)")
    first, second = cw.srr(cohort(data), horizon=30).centers.iloc[:2].itertuples()
    assert (first.flag, np.isnan(first.estimate), first.coverage < 0.9) == ("not assessed", True, True)
    assert "withheld" in first.note
    assert "follow-up ends at 7" in first.note
    assert (second.flag, second.estimate > 0, second.note) == ("not assessed", True, "fewer than 20 patients")


def test_a_favorable_cause_swaps_the_flags():
    data = patients(n=1200, spread=1)
    bad, good = (cw.smr(cohort(data, favorable=f), horizon=30).centers.flag for f in (None, 1))
    assert {"worse", "better"} <= set(bad)
    assert good.tolist() == bad.replace({"worse": "better", "better": "worse"}).tolist()


@pytest.mark.parametrize("method", [cw.smr, cw.srr])
def test_average_centers_are_rarely_flagged(method):
    made = cw.simulate.registry(120_000, centers=1500, covariates=2, spread=0)
    flags = method(made.cohort(), horizon=365).centers.query("flag != 'not assessed'").flag
    assert 0.01 < (flags == "worse").mean() < 0.035
    assert 0.01 < (flags == "better").mean() < 0.035
