"""What each center is sent: its own page and PDF, read against the tables, and its list of patients."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pypdf import PdfReader

import centerwise as cw
from tests.behaviour.reading import read_csv, report_text
from tests.support import FLAGS, HOSTILE, cohort, command, expecting, patients, shared

NAMES = ["Ashford", "Birchwood", "Dunmore", "Elmstead", "Foxglove", "Tiny"]
LABELS = {"x": "Severity", "group": "Diagnosis", "group[a]": "Angina"}


def extract():
    data = patients(4, n=1500, centers=5, spread=0.6)
    data = data.assign(center=[NAMES[j] for j in data.center], x=data.x.mask(data.id % 100 == 7))
    entry = pd.Timestamp("2022-09-01") + pd.to_timedelta(data.entry, "D")
    return data.assign(center=data.center.mask(data.id < 3, "Tiny"), entry=entry)


DATA = extract()


@pytest.fixture(scope="module")
def profile():
    with expecting("Dropped"):
        rows = cohort(DATA, entry="entry", id="id", time_unit="days")
        methods = ["smr", "risk", "diagnostics"]
        return cw.profile(rows, horizon=30, methods=methods, by="group", labels=LABELS)


@pytest.fixture(scope="module")
def folder(profile, tmp_path_factory):
    return profile.save(
        tmp_path_factory.mktemp("sent") / "out", figures=None, each_center=True, patient_lists=True
    )


def pdf_text(path):
    return " ".join(" ".join(page.extract_text() for page in PdfReader(path).pages).split())


def copy_text(folder, name, kind):
    (path,) = [
        p for p in folder.with_name("out-centers").glob(f"*.{kind}") if p.stem.casefold() == name.casefold()
    ]
    return pdf_text(path) if kind == "pdf" else " ".join(report_text(path.parent, file=path.name).split())


@pytest.mark.parametrize("kind", ["html", "pdf"])
@pytest.mark.parametrize("name", NAMES[:5])
def test_a_copy_says_what_the_tables_say(profile, folder, name, kind):
    text = copy_text(folder, name, kind)
    verdict = profile.verdicts.set_index("center").loc[name]
    smr, risk = (profile.results[key].centers.set_index("center").loc[name] for key in ("smr", "risk"))
    said = re.search(r": (worse than expected|better than expected|as expected)", text)[1]
    assert said.removesuffix(" than expected") == verdict.flag
    assert ("This is an alarm" in text) == (verdict.grade == "alarm")
    assert f"{risk.observed_risk:.0%} of patients here had the event within 30 days" in text
    assert f"where {risk.expected_risk:.0%} was expected" in text
    assert f"{smr.estimate:.2f} ({smr.lower:.2f} to {smr.upper:.2f})" in text
    assert f"{smr.n} patients are compared" in text
    assert not [other for other in NAMES if other != name and other in text]


def test_the_cohort_has_every_kind_of_verdict(profile):
    assert {"worse", "better", "as expected"} <= set(profile.verdicts.flag)


def test_a_copy_tabulates_its_patients_years_and_groups(profile, folder):
    text, own, rest = (
        copy_text(folder, "Ashford", "html"),
        *(DATA[(DATA.center == "Ashford") == k] for k in (1, 0)),
    )
    for words, chosen in (
        ("Diagnosis: Angina", lambda d: d.group == "a"),
        ("Severity: missing", lambda d: d.x.isna()),
    ):
        here, elsewhere = (f"{chosen(d).sum():,} ({chosen(d).mean():.0%})" for d in (own, rest))
        assert f"{words} {here} {elsewhere}" in text
    assert f"Severity (mean) {own.x.mean():z.2f} {rest.x.mean():z.2f}" in text
    analysed = own.dropna()
    died = (analysed.status == 1) & (analysed.time <= 30)
    for words, rows in (("2023", analysed.entry.dt.year == 2023), ("Angina", analysed.group == "a")):
        assert f"{words} {rows.sum()} {died[rows].sum()} " in text


def test_a_tiny_center_gets_no_finding_and_no_details(folder):
    text = copy_text(folder, "Tiny", "pdf")
    assert "too few patients to judge" in text
    assert not re.search("Severity|than expected|of patients here", text)


def test_patient_lists_add_up_and_stay_out_of_the_folder(profile, folder):
    lists = [read_csv(path) for path in sorted(folder.with_name("out-patients").glob("*.csv"))]
    assert [table.center.unique().tolist() for table in lists] == [[name] for name in NAMES]
    totals = np.array([table[["observed", "expected"]].sum() for table in lists])
    assert_allclose(totals, profile.results["smr"].centers[["observed", "expected"]])
    assert not [path for path in folder.glob("*.csv") if "id" in read_csv(path)]


def test_patient_lists_are_refused_with_suppression(tmp_path):
    patients().to_csv(tmp_path / "p.csv", index=False)
    options = ("--horizon", 30, "--patient-lists", "--suppress", 11, "--out", tmp_path / "out")
    run = command("smr", tmp_path / "p.csv", *FLAGS, *options)
    assert run.exit_code == 2
    assert [path.name for path in tmp_path.iterdir()] == ["p.csv"]


def test_hostile_labels_stay_text_in_pdfs_and_file_names(tmp_path):
    names = [*HOSTILE, "../up", "#set page(width: 1pt)", "CON"]
    data = patients(n=440, centers=len(names))
    result = cw.smr(cohort(data.assign(center=[names[j] for j in data.center])), horizon=30)
    result.save(tmp_path / "out", figures=None, each_center=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "out-centers"]
    files = sorted((tmp_path / "out-centers").glob("*.pdf"))
    assert all(re.fullmatch(r"[\w-]+", path.stem) and path.stem.upper() != "CON" for path in files)
    texts = [pdf_text(path) for path in files]
    assert [sum(name in text for text in texts) for name in names] == [1] * len(names)


def test_all_measures_share_one_benchmark():
    rows = cw.Cohort(shared("cases/two_benchmarks.csv"), center="center", time="months", event="dead")
    with expecting(""):
        profile = cw.profile(rows, horizon=12)
    # A frailty is by definition a ratio to the typical center, and no finding rests on it.
    own = profile.centers[
        (profile.centers.center == "C00") & ~profile.centers.measure.str.endswith("frailty")
    ]
    assert own.flag.tolist() == ["as expected"] * 6
    assert "C00" not in str(profile.summary())


def test_a_yes_or_no_outcome_gets_the_table_of_patients_too(tmp_path):
    rows = cw.Cohort(DATA, center="center", event="status", adjust="group")
    folder = cw.profile(rows).save(tmp_path / "out", figures=None, each_center=True)
    own, text = DATA[DATA.center == "Ashford"], copy_text(folder, "Ashford", "html")
    assert f"group: a {(own.group == 'a').sum()} ({(own.group == 'a').mean():.0%})" in text
    assert f"{own.status.mean():.0%} of patients here had the event, where" in text
    assert "Follow-up is" not in text
