"""`centerwise check` on invented extracts in the styles of several registries."""

import shlex

import numpy as np
import pandas as pd
import pytest

from centerwise._inputs.survey import names
from tests.support import FLAGS, command, patients, shared

N = 200


def checked(folder, data, *flags):
    path = folder / "extract.csv"
    data.to_csv(path, index=False, encoding="utf-8")
    run = command("check", path, *flags)
    assert run.exit_code == 0, run.stderr
    return run.stdout


def suggestion(printed):
    return printed.splitlines()[-1]


def run_suggestion(printed, **capitals):
    """Fill in the capitals, and build the cohort that the suggested command would analyse."""
    words = [capitals.get(word, word) for word in shlex.split(suggestion(printed))]
    assert words[:2] + words[-2:] == ["centerwise", "profile", "--out", "report"]
    run = command("check", *words[2:-2])
    assert run.exit_code == 0, run.stderr
    return run.stdout


def ingredients():
    rng = np.random.default_rng(3)
    entry = pd.Series(pd.Timestamp("2018-01-01") + pd.to_timedelta(rng.integers(0, 700, N), "D"))
    days = rng.integers(1, 900, N)
    return rng, entry, days, entry + pd.to_timedelta(days, "D"), rng.integers(0, 2, N)


def marrow_registry():
    rng, entry, days, _, dead = ingredients()
    relapsed, months = rng.integers(0, 2, N), (days / 30.4).round(2)
    data = pd.DataFrame(
        {
            "pseudoid": np.arange(N) + 5000,
            "center_volume": rng.integers(1, 4, N),
            "pseudoccn": rng.integers(101, 107, N),
            "yeartx": entry.dt.year,
            "age": rng.integers(18, 75, N),
            "agegp": rng.integers(1, 5, N),
            "sex": rng.integers(1, 3, N),
            "racegp": rng.choice([1, 2, 3, 8], N),
            "cmv_status": rng.integers(0, 2, N),
            "rel": relapsed,
            "intxrel": np.where(relapsed, months / 2, months),
            "dfs": relapsed | dead,
            "agvhd": rng.integers(0, 2, N),
            "karnofsky_100d": rng.choice([70, 80, 90], N),
            "dead": dead,
            "intxsurv": months,
        }
    )
    data.loc[:2, "dead"] = 99
    data.loc[3:6, "racegp"] = 99
    return data


def test_a_marrow_registry(tmp_path):
    printed = checked(tmp_path, marrow_registry())
    assert (
        "--center pseudoccn --event dead --time intxsurv --adjust 'age + sex + C(racegp)' "
        "--missing-code dead=99 --missing-code racegp=99 --horizon TIME"
    ) in suggestion(printed)
    assert "--event rel,dead --time intxrel,intxsurv" in printed
    assert "dfs,dead" not in printed
    assert "200 read, 0 filtered out, 7 incomplete" in run_suggestion(printed, TIME="12")


def test_paired_columns_run_as_suggested(tmp_path):
    flags = "--center pseudoccn --event rel,dead --time intxrel,intxsurv --missing-code dead=99"
    data = marrow_registry()
    printed = checked(tmp_path, data.iloc[3:], *flags.split())
    assert f"rel: {data.rel.iloc[3:].sum()}, dead: " in printed


def test_an_organ_registry_with_open_exits(tmp_path):
    rng, entry, _, exit, dead = ingredients()
    data = pd.DataFrame(
        {
            "PX_ID": np.arange(N),
            "REC_CTR_TY": rng.choice(["TX1", "VA1"], N),
            "REC_CTR_CD": rng.choice(["AAAA", "BBBB", "CCCC"], N),
            "DON_DEATH_MECH": rng.integers(1, 5, N),
            "CAN_BIRTH_DT": np.where(
                np.arange(N) < 4, "1900-01-01", (entry - pd.Timedelta(18000, "D")).astype(str)
            ),
            "REC_TX_DT": entry,
            "TFL_LAFUDATE": np.where(dead, exit.astype(str), "9999-12-31"),
            "PSTATUS": dead,
            "REC_AGE_AT_TX": rng.integers(18, 75, N),
            "DON_AGE": rng.integers(18, 75, N),
            "AGE_AT_DEATH": rng.integers(18, 75, N),
            "TFL_BMI": rng.normal(27, 3, N),
        }
    )
    printed = checked(tmp_path, data)
    assert (
        "--center REC_CTR_CD --event PSTATUS --entry REC_TX_DT --time TFL_LAFUDATE --closing CLOSING_DATE "
        "--adjust 'REC_AGE_AT_TX + DON_AGE' "
    ) in suggestion(printed)
    assert "--missing-code CAN_BIRTH_DT=1900-01-01" in printed
    assert "200 analysed" in run_suggestion(printed, TIME="365", CLOSING_DATE="2023-01-01")


def test_a_dialysis_registry_with_day_numbers(tmp_path):
    rng, entry, days, _, dead = ingredients()
    first = (entry - pd.Timestamp("1960-01-01")).dt.days
    data = pd.DataFrame(
        {
            "USRDS_ID": np.arange(N),
            "PROVUSRD": rng.integers(1000, 1005, N),
            "FIRST_SE": first,
            "END_DATE": first + days,
            "DIED": dead,
            "INC_AGE": rng.integers(18, 90, N),
            "PDIS": rng.choice([250, 401, 583], N),
        }
    )
    printed = checked(tmp_path, data)
    assert "--entry FIRST_SE --time END_DATE --epoch EPOCH --adjust INC_AGE " in suggestion(printed)
    assert "C(PDIS)" in printed
    assert "200 analysed" in run_suggestion(printed, TIME="365", EPOCH="sas")
    undecided = checked(tmp_path, data.assign(DIED=data.END_DATE.where(dead == 1)))
    assert "--event COLUMN" in suggestion(undecided)
    assert "DIED seems to be the date of an event" in undecided


def test_a_cdisc_table_where_zero_is_the_event(tmp_path):
    rng, entry, days, exit, dead = ingredients()
    survival = pd.DataFrame(
        {
            "USUBJID": [f"S-{k}" for k in range(N)],
            "SITEID": rng.integers(701, 705, N),
            "PARAMCD": "OS",
            "AGE": rng.integers(40, 80, N),
            "AVAL": days,
            "STARTDT": entry,
            "ADT": exit,
            "CNSR": np.where(dead, 0, rng.integers(1, 3, N)),
            "EVNTDESC": np.where(dead, "Death", "Alive"),
        }
    )
    printed = checked(tmp_path, pd.concat([survival, survival.assign(PARAMCD="PFS")]))
    assert "--center SITEID --event CNSR --time AVAL --causes 0 --censored 1,2" in suggestion(printed)
    cohort = run_suggestion(printed, TIME=str(days.max()))
    assert "400 read, 200 filtered out, 0 incomplete, 200 analysed" in cohort
    assert f"0: {dead.sum()}, up to" in cohort


@pytest.mark.parametrize(
    ("statuses", "flags"),
    [
        (["Alive", "Dead", "Unknown"], "--causes Dead --missing-code status=Unknown"),
        (["N", "Y", "U"], "--causes Y --missing-code status=U"),
        ([1, 2, 9], "--causes EVENT_VALUES --missing-code status=9"),
        (["1", ""], "--censored ''"),
    ],
)
def test_an_unknown_status_is_never_a_cause(tmp_path, statuses, flags):
    status = np.resize(statuses[:2], 240).astype(object)
    status[:3] = statuses[-1]
    printed = checked(tmp_path, patients().assign(status=status))
    assert f"--time time {flags} --horizon" in suggestion(printed)
    assert "Patients:" in run_suggestion(printed, TIME="20", EVENT_VALUES="2")


def test_one_unreadable_column_does_not_hide_the_others(tmp_path):
    data = patients()
    data.insert(0, "visits", [[1, 2]] * len(data))
    data.to_parquet(tmp_path / "extract.parquet")
    printed = command("check", tmp_path / "extract.parquet").stdout
    assert "column 'visits' holds" in printed
    assert "--center center --event status --time time" in suggestion(printed)


def test_the_suggestion_keeps_the_reading_options(tmp_path):
    assert "--encoding latin-1" in suggestion(checked(tmp_path, patients(), "--encoding", "latin-1"))


@pytest.mark.parametrize(
    "name",
    [
        "ccn",
        "pseudoccn",
        "provnum",
        "provfs",
        "ctr_cd",
        "trr_ctr",
        "HOSPNUM",
        "centre",
        "inst",
        "site",
        "facility",
        "unit",
        "SITEID",
        "HospitalName",
        "LISTING_CTR_CODE",
    ],
)
def test_the_usual_names_of_a_center(name):
    assert names.center_rank(name) is not None
    assert not names.is_id(name)


@pytest.mark.parametrize("name", ["tumor_site", "hospital_days", "clinical_stage", "hospital_death", "AVALU"])
def test_names_that_only_resemble_a_center(name):
    assert names.center_rank(name) is None


@pytest.mark.parametrize("name", ["age_at_death", "bmi_6m", "post_tx_diabetes", "stage_date", "ecog_last"])
def test_later_measurements_are_not_known_at_entry(name):
    assert not names.is_known_at_entry(name)


def test_a_clean_cohort_has_no_problems(tmp_path):
    printed = checked(tmp_path, patients(), *FLAGS, "--adjust", "x + group")
    assert "240 read, 0 filtered out, 0 incomplete, 240 analysed" in printed
    assert "No problems found" in printed


@pytest.mark.parametrize(
    ("change", "adjust", "expected"),
    [
        ({"x": lambda d: d.x.mask(d.id < 24)}, "x", "24 of 240 rows (10.0%) would be dropped"),
        ({"x": lambda d: d.x.mask(d.id < 5, 999)}, "x", "gave 1 warning"),
        ({"race": lambda d: d.id % 5 + 1}, "race", "write C(race)"),
        ({"agvhd": lambda d: d.id % 2}, "agvhd", "agvhd may be known only after entry"),
    ],
)
def test_a_doubtful_cohort_is_not_called_clean(tmp_path, change, adjust, expected):
    printed = checked(tmp_path, patients().assign(**change), *FLAGS, "--adjust", adjust)
    assert expected in printed
    assert "No problems found" not in printed


@pytest.mark.parametrize("name", ["bladder", "ist", "kidneytx", "lung", "medpar", "pbcseq", "surgery"])
def test_public_data_have_no_suspect_values(name):
    run = command("check", shared(f"data/{name}.csv"))
    assert run.exit_code == 0
    assert "--missing-code" not in run.stdout
    assert "--closing" not in run.stdout
