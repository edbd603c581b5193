"""No restricted copy gives away a name, a small count or a patient, by any route."""

import errno
import io
import json
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import centerwise as cw
from tests.behaviour.planted import HORIZON, NAMES, cohort_of, counted_out
from tests.behaviour.reading import (
    contents,
    files_holding,
    read_csv,
    report_text,
    run_record,
    saved_figures,
    tables,
    texts,
)
from tests.support import FLAGS, command, expecting

# Cause 1 is rare at the first two centers, and cause 2 is common everywhere.
COUNTS = {
    "Ashford": (7, 45, 40),
    "Birchwood": (9, 30, 50),
    "Cedarhill": (30, 60, 40),
    "Dunmore": (60, 25, 50),
    "Elmstead": (45, 70, 60),
    "Foxglove": (80, 40, 45),
}
HIDDEN = ["Ashford", "Birchwood"]


def two_causes(**more):
    """`hospital` copies the center's name, and `unit` tells centers apart without it."""
    data = counted_out(COUNTS)
    data = data.assign(hospital=data.center, unit="u" + data.center.map(NAMES.index).astype(str))
    return cohort_of(data, **{"adjust": "age", "causes": [1, 2]} | more)


# Terms of a model


@pytest.mark.parametrize("stage2", ["C(center)", "hospital", "unit"])
def test_second_stage_terms_by_center_do_not_give_hidden_counts(stage2, tmp_path):
    """A term's variance is about 1/events at its center plus 1/events at the reference center."""
    result = cw.smr(two_causes(), horizon=HORIZON, cause=1, stage2=stage2)
    terms = result.coefficients.query("stage == 2")
    assert len(terms) == len(COUNTS) - 1
    secrets = terms[["estimate", "se", "lower", "upper"]].to_numpy().ravel()
    for name, table in tables(result.save(tmp_path, suppress=11, figures=None)).items():
        shown = table.select_dtypes("number").to_numpy(dtype=float).ravel()
        assert not np.isclose(shown[:, None], secrets, rtol=1e-9).any(), name
    rows = report_text(tmp_path, "methods").splitlines()
    assert [row for row in rows for term in terms.term if re.match(rf"{re.escape(term)} \d", row)] == []


def test_ordinary_terms_survive_suppression(tmp_path):
    result = cw.smr(two_causes(), horizon=HORIZON, cause=1)
    saved = read_csv(result.save(tmp_path, suppress=11, figures=None) / "coefficients.csv")
    np.testing.assert_allclose(saved[["estimate", "se"]], result.coefficients[["estimate", "se"]])


# Causes that are fitted together


@pytest.mark.parametrize("distribution", ["lognormal", "gamma"])
def test_a_centers_joint_results_are_hidden_together(distribution, tmp_path):
    fit = cw.frailty(two_causes(), horizon=HORIZON, distribution=distribution)
    for k, result in enumerate((fit, fit.excess_incidence())):
        saved = tables(result.save(tmp_path / str(k), suppress=11, figures=None))
        for name in ("centers.csv", "results.xlsx, centers"):
            figures = saved[name].set_index("center").filter(regex="^(estimate|se|lower|upper|p_value|incid)")
            assert figures.loc[HIDDEN].isna().all().all(), name
            assert figures.drop(HIDDEN).estimate.notna().all()


def test_a_profile_hides_joint_results_together(tmp_path):
    profile = cw.profile(two_causes(), horizon=HORIZON, methods=["smr", "gamma"], suppress=11)
    saved = tables(profile.save(tmp_path, figures=None))
    for table in (profile.centers, saved["centers.csv"], saved["gamma.csv"], saved["gamma_excess.csv"]):
        joint = table[table.measure != "smr"] if "measure" in table else table
        assert set(joint.center[joint.estimate.notna()]) == set(COUNTS) - set(HIDDEN)


# Names in places other than the column of centers

ELSEWHERE = {
    "terms by center": ({}, {"stage2": "C(center, ref='Dunmore')"}),
    "terms of a copy": ({}, {"stage2": "hospital"}),
    "a copy's reference level": ({}, {"stage2": "C(hospital, ref='Dunmore')"}),
    "dropped terms of a copy": ({"adjust": "age + hospital"}, {}),
    "where leaves a center out": ({"where": "center != 'Dunmore'"}, {}),
    "where lists centers": ({"where": "center in ['Cedarhill', 'Dunmore', 'Elmstead']"}, {}),
    "where names a copy": ({"where": "hospital != 'Dunmore'"}, {}),
}


@pytest.mark.parametrize("restriction", [{"anonymize": True}, {"only": "Elmstead"}], ids=["codes", "only"])
@pytest.mark.parametrize("place", ELSEWHERE)
def test_names_in_formulas_terms_and_filters_are_not_published(place, restriction, tmp_path):
    roles, options = ELSEWHERE[place]
    with expecting("Dropped from", "In the"):
        result = cw.smr(two_causes(**roles), horizon=HORIZON, cause=2, **options)
    folder = result.save(tmp_path / "out", figures=None, **restriction)
    assert files_holding(folder, *set(COUNTS) - {restriction.get("only")}) == []


def test_a_copy_of_the_name_is_not_in_one_centers_case_mix(tmp_path):
    with expecting("Dropped from", "In the"):
        result = cw.diagnostics(two_causes(adjust="age + hospital"), horizon=HORIZON, cause=2)
    folder = result.save(tmp_path, only="Elmstead", figures=None)
    assert files_holding(folder, *set(COUNTS) - {"Elmstead"}) == []


def test_weights_by_center_name_nobody(tmp_path):
    weights = {name: k + 1 for k, name in enumerate(COUNTS)}
    with expecting("Censoring weights"):
        result = cw.rmst(two_causes(), horizon=HORIZON, cause=2, center_weights=weights)
    assert files_holding(result.save(tmp_path / "out", anonymize=True, figures=None), *COUNTS) == []


# A center of very few patients

TINY, AGE, DIED = "Juniper", 97.3, "2019-12-25"
HOLDS_AGE = re.compile(r"(?<![\d.])97\.30*(?!\d)")


@pytest.fixture(scope="module", params=[1, 4], ids=["one patient", "four patients"])
def tiny(request):
    """Diagnostics and charts in which TINY signals, on a day when nothing happens elsewhere."""
    data, day = counted_out(COUNTS).assign(status=lambda t: t.status.clip(upper=1)), pd.Timestamp(DIED)
    data = data[(data.entry != day) & (data.entry + pd.to_timedelta(data.time, "D") != day)]
    patient = {"center": TINY, "status": 1, "time": 2, "age": AGE, "entry": day - pd.Timedelta(days=2)}
    cohort = cohort_of(pd.concat([data, pd.DataFrame([patient] * request.param)]), adjust="age")
    with expecting("The model predicts"):
        return cw.diagnostics(cohort, horizon=HORIZON), cw.cusum(cohort, horizon=HORIZON, limit=0.5)


def test_the_analyst_keeps_a_tiny_centers_details(tiny, tmp_path):
    checks, charts = tiny
    checks.save(tmp_path / "checks", figures=None)
    charts.save(tmp_path / "charts", figures=None)
    for mix in (checks.case_mix, read_csv(tmp_path / "checks/case_mix.csv")):
        assert mix["mean"][mix.center == TINY].tolist() == pytest.approx([AGE])
    for signals in (charts.signals, read_csv(tmp_path / "charts/signals.csv")):
        assert set(pd.to_datetime(signals.time[signals.center == TINY])) == {pd.Timestamp(DIED)}


@pytest.mark.parametrize("only", [None, TINY])
def test_the_report_holds_no_covariate_means_of_a_tiny_center(tiny, only, tmp_path):
    report = texts(tiny[0].save(tmp_path, figures=None, only=only))["report.html"]
    assert (TINY in report, HOLDS_AGE.findall(report)) == (True, [])


@pytest.mark.parametrize("only", [None, TINY])
def test_the_report_holds_no_event_times_of_a_tiny_center(tiny, only, tmp_path):
    folder = tiny[1].save(tmp_path, figures=None, only=only)
    assert "report.html" in files_holding(folder, TINY)
    assert "report.html" not in files_holding(folder, DIED)


def test_no_figure_is_a_tiny_centers_chart(tiny, tmp_path, monkeypatch):
    plots = saved_figures(monkeypatch)
    tiny[1].save(tmp_path, figures="svg", only=TINY)
    assert plots
    assert [plot.title for plot in plots if TINY in plot.title] == []


def test_another_centers_copy_holds_nothing_of_a_tiny_centers_patients(tiny, tmp_path):
    for k, result in enumerate(tiny):
        folder = result.save(tmp_path / str(k), figures=None, only="Elmstead")
        assert files_holding(folder, TINY, DIED) == []
        assert [name for name, text in texts(folder).items() if HOLDS_AGE.search(text)] == []
        assert [name for name, table in tables(folder).items() if DIED in table.to_csv()] == []


# A file that is open in another program


def lock(monkeypatch, path):
    """As Windows does: the file cannot be replaced, moved or removed, nor can its folder be moved."""
    held = {path.resolve(), path.resolve().parent}

    def guarded(call):
        def attempt(*args, **kwargs):
            if held & {Path(arg).resolve() for arg in args[:2] if isinstance(arg, str | os.PathLike)}:
                raise PermissionError(errno.EACCES, "Access is denied", *map(os.fspath, args[:1]))
            return call(*args, **kwargs)

        return attempt

    for name in ("replace", "rename", "unlink", "remove"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))


@pytest.mark.parametrize("name", ["results.xlsx", "centers.csv", "report.html", "run.json"])
def test_a_locked_file_leaves_the_folder_all_old_and_is_named(name, tmp_path, monkeypatch):
    result = cw.smr(two_causes(), horizon=HORIZON, cause=1)
    folder = result.save(tmp_path / "out", figures=None)
    before = contents(folder)
    with monkeypatch.context() as patch:
        lock(patch, folder / name)
        with pytest.raises(cw.CenterwiseError) as refusal:
            result.save(folder, anonymize=True, figures=None)
    after = contents(folder)
    assert [file for file in before | after if before.get(file) != after.get(file)] == []
    assert name in str(refusal.value)
    assert files_holding(result.save(folder, anonymize=True, figures=None), *COUNTS) == []


@pytest.mark.parametrize("name", ["results.xlsx", "case_mix.csv"], ids=["to replace", "to remove"])
def test_the_command_stops_at_a_locked_file_and_names_it(name, tmp_path, monkeypatch):
    counted_out(COUNTS).to_csv(tmp_path / "patients.csv", index=False, encoding="utf-8")
    job = ("diagnostics", tmp_path / "patients.csv", *FLAGS, "--causes", "1,2", "--cause", 1)
    job += ("--adjust", "age", "--horizon", HORIZON, "--figures", "none", "--out", tmp_path / "out")
    assert command(*job).exit_code == 0
    before = contents(tmp_path / "out")
    lock(monkeypatch, tmp_path / "out" / name)
    run = command(*job, "--anonymize", "--suppress", 11)
    after = contents(tmp_path / "out")
    assert [file for file in before | after if before.get(file) != after.get(file)] == []
    assert run.exit_code != 0
    assert name in run.stderr


# Random cohorts, and every measure

COUNT_COLUMNS = {"n", "observed", "events", "censored", "size", "patients"}
COUNT_FACTS = {"rows", "patients", "events", "row_counts", "events_by_cause", "excluded_rows"}
COUNT_FACTS |= {"dropped_rows", "dropped_by_column", "dropped_by_center"}
SMALL = r"(?<![\d.,])(?:10|[1-9])(?![.,]?\d)"
# "Fewer than 5 patients" states a rule, and not a count.
COUNT_IN_WORDS = re.compile(
    rf"(?<!than )(?<!under )(?<!least )(?<!to ){SMALL} (?:patient|event|row)s?\b|missing values: {SMALL}"
)
ONE_CAUSE, FEW_DRAWS = ("--cause", 1), ("--resamples", 20)
JOBS = {
    "smr": ("smr", *ONE_CAUSE, "--times", "60,170,180", "--reliability", *FEW_DRAWS),
    "bayes": ("smr", *ONE_CAUSE, "--bayes", "screening"),
    "terms by center": ("smr", *ONE_CAUSE, "--stage2", "C(center)"),
    "terms of a copy": ("smr", *ONE_CAUSE, "--stage2", "hospital"),
    "where": ("smr", "--cause", 2, "--where", f"center != '{NAMES[2]}'"),
    "srr": ("srr", *ONE_CAUSE, "--ranks", *FEW_DRAWS),
    "rmst": ("rmst", "--cause", 2, "--ranks", *FEW_DRAWS),
    "gamma": ("frailty", "--distribution", "gamma", "--excess-incidence"),
    "cusum": ("cusum", *ONE_CAUSE, "--dependent", 2, *FEW_DRAWS),
    "compare": ("compare", *ONE_CAUSE, *FEW_DRAWS),
    "diagnostics": ("diagnostics", *ONE_CAUSE),
    "profile": ("profile", *FEW_DRAWS),
}
# Drawing is slow, so these stand for the rest, in one cohort.
DRAWN = ("srr", "diagnostics")
OWN = NAMES[-1]


@pytest.fixture(scope="module", params=range(3))
def random_cohort(request, tmp_path_factory):
    """Centers from one patient to hundreds, with a few missing values."""
    rng = np.random.default_rng(request.param)
    sizes = [1, *rng.integers(2, 11, 2), *rng.integers(11, 50, 2), *rng.integers(70, 200, 5)]
    counts = [rng.multinomial(size, rng.dirichlet([4, 4, 4])) for size in sizes]
    data = counted_out(dict(zip(NAMES, counts, strict=True)), request.param)
    lost = (data.status == 0) & (rng.random(len(data)) < 0.3)
    data.loc[lost, "time"] = rng.integers(1, HORIZON, lost.sum())
    data.loc[rng.choice(data.index[30:], rng.integers(1, 11), replace=False), "age"] = np.nan
    path = tmp_path_factory.mktemp("random") / "patients.csv"
    data.assign(hospital=data.center).to_csv(path, index=False, encoding="utf-8")
    return request.param, path


def small_cells(table):
    columns = COUNT_COLUMNS & set(table)
    return [name for name in columns if pd.to_numeric(table[name], errors="coerce").between(1, 10).any()]


def small_facts(value, path=()):
    """Where JSON has a small number under a count's name."""
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return [found for key, item in items for found in small_facts(item, (*path, key))]
    counts = (COUNT_FACTS | COUNT_COLUMNS) & set(path)
    return [path] if counts and type(value) in (int, float) and 1 <= value <= 10 else []


def small_printed(text, style):
    if style == "json":
        return small_facts(json.loads(text))
    if style == "csv":
        return small_cells(pd.read_csv(io.StringIO(text)))
    header, *rows = text.partition("\n\n")[0].splitlines()
    # Numbers end where their heading ends.
    ends = [word.end() for word in re.finditer(r"\S+", header) if word[0] in COUNT_COLUMNS]
    cells = [row for row in rows for end in ends if re.search(r" (10|[1-9])$", row.ljust(end)[:end])]
    return cells + COUNT_IN_WORDS.findall(text)


@pytest.mark.parametrize("job", JOBS)
def test_no_restricted_output_holds_a_name_or_a_small_count(random_cohort, job, tmp_path):
    (seed, path), (name, *options), folder = random_cohort, JOBS[job], tmp_path / "out"
    style = ("table", "csv", "json")[seed]
    naming = ("--only", OWN) if seed == 1 else ("--anonymize",)
    figures = "svg" if seed == 0 and job in DRAWN else "none"
    roles = (*FLAGS, "--causes", "1,2", "--entry", "entry", "--adjust", "age", "--time-unit", "days")
    output = ("--suppress", 11, *naming, "--format", style, "--figures", figures, "--out", folder)
    run = command(name, path, *roles, "--horizon", HORIZON, *options, *output)
    assert run.exit_code == 0, run.stderr

    secret, saved = [label for label in NAMES if label not in naming], tables(folder)
    leaks = {
        "names in files": files_holding(folder, *secret),
        "names printed": [label for label in secret if label in run.stdout],
        "counts printed": small_printed(run.stdout, style),
        "counts in run.json": small_facts(run_record(folder)),
        "counts in the report": COUNT_IN_WORDS.findall(report_text(folder)),
        "counts among the exclusions": re.findall(rf"\({SMALL}\)", report_text(folder, "exclusions")),
        "counts in figures": [
            file for file, text in texts(folder).items() if ".svg" in file and COUNT_IN_WORDS.search(text)
        ],
    }
    leaks |= {f"counts in {file}": small_cells(table) for file, table in saved.items()}
    assert {where: found for where, found in leaks.items() if found} == {}
    assert saved["centers.csv"].n.max() > 50, "hiding everything would pass too"
