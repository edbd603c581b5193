import gc
import io
import json

import openpyxl
import pandas as pd
import pytest

import centerwise as cw
from centerwise._cox import newton
from centerwise._measures.shared import riskmodel
from centerwise._profile.job import without_results
from centerwise._results.base import Result
from tests.behaviour.reading import contents
from tests.support import FLAGS, HOSTILE, assert_same, cohort, command, expecting, patients

QUIET = "The model predicts more than the horizon"


def test_each_cause_gets_each_method_with_its_own_numbers(monkeypatch):
    fits = []
    monkeypatch.setattr(riskmodel, "fit_cox", lambda *a, **k: fits.append(1) or newton.fit_cox(*a, **k))
    data = cohort(patients(n=600, centers=6, causes=2), causes=[1, 2], favorable=[2], entry="entry")
    with expecting(QUIET):
        profile = cw.profile(data, horizon=30, dependent=2, resamples=40)
    assert len(fits) == 3  # all that need it share one for each cause, and loss to follow-up has its own
    frailties = {f"{d}_{m}" for d in ("lognormal", "gamma") for m in ("frailty", "excess_incidence")}
    assert set(profile.centers.measure) == {"smr", "risk", "srr", "rmst", "cusum", *frailties}
    assert (len(profile.centers), profile.skipped) == (9 * 2 * 6, {})
    alone = cw.srr(data, horizon=30, cause=2).centers.drop(columns=["time", "coverage"])
    assert_same(profile.centers.query("measure == 'srr' and cause == '2'")[alone.columns], alone)
    assert [profile.results[f"cusum_{k}"].info["dependent"] for k in (1, 2)] == [[2], None]
    assert profile.plot("smr_1").has_data()


def test_a_method_that_cannot_run_says_why_and_the_others_go_on(tmp_path):
    data = patients(n=60, causes=3)
    with pytest.warns(cw.CenterwiseWarning) as caught:
        profile = cw.profile(cohort(data, None, causes=[1, 2, 3]), horizon=30, null="empirical")
    assert any("keeps the theoretical null" in str(warning.message) for warning in caught)
    assert set(profile.skipped) == {"Gamma frailty", "CUSUM", "RMST for 1", "RMST for 2", "RMST for 3"}
    page = (profile.save(tmp_path, figures=None) / "report.html").read_text("utf-8")
    assert all(words in page for words in ("one or two causes", "each patient entered", "No center has 25"))
    assert "smr" in set(profile.centers.measure)


@pytest.mark.parametrize(
    "options",
    [{"horizon": 999}, {"null": "x"}, {"methods": "x"}, {"ratio": 0}, {"only": "x"}, {"suppress": 0}],
)
def test_a_bad_option_is_refused_at_once(options):
    with pytest.raises(cw.InputError):
        cw.profile(cohort(patients()), **{"horizon": 30} | options)


def test_the_demo_shows_all_five_methods_and_finds_the_planted_programs(tmp_path):
    run = command("demo", "--out", tmp_path, "--figures", "none")
    assert "simulated" in run.stderr
    assert all(name in run.stdout for name in ("SMR", "SRR", "RMST", "lognormal", "gamma", "CUSUM"))
    flags = pd.read_csv(tmp_path / "centers.csv").query("cause == 'died'").groupby("center").flag.unique()
    names = cw.simulate.waiting_list().truth.center
    assert [flags[names[j]].tolist() for j in range(3)] == [["worse"], ["worse"], ["better"]]


def test_the_folder_and_hostile_labels_in_the_workbook(tmp_path):
    data = patients(n=400, centers=len(HOSTILE))
    result = cw.smr(cohort(data.assign(center=[HOSTILE[j] for j in data.center])), horizon=30)
    result.save(tmp_path)
    starts = {"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}
    assert all((tmp_path / f"figures/smr_funnel.{k}").read_bytes().startswith(v) for k, v in starts.items())
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    assert book.sheetnames == ["centers", "coefficients"]
    sheet = book["centers"]
    assert {(cell.value, cell.data_type) for cell in sheet["A"][1:]} == {(label, "s") for label in HOSTILE}
    assert not any(cell.hyperlink for cell in sheet["A"])
    assert (sheet.freeze_panes, sheet["A1"].font.bold, sheet["D2"].number_format) == ("B2", True, "0.000")
    assert [cell.value for cell in sheet["D"][1:]] == pytest.approx(result.centers.estimate.tolist())


@pytest.mark.parametrize(
    "words",
    [
        ("profile", "--entry", "entry", "--multiplicity", "fdr", "--resamples", 30, "--time-unit", "days"),
        ("smr", "--bayes", "1.1:0.6,2:0.1", "--reliability", "--resamples", 20, "--seed", 4),
        ("smr", "--bayes", "interval", "--times", "10,30", "--suppress", 11),
        ("rmst", "--ranks", "--resamples", 20, "--multiplicity", "bonferroni"),
        ("frailty", "--excess-incidence", "--distribution", "gamma"),
        ("cusum", "--entry", "entry", "--resamples", 30),
        ("compare", "--resamples", 20),
        ("diagnostics",),
    ],
)
def test_run_json_repeats_every_command(tmp_path, words):
    patients().to_csv(tmp_path / "p.csv", index=False)
    job = (tmp_path / "p.csv", *FLAGS, "--adjust", "x + group", "--horizon", 30)
    first = command(*words, *job, "--out", tmp_path / "out", "--figures", "svg", "--format", "json")
    record = json.loads((tmp_path / "out/run.json").read_text("utf-8"))
    again = command(record["command"], "--config", tmp_path / "out/run.json", "--format", "json")
    first, again = (
        {k: v for k, v in json.loads(run.stdout).items() if k != "info"} for run in (first, again)
    )
    assert first == again
    assert {f"{name}.csv" for name in first} | {"report.html", "results.xlsx"} <= set(record["files"])
    assert ("reference.json" in record["files"]) == (words[0] == "cusum")
    table = command(*words, *job)
    assert (table.exit_code, "patients" in table.stdout) == (0, True)
    assert len(pd.read_csv(io.StringIO(command(*words, *job, "--format", "csv").stdout))) == len(
        first["centers"]
    )


def test_saving_clears_our_stale_files_and_nothing_else(tmp_path):
    data = cohort(patients(), entry="entry")
    cw.cusum(data, horizon=30, limit=3).save(tmp_path, figures="svg")
    (tmp_path / "mine.csv").write_text("kept", "utf-8")
    cw.smr(data, horizon=30).save(tmp_path, figures=None)
    left = {path.name for path in tmp_path.rglob("*.*")} - {"report.html", "results.xlsx", "run.json"}
    assert left == {"centers.csv", "coefficients.csv", "mine.csv", "reference.json"}


def test_the_input_is_never_overwritten(tmp_path):
    patients().to_csv(tmp_path / "centers.csv", index=False)
    with pytest.raises(cw.InputError, match="overwrite the input"):
        cw.smr(cohort(tmp_path / "centers.csv"), horizon=30).save(tmp_path)
    assert len(pd.read_csv(tmp_path / "centers.csv")) == 240


def test_a_profile_without_results_frees_them_and_writes_the_same_files(tmp_path):
    data = cohort(patients(n=600, centers=6), entry="entry")
    options = {"horizon": 30, "methods": ["smr", "risk", "cusum", "lognormal"], "resamples": 40}

    def alive():
        gc.collect()
        return sum(issubclass(type(item), Result) for item in gc.get_objects())

    before = alive()
    with without_results():
        lean = cw.profile(data, **options)
    assert (lean.results, alive()) == ({}, before + 1)
    files = contents(lean.save(tmp_path / "lean", figures="svg"))
    assert files == contents(cw.profile(data, **options).save(tmp_path / "whole", figures="svg")) | {
        "results.xlsx": files["results.xlsx"]  # it holds the time of writing
    }
