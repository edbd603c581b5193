import numpy as np
import pandas as pd
import pytest

import centerwise as cw
from centerwise._inference.bootstrap import midranks, reliability_parts
from tests.support import R_COHORT, assert_same, cohort, expecting, patients
from validation.harness import average_centers

DATA = patients(n=1500, centers=12)


def test_reliability_and_ranks_by_algebra():
    # The weighted mean is 2.5, n' is (40 - 1000/40)/1 = 15, and the pooled variance is (9 + 29 * 2)/38.
    parts = reliability_parts(np.array([1.0, 3.0]), np.array([1.0, 2.0]), np.array([10, 30]))
    assert parts == pytest.approx(((10 * 1.5**2 + 30 * 0.5**2) / 15, 67 / 38, 15))
    assert midranks(np.array([5.0, 1, 5, 2])).tolist() == [3.5, 1, 3.5, 2]


@pytest.mark.parametrize("method", [cw.smr, cw.srr, cw.rmst])
def test_the_bootstrap_is_of_the_estimate_and_agrees_with_its_standard_error(method):
    with expecting("The model predicts more than the horizon"):
        result = method(cohort(DATA), horizon=20)
    centers, statistic = result.centers, result._ratios.panels[0].statistic()
    assert statistic(np.ones(len(DATA))) == pytest.approx(centers.estimate.to_numpy())
    assert 0.85 < (result.reliability(300).centers.bootstrap_se / centers.se).mean() < 1.15


def test_reweighting_the_srr_is_repeating_rows():
    data = R_COHORT.assign(id=np.arange(len(R_COHORT)))
    result = cw.srr(cohort(data, None, start="start", id="id"), horizon=15, min_size=1)
    sample, weights = (
        result._ratios.sample,
        np.random.default_rng(0).integers(0, 3, len(data.query("start < 15"))),
    )
    rows, deaths = (
        data.query("start < 15").iloc[sample.order].assign(weight=weights),
        data.query("status == 1 and time <= 15").time,
    )
    direct = []
    for _, own in rows.groupby("center"):
        total = covered = 0
        for time, count in deaths.value_counts().items():
            if at_risk := own.weight[(own.start < time) & (time <= own.time)].sum():
                died = own.query("time == @time and status == 1").weight.sum()
                total += len(data.query("start < @time <= time")) * died / at_risk
                covered += count
        direct.append(total / covered)
    assert result._ratios.panels[0].statistic()(weights * 1.0) == pytest.approx(direct)


def test_results_depend_only_on_the_seed():
    names = {j: f"z{99 - j}" for j in range(12)}
    other = DATA.sample(frac=1, random_state=1).assign(center=lambda t: t.center.map(names))
    first, second = (cw.srr(cohort(data), horizon=20) for data in (DATA, other))
    assert_same(first.ranks(50, seed=3), second.ranks(50, seed=3)[::-1])
    assert first.reliability(50).iur == pytest.approx(second.reliability(50).iur)
    assert first.reliability(50).iur != first.reliability(50, seed=1).iur


def test_a_patients_rows_are_resampled_together():
    whole = DATA[DATA.time >= 2].assign(start=0)
    split = pd.concat([whole.assign(time=1, status=0), whole.assign(start=1)])
    first, second = (cw.smr(cohort(data, start="start", id="id"), horizon=20) for data in (whole, split))
    assert first.reliability(40).iur == pytest.approx(second.reliability(40).iur)


def test_rank_1_is_best_and_only_assessed_centers_are_ranked():
    data = pd.concat([DATA, patients(n=6).assign(center=99)])
    ranks = cw.srr(cohort(data), horizon=20).ranks(100)
    assert ranks["rank"].tolist()[:12] == ranks.estimate[:12].rank().tolist()
    assert ranks.iloc[12][["rank", "lower", "upper"]].isna().all()
    assert ranks["rank"][:12].between(ranks.lower[:12], ranks.upper[:12]).all()
    good = cw.srr(cohort(data, favorable=[1]), horizon=20).ranks(100)
    assert (good["rank"] + ranks["rank"]).dropna().eq(13).all()
    with pytest.warns(cw.CenterwiseWarning, match="Rank the SRR instead"):
        cw.smr(cohort(data), horizon=20).ranks(10)


def test_reliability_is_the_share_of_real_variation():
    alike, unlike = (
        cw.srr(average_centers(0.3, seed=2, spread=spread, sizes=(150, 150))[0], horizon=1)
        for spread in (0, 0.2)
    )
    assert abs(alike.reliability(60).iur) < 0.15
    noise = (unlike.centers.se**2).mean()
    assert unlike.reliability(60).iur == pytest.approx(0.04 / (0.04 + noise), abs=0.06)


def test_the_comparison_of_smr_and_srr():
    data = cw.simulate.registry(9000, centers=120, covariates=3, spread=0.3).cohort()
    found = cw.compare(data, horizon=365, resamples=50)
    indirect, direct = (method(data, horizon=365, min_size=20).centers for method in (cw.smr, cw.srr))
    both = direct.flag != "not assessed"
    assert (
        found.changes.center.tolist() == direct.center[both & (direct.flag != indirect.flag)].tolist() != []
    )
    counts = found.agreement.set_index("smr_flag").to_numpy()
    assert (counts.sum(), counts.sum() - np.trace(counts)) == (both.sum(), len(found.changes))
    assert found.centers.smr_rank.max() == found.centers.srr_rank.max() == both.sum()
    for kind in ("estimates", "errors", "ranks"):
        assert found.plot(kind).get_ylabel() == "SRR"
