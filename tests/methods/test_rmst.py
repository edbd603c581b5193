import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import centerwise as cw
from tests import literal
from tests.support import assert_matches, assert_same, cohort, expecting, patients, reference
from validation.stress.designs import Crossed

pytestmark = pytest.mark.filterwarnings("ignore:The model predicts more than the horizon")
PAPERS = {"mean_model": "linear", "censoring_weights": "exponential"}


@pytest.mark.parametrize("name", ["ist", "kidneytx"])
@pytest.mark.parametrize("variance", ["full", "fixed"])
def test_reference_values(name, variance):
    values, data = reference(f"{name}-rmst")
    with expecting("Censoring weights pass"):
        result = cw.rmst(data, horizon=values["horizon"], variance=variance, **PAPERS)
    assert_matches(result.coefficients, values[variance]["coefficients"])
    assert_matches(result.centers, values[variance]["centers"])


@pytest.mark.parametrize(("form", "weight"), [("product_limit", 2), ("exponential", np.exp(0.5))])
def test_six_patients_by_algebra(form, weight):
    # At time 2 in B the death precedes the censoring, so only the last patient has a weight above 1.
    data = pd.DataFrame({"center": list("AAABBB"), "time": [0, 2, 5, 2, 2, 4], "status": [1, 1, 0, 1, 0, 1]})
    centers = cw.rmst(cohort(data, None), horizon=4, min_size=1, censoring_weights=form).centers
    means = np.array([2, (2 + 4 * weight) / (1 + weight)])
    assert_allclose(centers.rmst, means)
    assert_allclose(centers.estimate, means / means.mean())


def test_without_censoring_the_variances_are_the_same():
    data = cohort(patients().assign(status=1))
    full, fixed = (cw.rmst(data, horizon=30, variance=variance) for variance in ("full", "fixed"))
    assert full.info["largest_weight"] == 1
    assert_same(full.centers, fixed.centers)


@pytest.mark.parametrize(
    ("variance", "until", "weights"),
    [("full", 8, "equal"), ("full", 14, {0: 1, 1: 3, "2": 0}), ("fixed", 8, "equal")],
)
@pytest.mark.parametrize("form", ["product_limit", "exponential"])
def test_standard_errors_equal_finite_differences(variance, until, weights, form):
    data = patients(5, n=60, centers=3).assign(
        w=np.random.default_rng(1).normal(size=60), time=lambda d: d.time // 4
    )
    options = {"censoring_horizon": until, "center_weights": weights, "variance": variance}
    options |= {"mean_model": "linear", "censoring_weights": form}
    result = cw.rmst(cohort(data, "x + w"), horizon=8, censoring_adjust="x", min_size=1, **options)
    shares = None if weights == "equal" else list(weights.values())
    values, known = literal.rmst(data, np.ones(60), 8, until, shares, product_limit=form == "product_limit")

    def estimate(weight):
        fixed = known if variance == "fixed" else None
        return literal.rmst(data, weight, 8, until, shares, fixed, form == "product_limit")[0]

    terms, centers = result.coefficients, result.centers
    assert result.info["largest_weight"] > 1.2
    assert_allclose([*terms.estimate, *centers.baseline, *centers.estimate], values, rtol=1e-7)
    assert_allclose(
        [*terms.se, *centers.baseline_se, *centers.se], literal.jackknife(estimate, np.arange(60)), rtol=1e-6
    )


def test_the_flexible_model_equals_a_literal_one_with_the_score_fixed():
    data = patients(5, n=90, centers=3).assign(w=np.random.default_rng(1).normal(size=90))
    rows, options = cohort(data, "x + w"), {"horizon": 32, "censoring_adjust": "x", "min_size": 1}
    score = data[["x", "w"]].to_numpy() @ cw.smr(rows, horizon=32).coefficients.estimate.to_numpy()
    shares, died = np.arange(1, 5) / 5, (data.status == 1) & (data.time <= 32)
    knots = [score.min(), *(np.quantile(score, shares) + np.quantile(score[died], shares)) / 2, score.max()]
    cubes = [np.maximum(score - knot, 0) ** 3 / (knots[-1] - knot) for knot in knots[:-1]]
    at_zero = [max(-knot, 0) ** 3 / (knots[-1] - knot) for knot in knots[:-1]]
    spline = np.column_stack([cubes[k] - cubes[-1] - (at_zero[k] - at_zero[-1]) for k in range(4)])

    def estimate(weight):
        return literal.rmst(data, weight, 32, 32, None, product_limit=True, spline=spline)[0][2:]

    result = cw.rmst(rows, **options)
    centers = result.centers
    assert_allclose([*centers.baseline, *centers.estimate], estimate(np.ones(90)), rtol=1e-7)
    assert_allclose(
        [*centers.baseline_se, *centers.se], literal.jackknife(estimate, np.arange(90)), rtol=1e-6
    )
    assert_same(result.coefficients, cw.rmst(rows, mean_model="linear", **options).coefficients)


def test_without_covariates_each_center_gets_the_area_under_its_kaplan_meier_curve():
    data = patients()
    for row in cw.rmst(cohort(data, None), horizon=30).centers.itertuples():
        own = data[data.center == row.center]
        curve = stats.ecdf(stats.CensoredData.right_censored(own.time, own.status == 0)).sf
        assert row.rmst == pytest.approx(curve.evaluate(np.arange(30)).sum())


def test_unusual_case_mix_is_not_taken_for_poor_care():
    trial = Crossed(0.5, (100, 2000), 0.3, "light").draw(0, 150)
    unusual = trial.centers.unusual > trial.centers.unusual.quantile(2 / 3)
    linear, flexible = (
        (cw.rmst(trial.cohort, horizon=1, mean_model=model).centers.flag[unusual] == "worse").mean()
        for model in ("linear", "flexible")
    )
    assert linear > 0.2
    assert flexible <= 0.06


@pytest.mark.parametrize("options", [{}, PAPERS])
def test_no_rmst_is_shown_above_the_horizon(options):
    sick_survivors = pd.DataFrame(
        {"center": 9, "time": 60, "status": 0, "x": np.linspace(1, 2, 40), "group": "b"}
    )
    centers = cw.rmst(cohort(pd.concat([patients(n=600), sick_survivors])), horizon=30, **options).centers
    assert centers.rmst.max() <= 30
    assert centers.rmst.isna().tolist() == [False] * 4 + [True]
    assert "above the horizon" in centers.note.iloc[-1]
    assert centers.flag.iloc[-1] == "better"


def test_a_center_that_one_patient_carries_stays_out_of_the_average():
    thin = pd.DataFrame({"center": 9, "time": np.arange(2, 31), "status": 0, "x": 0.0, "group": "a"})
    thin.loc[28, "x"] = 2
    with expecting("Censoring weights pass"):
        centers = cw.rmst(cohort(pd.concat([patients(n=600, spread=0), thin])), horizon=30).centers
    assert centers.estimate.iloc[-1] > 1.5
    assert centers.flag.tolist() == ["as expected"] * 4 + ["not assessed"]
    assert "a few patients carry" in centers.note.iloc[-1]


def test_size_weights_average_to_one_over_patients():
    centers = cw.rmst(
        cohort(patients().query("center > 0 or id < 150")), horizon=30, center_weights="size"
    ).centers
    assert np.average(centers.estimate, weights=centers.n) == pytest.approx(1)


def test_a_short_center_is_withheld_and_left_out_of_the_average():
    data = patients()
    cut = (data.center == 0) & (data.time >= 12)
    centers = cw.rmst(
        cohort(data.assign(time=data.time.mask(cut, 12), status=data.status.mask(cut, 0))), horizon=30
    ).centers
    assert centers.loc[0, ["estimate", "se", "baseline", "rmst", "lower"]].isna().all()
    assert (centers.flag[0], "withheld" in centers.note[0]) == ("not assessed", True)
    assert centers.estimate.mean() == pytest.approx(1)


def test_predictions_past_the_horizon_cannot_condemn_a_center():
    data = patients(n=600)
    healthy = pd.DataFrame({"center": 9, "time": 60, "status": 0, "x": np.linspace(-7, -6, 40), "group": "a"})
    with pytest.warns(cw.CenterwiseWarning, match="predicts more than the horizon"):
        last = cw.rmst(cohort(pd.concat([data, healthy])), horizon=30, mean_model="linear").centers.iloc[-1]
    assert (last.upper < 1, last.flag) == (True, "not assessed")
    assert "more than the horizon" in last.note


def test_extreme_weights_are_noted():
    data = patients(n=400)
    lost = (data.center == 0) & (data.id != data.query("center == 0").time.idxmax())
    data = data.assign(status=data.status.mask(lost, 0), time=data.time.mask(lost, data.id / 14))
    with pytest.warns(cw.CenterwiseWarning, match="Censoring weights pass 10 in 1 center"):
        note = cw.rmst(cohort(data), horizon=30, censoring_adjust="1").centers.note[0]
    assert "extreme censoring weight" in note
    assert "fewer than 5 patients were followed" in note


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"censoring_horizon": 5}, "cannot be before"),
        ({"center_weights": {0: 1}}, "lacks the centers 1, 2, 3"),
        ({"center_weights": "large"}, "must be one of"),
        ({"min_size": 500}, "No center has 500"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(cw.InputError, match=message):
        cw.rmst(cohort(patients()), horizon=30, **options)


def test_intervals_cover_the_papers_truth():
    covered = []
    for seed in range(20):
        made = cw.simulate.wang(seed=seed)
        centers = cw.rmst(made.cohort(), horizon=1.8, censoring_adjust="z1 + z3").centers
        covered.append((centers.lower < made.truth.ratio) & (made.truth.ratio < centers.upper))
    assert_allclose(list(made.coefficients.values()), [-0.132, -0.265], atol=1e-3)
    assert 0.92 < np.mean(covered) < 0.97


def test_a_center_is_not_compared_with_itself():
    centers = cw.rmst(cohort(patients(), None), horizon=20, center_weights={0: 1, 1: 0, 2: 0, 3: 0}).centers
    assert (centers.flag == "not assessed").tolist() == [True, False, False, False]
