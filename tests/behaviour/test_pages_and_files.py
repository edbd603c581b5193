"""A center's page, the grades, and the files and printed tables, read against the numbers behind them."""

import json
import re

import pytest

import centerwise as cw
from tests.behaviour.planted import HIGH, HORIZON, LOW, NAMES, cohort_of, counted_out, planted
from tests.behaviour.reading import numbers, read_csv, report_text, sheets
from tests.support import FLAGS, command, expecting

ALIKE = dict.fromkeys(NAMES[2:], (50, 0, 150))


def profile_of(counts, **options):
    return cw.profile(cohort_of(counted_out(counts)), horizon=HORIZON, methods="smr", **options)


def embedded(folder):
    """What the report's script draws from."""
    html = (folder / "report.html").read_text(encoding="utf-8")
    return json.loads(html.split('type="application/json">')[1].split("</script>")[0])


def opening(folder, name):
    data = embedded(folder)
    return json.dumps(data["pages"][data["centers"].index(name)]["opening"])


@pytest.fixture(scope="module")
def graded(tmp_path_factory):
    """Ashford is far out, and Birchwood only just."""
    profile = profile_of({"Ashford": (100, 0, 100), "Birchwood": (72, 0, 128)} | ALIKE)
    grades = profile.verdicts.set_index("center").grade
    assert grades[grades != "none"].to_dict() == {"Ashford": "alarm", "Birchwood": "alert"}
    return profile.save(tmp_path_factory.mktemp("graded"), figures=None)


def test_a_page_gives_the_centers_own_grade(graded):
    for name, grade in (("Ashford", "alarm"), ("Birchwood", "alert")):
        assert set(re.findall("alarm|alert", opening(graded, name))) == {grade}


def test_the_filter_for_alarms_or_alerts_has_both(graded):
    data = embedded(graded)
    chosen = {item["key"]: [data["centers"][j] for j in item["rows"]] for item in data["table"]["filters"]}
    assert chosen["named-worse"] == ["Ashford"]
    assert chosen["worse"] == ["Ashford", "Birchwood"]


def test_a_page_gives_the_first_and_last_months_of_entry(graded):
    assert re.search(r"January 2019\D+(November|December) 2020", opening(graded, "Dunmore"))


def test_p_values_that_allow_for_many_centers_are_not_adjusted_again():
    verdicts = profile_of({"Ashford": (72, 0, 128)} | ALIKE, multiplicity="fdr").verdicts.set_index("center")
    assert 0.01 < verdicts.p_value["Ashford"] < 0.05
    assert verdicts.grade["Ashford"] == "alarm"


@pytest.mark.parametrize(("alerts", "by_chance"), [(1, True), (4, False)])
def test_alerts_are_put_down_to_chance_only_when_they_are_few(alerts, by_chance):
    counts = [(64, 0, 136), (36, 0, 164)] * 2
    profile = profile_of({f"Ward {k}": counts[k] for k in range(alerts)} | ALIKE)
    assert profile.verdicts.grade[profile.verdicts.grade != "none"].tolist() == ["alert"] * alerts
    assert ("no more than chance" in profile.summary()) == by_chance
    assert ("is more than chance" in profile.summary()) != by_chance


def test_centers_that_stand_out_but_get_no_card_are_counted(tmp_path):
    profile = cw.profile(cohort_of(planted()), horizon=HORIZON, methods="smr")
    assert not re.search(r"and \S+ more$", profile.summary(), re.MULTILINE)
    text = report_text(profile.save(tmp_path, suppress=9999, figures=None), "summary")
    assert [numbers(line) for line in text.splitlines() if "The table has" in line] == [[2], [1]]


def test_the_profiles_level_reaches_its_measures():
    cohort = cohort_of(planted())
    profile = cw.profile(cohort, horizon=HORIZON, methods="smr", level=0.8)
    alone = cw.smr(cohort, horizon=HORIZON, level=0.8)
    assert profile.centers.upper.tolist() == pytest.approx(alone.centers.upper.tolist())


@pytest.mark.parametrize("favorable", [None, 1])
def test_a_signal_says_which_way_the_events_ran_whether_or_not_they_are_welcome(favorable):
    cohort = cohort_of(planted(), adjust="frail", favorable=favorable)
    summary = cw.profile(cohort, horizon=HORIZON, methods=["smr", "cusum"], resamples=50).summary()
    said = dict(re.findall(rf"({'|'.join(NAMES)}).*?running (high|low)", summary, re.DOTALL))
    assert said == dict.fromkeys(HIGH, "high") | dict.fromkeys(LOW, "low")


def test_the_rows_left_out_add_up(tmp_path):
    data = planted().assign(frail=lambda t: t.frail.mask(t.index < 14))
    with expecting("Dropped 14"):
        result = cw.smr(cohort_of(data, adjust="frail", where="center != 'Juniper'"), horizon=HORIZON)
    lines = report_text(result.save(tmp_path, figures=None), "exclusions").splitlines()
    assert numbers(next(line for line in lines if "Rows read" in line)) == [1400, 140, 14, 1246]


def test_a_count_of_zero_is_not_an_empty_cell_in_the_workbook(tmp_path):
    result = cw.smr(cohort_of(counted_out({"Ashford": (0, 0, 40)} | ALIKE)), horizon=HORIZON)
    assert sheets(result.save(tmp_path, figures=None))["centers"].observed.tolist() == [0] + [50] * len(ALIKE)


def test_centers_copies_stay_apart_where_file_names_ignore_case(tmp_path):
    data = counted_out({"St Mary": (20, 0, 30), "ST/MARY": (25, 0, 30)})
    cw.smr(cohort_of(data), horizon=HORIZON).save(tmp_path / "out", each_center=True, figures=None)
    assert len({path.name.casefold() for path in (tmp_path / "out-centers").glob("*.html")}) == 2


def test_one_centers_copy_comes_with_its_own_patients_only(tmp_path, monkeypatch):
    data = planted()
    result = cw.smr(cohort_of(data), horizon=HORIZON)
    monkeypatch.setattr(type(result), "patients", lambda self: data, raising=False)
    result.save(tmp_path / "out", only="Dunmore", patient_lists=True, figures=None)
    (path,) = (tmp_path / "out-patients").glob("*.csv")
    assert set(read_csv(path).center) == {"Dunmore"}


def test_an_input_named_like_an_earlier_runs_table_is_not_cleared_away(tmp_path):
    cw.diagnostics(cohort_of(planted(), adjust="frail"), horizon=HORIZON).save(tmp_path, figures=None)
    path = tmp_path / "case_mix.csv"
    planted().to_csv(path, index=False, encoding="utf-8")
    cw.smr(cohort_of(path), horizon=HORIZON).save(tmp_path, figures=None)
    assert not (tmp_path / "calibration.csv").exists()
    assert len(read_csv(path)) == 1400


def test_a_printed_p_value_is_not_said_to_be_smaller_than_it_is(tmp_path):
    data, path = counted_out({"Ashford": (78, 0, 122)} | ALIKE), tmp_path / "patients.csv"
    data.to_csv(path, index=False, encoding="utf-8")
    p_value = cw.smr(cohort_of(data), horizon=HORIZON).centers.p_value[0]
    assert 1e-4 < p_value < 1e-3
    lines = command("smr", path, *FLAGS, "--horizon", HORIZON).stdout.splitlines()
    assert f" {p_value:.4f} " in next(line for line in lines if line.startswith("Ashford"))
