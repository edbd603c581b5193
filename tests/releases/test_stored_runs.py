"""What a release wrote must repeat with the same numbers in every later one."""

import json

import pandas as pd
import pytest

import centerwise as cw
from tests.support import ROOT, assert_same, command

STORED = ROOT / "tests/stored"
RUNS = sorted(path.parent.relative_to(STORED).as_posix() for path in STORED.glob("run-*/*/run.json"))


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_repeats_with_the_same_tables(name, tmp_path, monkeypatch):
    folder = STORED / name
    monkeypatch.chdir(folder.parent)
    called = json.loads((folder / "run.json").read_text("utf-8"))["command"]
    run = command(called, "--config", folder / "run.json", "--out", tmp_path, "--figures", "none")
    assert run.exit_code == 0, run.stderr
    tables = sorted(folder.glob("*.csv"))
    assert tables
    for path in tables:
        stored, now = pd.read_csv(path), pd.read_csv(tmp_path / path.name)
        # Notes may be reworded, and columns added. Frailty optima are found to about 1e-6.
        assert_same(now[stored.columns], stored, rtol=1e-5, atol=1e-7, ignore=["note"])


def test_a_stored_reference_draws_the_same_charts():
    folder = STORED / "run-1"
    result = cw.cusum(
        folder / "patients.csv", history=folder / "history.csv", reference=folder / "cusum/reference.json"
    )
    charts = pd.concat(
        result.path(center).iloc[::30].assign(center=center) for center in result.centers.center
    )
    stored = pd.read_csv(folder / "cusum-charts.csv", parse_dates=["time"])
    assert_same(charts[stored.columns], stored, ignore=[])
    centers = pd.read_csv(folder / "cusum/centers.csv", parse_dates=["signal_worse", "signal_better"])
    assert_same(result.centers[centers.columns], centers, ignore=["note"])


@pytest.mark.parametrize("called", ["smr", "risk"])
def test_a_study_file_of_format_2_gives_the_stored_groups(called, tmp_path):
    run = command(called, "--config", STORED / "study-2.toml", "--out", tmp_path, "--figures", "none")
    assert run.exit_code == 0, run.stderr
    stored = pd.read_csv(STORED / "run-2" / called / "groups.csv")
    assert_same(pd.read_csv(tmp_path / "groups.csv")[stored.columns], stored, ignore=["note"])
