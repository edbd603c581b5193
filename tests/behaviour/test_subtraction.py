"""Counts that a reader could reach by subtraction, and details that a restricted copy must keep straight."""

import json

import numpy as np
import pandas as pd
import pytest

import centerwise as cw
from tests.behaviour.planted import HORIZON, NAMES, cohort_of, counted_out, planted
from tests.behaviour.reading import read_csv, run_record, saved_figures
from tests.support import FLAGS, command, expecting

LARGE = {"Dunmore": (40, 20, 50), "Elmstead": (70, 30, 90), "Foxglove": (90, 40, 130)}


def suppressed(result, folder, table="centers"):
    return read_csv(result.save(folder, suppress=11, figures=None) / f"{table}.csv")


def test_a_pool_of_causes_is_hidden_where_few_patients_escaped_it(tmp_path):
    cohort = cohort_of(counted_out({"Ashford": (40, 40, 3)} | LARGE), causes=[1, 2])
    shown = suppressed(cw.smr(cohort, horizon=HORIZON, cause=[1, 2]), tmp_path).set_index("center").observed
    assert np.isnan(shown["Ashford"])
    assert shown["Foxglove"] == 130


def test_two_hidden_tens_are_not_given_away_by_their_total(tmp_path):
    """Two counts under 11 that sum to 20 can only be 10 and 10."""
    data = counted_out({"Ashford": (10, 0, 50), "Birchwood": (10, 0, 60)} | LARGE)
    shown = suppressed(cw.smr(cohort_of(data, causes=[1, 2]), horizon=HORIZON, cause=1), tmp_path)
    assert shown.center[shown.observed.isna()].tolist() == ["Ashford", "Birchwood", "Dunmore"]


def test_patients_less_the_shown_causes_do_not_give_the_hidden_one():
    data = counted_out({"Ashford": (40, 30, 4)} | LARGE)
    data = data.assign(status=data.status.replace(0, 3), time=data.time.clip(upper=HORIZON))
    profile = cw.profile(cohort_of(data, causes=[1, 2, 3]), horizon=HORIZON, methods="smr", suppress=11)
    shown = profile.centers.groupby("center")["observed"].sum()
    assert not 1 <= 74 - shown["Ashford"] <= 10
    assert shown["Foxglove"] == 260


def test_one_small_decile_is_not_left_to_be_subtracted_from_the_total(tmp_path):
    events = [5, 20, 25, 30, 35, 40, 45, 50, 55, 60]
    data = pd.DataFrame(
        [
            {"center": NAMES[k % 4], "score": score, "status": int(k < count), "time": 10 + k}
            for score, count in enumerate(events)
            for k in range(100)
        ]
    )
    data.loc[data.status == 0, "time"] = 200
    result = cw.diagnostics(cohort_of(data, entry=None, adjust="score"), horizon=HORIZON)
    shown = suppressed(result, tmp_path, "calibration").observed
    assert shown.dropna().tolist() == events[2:]


def test_two_early_times_do_not_give_the_few_events_between_them(tmp_path):
    data = counted_out(dict.fromkeys(NAMES[:4], (60, 0, 40)))
    data.loc[data.status == 1, "time"] = np.tile(np.repeat([20, 35, 100], [25, 3, 32]), 4)
    shown = suppressed(cw.smr(cohort_of(data), horizon=HORIZON, times=[30, 40, HORIZON]), tmp_path)
    counts = shown.pivot(index="center", columns="time", values="observed")
    assert (counts[40] - counts[30]).isna().all()
    assert (counts[HORIZON] == 60).all()


def test_rows_read_less_rows_analysed_do_not_give_the_few_left_out(tmp_path):
    data = planted().assign(frail=lambda t: t.frail.mask(t.index < 3))
    with expecting("Dropped 3"):
        result = cw.smr(cohort_of(data, adjust="frail"), horizon=HORIZON)
    info = run_record(result.save(tmp_path, suppress=11, figures=None))["info"]
    assert info["rows"] == 1397
    assert 1400 not in info["row_counts"].values()


def test_a_term_of_many_patients_but_few_events_is_withheld(tmp_path):
    """Its standard error is about one over the root of its events."""
    data = counted_out(dict.fromkeys(NAMES[:4], (40, 0, 60)))
    data["rare"] = (data.index % 100).isin([0, *range(80, 100)]).astype(int)
    result = cw.smr(cohort_of(data, adjust="age + rare"), horizon=HORIZON)
    assert suppressed(result, tmp_path, "coefficients").term.tolist() == ["age"]


def test_a_center_of_four_has_no_case_mix_in_its_copy_and_one_of_five_has(tmp_path):
    data = counted_out({"Ashford": (2, 0, 2), "Birchwood": (2, 0, 3)} | LARGE)
    result = cw.diagnostics(cohort_of(data, adjust="age", causes=[1, 2]), horizon=HORIZON, cause=1)
    for name, expected in (("Ashford", []), ("Birchwood", ["Birchwood"])):
        folder = result.save(tmp_path / name, only=name, figures=None)
        assert read_csv(folder / "case_mix.csv").center.tolist() == expected


def test_codes_do_not_move_the_funnels_marks(tmp_path, monkeypatch):
    result = cw.smr(
        cohort_of(counted_out({name: (20 + 3 * k, 0, 30 + 9 * k) for k, name in enumerate(NAMES)})),
        horizon=HORIZON,
    )
    plots = saved_figures(monkeypatch)
    result.save(tmp_path / "out", anonymize=True, figures="svg")
    marks = np.concatenate(plots[0].marks)
    expected = result.centers.sort_values("expected")[["expected", "estimate"]]
    np.testing.assert_allclose(marks[np.argsort(marks[:, 0])], expected, rtol=1e-5)


def test_a_new_center_is_added_to_the_key_and_the_others_keep_their_codes(tmp_path):
    data, keys = planted(), []
    for rows in (data[data.center != "Juniper"], data):
        cw.smr(cohort_of(rows), horizon=HORIZON).save(tmp_path / "out", anonymize=True, figures=None)
        keys.append(read_csv(tmp_path / "out-key.csv").set_index("center").code.to_dict())
    assert keys[0].items() < keys[1].items()
    assert set(read_csv(tmp_path / "out/centers.csv").center) == set(keys[1].values())


@pytest.mark.parametrize("style", ["table", "csv", "json"])
def test_what_is_printed_without_a_folder_is_restricted(style, tmp_path):
    path = tmp_path / "patients.csv"
    counted_out({"Ashford": (4, 0, 40)} | LARGE).to_csv(path, index=False, encoding="utf-8")
    job = ("smr", path, *FLAGS, "--causes", "1,2", "--cause", 1, "--horizon", HORIZON, "--format", style)
    run = command(*job, "--anonymize", "--suppress", 11)
    assert run.exit_code == 0, run.stderr
    assert [name for name in NAMES if name in run.stdout] == []
    if style == "json":
        assert sorted(pd.DataFrame(json.loads(run.stdout)["centers"]).observed.dropna()) == [70, 90]


def test_the_few_patients_without_an_event_are_not_given_away_by_the_total(tmp_path):
    data = counted_out({"Ashford": (30, 0, 1), "Birchwood": (40, 0, 1)} | LARGE)
    shown = suppressed(cw.smr(cohort_of(data, causes=[1, 2]), horizon=HORIZON, cause=[1, 2]), tmp_path)
    assert shown.center[shown.observed.isna()].tolist() == ["Ashford", "Birchwood", "Dunmore"]


def test_another_hospital_cannot_date_a_death_from_its_expected_count(tmp_path):
    cohort = cohort_of(counted_out({"Tiny": (1, 0, 0)} | LARGE), causes=[1, 2])
    result = cw.smr(cohort, horizon=HORIZON, cause=1)
    shown = read_csv(result.save(tmp_path, only="Foxglove", figures=None) / "centers.csv").set_index("n")
    assert shown.loc[1, ["expected", "estimate", "upper", "p_value"]].isna().all()
    assert shown.expected.count() == 3


@pytest.mark.parametrize(
    ("labels", "title", "kept"),
    [
        (["Ashford", "Birchwood", "Dunmore"], "Review of ASHFORD", False),
        ([4101, 4102, 4103], "Review of provider 4101", False),
        (["A", "B", "C"], "Review of hospital B", False),
        (["A", "B", "C"], "A review of survival", True),
    ],
)
def test_a_title_is_withheld_only_if_it_names_a_center(labels, title, kept, tmp_path):
    data = counted_out(dict(zip(labels, LARGE.values(), strict=True)))
    profile = cw.profile(cohort_of(data, causes=[1, 2]), horizon=HORIZON, methods="smr", title=title)
    page = (profile.save(tmp_path / "out", anonymize=True, figures=None) / "report.html").read_text("utf-8")
    assert (title in page) == kept


def test_missing_values_by_column_do_not_give_a_small_count(tmp_path):
    data = counted_out(LARGE).sample(frac=1, random_state=0).reset_index(drop=True)
    data = data.assign(a=np.where(data.index < 25, np.nan, data.index % 7))
    data = data.assign(b=np.where(data.index < 22, np.nan, data.index % 5))
    with expecting("Dropped"):
        result = cw.smr(cohort_of(data, causes=[1, 2], adjust="a + b"), horizon=HORIZON, cause=1)
    record = json.dumps(run_record(result.save(tmp_path, suppress=11, figures=None)))
    assert '"dropped_by_column": {"a": "withheld", "b": "withheld"}' in record
