import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import centerwise as cw
from centerwise._cox import newton
from centerwise._measures.frailty import causes, incidence, risks
from tests.methods.dense import Dense
from tests.support import FLAGS, assert_matches, assert_same, cohort, command, patients, reference


def simulated(count=2, seed=1, n=900, centers=12, spread=0.5):
    data = patients(seed, n=n, centers=centers, causes=count, spread=spread)
    # Untied times, and centers that stop at different times, are the hard case for the periods.
    data["time"] += np.random.default_rng(seed).random(n)
    stop = 25 + 4 * data.center
    data = data.assign(time=np.minimum(data.time, stop), status=data.status * (data.time < stop))
    return data, cohort(data, "x", causes=list(range(1, count + 1)))


@pytest.mark.parametrize("name", ["bladder", "ist"])
def test_reference_values(name):
    values, data = reference(f"{name}-lognormal")
    fit, test = (
        cw.frailty(data, horizon=values["horizon"], interval="plug_in"),
        cw.correlation_test(data, horizon=values["horizon"]),
    )
    assert fit.loglik == pytest.approx(values["loglik"], abs=1e-3)
    assert_allclose(fit.covariance, values["covariance"], rtol=2e-3)
    assert_allclose([test.correlation, test.p_value], list(values["score_test"].values()), rtol=2e-3)
    assert_matches(fit.coefficients, values["coefficients"], 2e-3, 1e-4)
    assert_matches(fit.centers, values["centers"], 2e-3, 1e-4)
    assert_matches(fit.excess_incidence().centers, values["excess_incidence"], 2e-3, 1e-4)


def test_one_cause_matches_coxme():
    values, data = reference("bladder-one-cause")
    fit, expected = cw.frailty(data, horizon=values["horizon"]), values["lognormal"]
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-3)
    assert_allclose(fit.covariance, expected["covariance"], rtol=1e-3)
    assert_matches(fit.coefficients, expected["coefficients"], 1e-3)


@pytest.mark.parametrize(("count", "centers"), [(1, 10), (2, 12), (2, 90), (3, 12)])
def test_low_rank_fit_equals_the_dense_one(count, centers):
    data, checked = simulated(count, centers=centers)
    fit, dense = cw.frailty(checked, horizon=60, interval="plug_in"), Dense(data, 60, count)
    root = fit._optimum.model.root(fit._optimum.point.theta)
    loglik, estimate, covariance, information = dense.laplace(root)
    assert fit.loglik == pytest.approx(loglik, abs=3e-4)
    assert_allclose([*fit.coefficients.estimate, *np.log(fit.centers.estimate)], estimate, atol=1e-6)
    for result, matrix in (
        (fit, covariance),
        (
            cw.frailty(checked, horizon=60, variance="sandwich", interval="plug_in"),
            covariance @ information @ covariance,
        ),
    ):
        ours = [*result.coefficients.se, *(result.centers.se / result.centers.estimate)]
        assert_allclose(ours, np.sqrt(matrix.diagonal()), rtol=5e-4)
    slopes = [
        (dense.laplace(root + h)[0] - dense.laplace(root - h)[0]) / 2e-4
        for h in 1e-4 * fit._optimum.model.basis
    ]
    assert_allclose(slopes, 0, atol=5e-3)


def test_gradient_equals_finite_differences():
    optimum = cw.frailty(simulated()[1], horizon=60)._optimum
    model, theta = optimum.model, np.array([0.8, -0.3, 0.2])

    def profile(at):
        return model.profile(model.solve(at, optimum.point.states))

    slopes = [(profile(theta + h)[0] - profile(theta - h)[0]) / 2e-4 for h in 1e-4 * np.eye(3)]
    assert_allclose(profile(theta)[1], slopes, atol=1e-3)


def test_reusing_second_derivatives_changes_nothing(monkeypatch):
    data = simulated()[1]
    fresh = cw.frailty(data, horizon=60)
    monkeypatch.setattr(causes, "_LARGE", 0)
    assert_same(cw.frailty(data, horizon=60).centers, fresh.centers, rtol=1e-4, ignore=["p_value"])


@pytest.mark.parametrize(("count", "time"), [(1, 60), (2, 60), (2, 15), (3, 60)])
def test_excess_incidence_equals_the_dense_delta_method(count, time):
    data, checked = simulated(count, n=240, centers=4, spread=0.8)
    fit, dense = cw.frailty(checked, horizon=37, interval="plug_in"), Dense(data, 37, count)
    _, estimate, covariance, _ = dense.laplace(fit._optimum.model.root(fit._optimum.point.theta))
    ours = fit.excess_incidence(min(time, 37)).centers
    risk, risk_se, excess_se = dense.delta_method(estimate, covariance, time)
    assert_allclose(ours.incidence, risk, rtol=1e-6)
    assert_allclose([ours.incidence_se, ours.se], [risk_se, excess_se], rtol=1e-3)
    assert_allclose(ours.groupby("cause").estimate.sum(), 0, atol=1e-12)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_grid_equals_direct_evaluation_even_with_outliers(count, monkeypatch):
    rng = np.random.default_rng(count)
    z, effects = rng.normal(size=(5000, 2)), rng.normal(0, 0.3, (25, count))
    eta = z @ rng.normal(0, 0.6, (2, count))
    eta[:3, 0] = [80, -25, 9]
    steps = risks.Steps(rng.random((12, count)) / 15, np.arange(12) // 4, 3)
    used, on_grid = [], risks._on_grid
    monkeypatch.setattr(risks, "_on_grid", lambda *arguments: used.append(1) or on_grid(*arguments))
    fast = risks.mean_risks(eta, effects, steps, [z] * count)
    monkeypatch.setattr(risks, "_LARGEST_GRID", 0)
    direct = risks.mean_risks(eta, effects, steps, [z] * count)
    assert used
    assert_allclose(fast.risks, direct.risks, atol=1e-9 if count < 3 else 1e-6)
    assert_allclose(fast.slopes, direct.slopes, atol=1e-8 if count < 3 else 1e-5)
    assert_allclose(fast.by_covariate, direct.by_covariate, atol=2e-4)


def test_merging_event_times_barely_moves_incidence(monkeypatch):
    fit = cw.frailty(simulated(n=18_000)[1], horizon=60)
    merged = fit.excess_incidence().centers
    monkeypatch.setattr(incidence, "_MOST_STEPS", 10**6)
    exact = fit.excess_incidence().centers
    assert fit.info["events"] > 8192
    assert_allclose(merged.incidence, exact.incidence, atol=1e-6)
    assert_allclose(merged.se, exact.se, rtol=1e-4)


def test_bootstrap_agrees_with_the_delta_method():
    fit = cw.frailty(cohort(patients(n=600, centers=6, causes=2), causes=[1, 2]), horizon=30)
    delta, drawn = (
        fit.excess_incidence().centers,
        fit.excess_incidence(variance="bootstrap", resamples=600).centers,
    )
    assert_allclose(drawn.estimate, delta.estimate, atol=1e-12)
    assert_allclose([drawn.se, drawn.incidence_se], [delta.se, delta.incidence_se], rtol=0.12)


def test_profile_intervals_equal_a_brute_force_profile():
    fit = cw.frailty(simulated(n=1500, centers=25)[1], horizon=60)
    model, states, table = fit._optimum.model, fit._optimum.point.states, fit.components

    def deviance(free, held, value):
        first, second, r = np.insert(free, held, value)
        theta = np.array([np.sqrt(first), r * np.sqrt(second), np.sqrt(second * (1 - r * r))])
        return 2 * (fit.loglik - model.profile(model.solve(theta, states))[0])

    for held, side in ((0, "lower"), (1, "upper"), (2, "lower"), (2, "upper")):
        start, bounds = (
            np.delete(table.estimate, held),
            np.delete([(1e-4, 5), (1e-4, 5), (-1, 1)], held, axis=0),
        )
        best = optimize.minimize(
            deviance, start, (held, table[side][held]), bounds=bounds, options={"eps": 1e-5}
        )
        assert best.fun == pytest.approx(stats.chi2.ppf(0.95, 1), abs=5e-3)


def test_structures_are_nested_and_keep_their_form():
    data = simulated()[1]
    fits = {
        s: cw.frailty(data, horizon=60, structure=s)
        for s in ("correlated", "independent", "shared", "opposed")
    }
    assert fits["correlated"].loglik >= max(fit.loglik for fit in fits.values()) - 1e-6
    assert fits["opposed"].loglik >= fits["independent"].loglik - 1e-6
    assert fits["independent"].covariance.loc[1, 2] == 0 >= fits["opposed"].covariance.loc[1, 2]
    assert np.ptp(fits["shared"].covariance.to_numpy()) == 0
    test = cw.correlation_test(data, horizon=60, method="lrt")
    assert test.statistic == pytest.approx(2 * (fits["correlated"].loglik - fits["independent"].loglik))


@pytest.mark.parametrize("distribution", ["lognormal", "gamma"])
def test_identical_centers_are_a_boundary_result(distribution):
    data = pd.concat([patients(n=80, causes=2).assign(center=j) for j in range(4)])
    fit = cw.frailty(cohort(data, "x", causes=[1, 2]), horizon=30, distribution=distribution)
    assert fit.loglik == pytest.approx(Dense(data, 30, 2).laplace(np.zeros((2, 2)))[0])
    assert not fit.covariance.to_numpy().any()
    assert (fit.components.lower[:2] == 0).all()
    assert (fit.components.upper > 0).all()
    assert "boundary" in fit.summary()
    for table in (fit.centers, fit.excess_incidence().centers):
        assert set(table.flag) == {"as expected"}
        assert (table.p_value > 0.8).all()
        assert (table.se > 0).all()  # four equal centers do not prove that the variance is 0
    known = cw.frailty(
        cohort(data, "x", causes=[1, 2]), horizon=30, distribution=distribution, interval="plug_in"
    )
    for table in (known.centers, known.excess_incidence().centers):
        assert set(zip(table.flag, table.p_value, strict=True)) == {("as expected", 1)}


def test_two_stages_covariates_by_cause_and_center_means():
    data = patients(n=900, centers=15, causes=2)
    checked = cohort(data, "x", causes=[1, 2])
    fit = cw.frailty(checked, horizon=30, two_stage=True, adjust={2: "x + center_mean(x)"})
    assert_same(fit.coefficients.iloc[:1, :6], cw.smr(checked, horizon=30, cause=1).coefficients)
    assert fit.coefficients.term.tolist() == ["x", "x", "center_mean(x)"]
    by_hand = cohort(data.assign(mean=data.groupby("center").x.transform("mean")), "x + mean", causes=[1, 2])
    assert_same(
        cw.frailty(checked, horizon=30, adjust="x + center_mean(x)").centers,
        cw.frailty(by_hand, horizon=30).centers,
    )


def test_curves_average_to_the_standardized_incidence():
    data = patients(n=60, causes=2, spread=1)
    fit = cw.frailty(cohort(data, causes=[1, 2], favorable=2), horizon=30)
    each = [fit.curves(row, times=[30]) for row in data[["x", "group"]].to_dict("records")]
    assert_allclose(
        np.mean([curve.incidence for curve in each], axis=0), fit.excess_incidence().centers.incidence
    )
    totals = fit.curves().groupby(["center", "time"])[["incidence", "cumulative_hazard"]].sum()
    assert_allclose(totals.incidence, -np.expm1(-totals.cumulative_hazard), atol=1e-12)
    with pytest.raises(cw.InputError, match="has not seen: 'z'"):
        fit.curves({"x": 0, "group": "z"})


def test_flags_respect_favorable_causes():
    made = cw.simulate.dharmarajan(20)
    fit = cw.frailty(cw.Cohort(made.data, **made.arguments, favorable=2), horizon=0.4)
    for table, null in ((fit.centers, 1), (fit.excess_incidence().centers, 0)):
        high = table[table.lower > null]
        assert set(zip(high.cause, high.flag, strict=True)) == {(1, "worse"), (2, "better")}
        assert (table.flag != "as expected").equals(table.p_value < 0.05)


def test_intervals_cover_simulated_effects():
    covered = []
    for seed in range(10):
        made = cw.simulate.dharmarajan(seed=seed)
        table = cw.frailty(made.cohort(), horizon=0.4).excess_incidence(0.3).centers
        covered.append((table.lower < made.truth.excess) & (made.truth.excess < table.upper))
    assert 0.92 < np.mean(covered) < 0.975


@pytest.mark.parametrize(
    ("kind", "options"),
    [("caterpillar", {}), ("joint", {"centers": [1]}), ("curves", {"centers": [0, 2]}), ("stacked", {})],
)
def test_plots_draw(kind, options):
    ax = cw.frailty(simulated()[1], horizon=60).plot(kind, **options)
    ax.figure.canvas.draw()
    # Curves are one line for all centers, and one for each that is picked out.
    assert len(ax.lines) == 3 if kind == "curves" else ax.collections


def test_the_command_prints_the_score_test_and_repeats_itself(tmp_path):
    data, checked = simulated()
    data.to_csv(tmp_path / "p.csv")
    job = ("frailty", tmp_path / "p.csv", *FLAGS, "--causes", "1,2", "--adjust", "x", "--horizon", 60)
    assert cw.correlation_test(checked, horizon=60).summary() in command(*job).stdout
    first = command(
        *job, "--cause-adjust", "2=group", "--times", 9, "--two-stage", "--format", "json", "--out", tmp_path
    )
    assert {"centers", "components", "excess_incidence"} <= set(json.loads(first.stdout))
    assert command("frailty", "--config", tmp_path / "run.json", "--format", "json").stdout == first.stdout


@pytest.mark.parametrize("options", [{}, {"two_stage": True}, {"distribution": "gamma"}], ids=str)
def test_the_short_cuts_for_large_data_change_no_result(options, monkeypatch):
    made = cw.simulate.registry(6000, centers=30, covariates=3, causes=2, spread=0.4)
    options = options | {"horizon": made.horizon, "interval": "plug_in"}
    plain = cw.frailty(made.cohort(), **options)
    excess = plain.excess_incidence().centers
    monkeypatch.setattr(causes, "_LARGE", -1)
    monkeypatch.setattr(causes, "_STALE", 0)
    monkeypatch.setattr(newton, "_WORTH_SWEEPING", 0)
    monkeypatch.setattr(newton, "_WORTH_THINNING", 5000)
    monkeypatch.setattr(risks, "_WORTH_BINNING", 0)
    quick = cw.frailty(made.cohort(), **options)
    assert_same(quick.centers, plain.centers, rtol=1e-5)
    assert_same(quick.excess_incidence().centers, excess, rtol=1e-5, atol=1e-7)
