import numpy as np
import pytest
from scipy import optimize, stats

import centerwise as cw
from centerwise._inference.flags import adjust_p_values
from centerwise._inference.nulls import fit_null, huber
from centerwise._inference.tests import ExactPoisson, GammaRatio, MidPoisson
from tests.support import R_VALUES, assert_one_verdict, assert_same, cohort, expecting, patients
from validation.harness import average_centers

SPREAD, PLANTED = average_centers(0.3, seed=1, centers=600, spread=0.15, planted=0.03)
NULLS = ["empirical", "individualized", "overdispersed"]


def fitted(method, **options):
    with expecting("The model predicts more than the horizon", "Censoring weights pass"):
        return getattr(cw, method)(SPREAD, horizon=1, **options)


def test_the_huber_fit_equals_rs_rlm():
    stored = R_VALUES["huber"]
    assert huber(np.array(stored["z"])) == pytest.approx((stored["location"], stored["scale"]), rel=1e-9)


@pytest.mark.parametrize(
    ("method", "options"),
    [("smr", {}), ("smr", {"test": "exact"}), ("smr", {"test": "score"}), ("srr", {}),
     ("srr", {"interval": "wald"}), ("rmst", {}), ("rmst", {"interval": "wald"})],
)  # fmt: skip
def test_intervals_p_values_flags_and_funnels_move_together(method, options):
    result = fitted(method, **options)
    for null, multiplicity in [*((null, None) for null in NULLS), (None, "bonferroni"), ("empirical", "fdr")]:
        moved = result.reflag(null, multiplicity, 0.9)
        assert_one_verdict(moved, 0.1)
        assert moved.centers.estimate.equals(result.centers.estimate)


@pytest.mark.parametrize("method", ["smr", "srr", "rmst"])
@pytest.mark.parametrize("null", NULLS[:2])
def test_empirical_nulls_keep_their_rate_and_find_planted_centers(method, null):
    plain, flag = fitted(method).centers.flag, fitted(method).reflag(null).centers.flag
    assert plain[~PLANTED].isin(["worse", "better"]).mean() > 0.1
    assert 0.025 < flag[~PLANTED].isin(["worse", "better"]).mean() < 0.075
    assert (flag[PLANTED] == "worse").mean() > 0.85


def test_the_grouped_null_is_huber_within_quartiles():
    result = fitted("smr", test="score")
    centers = result.centers.assign(z=lambda t: stats.norm.isf(t.p_value / 2) * np.sign(t.estimate - 1))
    moved = result.reflag("empirical").centers.p_value
    for rows in np.array_split(np.argsort(centers.expected.to_numpy()), 4):
        location, scale = huber(centers.z[rows][centers.expected[rows] >= 3].to_numpy())
        assert moved[rows].to_numpy() == pytest.approx(
            2 * stats.norm.sf(abs(centers.z[rows] - location) / scale)
        )


@pytest.mark.parametrize(("count", "groups"), [(99, 1), (100, 2), (199, 3), (200, 4)])
def test_groups_have_at_least_50_centers(count, groups):
    rng = np.random.default_rng(0)
    null = fit_null("empirical", rng.normal(0, 2, count), rng.uniform(5, 50, count), np.ones(count, bool))
    assert len(null.facts["groups"]) == groups


def test_the_individualized_null_maximises_the_truncated_likelihood():
    rng = np.random.default_rng(0)
    size = rng.uniform(5, 200, 4000)
    z = rng.normal(0, np.sqrt(1 + 0.03 * size)) + 15 * (np.arange(4000) < 400)
    found = fit_null("individualized", z, size, size > 0).facts
    guess = optimize.brentq(lambda phi: np.median(abs(z) / np.sqrt(1 + phi * size)) - 0.6745, 0, 9)
    bound = 1.645 * np.sqrt(1 + guess * size)

    def loss(x):
        sd = np.sqrt(1 + x[0] * size)
        outside = 1 - x[1] * (2 * stats.norm.cdf(bound / sd) - 1)
        return -np.log(np.where(abs(z) <= bound, x[1] * stats.norm.pdf(z, 0, sd), outside)).sum()

    direct = optimize.minimize(loss, [0.02, 0.8], method="Nelder-Mead", options={"xatol": 1e-8}).x
    assert [found["phi"], found["null_share"]] == pytest.approx(direct, rel=1e-4)
    assert direct == pytest.approx([0.03, 0.9], abs=0.025)


def test_overdispersion_by_algebra():
    z, size = np.array([-9.0, *[-2] * 29, *[2] * 29, 9]), np.full(60, 10.0)
    assert fit_null("overdispersed", z, size, size > 0).slope == pytest.approx((60 * 4 - 59) / (600 - 10))
    assert fit_null("overdispersed", z / 4, size, size > 0).slope == 0


def test_multiplicity_counts_only_assessed_centers():
    result = fitted("srr", min_size=100)
    plain = result.centers.p_value.dropna()
    assert len(plain) < 400
    assert_close = np.testing.assert_allclose
    assert_close(
        result.reflag(multiplicity="fdr").centers.p_value.dropna(), stats.false_discovery_control(plain)
    )
    assert_close(
        result.reflag(multiplicity="bonferroni").centers.p_value.dropna(), np.minimum(plain * len(plain), 1)
    )
    assert adjust_p_values(np.array([0.01, 0.04, 0.03]), "fdr") == pytest.approx([0.03, 0.04, 0.04])


def test_reflagging_starts_from_the_fit_and_keeps_what_is_left_out():
    result = fitted("smr", times=[0.5, 1])
    twice = result.reflag("empirical").reflag(multiplicity="fdr")
    assert_same(twice.centers, result.reflag("empirical", "fdr").centers)
    assert_same(twice.reflag(None, None).centers, result.centers)
    assert [fit["time"] for fit in twice.info["null_fit"]] == [0.5, 1]
    assert (result.info["null"], "false discovery rate" in twice.summary()) == ("theoretical", True)
    for table in ("centers", "coefficients"):
        assert_same(
            getattr(result.reflag(level=0.8), table), getattr(fitted("smr", times=[0.5, 1], level=0.8), table)
        )


@pytest.mark.parametrize("null", NULLS)
def test_too_few_centers_for_a_null(null):
    with pytest.raises(cw.InputError, match=r"too few centers.* 4 assessed"):
        cw.smr(cohort(patients()), horizon=30).reflag(null)
    with pytest.warns(cw.CenterwiseWarning, match="rests on few centers"):
        cw.smr(cohort(patients(n=3000, centers=30)), horizon=30).reflag(null)


@pytest.mark.parametrize("kind", [ExactPoisson, MidPoisson, GammaRatio])
def test_z_and_its_limits_go_on_past_the_underflow_of_tails(kind):
    test = kind(np.array([2.5, 3.0, 0.3]), np.full(3, 5000.0))
    z = test.z()
    assert z == pytest.approx([88.9, 113.8, -58.2], abs=0.1)
    assert test.limit(z) == pytest.approx(1, rel=1e-6)


def test_the_posterior_ratio_and_its_rules():
    result = fitted("smr")
    plain, centers = result.centers, result.bayes("screening").centers
    posterior = stats.gamma(plain.observed + 2, scale=1 / (plain.expected + 2))
    direct = [posterior.mean(), posterior.std(), *posterior.interval(0.95), *map(posterior.sf, (1, 1.2, 2.5))]
    names = ["estimate", "se", "lower", "upper", *(f"probability_above_{a}" for a in ("1", "1_2", "2_5"))]
    np.testing.assert_allclose(centers[names].to_numpy().T, direct, rtol=1e-9)
    assert ((centers.flag == "worse") == ((posterior.sf(1.2) > 0.75) | (posterior.sf(2.5) > 0.1))).all()
    assert ((result.bayes("severe").centers.flag == "worse") == (posterior.median() > 1.75)).all()
    assert_same(result.bayes([(1.75, 0.5)]).centers, result.bayes("severe").centers)
    default = result.bayes().centers
    assert (default.flag != "as expected").equals(default.p_value < 0.05)


@pytest.mark.parametrize("rule", ["strict", [(1.2, 75)], [(1, 0.5, 3)], [(-1, 0.5)], [], 3])
def test_a_bad_rule_is_refused(rule):
    with pytest.raises(cw.InputError, match="rule"):
        fitted("smr").bayes(rule)
