"""Measures declare themselves, and everything else obeys."""

import inspect
import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import centerwise as cw
from centerwise._measures.registry import METHODS, register
from centerwise._model.tables import UndeclaredError
from centerwise._profile.options import ProfileOptions, passed_on
from centerwise._results.base import Result
from tests.structure import toy
from tests.support import FLAGS, ROOT, cohort, command, patients

SOURCE = ROOT / "src/centerwise"
NAMES = re.compile(
    r"(?i)(?<![a-z])(smr|srr|rmst|frailty|frailties|cusum|lognormal|excess.incidence|diagnostics|bayes)(?![a-z])"
)
DATA = patients(n=900).assign(
    center=lambda d: np.array(["Elm", "Oak", "Ash", "Yew", "Fir"])[
        np.searchsorted([7, 30, 300, 600], d.id, side="right")
    ]
)


@pytest.fixture
def registered():
    register(toy.METHOD)
    yield
    del METHODS["toy"]


def test_no_file_outside_the_measures_names_one():
    allowed = (SOURCE / "_measures", SOURCE / "simulate")
    files = [path for path in SOURCE.rglob("*") if path.suffix in (".py", ".js", ".css", ".jinja", ".typ")]
    files = [
        path
        for path in files
        if path != SOURCE / "__init__.py" and not any(map(path.is_relative_to, allowed))
    ]
    assert len(files) > 80
    found = {path.relative_to(SOURCE).as_posix(): NAMES.findall(path.read_text("utf-8")) for path in files}
    assert {path: words for path, words in found.items() if words} == {}


def test_init_files_hold_no_logic():
    for path in SOURCE.glob("_*/**/__init__.py"):
        assert not re.search(r"^(def|class) ", path.read_text("utf-8"), re.MULTILINE), path


@pytest.mark.parametrize("name", [*METHODS, "profile"])
def test_signatures_and_declared_options_agree(name):
    declared = (
        [*ProfileOptions.declared(), *passed_on()] if name == "profile" else METHODS[name].options.declared()
    )
    parameters = inspect.signature(getattr(cw, name.replace("-", "_"))).parameters
    shared = [item for item in declared if item.name in parameters and item.name != "horizon"]
    assert {item.name: item.default for item in shared} == {
        item.name: parameters[item.name].default for item in shared
    }
    if name != "profile":
        assert set(parameters) - {item.name for item in declared} <= {"cohort", "progress", "adjust"}


def test_a_registered_measure_has_a_command(registered, tmp_path):
    DATA.to_csv(tmp_path / "p.csv", index=False)
    assert "A toy share." in command("--help").stdout
    assert "[default: 1.2]" in command("toy", "--help").stdout
    first = command(
        "toy", tmp_path / "p.csv", *FLAGS, "--horizon", 30, "--margin", 1.01, "--out", tmp_path / "out"
    )
    assert (first.exit_code, "A toy share of events" in first.stdout, "worse" in first.stdout) == (
        0,
        True,
        True,
    )
    assert command("toy", "--config", tmp_path / "out/run.json").stdout == first.stdout
    assert (tmp_path / "out/figures/toy_caterpillar.png").exists()


def test_a_registered_measure_joins_the_profile_with_its_small_counts_suppressed(registered, tmp_path):
    profile = cw.profile(cohort(DATA, None), horizon=30, methods=["smr", "toy"], margin=1.5)
    assert profile.results["toy"].info["margin"] == 1.5
    assert set(profile.centers.measure) == {"smr", "toy"}
    profile.save(tmp_path, suppress=11, figures=None)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert toy.TOY.question in page
    assert "flagged beyond 1.5 times" in page
    sheet = list(openpyxl.load_workbook(tmp_path / "results.xlsx")["toy"].values)
    for table in (pd.DataFrame(sheet[1:], columns=sheet[0]), pd.read_csv(tmp_path / "toy.csv")):
        shown = table.set_index("center")[["observed", "expected", "share"]].notna()
        assert shown.any(axis=1).to_dict() == {
            "Ash": True,
            "Elm": False,
            "Fir": True,
            "Oak": False,
            "Yew": True,
        }


def test_a_fact_without_a_kind_is_withheld_from_restricted_copies(tmp_path):
    result = toy.toy(cohort(DATA, None), horizon=30)
    for name, options in {"whole": {}, "suppressed": {"suppress": 11}, "coded": {"anonymize": True}}.items():
        run = json.loads(
            (result.save(tmp_path / name, figures=None, **options) / "run.json").read_text("utf-8")
        )
        assert ("events_by_center" in run["info"]) == (name == "whole")


def test_what_is_undeclared_is_refused():
    with pytest.raises(UndeclaredError, match=r"undeclared columns.*secret"):
        toy.toy(cohort(DATA, None), horizon=30, extra="secret")
    result = toy.toy(cohort(DATA, None), horizon=30)
    with pytest.raises(UndeclaredError, match="not declared the table 'secrets'"):
        Result(result._context, {"secrets": result.centers})
