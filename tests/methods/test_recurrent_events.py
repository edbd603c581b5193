import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import centerwise as cw
from tests import literal
from tests.support import assert_one_verdict, assert_same, cohort, patients

MADE = cw.simulate.hospitalizations(3000, centers=30, spread=0.25)


def by_days(admissions):
    """Patients followed from day 0 to 10, from (center, days of admission) pairs."""
    rows = [
        (center, i, start, stop, int(stop < 10))
        for i, (center, days) in enumerate(admissions)
        for start, stop in zip([0, *days], [*days, 10], strict=True)
    ]
    data = pd.DataFrame(rows, columns=["center", "id", "start", "time", "status"])
    return cohort(data, None, start="start", id="id")


@pytest.mark.parametrize(("test", "tie"), [("midp", 0.5), ("exact", 1)])
def test_six_patients_by_algebra(test, tie):
    # Each patient expects 8/6 events. Pairs within patients: 12 + 6. Across: 8 + 0, in 6 ordered pairs for 3.
    data = by_days([("A", [1, 2, 3, 4]), ("A", [5]), ("A", []), ("B", [2, 6, 7]), ("B", []), ("B", [])])
    result = cw.smr(data, horizon=10, test=test)
    variance, observed = 18 / (8 / 2) - 1, np.array([5, 3])
    inflation = 1 + variance * 8 / 6
    shape, centers = 4 / (inflation - 1), result.centers

    def below(ratio, tie):
        counts = stats.nbinom(shape, shape / (shape + 4 * ratio))
        return counts.cdf(observed - 1) + tie * counts.pmf(observed)

    assert result.info["rate_variance"] == pytest.approx(variance)
    assert_allclose(centers.p_value, np.minimum(2 * np.minimum(below(1, tie), 1 - below(1, 1 - tie)), 1))
    assert_allclose(below(centers.lower, 1 - tie), 0.975)
    assert_allclose(below(centers.upper, tie), 0.025)
    assert_allclose(centers.se, np.sqrt(observed + observed**2 / shape) / 4)
    m = 4 / inflation
    srr = cw.srr(data, horizon=10, min_size=1).centers
    assert_allclose(srr.upper, stats.gamma.ppf(0.975, m * observed / 4 + 0.5) / m)


def test_coefficients_errors_are_the_jackknife_over_patients():
    data = cw.simulate.hospitalizations(40, centers=2).data
    result = cw.smr(cohort(data, "age + diabetes", start="start", id="id"), horizon=365)
    times, z = np.unique(data.time[data.status == 1]), data[["age", "diabetes"]].to_numpy() - [60, 0]
    start, stop = data.start.to_numpy()[:, None], data.time.to_numpy()[:, None]
    at_risk, dying = (
        (start < times) & (times <= stop),
        (stop == times) & (data.status == 1).to_numpy()[:, None],
    )
    errors = literal.jackknife(
        lambda w: literal.cox(z, at_risk, dying, data.center.to_numpy(), w), data.id.to_numpy()
    )
    assert_allclose(result.coefficients.se, errors, rtol=1e-6)
    assert_same(
        result.coefficients,
        cw.srr(cohort(data, "age + diabetes", start="start", id="id"), horizon=365).coefficients,
    )


@pytest.mark.parametrize("method", [cw.smr, cw.srr])
def test_equal_centers_are_flagged_at_the_stated_rate(method):
    data = cw.simulate.hospitalizations(40_000, centers=600, spread=0).cohort()
    allowed, poisson = (
        method(data, horizon=365, recurrent=kind).centers.query("flag != 'not assessed'").flag
        for kind in ("overdispersed", "poisson")
    )
    for flag in ("worse", "better"):
        assert 0.005 < (allowed == flag).mean() < 0.04
        assert (poisson == flag).mean() > 0.07


@pytest.mark.parametrize(
    ("method", "options"),
    [(cw.smr, {}), (cw.smr, {"test": "exact"}), (cw.smr, {"test": "score"}), (cw.srr, {})],
)
def test_flags_intervals_and_funnels_agree(method, options):
    assert_one_verdict(method(MADE.cohort(), horizon=365, **options), 0.05)


def test_the_posterior_is_as_wide_as_the_evidence_allows():
    wide, narrow = (
        cw.smr(MADE.cohort(), horizon=365, recurrent=kind).bayes().centers.se
        for kind in ("overdispersed", "poisson")
    )
    assert (wide > 1.2 * narrow).all()


@pytest.mark.parametrize("method", [cw.smr, cw.srr])
def test_the_option_changes_nothing_without_repeated_events(method):
    data = cohort(patients().assign(time=lambda d: d.time + 1, start=0), start="start", id="id")
    default, poisson = method(data, horizon=30), method(data, horizon=30, recurrent="poisson")
    assert_same(default.centers, poisson.centers)
    assert_same(default.coefficients, poisson.coefficients)
    assert "several events" not in default.summary()


def test_the_words_say_events_and_not_mortality(tmp_path):
    result = cw.smr(MADE.cohort(), horizon=365)
    page = (result.save(tmp_path, figures=None) / "report.html").read_text("utf-8")
    assert "several events" in result.summary()
    assert "negative binomial" in page
    for text in (result.summary(), page, result.plot().get_title("left")):
        assert "mortality" not in text.casefold()
