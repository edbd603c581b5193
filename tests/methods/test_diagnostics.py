import numpy as np
import pandas as pd
import pytest

import centerwise as cw
from tests.support import R_COHORT, R_VALUES, assert_same, cohort, patients


@pytest.mark.parametrize("late", [False, True])
def test_concordance_and_proportional_hazards_equal_rs(late):
    stored = R_VALUES["diagnostics"][str(late).upper()]
    found = cw.diagnostics(cohort(R_COHORT, "x + g", start="start" if late else None), horizon=20)
    assert found.concordance == pytest.approx(stored["concordance"], rel=1e-10)
    for column in ("statistic", "p_value"):
        assert found.proportional_hazards[column].tolist() == pytest.approx(stored[column], rel=1e-6)


def test_concordance_counts_pairs_with_ties_in_time_and_risk():
    data = patients(n=20_000, centers=400)
    found = cw.diagnostics(cohort(data, "group"), horizon=40)
    beta = dict(zip("abc", [0, *found.coefficients.estimate], strict=True))
    data = data.assign(
        eta=data.group.map(beta), status=data.status * (data.time <= 40), time=data.time.clip(upper=40)
    )
    pairs = data[data.status == 1].merge(data, on="center").query("time_y + 0.5 * (status_y == 0) > time_x")
    assert found.concordance == pytest.approx((np.sign(pairs.eta_x - pairs.eta_y).mean() + 1) / 2)
    assert len(found.calibration) == 3


def test_follow_up_and_case_mix_by_algebra():
    columns = {"center": [1, 1, 1, 2, 2, 2], "time": [2, 4, 12, 2, 3, 6], "status": [0, 1, 0, 1, 1, 0]}
    data = pd.DataFrame(columns | {"x": [1, 3, 2, 5, 4, 9]})
    centers = cw.diagnostics(cohort(data, None), horizon=10).centers
    assert centers.completeness.tolist() == pytest.approx([16 / 24, 11 / 15])
    # Five are at risk of the censoring at 2, which follows the event then, and two of the one at 6.
    assert centers.censoring_ratio.tolist() == pytest.approx([0.9 / 1.1, 1.1 / 0.9])
    data = patients()
    mix = cw.diagnostics(cohort(data, "x"), horizon=30).case_mix.iloc[2]
    own, rest = data.x[data.center == 2].mean(), data.x[data.center != 2].mean()
    assert mix.tolist()[2:] == pytest.approx([own, rest, (own - rest) / data.x.std(ddof=0)])


def test_unusual_centers_get_notes():
    data = patients(n=2000, centers=8)
    data.loc[data.center == 0, "x"] += 1.5
    cut = (data.center == 1) & (data.id % 2 == 0) & (data.time > 3)
    data.loc[cut, ["time", "status"]] = 3, 0
    found = cw.diagnostics(cohort(data), horizon=30)
    notes = found.centers.note
    assert "much higher risk" in notes[0]
    assert "censored much sooner" in notes[1]
    assert "% complete" in notes[1]
    assert (notes[2:] == "").all()
    assert found.calibration.expected.sum() == pytest.approx(found.info["events"])
    assert found.calibration.n.between(180, 220).all()
    assert all(found.plot(kind).has_data() for kind in ("calibration", "case_mix", "follow_up"))


def test_row_order_units_and_split_rows_change_nothing():
    data = patients().query("time >= 2").assign(start=0)
    split = pd.concat([data.assign(time=1, status=0), data.assign(start=1)]).sample(frac=1, random_state=0)
    split = split.assign(time=split.time / 7, start=split.start / 7, x=split.x * 1e3)
    first, second = (
        cw.diagnostics(cohort(data), horizon=28),
        cw.diagnostics(cohort(split, start="start", id="id"), horizon=4),
    )
    assert first.concordance == pytest.approx(second.concordance)
    assert_same(first.centers, second.centers)
    assert_same(first.proportional_hazards, second.proportional_hazards)


def test_the_hazards_test_keeps_its_level():
    def p_value(seed):
        return cw.diagnostics(cohort(patients(seed)), horizon=40).proportional_hazards.p_value.iloc[-1]

    assert 0.1 < np.mean([p_value(seed) < 0.2 for seed in range(100)]) < 0.32
