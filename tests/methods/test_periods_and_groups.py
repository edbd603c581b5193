"""Calendar and landmark windows, groups, and each patient's share of the counts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import centerwise as cw
from tests.support import FLAGS, R_COHORT, R_VALUES, assert_same, cohort, command, expecting, patients

NEW_YEAR = pd.Timestamp("2023-01-01")
DATA = patients(3, n=600)
DATED = DATA.assign(entry=pd.Timestamp("2022-09-01") + pd.to_timedelta(DATA.entry, "D"))
COUNTS = ["observed", "expected", "person_time"]


def dated(**more):
    return cohort(DATED, entry="entry", **more)


def test_a_period_matches_r():
    entry = NEW_YEAR + pd.to_timedelta(7 * np.arange(1, 121) % 40, "D")
    january = cohort(
        R_COHORT.assign(entry=entry), "x + g", entry="entry", period=("2023-01-15", "2023-01-31")
    )
    result, stored = cw.smr(january, horizon=20), R_VALUES["period"]
    assert_allclose(result.coefficients.estimate, stored["beta"], rtol=1e-7)
    for name in COUNTS:
        assert_allclose(result.centers[name], stored[name], rtol=1e-7)


@pytest.mark.parametrize("method", [cw.smr, cw.srr, cw.rmst])
def test_a_landmark_is_a_new_time_zero(method):
    prepared = DATA[DATA.time > 10].assign(time=lambda rows: rows.time - 10)
    assert_same(
        method(cohort(DATA, landmark=10), horizon=30).centers, method(cohort(prepared), horizon=30).centers
    )


def test_adjacent_periods_share_out_the_events_and_the_time():
    whole = cw.smr(dated(), horizon=60).centers
    first, second = (
        cw.smr(dated(period=days), horizon=60).centers
        for days in [("2022-01-01", "2022-12-31"), ("2023-01-01", "2023-12-31")]
    )
    assert_allclose(first.observed + second.observed, whole.observed)
    assert_allclose(first.person_time + second.person_time, whole.person_time)


def test_windows_that_cannot_work_are_refused():
    with pytest.raises(cw.InputError, match=r"(?i)nobody.*2030"):
        cw.smr(dated(period=("2030-01-01", "2030-12-31")), horizon=30)
    with pytest.raises(cw.InputError, match="entry"):
        cohort(DATA, period=("2023-01-01", "2023-12-31"))
    with pytest.raises(cw.InputError, match="period"):
        dated(period=("2023-12-31", "2023-01-01"))
    with pytest.raises(cw.InputError, match="landmark"):
        cw.smr(cohort(DATA, landmark=500), horizon=30)
    with pytest.raises(cw.InputError, match="cannot take the late entry that comes with period"):
        cw.rmst(dated(period=("2023-01-01", "2023-12-31")), horizon=30)


@pytest.mark.parametrize("by", ["group", "entry_year", "calendar_year"])
def test_groups_sum_to_their_center_and_leave_it_unchanged(by):
    result = cw.smr(dated(), horizon=60, by=by)
    assert_same(result.centers, cw.smr(dated(), horizon=60).centers, ignore=[])
    assert result.groups.group.nunique() > 1
    assert_allclose(result.groups.groupby("center")[COUNTS].sum(), result.centers[COUNTS])


def test_calendar_years_count_what_their_periods_count():
    groups = cw.smr(dated(), horizon=60, by="calendar_year").groups
    alone = cw.smr(dated(period=("2023-01-01", "2023-12-31")), horizon=60).centers
    columns = ["n", "observed", "person_time"]
    assert_allclose(groups[groups.group == 2023][columns], alone[columns])


def test_a_group_that_a_center_lacks_has_a_note():
    result = cw.smr(cohort(DATA.query("not (center == 1 and group == 'b')")), horizon=30, by="group")
    row = result.groups.set_index(["center", "group"]).loc[1, "b"]
    assert (row.n, row.flag) == (0, "not assessed")
    assert "no patients" in row.note
    assert result.plot("trend", center=1).get_ylabel()


def test_patients_sum_to_their_center_and_point_at_their_rows():
    data = DATA.assign(x=DATA.x.mask(DATA.id % 50 == 0))
    with expecting("Dropped"):
        result = cw.smr(cohort(data, id="id", missing="drop"), horizon=30)
    listed = result.patients()
    assert list(listed) == ["row", "id", "center", "observed", "expected"]
    assert_allclose(listed.groupby("center")[COUNTS[:2]].sum(), result.centers[COUNTS[:2]])
    rows = data.iloc[listed.row]
    assert listed.id.tolist() == rows.id.tolist()
    assert listed.observed.tolist() == ((rows.status == 1) & (rows.time <= 30)).tolist()


def test_too_few_expected_events_are_not_assessed():
    centers = cw.smr(cohort(DATA), horizon=30).centers
    limit = centers.expected.median()
    chosen = cw.smr(cohort(DATA), horizon=30, min_expected=limit).centers
    assert (chosen.flag == "not assessed").equals(centers.expected < limit)


def test_the_command_takes_windows_and_groups_and_repeats_them(tmp_path):
    DATED.to_csv(tmp_path / "p.csv", index=False)
    window = ("--entry", "entry", "--period", "2023-01-01,2023-12-31", "--landmark", 5, "--by", "group")
    words = (*FLAGS, "--adjust", "x + group", "--horizon", 30, *window, "--figures", "none")
    assert command("smr", tmp_path / "p.csv", *words, "--out", tmp_path / "a").exit_code == 0
    assert command("smr", "--config", tmp_path / "a/run.json", "--out", tmp_path / "b").exit_code == 0
    expected = cw.smr(dated(period=("2023-01-01", "2023-12-31"), landmark=5), horizon=30, by="group")
    for folder in "ab":
        assert_same(pd.read_csv(tmp_path / folder / "groups.csv"), expected.groups)


def test_suppression_leaves_no_group_to_subtract(tmp_path):
    rare = DATA.assign(group=DATA.group.mask(DATA.id < 24, "rare"))
    result = cw.smr(cohort(rare, "x"), horizon=30, by="group")
    result.save(tmp_path, suppress=11, figures=[])
    groups = pd.read_csv(tmp_path / "groups.csv")
    assert groups[groups.group == "rare"][["n", "observed", "expected"]].isna().all(axis=None)
    assert groups.n.notna().any()
    for name in ("n", "observed"):
        hidden = result.groups[name].where(groups[name].isna()).groupby(groups.center)
        assert (hidden.count() >= 2).all()
        assert (hidden.sum() >= 11).all()
