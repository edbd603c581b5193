import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import centerwise as cw
from centerwise._disclosure.cells import with_complement
from tests.support import FLAGS, cohort, command, expecting, page_data, patients

NAMES = [f"Mercy-{letter}" for letter in "QWERTYUIOPAS"]
FIGURES = ["observed", "estimate", "se", "lower", "upper", "p_value"]


def uneven():
    """Centers from 5 to several hundred patients, with a few missing values."""
    data = patients(n=1500, causes=2)
    center = np.searchsorted([5, 13, 30, 55, 90, 140, 220, 350, 550, 800, 1100], data.id, side="right")
    return data.assign(center=np.array(NAMES)[center], x=data.x.mask(data.id.isin([700, 701, 1400])))


@pytest.fixture(scope="module")
def profile():
    with expecting("Dropped", "The model predicts", "Censoring weights", "A few patients", "Centers' rates"):
        data = cohort(uneven(), causes=[1, 2], entry="entry")
        return cw.profile(data, horizon=30, resamples=30, dependent=2, dependent_adjust="x + center")


def everything_in(folder):
    texts = []
    for path in folder.rglob("*.*"):
        if path.suffix == ".xlsx":
            with zipfile.ZipFile(path) as book:
                texts += [book.read(name).decode() for name in book.namelist()]
        else:
            texts.append(path.name + path.read_text("utf-8"))
    return "".join(texts)


def test_small_counts_and_what_reveals_them_are_in_no_file(profile, tmp_path):
    profile.save(tmp_path, figures="svg")
    profile.save(tmp_path, suppress=11, figures="svg")
    plain, shown = profile.centers, pd.read_csv(tmp_path / "centers.csv")
    smr = plain[plain.measure == "smr"]
    small = smr[smr.observed.between(1, 10) | smr.n.between(1, 10)]
    assert 4 < len(small) < len(smr) - 8
    for center, cause in zip(small.center, small.cause, strict=True):
        rows = shown[(shown.center == center) & (shown.cause == int(cause))]
        assert rows[FIGURES].isna().all().all()
        assert rows.note.str.contains("suppressed").all()
    large = plain.n > 100
    np.testing.assert_allclose(shown[FIGURES][large], plain[FIGURES][large].astype(float))

    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    sheets = [pd.DataFrame(list(sheet.values)[1:], columns=next(sheet.values)) for sheet in book]
    for table in [*map(pd.read_csv, tmp_path.glob("*.csv")), *sheets]:
        for column in {"n", "observed", "events", "censored", "size"} & set(table):
            assert not table[column].astype(float).between(1, 10).any()
        if "expected" in table:
            assert table.expected[table.observed.isna()].isna().all()
    assert not [
        path.name for path in tmp_path.rglob("*") if "chart" in path.name or "case_mix.csv" in path.name
    ]
    assert list(pd.read_csv(tmp_path / "cusum_1_signals.csv")) == ["center", "direction"]

    info = json.loads((tmp_path / "run.json").read_text("utf-8"))["info"]
    assert (info["dropped_rows"], info["dropped_by_center"]) == ("fewer than 11", {})


def test_counts_at_two_times_do_not_give_a_small_difference(tmp_path):
    cw.smr(cohort(patients(n=2000, centers=8)), horizon=30, times=[10, 29, 30]).save(
        tmp_path, suppress=11, figures=None
    )
    counts = pd.read_csv(tmp_path / "centers.csv").pivot(index="center", columns="time", values="observed")
    assert counts[30].notna().all()
    assert not (counts[30] - counts[29]).between(1, 10).any()


@given(st.lists(st.integers(0, 40), min_size=2, max_size=12))
def test_the_total_does_not_give_a_hidden_count(counts):
    counts = np.array([*counts, 50, 60], dtype=float)
    small = (counts > 0) & (counts < 11)
    hidden = with_complement(small, counts, 11)
    assert (hidden >= small).all()
    assert (hidden.sum() >= 2 and counts[hidden].sum() >= 11) if small.any() else not hidden.any()


def test_anonymized_files_name_nobody_and_the_key_restores_them(profile, tmp_path):
    profile.save(tmp_path / "out", anonymize=True, figures="svg")
    assert "Mercy" not in everything_in(tmp_path / "out")
    key = pd.read_csv(tmp_path / "out-key.csv").set_index("code").center
    shown = pd.read_csv(tmp_path / "out/smr_1.csv")
    assert shown.center.is_monotonic_increasing
    true = profile.results["smr_1"].centers.set_index("center").estimate
    np.testing.assert_allclose(shown.estimate, true[key[shown.center]])
    data = page_data(tmp_path / "out")
    profile.save(tmp_path / "later", anonymize=True, key=tmp_path / "out-key.csv", figures=None)
    profile.save(tmp_path / "fresh", anonymize=True, figures=None)
    assert (
        page_data(tmp_path / "later")["centers"]
        == data["centers"]
        != page_data(tmp_path / "fresh")["centers"]
    )


def test_one_centers_copy_names_only_it(profile, tmp_path):
    profile.save(tmp_path / "out", only=NAMES[8], figures="svg")
    text = everything_in(tmp_path / "out")
    assert [name for name in NAMES if name in text] == [NAMES[8]]
    pages = dict(zip(*(page_data(tmp_path / "out")[part] for part in ("centers", "pages")), strict=True))
    assert [center for center, page in pages.items() if "Over the calendar" in str(page)] == [NAMES[8]]
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_printed_output_is_restricted_too(tmp_path):
    uneven().to_csv(tmp_path / "p.csv", index=False)
    job = (tmp_path / "p.csv", *FLAGS, "--causes", "1,2", "--cause", 1, "--entry", "entry", "--horizon", 30)
    for name, style in (("smr", "table"), ("cusum", "json"), ("profile", "csv"), ("compare", "json")):
        run = command(
            name,
            *job,
            "--anonymize",
            "--suppress",
            11,
            "--format",
            style,
            "--out",
            tmp_path / name,
            "--figures",
            "svg",
        )
        assert (run.exit_code, "Mercy" in run.stdout, "suppressed" in run.stdout) == (0, False, True)
        assert "Mercy" not in everything_in(tmp_path / name)


def test_a_restricted_profile_shows_what_it_saves(tmp_path):
    profile = cw.profile(
        cohort(uneven(), None, causes=[1, 2]), horizon=30, methods="smr", suppress=11, anonymize=True
    )
    assert "Mercy" not in profile.summary() + profile.centers.to_csv() + profile._repr_html_()
    profile.save(tmp_path / "out", figures=None)
    assert (tmp_path / "out/centers.csv").read_text("utf-8") == profile.centers.to_csv(index=False)


def test_another_file_is_not_taken_for_a_key(profile, tmp_path):
    (tmp_path / "notes.csv").write_text("a,b\n1,2\n", "utf-8")
    with pytest.raises(cw.InputError, match="not a key"):
        profile.save(tmp_path / "out", anonymize=True, key=tmp_path / "notes.csv")
    assert (tmp_path / "notes.csv").read_text("utf-8") == "a,b\n1,2\n"


def counted_out(rows):
    """From each center's deaths, transplants, censorings and survivors."""
    made = [
        (name, 40 if kind == 3 else 1 + k % 25, (1, 2, 0, 0)[kind])
        for name, counts in zip(NAMES, rows, strict=False)
        for kind, count in enumerate(counts)
        for k in range(count)
    ]
    return cohort(pd.DataFrame(made, columns=["center", "time", "status"]), None, causes=[1, 2])


def test_a_rare_cause_is_hidden_everywhere_along_with_the_total(tmp_path):
    data = counted_out([(30, 3, 20, 20), (40, 0, 20, 20), (25, 0, 20, 20)])
    shown = cw.profile(data, horizon=30, methods="smr", suppress=11)
    assert shown.centers.groupby("cause")["observed"].count().to_dict() == {"1": 3, "2": 0}
    assert "98" not in shown.summary() + str(shown.info["events"])


def test_remainders_are_counts_too(tmp_path):
    data = counted_out([(40, 37, 0, 3), (30, 30, 20, 3), (12, 12, 20, 20), (50, 50, 20, 20)])
    cw.profile(data, horizon=30, methods=["smr", "diagnostics"]).save(tmp_path, suppress=11, figures=None)
    table = pd.read_csv(tmp_path / "diagnostics_1.csv").set_index("center").loc[NAMES[:4]]
    assert table.observed.notna().tolist() == [False, True, False, True]
    assert table.censored.notna().tolist() == [False, False, False, True]


def test_formulas_and_nested_covariates_name_nobody(tmp_path):
    data = uneven().dropna().assign(region=lambda t: t.center == NAMES[9])
    with expecting("Dropped from", "In the"):
        data = cohort(data, f'region + C(center, ref="{NAMES[8]}")', causes=[1, 2])
        cw.profile(data, horizon=30, cause=1, methods=["smr", "diagnostics"]).save(
            tmp_path / "out", anonymize=True, figures=None
        )
    assert "Mercy" not in everything_in(tmp_path / "out")
    assert not list((tmp_path / "out").glob("*case_mix*"))


def test_an_earlier_reference_in_the_folder_gets_a_warning(tmp_path):
    charts = cw.cusum(cohort(patients(), entry="entry"), horizon=30, resamples=20)
    charts.save(tmp_path, figures=None)
    with pytest.warns(cw.CenterwiseWarning, match="is not restricted"):
        charts.save(tmp_path, suppress=11, figures=None)
    assert not (tmp_path / "limits.csv").exists()
