"""Registry extracts: each kind gives the clean file's answer, or a refusal that names the fix."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import centerwise as cw
from tests.support import FLAGS, assert_same, cohort, command, patients

CLOSING = pd.Timestamp("2021-08-31")
DATA = patients(n=400)


def centers(data, horizon=30, **options):
    return cw.smr(cohort(data, **options), horizon=horizon).centers


def saved(data, tmp_path, name="patients.csv"):
    data.to_csv(tmp_path / name, index=False)
    return tmp_path / name


def printed(run):
    assert run.exit_code == 0, run.stderr
    return pd.read_csv(io.StringIO(run.stdout))


def with_dates(data=DATA):
    entry = pd.Timestamp("2021-01-01") + pd.to_timedelta(data.entry, unit="D")
    return data.assign(entry=entry, time=entry + pd.to_timedelta(data.time, unit="D"))


def closed():
    """Everybody without an event is followed to the closing date."""
    data = with_dates()
    alive = (data.status == 0) | (data.time > CLOSING)
    return data.assign(time=data.time.mask(alive, CLOSING), status=data.status.mask(alive, 0))


@pytest.mark.parametrize("word", ["None", "none", "NULL"])
@pytest.mark.parametrize("adjust", ["x + group", "x + C(group)"])
def test_none_is_a_level_among_words(word, adjust, tmp_path):
    assert_same(centers(saved(DATA.replace({"group": {"a": word}}), tmp_path), adjust=adjust), centers(DATA))


def test_none_is_a_status_among_words_and_missing_among_numbers(tmp_path):
    worded = DATA.assign(status=DATA.status.map({0: "None", 1: "died"}))
    assert_same(centers(saved(worded, tmp_path), causes="died"), centers(DATA))
    with pytest.warns(cw.CenterwiseWarning, match=r"Dropped 2 of 400.*x \(2\)"):
        centers(saved(DATA.assign(x=DATA.x.astype(object).mask(DATA.id < 2, "None")), tmp_path))


@pytest.mark.parametrize("placeholder", ["", "9999-12-31", "1900-01-01", "1899-12-30"])
def test_exits_that_have_not_happened_need_the_closing_date(placeholder, tmp_path):
    data = closed()
    path = saved(data.assign(time=data.time.astype(str).mask(data.status == 0, placeholder)), tmp_path)
    with pytest.raises(cw.InputError, match="--closing"):
        centers(path, entry="entry")
    run = command(
        "smr",
        path,
        *FLAGS,
        "--entry",
        "entry",
        "--adjust",
        "x + group",
        "--horizon",
        30,
        "--closing",
        "2021-08-31",
        "--format",
        "csv",
    )
    assert_same(printed(run), centers(data, entry="entry"))


def test_open_exits_are_refused_when_only_some_survivors_have_them():
    data = closed()
    with pytest.raises(cw.InputError, match="--closing"):
        centers(data.assign(time=data.time.mask((data.status == 0) & (data.id % 3 == 0))), entry="entry")


@pytest.mark.parametrize("dated", [True, False])
def test_closing_censors_later_exits_and_leaves_out_later_entries(dated):
    room = 150 - DATA.entry
    cut = DATA.assign(time=np.minimum(DATA.time, room), status=DATA.status * (DATA.time <= room))[room >= 0]
    data, closing = (with_dates(), pd.Timestamp("2021-05-31")) if dated else (DATA, 150)
    result = cw.smr(cohort(data, entry="entry", closing=closing), horizon=30)
    assert_same(result.centers, centers(cut))
    assert result.info["row_counts"] == {
        "read": 400,
        "filtered": 400 - len(cut),
        "incomplete": 0,
        "analysed": len(cut),
    }


def test_an_event_without_a_date_is_refused_under_closing():
    data = closed()
    data.loc[data.index[data.status == 1][0], "time"] = pd.NaT
    with pytest.raises(cw.InputError, match="no date for an event"):
        centers(data, entry="entry", closing=CLOSING)


@pytest.mark.parametrize("in_file", [True, False])
def test_a_blank_status_is_censoring_only_when_declared(in_file, tmp_path):
    data = DATA.assign(status=DATA.status.replace(0, np.nan))
    data = saved(data, tmp_path) if in_file else data
    with pytest.raises(cw.InputError, match='--censored ""'):
        centers(data)
    assert_same(centers(data, censored=[""]), centers(DATA))


def test_a_declared_code_is_not_a_blank():
    data = DATA.assign(status=DATA.status.replace(0, np.nan).mask(DATA.id < 4, 99))
    with pytest.warns(cw.CenterwiseWarning, match="Dropped 4 of 400"):
        assert_same(centers(data, censored="", missing_codes=[99]), centers(DATA[4:]))


def test_a_cdisc_censoring_flag_is_not_inverted():
    data = DATA.assign(CNSR=1 - DATA.status)
    with pytest.raises(cw.InputError, match="--causes 0"):
        centers(data, event="CNSR")
    assert_same(centers(data, event="CNSR", causes=0), centers(DATA))
    with pytest.warns(cw.CenterwiseWarning, match="name suggests the opposite"):
        centers(data.rename(columns={"CNSR": "alive"}), event="alive")


@pytest.mark.parametrize("causes", [None, 1])
def test_an_unknown_status_is_never_offered_as_a_cause(causes):
    with pytest.raises(cw.InputError, match="--missing-code status=99") as refusal:
        centers(DATA.assign(status=DATA.status.mask(DATA.id < 3, 99)), causes=causes)
    assert "--causes 99" not in str(refusal.value)


@pytest.mark.parametrize(("column", "code"), [("x", 99), ("x", -99), ("time", 9999)])
def test_a_code_that_stands_apart_is_named_and_can_be_declared(column, code, tmp_path):
    path = saved(DATA.assign(**{column: DATA[column].mask(DATA.id < 8, code)}), tmp_path)
    with pytest.warns(cw.CenterwiseWarning, match=f"--missing-code {column}={code}"):
        cohort(path)
    run = command(
        "smr",
        path,
        *FLAGS,
        "--adjust",
        "x + group",
        "--horizon",
        30,
        "--missing-code",
        f"{column}={code}",
        "--format",
        "csv",
    )
    assert_same(printed(run), centers(DATA[8:]))


def test_a_labelled_code_can_be_declared_by_its_label(tmp_path):
    import pyreadstat

    data = DATA.assign(x=DATA.x.mask(DATA.id < 8, 999))
    pyreadstat.write_dta(data, tmp_path / "p.dta", variable_value_labels={"x": {999: "Unknown"}})
    with pytest.warns(cw.CenterwiseWarning, match="labelled 'Unknown'.*--missing-code x=999"):
        cohort(tmp_path / "p.dta")
    with pytest.warns(cw.CenterwiseWarning, match="Dropped 8 of 400"):
        assert_same(centers(tmp_path / "p.dta", missing_codes={"x": "unknown"}), centers(DATA[8:]))


def test_a_covariate_recorded_only_after_one_outcome_is_refused():
    with pytest.raises(cw.InputError, match=r"of the \d+ censored patients.*indicator"):
        centers(DATA.assign(x=DATA.x.where(DATA.status == 1)))
    with pytest.raises(cw.InputError, match="over half of all"):
        centers(DATA.assign(center=DATA.center.where(DATA.id % 3 == 0)))


def test_a_loss_that_depends_on_the_outcome_is_said_to():
    with pytest.warns(cw.CenterwiseWarning, match="depends on the outcome: 0% of the events"):
        centers(DATA.assign(x=DATA.x.mask((DATA.status == 0) & (DATA.id % 2 == 0))))
    with pytest.warns(cw.CenterwiseWarning, match="At 2, nearly all of one outcome"):
        centers(DATA.assign(status=DATA.status.mask((DATA.status == 0) & (DATA.center == 2))))


@pytest.mark.parametrize(("lost", "said"), [(20, False), (40, True)])
def test_a_large_loss_leads_the_summary_and_the_report(lost, said, tmp_path):
    with pytest.warns(cw.CenterwiseWarning, match="Dropped"):
        rows = cohort(DATA.assign(x=DATA.x.mask(DATA.id < lost)))
    for result in (cw.smr(rows, horizon=30), cw.profile(rows, horizon=30, methods="smr")):
        page = (result.save(tmp_path, figures=None) / "report.html").read_text("utf-8")
        for text in (result.summary(), page.partition('id="centers"')[0]):
            assert ("10% of the rows (40 of 400) were left out" in text) == said
            assert ("were left out for missing values" in text) == said


@pytest.mark.parametrize(("unit", "days"), [("months", 365.25 / 12), ("Year", 365.25), ("hours", 1 / 24)])
def test_lengths_are_converted_where_they_meet_dates(unit, days, tmp_path):
    in_days = with_dates().assign(time=DATA.time)
    rows = cohort(in_days.assign(time=DATA.time / days), entry="entry", time_unit=unit)
    expected = cw.cusum(cohort(in_days, entry="entry"), horizon=30, resamples=50)
    result = cw.cusum(rows, horizon=30 / days, resamples=50)
    assert_same(result.centers, expected.centers)
    assert_same(result.path(0), expected.path(0))
    again = cw.cusum(
        in_days.assign(time=DATA.time / days), reference=result.reference.save(tmp_path / "r.json")
    )
    assert_same(again.centers, expected.centers)
    by_dates = centers(with_dates(), 30 / days, entry="entry", time_unit=unit)
    assert_same(by_dates, centers(DATA), ignore=["time", "person_time"])


def test_the_profiles_time_unit_means_the_same():
    data, options = (
        with_dates().assign(time=DATA.time / 7),
        {"horizon": 4, "methods": "cusum", "resamples": 50},
    )
    late = cw.profile(cohort(data, entry="entry"), time_unit="weeks", **options)
    assert_same(late.centers, cw.profile(cohort(data, entry="entry", time_unit="weeks"), **options).centers)
    with pytest.warns(cw.CenterwiseWarning, match="do not look like days"):
        cw.cusum(cohort(data, entry="entry"), horizon=4, resamples=50)


def test_any_word_is_a_label_until_lengths_meet_dates():
    rows = cohort(with_dates().assign(time=DATA.time), entry="entry", time_unit="visits")
    assert "up to 30 visits" in cw.smr(rows, horizon=30).summary()
    with pytest.raises(cw.InputError, match="must be hours, days, weeks, months or years"):
        cw.cusum(rows, horizon=30)


def test_months_are_not_added_to_years():
    rows = cohort(DATA.assign(entry=2010 + DATA.entry % 6), entry="entry", time_unit="months")
    with pytest.raises(cw.InputError, match="a year is too coarse"):
        cw.cusum(rows, horizon=12, step=0.1)


@pytest.mark.parametrize(("epoch", "origin"), [("r", "1970-01-01"), ("sas", "1960-01-01")])
def test_the_epoch_is_never_guessed_where_dates_are_shown(epoch, origin):
    dated = with_dates()
    dated[["entry", "time"]] -= pd.Timedelta(days=3000)
    serial = dated.assign(
        **{name: (dated[name] - pd.Timestamp(origin)).dt.days for name in ("entry", "time")}
    )
    with pytest.warns(cw.CenterwiseWarning, match="were read as dates"):
        rows = cohort(serial, entry="entry")
    assert_same(cw.smr(rows, horizon=30).centers, centers(DATA))
    with pytest.raises(cw.InputError, match="--epoch"):
        cw.cusum(rows, horizon=30)
    named, true = cohort(serial, entry="entry", epoch=epoch), cohort(dated, entry="entry")
    assert_same(*(cw.cusum(data, horizon=30, resamples=20).path(0) for data in (named, true)))


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_single_precision_times_keep_the_last_days_events(kind):
    days = [day for day in range(20, 40) if np.float32(day / 365.25).item() > day / 365.25]
    years = DATA.assign(time=(DATA.time / 365.25).astype(np.float32).astype(kind))
    for day in days:
        assert centers(years, day / 365.25).observed.tolist() == centers(DATA, day).observed.tolist()
    assert days


def test_events_that_rounding_puts_past_the_horizon_are_pointed_out():
    with pytest.warns(cw.CenterwiseWarning, match="just past the horizon"):
        centers(DATA.assign(time=(DATA.time / 7).round(5)), 5 / 7)


def test_a_time_of_day_at_entry_does_not_put_same_day_deaths_before_it():
    data = with_dates()
    timed = data.assign(entry=data.entry + pd.to_timedelta(DATA.id % 23 + 1, unit="h"))
    assert_same(centers(timed, entry="entry"), centers(DATA))


def test_two_digit_birth_years_are_placed_in_the_past(tmp_path):
    data = with_dates(DATA.assign(time=DATA.time + 1))
    data = data.assign(born=data.entry - pd.to_timedelta(12_000 + 58 * DATA.id, unit="D"))
    short = data.assign(**{name: data[name].dt.strftime("%d%b%y") for name in ("born", "entry", "time")})
    options = {"entry": "born", "start": "entry", "horizon": 35_000, "adjust": None}
    with pytest.warns(cw.CenterwiseWarning, match="two-digit years"):
        assert_same(centers(saved(short, tmp_path), **options), centers(data, **options))


def test_the_history_takes_the_same_codes_filter_and_units():
    made = cw.simulate.sun(400, centers=3)
    options = {
        "horizon": 365,
        "dependent": made.arguments["causes"][1],
        "dependent_adjust": "score",
        "max_weight": 5,
        "resamples": 20,
    }
    unknown = made.history.sample(20, random_state=0).assign(time=lambda d: d.time + 1, score=99)
    unknown = unknown.merge(made.history[["id", "time"]], how="left", indicator=True)
    unknown = unknown[unknown["_merge"] == "left_only"].drop(columns="_merge")
    kept = made.data[made.data.id % 5 > 0]
    history = made.history[made.history.id.isin(kept.id)]
    with pytest.warns(cw.CenterwiseWarning, match="can serve only a history table"):
        rows = cw.Cohort(
            made.data.assign(keep=made.data.id % 5),
            **made.arguments,
            where="keep > 0",
            missing_codes={"score": 99},
        )
    assert_same(
        cw.cusum(rows, history=pd.concat([made.history, unknown]), **options).centers,
        cw.cusum(cw.Cohort(kept, **made.arguments), history=history, **options).centers,
    )


def test_study_files_and_run_json_carry_the_new_options(tmp_path):
    data = DATA.assign(
        x=DATA.x.mask(DATA.id < 8, 99), died=DATA.status, left=1 - DATA.status, until=DATA.time
    )
    saved(data, tmp_path)
    (tmp_path / "study.toml").write_text(
        'data = "patients.csv"\ncenter = "center"\nevent = ["died", "left"]\ntime = ["time", "until"]\n'
        'adjust = "x"\nwhere = "group != \'c\'"\ntime_unit = "weeks"\nhorizon = 30\ncause = "died"\n'
        "[missing_codes]\nx = [99]\n",
        "utf-8",
    )
    first = command(
        "smr",
        "--config",
        tmp_path / "study.toml",
        "--format",
        "csv",
        "--out",
        tmp_path / "out",
        "--figures",
        "none",
    )
    assert_same(printed(first), centers(DATA[8:].query("group != 'c'"), adjust="x"))
    assert command("smr", "--config", tmp_path / "out/run.json", "--format", "csv").stdout == first.stdout
    assert (
        json.loads((tmp_path / "out/run.json").read_text("utf-8"))["info"]["excluded_rows"]
        == (DATA.group == "c").sum()
    )
