"""A command and its Python call write the same folder."""

import json

import pandas as pd
import pytest

import centerwise as cw
from centerwise._measures.registry import METHODS
from tests.support import FLAGS, assert_same, cohort, command, expecting, patients

COHORT = (*FLAGS, "--adjust", "x + group", "--causes", "1,2", "--favorable", "2", "--entry", "entry")
WITH_OPTIONS = {
    "smr --test exact --times 10,30 --null theoretical --multiplicity fdr": lambda c: cw.smr(
        c, horizon=30, test="exact", times=[10, 30]
    ).reflag("theoretical", "fdr"),
    "smr --bayes screening": lambda c: cw.smr(c, horizon=30).bayes("screening"),
    "rmst --center-weights size --level 0.9": lambda c: cw.rmst(
        c, horizon=30, center_weights="size", level=0.9
    ),
    "frailty --excess-incidence --center-weights size --times 10,30": lambda c: cw.frailty(
        c, horizon=30
    ).excess_incidence([10, 30], center_weights="size"),
}


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    patients(n=600, centers=6, causes=2).to_csv("patients.csv", index=False)
    return cohort("patients.csv", causes=["1", "2"], favorable=["2"], entry="entry")


def run(*words):
    done = command(*words, "patients.csv", *COHORT, "--horizon", 30, "--figures", "none", "--out", "command")
    assert done.exit_code == 0, done.stderr


def contents(folder):
    files = {
        path.name: path.read_text("utf-8")
        for path in folder.iterdir()
        if path.suffix in (".csv", ".html", ".json")
    }
    # The workbook's bytes hold the time at which it was written.
    sheets = pd.read_excel(folder / "results.xlsx", sheet_name=None)
    files["results.xlsx"] = {name: sheet.to_csv() for name, sheet in sheets.items()}
    return files | {"run.json": json.loads(files["run.json"])}


def assert_same_folders(left, right):
    left, right = contents(left), contents(right)
    assert left["run.json"] == right["run.json"]
    assert [name for name in left | right if left.get(name) != right.get(name)] == []


@pytest.mark.parametrize("name", [*METHODS, "profile"])
def test_defaults(name, data, tmp_path):
    run(name)
    with expecting("The model predicts more than the horizon"):
        getattr(cw, name.replace("-", "_"))(data, horizon=30).save("python", figures=None)
    assert_same_folders(tmp_path / "command", tmp_path / "python")


@pytest.mark.parametrize("words", WITH_OPTIONS)
def test_options(words, data, tmp_path):
    run(*words.split())
    WITH_OPTIONS[words](data).save("python", figures=None)
    assert_same_folders(tmp_path / "command", tmp_path / "python")


def test_restricted_copies(data, tmp_path):
    run("profile", "--methods", "smr", "--suppress", 11, "--anonymize", "--key", "key.csv", "--bom")
    result = cw.profile(data, horizon=30, methods=["smr"])
    result.save("python", figures=None, suppress=11, anonymize=True, key="key.csv", bom=True)
    assert_same_folders(tmp_path / "command", tmp_path / "python")


def test_resampled_tables(data):
    run("srr", "--ranks", "--reliability", "--resamples", 50, "--seed", 3)
    result = cw.srr(data, horizon=30)
    assert_same(pd.read_csv("command/ranks.csv"), result.ranks(50, seed=3))
    assert_same(pd.read_csv("command/reliability.csv"), result.reliability(50, seed=3).centers)
