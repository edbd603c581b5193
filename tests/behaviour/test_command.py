"""What scripts rely on: which option wins, the exit status, and which stream gets what."""

import io
import json

import pandas as pd
import pytest

import centerwise as cw
from tests.behaviour.planted import HIGH, HORIZON, LOW, cohort_of, planted
from tests.behaviour.reading import contents, read_csv, run_record
from tests.support import FLAGS, assert_same, command

STUDY = """
data = "patients.csv"
center = "center"
time = "time"
event = "status"
adjust = "frail"
horizon = 60
level = 0.8

[smr]
level = 0.9
test = "exact"

[srr]
horizon = 30
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    planted().to_csv(folder / "patients.csv", index=False, encoding="utf-8")
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    return folder / "study.toml"


def printed(*words):
    run = command(*words, "--format", "csv")
    assert run.exit_code == 0, run.stderr
    return pd.read_csv(io.StringIO(run.stdout))


@pytest.mark.parametrize(
    ("flags", "changed"),
    [
        ([], {}),
        (["--horizon", 120], {"horizon": 120}),
        (["--level", 0.99], {"level": 0.99}),
        (["--level", 0.95, "--test", "midp"], {"level": 0.95, "test": "midp"}),
    ],
    ids=["no flag", "over the top keys", "over the table", "flags that repeat the defaults"],
)
def test_flags_beat_the_commands_table_which_beats_the_top_keys(study, flags, changed):
    options = {"horizon": 60, "level": 0.9, "test": "exact"} | changed
    expected = cw.smr(cohort_of(planted(), adjust="frail"), **options)
    assert_same(printed("smr", "--config", study, *flags), expected.centers)


def test_a_flag_of_zero_beats_the_study_file(study, tmp_path):
    seeded = study.with_name("seeded.toml")
    seeded.write_text("seed = 7\n" + STUDY, encoding="utf-8")
    flags = ("--ranks", "--resamples", 5, "--seed", 0, "--figures", "none")
    assert command("srr", "--config", seeded, *flags, "--out", tmp_path).exit_code == 0
    assert run_record(tmp_path)["options"]["seed"] == 0


def test_a_run_repeats_from_its_record_unless_a_flag_says_otherwise(study, tmp_path):
    first = printed("smr", "--config", study, "--out", tmp_path, "--figures", "none")
    assert_same(read_csv(tmp_path / "centers.csv"), first)
    assert_same(printed("smr", "--config", tmp_path / "run.json"), first)
    wider = printed("smr", "--config", tmp_path / "run.json", "--level", 0.99)
    assert (wider.upper > first.upper).all()


@pytest.mark.parametrize("name", ["smr", "srr", "rmst"])
def test_the_favorable_flag_reaches_the_measure(study, name):
    job = (study.with_name("patients.csv"), *FLAGS, "--horizon", HORIZON)
    flags = printed(name, *job, "--favorable", 1).set_index("center").flag
    assert flags[HIGH + LOW].tolist() == ["better", "better", "worse"]


def test_rank_intervals_follow_the_level_and_the_seed(study):
    flags = ("--ranks", "--resamples", 50, "--seed", 3, "--format", "json")
    ranks = pd.DataFrame(json.loads(command("srr", "--config", study, *flags).stdout)["ranks"])
    fit = cw.srr(cohort_of(planted(), adjust="frail"), horizon=30)
    assert_same(ranks, fit.ranks(50, level=0.8, seed=3))


@pytest.mark.parametrize("name", ["smr", "srr", "diagnostics", "compare"])
def test_a_failed_fit_exits_1_and_writes_nothing(study, name, tmp_path, monkeypatch):
    monkeypatch.setattr("centerwise._cox.newton._MAX_ITERATIONS", 0)
    run = command(name, "--config", study, "--out", tmp_path, "--figures", "none")
    assert (run.exit_code, run.stdout, contents(tmp_path)) == (1, "", {})
    assert "did not converge" in run.stderr


def test_an_interrupted_run_exits_130_and_keeps_earlier_results(study, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    job = ("smr", "--config", study, "--out", tmp_path, "--figures", "none")
    assert command(*job).exit_code == 0
    before = contents(tmp_path)
    monkeypatch.setattr("centerwise._cox.newton.evaluate", interrupt)
    assert command(*job, "--horizon", 100).exit_code == 130
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("flag", "value"), [("--center", "clinic"), ("--only", "Nowhere"), ("--level", 95)])
def test_bad_input_exits_2_and_is_named_on_standard_error(study, flag, value):
    run = command("smr", "--config", study, flag, value)
    assert (run.exit_code, run.stdout) == (2, "")
    assert str(value) in run.stderr
