import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import centerwise as cw
from centerwise._measures.frailty import gamma as gamma_model
from centerwise._measures.frailty.mixture import Shapes, posterior_moments
from tests.methods.dense import Dense, log_mixture
from tests.support import assert_matches, cohort, patients, reference


def gamma(data, horizon, **options):
    return cw.frailty(data, horizon=horizon, distribution="gamma", **options)


def moments(nu, events, hazard):
    nu = np.array(nu, dtype=float)
    return posterior_moments(
        Shapes(nu, 1 / (nu[0] + nu[1:])), np.array([events]), np.array([hazard], dtype=float)
    )


@pytest.mark.parametrize("name", ["bladder", "ist"])
def test_reference_values(name):
    values, data = reference(f"{name}-gamma")
    fit = gamma(data, values["horizon"])
    assert fit.loglik == pytest.approx(values["loglik"], abs=1e-3)
    assert_allclose(fit.covariance, values["covariance"], rtol=2e-3)
    assert_matches(fit.coefficients, values["coefficients"], 2e-3, 1e-4)
    assert_matches(fit.centers, values["centers"], 2e-3, 1e-4)


def test_one_cause_matches_frailtyem():
    values, data = reference("bladder-one-cause")
    fit, expected = gamma(data, values["horizon"]), values["gamma"]
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-3)
    assert_allclose(fit.covariance, expected["covariance"], rtol=1e-3)
    assert_allclose(fit.coefficients.estimate, expected["coefficients"]["estimate"], rtol=1e-3)
    assert_allclose(fit.coefficients.se, expected["coefficients"]["se"], rtol=1e-2)


@pytest.mark.parametrize("nu", [(1.2, 2.8, 2.8), (0.02, 0.3, 50), (400, 0.01, 3), (1e-7, 4, 4)])
@pytest.mark.parametrize(
    ("events", "hazard"),
    [((0, 0), (0.4, 2)), ((1, 0), (0, 0)), ((70, 3), (20, 30)), ((400, 900), (900, 300))],
)
def test_e_step_equals_the_papers_double_sum(nu, events, hazard):
    def log_moment(*more):
        return log_mixture(np.array(nu), np.add(events, more), np.array(hazard))

    found, base = moments(nu, events, hazard), log_moment(0, 0)
    mean = np.exp([log_moment(1, 0) - base, log_moment(0, 1) - base])
    squares = np.exp(
        np.array([[log_moment(2, 0), log_moment(1, 1)], [log_moment(1, 1), log_moment(0, 2)]]) - base
    )
    assert_allclose(found.log_marginal, base, atol=1e-9)
    assert_allclose(found.mean[0], mean, rtol=1e-9)
    assert_allclose(found.covariance[0] + np.outer(mean, mean), squares, rtol=1e-9)


def test_e_step_with_5000_events_of_each_cause():
    events, hazard = np.array([5000, 5000]), np.array([2500.0, 9000.0])
    assert_allclose(
        moments((1.2, 2.8, 2.8), events, hazard).log_marginal,
        log_mixture(np.array([1.2, 2.8, 2.8]), events, hazard),
    )
    assert_allclose(moments((0, 4, 2), events, hazard).mean[0], [5004 / 2504, 5002 / 9002])
    shared = moments((4, 0, 0), events, hazard)
    assert_allclose(shared.mean, 10_004 / 11_504)
    assert_allclose(
        shared.log_marginal,
        special.gammaln(10_004) - special.gammaln(4) + 4 * np.log(4) - 10_004 * np.log(11_504),
    )


def test_standard_errors_equal_a_numerical_hessian_over_all_parameters():
    made = cw.simulate.rueten_budde("B", beta=0.5, seed=3)
    data = made.data.iloc[::3].assign(time=lambda d: np.ceil(d.time / 4))
    fit, dense = gamma(cohort(data, "x", causes=[1, 2]), 3), Dense(data, 3, 2)
    (first, common), (_, second) = fit.covariance.to_numpy()
    beta, frailty = fit.coefficients.estimate.to_numpy(), fit.centers.estimate.to_numpy().reshape(2, -1)
    jumps = dense.deaths / (np.exp(np.outer(beta, dense.x)) * (frailty @ dense.member.T) @ dense.at_risk.T)
    best = np.array([*beta, first, second, common / np.sqrt(first * second), *np.log(jumps.ravel())])

    def loglik(p):
        shared = p[4] / np.sqrt(p[2] * p[3])
        return dense.gamma_marginal(p[:2], p[5:], np.array([shared, 1 / p[2] - shared, 1 / p[3] - shared]))

    steps = 2e-4 * np.eye(len(best))
    hessian = [
        [sum(a * b * loglik(best + a * h + b * k) for a in (1, -1) for b in (1, -1)) for h in steps]
        for k in steps
    ]
    assert fit.info["notes"] == []
    assert fit.loglik == pytest.approx(loglik(best), abs=1e-7)
    # A zero gradient also shows that a plain EM step would leave the fit where it is.
    assert_allclose([(loglik(best + h / 10) - loglik(best - h / 10)) / 4e-5 for h in steps], 0, atol=2e-4)
    expected = np.sqrt(np.diag(np.linalg.inv(-np.array(hessian) / 16e-8)))
    assert_allclose([*fit.coefficients.se, *fit.components.se], expected[:5], rtol=2e-4)


def test_independent_frailties_have_exact_gamma_intervals():
    fit = gamma(
        cohort(patients(2, n=400, centers=8, causes=2, spread=0.8), causes=[1, 2]),
        30,
        structure="independent",
        interval="conditional",
    )
    table = fit.centers
    shape = table.observed + np.repeat(1 / np.diag(fit.covariance), 8)
    posterior = stats.gamma(shape, scale=table.estimate / shape)
    assert_allclose(
        [table.lower, table.upper, table.se],
        [posterior.ppf(0.025), posterior.ppf(0.975), posterior.std()],
        rtol=1e-5,
    )
    assert_allclose(table.p_value, 2 * np.minimum(posterior.cdf(1), posterior.sf(1)), rtol=1e-3)
    assert_allclose(table.groupby("cause").estimate.mean(), 1, rtol=1e-6)


@pytest.mark.parametrize("interval", ["conditional", "plug_in", "full"])
def test_intervals_match_exact_posterior_draws(interval):
    fit = gamma(cw.simulate.rueten_budde("D", seed=2).cohort(), 5, interval=interval)
    for center, rows in list(fit.centers.groupby("center"))[::7]:
        draws = fit.draws(center, 100_000)
        assert_allclose(draws.quantile([0.025, 0.975]), [rows.lower, rows.upper], rtol=0.02)


@pytest.mark.parametrize(("scenario", "words"), [("F", "negative correlation"), ("E", "more correlation")])
def test_correlations_that_the_model_cannot_hold_are_noted(scenario, words):
    made = cw.simulate.rueten_budde(scenario, seed=0)
    fit = gamma(made.cohort(), made.horizon)
    assert words in fit.summary()
    assert "lognormal" in fit.components.note[2]
    assert fit.components.estimate[2] <= fit.info["correlation_bound"] + 1e-12


@pytest.mark.parametrize("distribution", ["gamma", "lognormal"])
def test_no_small_or_lopsided_fit_is_lost(distribution):
    for seed in range(20):
        data = cohort(
            patients(seed, n=40 + 10 * seed, centers=2 + seed % 7, causes=2, spread=seed % 4 * 0.6),
            "x",
            causes=[1, 2],
        )
        joint, apart = (
            cw.frailty(data, horizon=20, distribution=distribution, structure=s)
            for s in ("correlated", "independent")
        )
        assert joint.loglik >= apart.loglik - 1e-5
        assert np.isfinite(joint.centers[["estimate", "se", "lower", "upper", "p_value"]]).all(axis=None)


def test_three_causes_are_pointed_to_the_lognormal():
    with pytest.raises(cw.InputError, match="lognormal"):
        gamma(cohort(patients(causes=3), causes=[1, 2, 3]), 30)


def test_intervals_cover_with_five_centers():
    covered = []
    for seed in range(25):
        made = cw.simulate.rueten_budde("A", seed=seed)
        table = gamma(made.cohort(), made.horizon).centers
        covered.append((table.lower < made.truth.hazard_ratio) & (made.truth.hazard_ratio < table.upper))
    assert np.mean(covered) > 0.85


@pytest.mark.parametrize("structure", ["correlated", "independent", "shared"])
def test_with_many_events_the_direct_curvature_equals_that_of_solving_again(structure, monkeypatch):
    made = cw.simulate.registry(20_000, centers=100, covariates=2, causes=2, spread=0.3)
    options = {
        "horizon": made.horizon,
        "distribution": "gamma",
        "structure": structure,
        "interval": "plug_in",
    }
    solved = cw.frailty(made.cohort(), **options)
    expected = solved._optimum.information
    monkeypatch.setattr(gamma_model, "_MANY_EVENTS", 0)
    direct = cw.frailty(made.cohort(), **options)
    np.testing.assert_allclose(direct.covariance, solved.covariance, rtol=1e-6)
    np.testing.assert_allclose(direct._optimum.information, expected, rtol=1e-3, atol=1e-4 * expected.max())
    np.testing.assert_allclose(direct.centers.se, solved.centers.se, rtol=1e-5)
