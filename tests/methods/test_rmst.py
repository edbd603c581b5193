import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import centerwise as cw
from tests import literal
from tests.support import assert_matches, assert_same, cohort, expecting, patients, reference

pytestmark = pytest.mark.filterwarnings("ignore:The model predicts more than the horizon")


@pytest.mark.parametrize("name", ["ist", "kidneytx"])
@pytest.mark.parametrize("variance", ["full", "fixed"])
def test_reference_values(name, variance):
    values, data = reference(f"{name}-rmst")
    with expecting("Censoring weights pass"):
        result = cw.rmst(data, horizon=values["horizon"], variance=variance)
    assert_matches(result.coefficients, values[variance]["coefficients"])
    assert_matches(result.centers, values[variance]["centers"])


def test_six_patients_by_algebra():
    # At time 2 in B the death precedes the censoring, so only the last patient has weight e^½.
    data = pd.DataFrame({"center": list("AAABBB"), "time": [0, 2, 5, 2, 2, 4], "status": [1, 1, 0, 1, 0, 1]})
    centers = cw.rmst(cohort(data, None), horizon=4, min_size=1).centers
    means = np.array([2, (2 + 4 * np.exp(0.5)) / (1 + np.exp(0.5))])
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
def test_standard_errors_equal_finite_differences(variance, until, weights):
    data = patients(5, n=60, centers=3).assign(
        w=np.random.default_rng(1).normal(size=60), time=lambda d: d.time // 4
    )
    options = {"censoring_horizon": until, "center_weights": weights, "variance": variance}
    result = cw.rmst(cohort(data, "x + w"), horizon=8, censoring_adjust="x", min_size=1, **options)
    shares = None if weights == "equal" else list(weights.values())
    values, known = literal.rmst(data, np.ones(60), 8, until, shares)

    def estimate(weight):
        return literal.rmst(data, weight, 8, until, shares, known if variance == "fixed" else None)[0]

    terms, centers = result.coefficients, result.centers
    assert result.info["largest_weight"] > 1.2
    assert_allclose([*terms.estimate, *centers.baseline, *centers.estimate], values, rtol=1e-7)
    assert_allclose(
        [*terms.se, *centers.baseline_se, *centers.se], literal.jackknife(estimate, np.arange(60)), rtol=1e-6
    )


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
        last = cw.rmst(cohort(pd.concat([data, healthy])), horizon=30).centers.iloc[-1]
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
