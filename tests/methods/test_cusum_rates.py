"""The CUSUM when centers remove their patients at different rates."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import centerwise as cw
from tests.support import ROOT, assert_same

pytestmark = pytest.mark.filterwarnings("ignore:A few patients carry the charts")
RATES = np.array([0.25, 0.5, 1, 1, 2, 4])
LIST = cw.simulate.sun(2400, centers=6, transplant_ratios=RATES, seed=2)
MODEL = {"horizon": 365, "dependent": "transplant", "dependent_adjust": "score + v", "resamples": 50}
BY_REFERENCE = {"weighting": "reference"}
BY_STRATUM = {"dependent_strata": "center"}
BY_TERM = {"dependent_adjust": "score + v + C(center)"}
IGNORED = "rates of removal .transplant. clearly differ"


def fit(made=LIST, **options):
    return cw.cusum(made.cohort(), history=made.history, **MODEL | options)


def chart(made, reference, **options):
    return cw.cusum(made.data, history=made.history, reference=reference, **options)


def only(made, rows):
    data = made.data[rows]
    return replace(made, data=data, history=made.history[made.history.id.isin(data.id)])


def as_of(made, day):
    made = only(made, made.data.entry <= day)
    ongoing = made.data.entry + made.data.time > day
    data = made.data.assign(
        time=made.data.time.mask(ongoing, day - made.data.entry),
        status=made.data.status.mask(ongoing, "waiting"),
    )
    known = made.history.time <= made.history.id.map(data.set_index("id").time)
    return replace(made, data=data, history=made.history[known])


@pytest.fixture(scope="module")
def fitted():
    return fit(**BY_REFERENCE)


def test_reference_weights_equal_a_patient_by_day_computation():
    made = cw.simulate.sun(600, centers=4, transplant_ratios=[0.3, 1, 2, 4], seed=1)
    result = fit(made, **BY_REFERENCE, max_weight=5, limit=5)
    data, days = made.data, np.arange(366)
    recorded = made.history.assign(time=lambda h: h.time + (h.time > 0))
    score = recorded.pivot(index="id", columns="time", values="score").reindex(columns=days).ffill(axis=1)
    center, v = data.center.to_numpy() - 1, data.v.to_numpy()[:, None]
    member = 1.0 * (center == np.arange(4)[:, None])
    at_risk, ending = days <= data.time.to_numpy()[:, None], days == data.time.to_numpy()[:, None]
    died, removed = (ending & (data.status == cause).to_numpy()[:, None] for cause in ("died", "transplant"))

    gamma, rates = result.dependent_coefficients.estimate, result.centers.removal_rate.to_numpy()
    risk = np.exp(gamma[0] * score.to_numpy() + gamma[1] * v) * (at_risk & ~died)
    hazard = risk * removed.sum(axis=0) / (rates[center, None] * risk).sum(axis=0)
    shrunk = (member @ removed.sum(axis=1) + 2) / (member @ hazard.sum(axis=1) + 2)
    assert_allclose(rates, shrunk / shrunk.mean(), rtol=2e-4)

    def expected_at(rate):
        weight = np.minimum(np.exp((rates[center, None] - rate) * (hazard.cumsum(axis=1) - hazard)), 5)
        in_full = max(rate, np.quantile(rates, 0.25), np.quantile(rates[center], 0.25))
        weight *= at_risk * np.minimum(1, in_full / rates[center, None]) ** 2

        def cox_score(beta):
            total = member @ (weight * np.exp(beta * v))
            mean = member @ (weight * np.exp(beta * v) * v) / total
            return (weight * died * (v - mean[center])).sum()

        e = np.exp(brentq(cox_score, -3, 3) * v)
        return member @ (at_risk * e * (weight * died).sum(axis=0) / (weight * e).sum(axis=0)).sum(axis=1)

    powers = np.arange(-4, 4)
    on_grid = np.array([expected_at(2.0**power) for power in powers])
    expected = [np.interp(np.log2(rates[j]), powers, on_grid[:, j]) for j in range(4)]
    assert_allclose(result.centers.expected, expected, rtol=1e-4)
    assert_allclose(result.centers.variance, result.centers.expected)
    assert result.centers.observed.tolist() == (member @ died.sum(axis=1)).tolist()


@pytest.mark.parametrize("model", [BY_STRATUM, BY_TERM, {"dependent_adjust": "score:C(center) + v"}])
def test_rates_do_not_depend_on_how_the_model_names_the_center(fitted, model):
    assert_allclose(fitted.centers.removal_rate, RATES / RATES.mean(), rtol=0.25)
    assert_allclose(fit(**model).centers.removal_rate, fitted.centers.removal_rate, rtol=1e-6)
    assert_same(fit(**BY_REFERENCE, **model).centers, fitted.centers)


@pytest.mark.parametrize("model", [BY_STRATUM, BY_TERM])
def test_limits_rise_with_the_rate_and_the_charts_stay_the_papers(model):
    by_rate, pooled = fit(**model, resamples=300), fit(**model, limits_by="size")
    charts = ["observed", "expected", "variance", "peak_worse", "peak_better"]
    assert_same(by_rate.centers[charts], pooled.centers[charts], rtol=1e-14)
    assert by_rate.centers.limit_better[5] > 1.5 * by_rate.centers.limit_better[0]
    assert by_rate.limits.removal_rate.nunique() > 1
    assert "removal_rate" not in pooled.limits


def test_equal_rates_keep_the_pooled_limits_and_give_no_warning():
    made = cw.simulate.sun(2400, centers=12, seed=3)
    assert_same(fit(made).limits, fit(made, limits_by="size").limits, rtol=1e-14)


@pytest.mark.parametrize("options", [{}, {"limits_by": "size"}, {"limit": 5}])
def test_weights_that_ignore_unequal_rates_give_a_warning(options):
    with pytest.warns(cw.CenterwiseWarning, match=IGNORED):
        fit(**options)


def test_one_fast_center_among_many_gives_the_warning():
    made = cw.simulate.sun(12_000, centers=60, transplant_ratios=[2.5] + [1] * 59)
    with pytest.warns(cw.CenterwiseWarning, match=IGNORED):
        fit(made, limit=5)


def test_without_dependent_the_options_change_nothing():
    plain = {"horizon": 365, "cause": "died", "resamples": 50}
    ordinary = cw.cusum(LIST.cohort(), **plain)
    assert_same(cw.cusum(LIST.cohort(), **plain, **BY_REFERENCE, limits_by="size").centers, ordinary.centers)
    assert_same(cw.cusum(LIST.data, reference=ordinary.reference, **BY_REFERENCE).centers, ordinary.centers)


@pytest.mark.parametrize("options", [BY_REFERENCE, BY_STRATUM])
def test_row_order_and_center_names_do_not_matter(options):
    shuffled = LIST.data.sample(frac=1, random_state=0).assign(center=lambda d: 7 - d.center)
    assert_same(fit(replace(LIST, data=shuffled), **options).centers[::-1], fit(**options).centers)


@pytest.mark.parametrize("options", [BY_REFERENCE, BY_STRATUM])
def test_tiny_centers_and_those_without_transplants(options):
    made = cw.simulate.sun(7200, centers=8, ratios=[2.5] + [1] * 7, transplant_ratios=[0] + [1] * 7)
    data = made.data.assign(center=made.data.center.mask(made.data.id == 1, 9))
    centers = fit(replace(made, data=data), **options, resamples=100).centers
    assert 0 < centers.removal_rate[0] < 0.02
    assert 0.5 < centers.removal_rate[8] < 1.6
    assert np.isfinite(centers[["expected", "limit_worse", "limit_better"]]).all(axis=None)
    # The slowest center must not be its own standard.
    assert centers.flag[0] == "worse"


@pytest.mark.parametrize("options", [BY_REFERENCE, BY_STRATUM])
def test_equal_care_signals_at_the_stated_rate_at_every_transplant_rate(options):
    rates = np.tile([0.25, 4], 200)
    made = cw.simulate.sun(60_000, centers=400, transplant_ratios=rates)
    centers = fit(made, **options, false_alarm=0.2, resamples=400, step=5).centers
    shares = centers[["signal_worse", "signal_better"]].notna().groupby(rates).mean()
    # Three standard errors, from 200 centers and 400 resamples.
    assert_allclose(shares, 0.2, atol=0.1)


@pytest.mark.parametrize("options", [BY_REFERENCE, BY_STRATUM])
def test_other_ways_to_set_limits(options):
    usual = fit(**options, resamples=200).centers
    matched = fit(**options, resamples=200, match_case_mix=True).centers
    assert_allclose(matched.limit_better, usual.limit_better, rtol=0.3)
    short, long = (fit(**options, run_length=days).centers for days in (500, 5000))
    assert (short.limit_worse < long.limit_worse).all()
    assert fit(**options, limit=(4, 3)).centers.limit_better.eq(3).all()


def test_reference_weights_with_pooled_limits(fitted):
    pooled = fit(**BY_REFERENCE, limits_by="size")
    assert "removal_rate" not in pooled.limits
    assert_allclose(pooled.centers.expected, fitted.centers.expected)
    assert_allclose(pooled.centers.limit_better, fitted.centers.limit_better, rtol=0.3)


@pytest.mark.parametrize("options", [BY_REFERENCE, BY_STRATUM, BY_REFERENCE | BY_TERM])
def test_a_saved_reference_gives_the_same_charts(options, tmp_path):
    result = fit(**options)
    path = result.reference.save(tmp_path / "reference.json")
    assert_same(chart(LIST, path).centers, result.centers, rtol=1e-12, ignore=())


@pytest.mark.parametrize("model", [{}, BY_STRATUM, BY_TERM])
def test_a_new_centers_rate_follows_its_past_only(model):
    saved = fit(only(LIST, LIST.data.center != 6), **BY_REFERENCE, **model)
    early, late = (chart(as_of(LIST, day), saved.reference) for day in (700, 1500))
    for center in (1, 6):
        assert_same(late.path(center).iloc[: len(early.path(center))], early.path(center), rtol=1e-12)
    assert_allclose(late.centers.removal_rate[:5], saved.centers.removal_rate)
    assert late.centers.removal_rate[5] == pytest.approx(4 / RATES[:5].mean(), rel=0.25)
    assert late.centers.note.str.contains("from its past so far").tolist() == [False] * 5 + [True]


def test_weights_fitted_to_each_center_cannot_take_a_new_one():
    saved = fit(only(LIST, LIST.data.center != 6), **BY_STRATUM).reference
    with pytest.raises(cw.InputError, match="takes new centers"):
        chart(LIST, saved)


def test_a_drift_from_the_saved_rate_is_noted(fitted):
    later = cw.simulate.sun(2400, centers=6, transplant_ratios=RATES * [1, 1, 3, 1, 0.3, 1], seed=9)
    centers = chart(later, fitted.reference).centers
    drift = centers.note.str.extract(r"drifted far (\w+)")[0].fillna("")
    assert drift.tolist() == ["", "", "above", "", "below", ""]
    assert_allclose(centers.removal_rate, fitted.centers.removal_rate)


def test_a_reference_of_format_2_opens_whole(tmp_path):
    stored = ROOT / "tests/stored"
    saved = cw.load_reference(stored / "reference-2.json")
    result = cw.cusum(
        stored / "reference-1-patients.csv", history=stored / "reference-1-history.csv", reference=saved
    )
    expected = pd.read_csv(stored / "reference-2-centers.csv", parse_dates=["signal_worse", "signal_better"])
    assert_same(result.centers[expected.columns], expected, rtol=1e-10)
    before, after = (
        json.loads(path.read_text("utf-8")) | {"written_by": ""}
        for path in (stored / "reference-2.json", saved.save(tmp_path / "r.json"))
    )
    assert before == after


def test_bad_choices_are_refused(fitted):
    with pytest.raises(cw.InputError, match="weighting must be one of"):
        fit(weighting="population")
    with pytest.raises(cw.InputError, match="limits_by must be one of"):
        fit(limits_by="rate")
    with pytest.raises(cw.InputError, match="fixes limits_by at 'removal_rate'"):
        chart(LIST, fitted.reference, limits_by="size")
    with pytest.raises(cw.InputError, match="fixes weighting at 'center'"):
        chart(LIST, fit(**BY_STRATUM, limit=5).reference, **BY_REFERENCE)
