import io
import json
import shlex
import subprocess
import sys

import pandas as pd
import pytest

import centerwise as cw
from centerwise._cli.simulated import DESIGNS
from tests.support import FLAGS, R_COHORT, ROOT, assert_same, cohort, command, patients, shared


@pytest.fixture
def job(tmp_path):
    patients().to_csv(tmp_path / "patients.csv", index=False)
    return (tmp_path / "patients.csv", *FLAGS, "--adjust", "x + group", "--horizon", 30)


def test_the_stroke_trial_prints_every_hospital():
    roles = (
        "--center",
        "HOSPNUM",
        "--time",
        "TD",
        "--event",
        "DIED",
        "--adjust",
        "AGE + SEX + RSBP + RCONSC + STYPE",
    )
    run = command("srr", shared("data/ist.csv"), *roles, "--horizon", 180)
    rows = run.stdout.split("\n\n")[0].splitlines()[2:]
    assert (run.exit_code, len(rows)) == (0, 466)
    assert " ".join(rows[1].split()) == "2 292 48 0.721 0.101 0.538 0.949 0.0181 better 1.000"
    assert "Dropped 2 of 19,435 rows" in run.stderr


def test_csv_and_json_hold_the_librarys_numbers(job):
    expected = cw.smr(cohort(patients()), horizon=30, test="exact", times=[10, 30]).centers
    options = (*job, "--test", "exact", "--times", "10,30", "--format")
    assert_same(pd.read_csv(io.StringIO(command("smr", *options, "csv").stdout)), expected)
    printed = json.loads(command("smr", *options, "json").stdout)
    assert_same(pd.DataFrame(printed["centers"]), expected)
    assert (set(printed), printed["info"]["test"]) == ({"centers", "coefficients", "info"}, "exact")


def test_run_json_repeats_the_run(job, tmp_path):
    first = command("srr", *job, "--variance", "fixed", "--out", tmp_path / "out")
    assert len(json.loads((tmp_path / "out/run.json").read_text("utf-8"))["input"]["sha256"]) == 64
    assert command("srr", "--config", tmp_path / "out/run.json").stdout == first.stdout


def test_a_study_file_of_format_1_opens_and_flags_override_it():
    run = command("srr", "--config", ROOT / "tests/stored/study-1.toml", "--level", 0.9, "--format", "csv")
    expected = cw.srr(
        cohort(R_COHORT, "x + g"), horizon=15, times=[5, 15], variance="fixed", min_size=5, level=0.9
    )
    assert_same(pd.read_csv(io.StringIO(run.stdout)), expected.centers)


@pytest.mark.parametrize(
    ("text", "message"),
    [("horizn = 3", "Did you mean 'horizon'"), ("test = 3", "not a valid value"), ("[", "Cannot read"),
     ("format_version = 3", "format version 3"), ("stage2 = 'x.__class__'", "A formula allows")],
)  # fmt: skip
def test_a_bad_study_file_exits_2(job, tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text, "utf-8")
    run = command("smr", *job, "--config", tmp_path / "study.toml")
    assert (run.exit_code, run.stdout) == (2, "")
    assert message in run.stderr


def test_bad_input_exits_2_with_one_message(job):
    for words, message in (((*job, "--time", "tme"), "Did you mean 'time'"), (job[:1], "Missing --center")):
        run = command("smr", *words)
        assert (run.exit_code, run.stdout, len(run.stderr.splitlines())) == (2, "", 1)
        assert message in run.stderr


def test_labels_cannot_steer_the_terminal(job):
    data = patients()
    data.assign(center=data.center.map(dict(enumerate(["[red]a", "\x1b[2Jb", "c", "d"])))).to_csv(job[0])
    printed = command("smr", *job).stdout
    assert "[red]a" in printed
    assert "\\x1b[2Jb" in printed


@pytest.mark.parametrize("design", DESIGNS)
def test_simulated_files_can_be_analysed(design, tmp_path):
    small = ("--patients", 2000, "--centers=10") if design == "registry" else ()
    run = command("simulate", design, *small, "--out", tmp_path / "made.csv")
    assert run.exit_code == 0
    flags = shlex.split(run.stderr.splitlines()[-1])
    assert command("check", tmp_path / "made.csv", *flags).exit_code == 0
    centers = pd.read_csv(tmp_path / "made.csv")[flags[flags.index("--center") + 1]]
    assert set(centers) == set(pd.read_csv(tmp_path / "made_truth.csv").center)


def test_help_imports_nothing_heavy():
    code = (
        "import sys, centerwise._cli.main; print({'numpy', 'pandas', 'numba', 'polars'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], encoding="utf-8").strip() == "set()"
