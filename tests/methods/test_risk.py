"""Observed against expected risk with times, and loss to follow-up."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import centerwise as cw
from centerwise._measures.risk import incidence
from centerwise._model.document import Figures, Paragraph
from tests.support import (
    FLAGS,
    assert_matches,
    assert_one_verdict,
    assert_same,
    cohort,
    command,
    patients,
    reference,
)

TINY = pd.DataFrame({"center": list("AAABB"), "time": [1, 1, 3, 2, 3], "status": [1, 0, 1, 1, 0]})
MANY = patients(3, n=3000, centers=60, causes=2)


@pytest.mark.parametrize(
    ("name", "model"), [("ist-risk", "pooled"), ("ist-risk", "stratified"), ("ist-risk-stroke", "stratified")]
)
def test_reference_values(name, model):
    values, data = reference(name)
    result = cw.risk(data, horizon=values["horizon"], cause=values.get("cause"), model=model)
    assert_matches(result.centers, values[model])


def test_a_tiny_case_by_algebra():
    table = cw.risk(cohort(TINY, adjust=None), horizon=3).centers
    first, last = 1 - np.exp(-1 / 5), 1 - np.exp(-1 / 5 - 1 / 3 - 1 / 2)
    # In A the death on day 1 comes before that day's censoring, so G drops by a half and not a third.
    p = np.array([first + (last - first) / 2, last])
    expected, variance = [3, 2] * p, [3, 2] * p * (1 - p)
    overall = 1 - (4 / 5) * (2 / 3) * (1 / 2)
    for name, values in {
        "expected": expected,
        "variance": variance,
        "se": np.sqrt(variance) / expected,
        "observed_risk": [1, 1 / 2],
        "expected_risk": [last, last],
        "adjusted_risk": np.minimum([2, 1] / expected * overall, 1),
        "completeness": [2 / 3, 1],
    }.items():
        np.testing.assert_allclose(table[name], values, rtol=1e-12, err_msg=name)
    assert table.p_value[0] == pytest.approx(2 * (p[0] ** 3 + 3 * p[0] ** 2 * (1 - p[0]) / 2))
    # Greenwood's variance in B is 1/8.
    factor = np.exp(special.ndtri(0.975) * np.sqrt(1 / 8) / (np.log(2) / 2))
    assert table.observed_risk_lower[1] == pytest.approx(1 - 0.5 ** (1 / factor))
    assert table.observed_risk_upper[1] == pytest.approx(1 - 0.5**factor)


def test_without_censoring_a_competing_risk_has_a_binomial_interval():
    data = MANY.assign(status=MANY.status.replace(0, 2))
    table = cw.risk(cohort(data, causes=[1, 2]), horizon=30, cause=1).reflag(level=0.8).centers
    share = table.observed / table.n
    hazard = -np.log(1 - share)
    factor = np.exp(special.ndtri(0.9) * np.sqrt(share / (1 - share) / table.n) / hazard)
    np.testing.assert_allclose(table.observed_risk, share)
    np.testing.assert_allclose(table.observed_risk_upper, 1 - np.exp(-hazard * factor))
    np.testing.assert_allclose(table.expected, table.n * table.expected_risk)


@pytest.mark.parametrize("causes", [[1], [1, 2]])
def test_the_table_and_merged_steps_equal_direct_sums(causes, monkeypatch):
    data = cw.simulate.registry(9000, centers=20, covariates=3, causes=len(causes), whole_days=False).data
    data.loc[:2, "x1"] = -25  # outside the table

    def centers():
        made = cohort(data, adjust="x1 + x2 + x3", causes=causes)
        return cw.risk(made, horizon=1800, cause=1, times=[300, 1800]).centers

    monkeypatch.setattr(incidence, "_MOST_STEPS", 10**6)
    tabulated = centers()
    monkeypatch.setattr(incidence, "_MOST_STEPS", 3000)
    merged = centers()
    monkeypatch.setattr(incidence, "_MOST_STEPS", 10**6)
    monkeypatch.setattr(incidence._Series, "build", lambda *_: None)
    direct = centers()
    assert_same(tabulated, direct, rtol=1e-8)
    np.testing.assert_allclose(merged.expected, direct.expected, rtol=1e-5)


@pytest.mark.parametrize("test", ["midp", "normal"])
def test_intervals_invert_the_test_under_one_odds_ratio(test):
    result = cw.risk(cohort(patients(1)), horizon=30, test=test)
    rows = result.patients()
    for row in result.centers.itertuples():
        log_odds = special.logit(rows.expected[rows.center == row.center].to_numpy())

        def z(shift, log_odds=log_odds, count=row.observed):
            p = special.expit(log_odds + shift)
            if test == "normal":
                return (count - p.sum()) / np.sqrt(p @ (1 - p))
            return special.ndtri(stats.poisson_binom.cdf(count, p) - stats.poisson_binom.pmf(count, p) / 2)

        assert row.p_value == pytest.approx(2 * special.ndtr(-abs(z(0))))
        for limit, level in ((row.lower, 0.975), (row.upper, 0.025)):
            shift = optimize.brentq(lambda s, level=level, z=z: special.ndtr(z(s)) - level, -3, 3)
            assert limit == pytest.approx(special.expit(log_odds + shift).sum() / row.expected)


@pytest.mark.parametrize("test", ["midp", "normal"])
@pytest.mark.parametrize(
    "rule", [{}, {"multiplicity": "fdr"}, {"null": "overdispersed"}, {"null": "individualized", "level": 0.8}]
)
def test_flags_intervals_and_funnel_agree(test, rule):
    result = cw.risk(cohort(MANY, causes=[1, 2]), horizon=30, cause=1, test=test).reflag(**rule)
    assert_one_verdict(result, 1 - rule.get("level", 0.95))


def test_the_funnel_is_on_effective_sample_size():
    result = cw.risk(cohort(patients()), horizon=30)
    table = result.centers
    share = table.observed.sum() / table.n.sum()
    drawn = np.concatenate([points.get_offsets()[:, 0] for points in result.plot("funnel").collections])
    np.testing.assert_allclose(
        np.sort(drawn), np.sort(table.expected**2 / table.variance * (1 - share) / share)
    )


def test_patients_sum_to_their_centers():
    result = cw.risk(cohort(MANY, causes=[1, 2], id="id"), horizon=30, cause=2)
    rows = result.patients()
    assert rows.observed.tolist() == ((MANY.status == 2) & (MANY.time <= 30)).tolist()
    assert_same(
        rows.groupby("center")[["observed", "expected"]].sum(), result.centers[["observed", "expected"]]
    )


def test_curves_pass_through_the_table():
    result = cw.risk(cohort(MANY, causes=[1, 2]), horizon=30, cause=1, times=[10, 30])
    curves, names = result.curves(7).set_index("time"), ["observed_risk", "expected_risk"]
    assert_same(curves.loc[[10, 30], names], result.centers.query("center == 7")[names])
    assert curves.at_risk[10] == len(MANY.query("center == 7 and time >= 10"))


def test_survival_is_one_less_the_risk():
    result = cw.risk(cohort(patients()), horizon=30, by="group")
    for kind in ("funnel", "caterpillar"):
        ax = result.plot(kind, survival=True)
        marks = [points for points in ax.collections if type(points).__name__ == "PathCollection"]
        drawn = np.concatenate([points.get_offsets()[:, 1] for points in marks])
        np.testing.assert_allclose(np.sort(drawn), np.sort(1 - result.centers.adjusted_risk))
        assert ax.get_ylabel() == "Adjusted survival"
    lines = {line.get_label(): line for line in result.plot("curves", center=1, survival=True).lines}
    np.testing.assert_allclose(lines["Observed"].get_ydata(), 1 - result.curves(1).observed_risk)
    trend = result.plot("trend", center=1, survival=True).lines
    wanted = 1 - result.groups.query("center == 1").adjusted_risk
    assert any(len(line.get_ydata()) == 3 and np.allclose(line.get_ydata(), wanted) for line in trend)


def test_eligibility_and_short_follow_up():
    data = patients()
    cut = (data.center == 0) & (data.time > 12)
    made = cohort(data.assign(time=data.time.mask(cut, 12), status=data.status.mask(cut, 0)))
    table = cw.risk(made, horizon=30, min_completeness=0.6).centers
    assert (table.flag == "not assessed").tolist() == [True, False, False, False]
    assert (
        table.note[0] == "follow-up is complete for under 60% of patients; follow-up ends at 12, short of 30"
    )
    assert table.short_follow_up.tolist() == [1, 0, 0, 0]
    table = cw.risk(made, horizon=30, min_expected=20).centers
    assert (table.flag == "not assessed").equals(table.expected < 20)
    assert 0 < (table.expected < 20).sum() < 4
    with pytest.raises(cw.InputError, match="between 0 and 1"):
        cw.risk(made, horizon=30, min_completeness=90)


def staggered(n=60_000):
    """Simulated identical centers, with entry over three years and the data closed at their end."""
    rng = np.random.default_rng(0)
    day, x = rng.integers(0, 1095, n), rng.normal(size=n)
    death, closing = np.ceil(rng.exponential(1200 * np.exp(-0.5 * x))), 1095 - day
    return pd.DataFrame(
        {
            "center": rng.integers(0, 100, n),
            "entry": pd.Timestamp("2021-01-01") + pd.to_timedelta(day, "D"),
            "time": np.minimum(death, closing),
            "status": 1 * (death <= closing),
            "x": x,
        }
    )


def test_every_year_is_unbiased_under_staggered_entry():
    result = cw.risk(cohort(staggered(), adjust="x", entry="entry"), horizon=365, by="entry_year")
    years = result.groups.groupby("group")[["observed", "expected", "variance"]].sum()
    assert years.index.tolist() == [2021, 2022, 2023]
    assert years.observed[2023] < 0.65 * years.observed[2021]
    assert ((years.observed - years.expected).abs() < 3 * np.sqrt(years.variance)).all()
    assert result.groups.groupby("center")["observed"].sum().tolist() == result.centers.observed.tolist()


def test_a_group_that_a_center_lacks():
    data = patients().query("center != 1 or group != 'b'")
    result = cw.risk(cohort(data), horizon=30, by="group")
    assert_same(result.centers, cw.risk(cohort(data), horizon=30).centers)
    (row,) = result.groups.query("n == 0").itertuples()
    assert (row.center, row.group, row.flag, row.note) == (
        1,
        "b",
        "not assessed",
        "no patients in this group",
    )


def test_suppression_covers_groups_and_subtraction(tmp_path):
    data = patients(2, n=2400, centers=6)
    data = data.assign(status=data.status.mask((data.center == 0) & (data.group == "a") & (data.id > 80), 0))
    result = cw.risk(cohort(data), horizon=30, by="group")
    assert 0 < result.groups.observed[0] < 10 <= result.groups.observed[1:].min()
    result.save(tmp_path / "out", suppress=10, figures=None)
    centers, groups = (pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("centers", "groups"))
    hidden = groups[groups.observed.isna()]
    assert 0 in hidden.index
    assert len(hidden) < len(groups)
    assert hidden.filter(regex="risk|expected|variance|estimate|lower|upper|p_value").isna().all(axis=None)
    assert centers.observed.notna().all()
    assert hidden.groupby("center").size().min() >= 2
    assert result.groups.loc[hidden.index].groupby("center")["observed"].sum().min() >= 10
    assert centers.completeness.isna().all()
    assert groups.completeness.isna().all()


def test_follow_up_is_risk_with_the_roles_swapped():
    swapped = MANY.assign(status=1 * ((MANY.status == 0) & (MANY.time < 30)))
    result = cw.follow_up(cohort(MANY, causes=[1, 2]), horizon=30)
    assert_same(result.centers, cw.risk(cohort(swapped), horizon=30).centers, ignore=("completeness",))
    np.testing.assert_allclose(result.centers.completeness, 1 - result.centers.observed / result.centers.n)
    assert result.info["events"] == swapped.status.sum()


def test_with_nobody_lost_a_profile_leaves_follow_up_out():
    complete = cohort(patients().assign(status=1))
    with pytest.raises(cw.InputError, match=r"Nobody .* was lost"):
        cw.follow_up(complete, horizon=30)
    assert list(cw.profile(complete, horizon=30, methods=["risk", "follow_up"]).results) == ["risk"]
    with pytest.raises(cw.InputError, match="nothing to report"):
        cw.profile(complete, horizon=30, methods="follow_up")


def test_a_cause_without_events_does_not_compete():
    data = patients()
    late = data.assign(status=data.status.mask(data.time > 40, 2))
    assert_same(
        cw.risk(cohort(late, causes=[1, 2]), horizon=30, cause=1).centers,
        cw.risk(cohort(data), horizon=30).centers,
    )


def test_a_profile_by_calendar_year_splits_risk_by_entry():
    made = cohort(staggered(3000), adjust="x", entry="entry")
    found = cw.profile(made, horizon=365, methods="risk", by="calendar_year").results["risk"]
    assert_same(found.groups, cw.risk(made, horizon=365, by="entry_year").groups)


def test_the_words_follow_the_table():
    data = patients()
    result = cw.risk(
        cohort(data.assign(center=data.center.mask(data.id < 3, 9)), time_unit="days"), horizon=30
    )
    part, row = result._part(), result.centers.iloc[0]
    observed, ending = (
        f"{row.observed_risk:.0%}",
        f"within 30 days, where {row.expected_risk:.0%} was expected",
    )
    amount, page = part.views[0].amount(0), part.measure.page([part])
    assert (amount.figure, amount.words) == (observed, f"had the event {ending}")
    sentence, drawn, _ = page(0)[0].blocks
    assert isinstance(sentence, Paragraph)
    assert sentence.text == f"{observed} of patients here had the event {ending}."
    assert isinstance(drawn, Figures)
    assert [line.y[-1] for line in drawn.charts[0].layers] == pytest.approx(
        [row.expected_risk, row.observed_risk]
    )
    assert (part.views[0].amount(4), page(4)) == (None, [])


@pytest.mark.parametrize("name", ["risk", "follow-up", "follow_up"])
def test_commands_repeat_from_their_record(name, tmp_path):
    patients().to_csv(tmp_path / "in.csv")
    words = [
        tmp_path / "in.csv",
        *FLAGS,
        "--horizon=30",
        "--adjust=x",
        "--by=group",
        "--ranks",
        "--resamples=20",
    ]
    first = command(name, *words, "--format=json", "--figures=none", "--out", tmp_path / "out")
    again = command(name, "--config", tmp_path / "out/run.json", "--format=json")
    tables = json.loads(first.stdout)
    direct = getattr(cw, name.replace("-", "_"))(cohort(patients(), adjust="x"), horizon=30)
    np.testing.assert_allclose(pd.DataFrame(tables["centers"]).expected, direct.centers.expected)
    assert {"groups", "ranks"} <= set(tables)
    assert json.loads(again.stdout)["groups"] == tables["groups"]


def test_losing_the_sicker_patients_does_not_make_large_centers_look_better():
    rng = np.random.default_rng(0)
    center, x = np.repeat(np.arange(60), 1500), rng.normal(size=90_000)
    death, lost = rng.exponential(2 / np.exp(0.8 * x)), rng.exponential(1.5 / np.exp(0.25 * x))
    data = pd.DataFrame({"center": center, "time": np.minimum(death, lost), "status": death <= lost, "x": x})
    centers = cw.risk(cohort(data, "x"), horizon=1).centers
    assert (centers.upper < 1).sum() > 6
    assert (centers.flag == "better").sum() <= 3
    assert centers.note.str.contains("biases all centers").equals(centers.flag == "not assessed")
