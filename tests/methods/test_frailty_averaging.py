"""Centers' intervals carry the uncertainty of the variances and correlations."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import centerwise as cw
from centerwise._measures.frailty import averaging
from centerwise._measures.frailty.prior import Prior
from centerwise._measures.frailty.quadrature import Peak, sobol_cells, spread_nodes
from tests.methods.dense import Dense
from tests.support import assert_same, cohort, patients

both_distributions = pytest.mark.parametrize("distribution", ["lognormal", "gamma"])


def only_relapse_varies(seed, centers=15, size=30):
    rng = np.random.default_rng(seed)
    center = np.repeat(np.arange(centers), size)
    rates = np.column_stack((0.25 * np.exp(rng.normal(0, 0.6, centers)), np.full(centers, 0.06)))
    latent = np.column_stack((rng.uniform(2, 20, len(center)), rng.exponential(1 / rates[center])))
    data = pd.DataFrame({"center": center, "time": latent.min(axis=1), "status": latent.argmin(axis=1)})
    return cohort(data, "1", causes=[1, 2])


def flagged(table, cause):
    return table.flag[table.cause == cause].isin(["worse", "better"]).to_numpy()


def normal_mixture_tail(x, weights, means, sds):
    return weights @ stats.norm.cdf((x - np.array(means)) / np.array(sds))


def dense_node(dense, root):
    """The log likelihood with β integrated out too, then the estimates and their covariance."""
    loglik, estimate, covariance, _ = dense.laplace(root)
    k = dense.causes
    return loglik + np.linalg.slogdet(covariance[:k, :k])[1] / 2, estimate, covariance


def test_two_correlated_causes_equal_a_dense_integration():
    data = patients(3, n=240, centers=6, causes=2, spread=0.6)
    fit, dense = cw.frailty(cohort(data, "x", causes=[1, 2]), horizon=12), Dense(data, 12, 2)
    # Gauss-Legendre in the root of each standard deviation, up to 3, and in the correlation.
    roots, by_root = special.roots_sh_legendre(11)
    sds = list(zip(3 * roots**2, by_root * roots * stats.norm.pdf(3 * roots**2), strict=True))
    correlations = list(zip(*special.roots_legendre(6), strict=True))
    logs, means, errors = [], [], []
    for (first, a), (second, b), (r, c) in product(sds, sds, correlations):
        root = np.array([[first, 0], [r * second, second * np.sqrt(1 - r * r)]])
        loglik, estimate, covariance = dense_node(dense, root)
        logs.append(loglik + np.log(a * b * c))
        means.append(estimate[2:])
        errors.append(np.sqrt(covariance.diagonal()[2:]))
    weights, table = special.softmax(logs), fit.centers
    assert_allclose(
        normal_mixture_tail(np.log(table.lower.to_numpy()), weights, means, errors), 0.025, atol=4e-3
    )
    assert_allclose(
        normal_mixture_tail(np.log(table.upper.to_numpy()), weights, means, errors), 0.975, atol=4e-3
    )
    below = normal_mixture_tail(0, weights, means, errors)
    assert_allclose(table.p_value, 2 * np.minimum(below, 1 - below), atol=0.02)
    variance = weights @ (np.square(errors) + (means - weights @ means) ** 2)
    assert_allclose(table.se / table.estimate, np.sqrt(variance), rtol=0.03)


def test_excess_incidence_equals_a_dense_integration():
    data = patients(3, n=240, centers=6, causes=2, spread=0.6)
    fit = cw.frailty(cohort(data, "x", causes=[1, 2]), horizon=8, structure="shared")
    dense, logs, means, errors = Dense(data, 8, 2), [], [], []
    for sd in np.arange(0.05, 2.5, 0.1):
        loglik, estimate, covariance = dense_node(dense, np.array([[sd, 0], [sd, 0]]))
        risk, _, se = dense.delta_method(estimate, covariance, 8)
        risk = risk.reshape(2, -1)
        logs.append(loglik + stats.norm.logpdf(sd))
        means.append((risk - risk.mean(axis=1, keepdims=True)).ravel())
        errors.append(se)
    weights, table = special.softmax(logs), fit.excess_incidence().centers
    variance = weights @ (np.square(errors) + (means - weights @ means) ** 2)
    assert_allclose(table.se, np.sqrt(variance), rtol=0.05)
    assert_allclose(normal_mixture_tail(table.lower.to_numpy(), weights, means, errors), 0.025, atol=0.01)
    assert_allclose(normal_mixture_tail(table.upper.to_numpy(), weights, means, errors), 0.975, atol=0.01)


def test_gamma_intervals_equal_an_exact_integration_over_the_variance_and_the_level():
    # With one event time and no covariates, the baseline is a single number.
    events = np.array([3, 5, 9, 10, 12, 14, 21, 30])
    status = np.concatenate([np.arange(100) < count for count in events]).astype(int)
    data = pd.DataFrame({"center": np.repeat(np.arange(8), 100), "time": 2 - status, "status": status})
    table = cw.frailty(cohort(data, "1"), horizon=2, distribution="gamma").centers
    sd, log_level = np.meshgrid(np.arange(0.01, 4, 0.02), np.arange(0, 7, 0.04))
    shape, hazard = sd.reshape(-1, 1) ** -2, np.exp(log_level).reshape(-1, 1)
    loglik = stats.nbinom.logpmf(events, shape, shape / (shape + hazard)).sum(axis=1)
    weights = special.softmax(loglik + stats.norm.logpdf(sd.ravel()))
    posterior = stats.gamma(shape + events, scale=1 / (shape + hazard))
    assert_allclose(weights @ posterior.cdf(table.lower), 0.025, atol=0.004)
    assert_allclose(weights @ posterior.sf(table.upper), 0.025, atol=0.004)


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("count", [2, 64, 2**14])
def test_nodes_are_scipys_sobol_points_with_the_density_of_students_t(size, count):
    wanted = count * stats.qmc.Sobol(size, scramble=False).random(count)
    assert np.array_equal(sobol_cells(size, count), wanted)
    points, log_spacing = spread_nodes(Peak(np.zeros(size), np.eye(size)), count)
    assert_allclose(log_spacing, stats.t.logpdf(points, 3).sum(axis=1), rtol=1e-12)
    assert_allclose(np.sort(stats.t.cdf(points[:, 0], 3)), (np.arange(count) + 0.5) / count, rtol=1e-8)


def test_the_prior_is_half_normal_and_uniform_over_correlation_matrices():
    fit = cw.frailty(cohort(patients(causes=3), causes=[1, 2, 3]), horizon=30, interval="plug_in")
    prior = Prior(fit._optimum.model)
    points, log_spacing = spread_nodes(Peak(np.zeros(6), 1.2 * np.eye(6)), 2**14)
    weights, covariances = special.softmax(prior.log_density(points) - log_spacing), prior.covariances(points)
    sd = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    correlations = covariances / sd[:, :, None] / sd[:, None, :]
    assert_allclose(weights @ sd, stats.halfnorm.mean(), rtol=0.02)
    assert_allclose(np.tensordot(weights, correlations, 1), np.eye(3), atol=0.02)
    assert_allclose(np.tensordot(weights, correlations**2, 1), 0.25 + 0.75 * np.eye(3), atol=0.01)


@pytest.mark.parametrize(("distribution", "seed"), [("lognormal", 8), ("gamma", 7)])
def test_a_boundary_fit_does_not_lend_one_causes_flags_to_the_other(distribution, seed):
    data = only_relapse_varies(seed)
    plug_in, full = (
        cw.frailty(data, horizon=5, distribution=distribution, interval=interval)
        for interval in ("plug_in", "full")
    )
    assert "boundary" in plug_in.summary()
    assert flagged(plug_in.centers, 2).sum() >= 2
    assert not flagged(full.centers, 2).any()
    assert flagged(full.centers, 1).any()
    assert full.centers.estimate.equals(plug_in.centers.estimate)
    assert full.coefficients.equals(plug_in.coefficients)
    assert full.excess_incidence().centers.estimate.equals(plug_in.excess_incidence().centers.estimate)


@both_distributions
def test_the_cause_that_does_not_vary_is_rarely_flagged(distribution):
    fits = [cw.frailty(only_relapse_varies(seed), horizon=5, distribution=distribution) for seed in range(10)]
    table = pd.concat([fit.centers for fit in fits])
    assert flagged(table, 2).mean() <= 0.025
    assert flagged(table, 1).mean() > 0.15


def test_an_excess_without_a_flagged_hazard_is_noted():
    fit = cw.frailty(only_relapse_varies(1, size=300), horizon=5)
    table = fit.excess_incidence().centers
    indirect = (table.p_value < 0.05) & (fit.centers.p_value >= 0.05)
    assert indirect.any()
    assert table.note.str.contains("competing causes").tolist() == indirect.tolist()


@pytest.mark.parametrize(
    ("distribution", "structure", "causes"),
    [
        *product(["lognormal", "gamma"], ["correlated", "independent", "shared"], [2]),
        ("lognormal", "opposed", 2),
        ("lognormal", "correlated", 1),
        ("lognormal", "correlated", 3),
        ("gamma", "correlated", 1),
    ],
)
def test_flags_p_values_and_intervals_agree(distribution, structure, causes):
    data = cohort(patients(4, n=900, centers=9, causes=causes, spread=0.7), causes=list(range(1, causes + 1)))
    options = {"horizon": 30, "distribution": distribution, "structure": structure}
    # At a center's own p-value, an end of its interval is at the null.
    p_values = cw.frailty(data, **options).centers.p_value
    edge = (p_values - 0.1).abs().idxmin()
    fit = cw.frailty(data, level=1 - p_values[edge] * (1 + 1e-9), **options)
    assert np.abs(np.log(fit.centers.loc[edge, ["lower", "upper"]].astype(float))).min() < 1e-6
    for table, null in ((fit.centers, 1), (fit.excess_incidence().centers, 0)):
        assert (table.flag == "worse").equals(table.lower > null)
        assert (table.flag == "better").equals(table.upper < null)
        assert (table.flag != "as expected").equals(table.p_value < 1 - fit.info["level"])
        assert table.estimate.between(table.lower, table.upper).all()


@both_distributions
def test_the_order_of_causes_changes_nothing(distribution):
    data = patients(2, n=500, centers=10, causes=2)
    first, second = (
        cw.frailty(cohort(data, causes=causes), horizon=30, distribution=distribution)
        .centers.sort_values(["cause", "center"])
        .reset_index(drop=True)
        for causes in ([1, 2], [2, 1])
    )
    assert_same(first, second, rtol=1e-4)


@both_distributions
def test_draws_follow_the_averaged_posterior(distribution):
    fit = cw.frailty(only_relapse_varies(0), horizon=5, distribution=distribution)
    rows = fit.centers.query("center == 3")
    assert_allclose(fit.draws(3, 100_000).quantile([0.025, 0.975]), [rows.lower, rows.upper], rtol=0.02)


@both_distributions
def test_averaging_is_skipped_only_where_it_changes_next_to_nothing(distribution, monkeypatch):
    data = cw.simulate.dharmarajan(1000, size=40, correlation=0.3).cohort()
    skipped = cw.frailty(data, horizon=0.4, distribution=distribution)
    assert skipped._average is None
    monkeypatch.setattr(averaging, "_WELL_KNOWN", 1e-6)
    averaged = cw.frailty(data, horizon=0.4, distribution=distribution)
    assert averaged._average is not None
    columns = ["se", "lower", "upper"]
    assert_allclose(averaged.centers[columns], skipped.centers[columns], rtol=0.03)
    assert_allclose(averaged.excess_incidence().centers.se, skipped.excess_incidence().centers.se, rtol=0.03)


@both_distributions
@pytest.mark.parametrize("interval", ["full", "plug_in"])
@pytest.mark.parametrize(("n", "centers"), [(200, 2), (3000, 4)])
def test_a_cause_with_all_its_events_at_one_center_gives_a_result(distribution, interval, n, centers):
    data = patients(1, n=n, centers=centers, causes=2)
    data.loc[(data.status == 2) & (data.center != 0), "status"] = 0
    fit = cw.frailty(
        cohort(data, "x", causes=[1, 2]), horizon=30, distribution=distribution, interval=interval
    )
    assert "at one center" in fit.summary()
    excess = fit.excess_incidence().centers
    for table in (fit.centers, excess):
        assert np.isfinite(table[["estimate", "se", "lower", "upper", "p_value"]]).all(axis=None)
        assert table.note.str.contains("at one center").tolist() == (table.cause == 2).tolist()
    assert excess.query("cause == 2 and center == 0").flag.item() == "worse"


def test_a_variance_that_runs_away_is_held_by_the_prior():
    data = patients(1, n=3000, centers=4, causes=2)
    data.loc[(data.status == 2) & (data.center != 0), "status"] = 0
    table = cw.frailty(cohort(data, "x", causes=[1, 2]), horizon=30).components
    assert "weak prior" in table.note[1]
    assert table.loc[1, ["se", "lower", "upper"]].isna().all()
    assert table.lower[0] < table.estimate[0] < table.upper[0]


def unequal_centers():
    data = patients(5, n=800, centers=8, causes=2, spread=0.5)
    return data.assign(center=np.minimum(data.center, 3))


def test_size_weights_equal_the_dense_delta_method():
    data = unequal_centers()
    fit = cw.frailty(cohort(data, "x", causes=[1, 2]), horizon=20, interval="plug_in")
    dense, shares = Dense(data, 20, 2), np.bincount(data.center) / len(data)
    _, estimate, covariance, _ = dense.laplace(fit._optimum.model.root(fit._optimum.point.theta))
    risk, _, se = dense.delta_method(estimate, covariance, 20, shares)
    table, risk = fit.excess_incidence(center_weights="size").centers, risk.reshape(2, -1)
    assert_allclose(table.estimate, (risk - (risk @ shares)[:, None]).ravel(), atol=1e-6)
    assert_allclose(table.se, se, rtol=1e-3)
    with pytest.raises(cw.InputError, match="center_weights"):
        fit.excess_incidence(center_weights="patients")


@both_distributions
def test_errors_follow_the_weights(distribution):
    fit = cw.frailty(cohort(unequal_centers(), "x", causes=[1, 2]), horizon=20, distribution=distribution)
    equal, size = (fit.excess_incidence(center_weights=weights).centers for weights in ("equal", "size"))
    drawn = fit.excess_incidence(center_weights="size", variance="bootstrap", resamples=300).centers
    assert_allclose((size.estimate * size.n).groupby(size.cause).sum(), 0, atol=1e-10)
    # The largest center is most of the average, so its distance from the average is known better.
    assert (size.se < 0.7 * equal.se)[size.center == 3].all()
    assert_allclose(drawn.se, size.se, rtol=0.15)


def test_before_a_causes_first_event_nothing_is_flagged():
    data = patients(n=600, centers=6, causes=2, spread=1)
    data = data[(data.status != 2) | (data.time > 5)]
    table = (
        cw.frailty(cohort(data, causes=[1, 2]), horizon=30).excess_incidence(3).centers.query("cause == 2")
    )
    assert (table.p_value == 1).all()
    assert not table[["estimate", "se", "lower", "upper", "incidence_se"]].any(axis=None)
