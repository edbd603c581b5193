import csv
import gzip
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

import centerwise as cw
from tests.support import FLAGS, assert_same, cohort, command, expecting, patients, shared

NAMES = np.array(["São João", "Logroño, Norte", 'St "Mary"; East', "NA"])
ORIGIN = pd.Timestamp("2020-01-01")


def dated(seed=0):
    data = patients(seed, n=80)
    entry = ORIGIN + pd.to_timedelta(data.entry, unit="D")
    exit = entry + pd.to_timedelta(data.time, unit="D")
    return data.assign(center=NAMES[data.center], x=(data.x * 1000).round(1) + 5000.5, entry=entry, time=exit)


def centers(data, **options):
    return cw.smr(cohort(data, **{"entry": "entry", **options}), horizon=20).centers


WRITERS = {
    "csv": lambda d, p: d.to_csv(p),
    "TSV": lambda d, p: d.to_csv(p, sep="\t", index=False),
    "csv.gz": lambda d, p: d.to_csv(p, index=False),
    "parquet": lambda d, p: d.to_parquet(p),
    "Feather": lambda d, p: d.to_feather(p),
    "XLSX": lambda d, p: d.to_excel(p, index=False, startrow=3, startcol=1, engine="xlsxwriter"),
    "dta": pyreadstat.write_dta,
    "old.dta": lambda d, p: d.to_stata(p, version=114, convert_dates={"entry": "td", "time": "td"}),
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
}


def written(folder, suffix, data):
    with open(path := folder / f"patients.{suffix}", "wb") as stream:
        WRITERS[suffix](data, stream if suffix == "XLSX" else str(path))
    return path


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_result(tmp_path, suffix):
    with expecting("patients.old.dta does not hold"):
        assert_same(centers(written(tmp_path, suffix, dated())), centers(dated()), ignore=())


def test_real_sas_and_spss_files():
    roles = {"center": "clinic", "time": "time", "event": "status", "adjust": "prison + dose"}
    sas, spss = (
        cw.smr(cw.Cohort(shared(f"data/heroin.{kind}"), **roles), horizon=730) for kind in ("sas7bdat", "sav")
    )
    assert_same(sas.centers, spss.centers, ignore=())
    assert (sas.centers.center.tolist(), sas.centers.n.sum()) == ([1, 2], 238)


@pytest.mark.parametrize("writer", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_value_labels_and_special_missing_codes(tmp_path, writer):
    data = patients()
    coded = data.assign(
        group=data.group.map({"a": 3, "b": 1, "c": 2}), status=data.status + 1, x=data.x.astype(object)
    )
    labels = {
        "center": dict(enumerate("WXYZ")),
        "status": {1: "Alive", 2: "Died"},
        "group": {3: "a", 1: "b", 2: "c"},
    }
    spss = writer is pyreadstat.write_sav
    coded.loc[0, "x"] = 999.0 if spss else "a"
    missing = {"missing_ranges": {"x": [999]}} if spss else {"missing_user_values": {"x": ["a"]}}
    writer(coded, str(tmp_path / "file"), variable_value_labels=labels, **missing)
    for cause in ("died", 2):
        with pytest.warns(cw.CenterwiseWarning, match=r"x \(1\)"):
            result = cw.smr(cohort(tmp_path / "file", causes=cause), horizon=20)
        assert_same(result.centers, centers(data[1:]))
    assert result.centers.center.tolist() == list("WXYZ")
    assert result.coefficients.term.tolist() == ["x", "group[c]", "group[a]"]


def test_a_workbook_with_notes_gaps_and_a_late_text_id(tmp_path):
    data = patients(n=1200).astype({"center": object})
    data.loc[1190:, "center"] = "B7"
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        book.add_worksheet("Notes").write(0, 0, "Read me")
        sheet = book.add_worksheet("Patients")
        sheet.write_row(0, 0, ["Exported", "2026-01-01"])
        for k, row in enumerate([list(data), *data.to_numpy().tolist()]):
            sheet.write_row(2 + k + k // 500, 0, row)
    assert_same(centers(tmp_path / "book.xlsx"), centers(data.astype({"center": str})), ignore=())
    assert cohort(cw.File(tmp_path / "book.xlsx", sheet=2)).info["assumed"] == {
        "sheet": "Patients",
        "header": "row 3",
    }
    with pytest.raises(cw.InputError, match="Its sheets are Notes, Patients"):
        cohort(cw.File(tmp_path / "book.xlsx", sheet="Data"))


NUMBERS = [
    str,
    lambda x: f"{x:.9e}",
    lambda x: f" {x:,.1f} ",
    lambda x: str(x).replace(".", ","),
    lambda x: f"{x:,.1f}".translate({44: 46, 46: 44}),
    lambda x: f"{x:,.1f}".translate({44: 0xA0, 46: 44}),
]
DATES = [
    "%Y-%m-%d",
    "%d%b%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%y",
    "%B %d, %Y",
    "%Y%m%d",
    "%Y-%m-%dT%H:%M:%SZ",
    "%d%b%Y:%H:%M:%S",
]


@settings(max_examples=120)
@given(
    seed=st.integers(0, 20),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    ends=st.sampled_from([["\n"], ["\r\n"], ["\r"], ["\n", "\r\n"]]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    number=st.sampled_from(NUMBERS),
    date=st.sampled_from(DATES),
    missing=st.sampled_from(["", "NA", "n/a", "NaN", ".", "#N/A"]),
    quirks=st.sets(
        st.sampled_from(["sep", "title", "padded title", "blank", "trailing", "upper", "gzip", "unended"])
    ),
)
def test_any_dialect_reads_back_the_same(
    tmp_path_factory, seed, separator, encoding, ends, quoting, number, date, missing, quirks
):
    data = dated(seed)
    cells = data.assign(
        x=data.x.map(number), entry=data.entry.dt.strftime(date), time=data.time.dt.strftime(date)
    )
    cells.loc[5, "x"] = missing
    rows = [[f" {name.upper()}" if "upper" in quirks else name for name in cells], *cells.to_numpy().tolist()]
    rows[1:] = [[*row, ""] for row in rows[1:]] if "trailing" in quirks else rows[1:]
    rows[30:30] = [[], [""] * 7] * ("blank" in quirks)
    rows[:0] = [["Deaths, by center; 2026"], []] * ("title" in quirks) + [["Export", *[""] * 6]] * (
        "padded title" in quirks
    )
    text = io.StringIO(f"sep={separator}\n" * ("sep" in quirks), newline="")
    text.seek(0, io.SEEK_END)
    for k, row in enumerate(rows):
        csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ends[k % len(ends)]).writerow(
            row
        )
    content = (text.getvalue().rstrip("\r\n") if "unended" in quirks else text.getvalue()).encode(encoding)
    (path := tmp_path_factory.mktemp("dialect") / "p.csv").write_bytes(
        gzip.compress(content) if "gzip" in quirks else content
    )
    with expecting("Dropped 1 of", "p.csv is not UTF-8"):
        assert_same(centers(path), centers(data.drop(5)), ignore=())


def result_or_refusal(path):
    try:
        with expecting(""):
            return len(centers(path)) > 1
    except cw.InputError as error:
        return bool(str(error))


@settings(max_examples=100)
@given(
    body=st.binary(max_size=200),
    start=st.sampled_from(
        [b"", b"\xff\xfe", b"\x1f\x8b", b"PAR1", b"PK\x03\x04", b"center,time,status,x,group,entry\n"]
    ),
)
def test_any_bytes_give_a_result_or_a_refusal(tmp_path_factory, start, body):
    (path := tmp_path_factory.mktemp("bytes") / "p.csv").write_bytes(start + body)
    assert result_or_refusal(path)


@pytest.mark.parametrize("suffix", WRITERS)
def test_damaged_files_give_a_result_or_a_refusal(tmp_path, suffix):
    path, rng = written(tmp_path, suffix, dated()), np.random.default_rng(0)
    whole = np.frombuffer(path.read_bytes(), dtype=np.uint8)
    for trial in range(4 if suffix.endswith(("dta", "sav", "xpt")) else 30):
        damaged = whole[: rng.integers(len(whole)) if trial % 3 == 0 else None].copy()
        damaged[rng.integers(len(damaged), size=2)] = rng.integers(256, size=2)
        path.write_bytes(damaged.tobytes())
        assert result_or_refusal(path)


def with_lines(tmp_path, change, **columns):
    lines = patients().assign(**columns).to_csv(index=False).splitlines()
    (path := tmp_path / "p.csv").write_text("\n".join(change(lines)) + "\n", "utf-8")
    return path


@pytest.mark.parametrize(
    ("change", "columns", "message"),
    [
        (lambda lines: [*lines[:9], "1,2,3", *lines[9:]], {}, "ragged.*line 10 has 3"),
        (lambda lines: [*lines, lines[1] + ",9"], {}, "line 242 has 8"),
        (lambda lines: [*lines, '1,"2'], {}, "line 242: a quoted cell never ends"),
        (lambda lines: [*lines, "999,1,1,1,1,> 89,a"], {}, r"p.csv: column 'x'.*line 242: '> 89'"),
        (lambda lines: ["", *lines[:5], "", "999,1,1,-4,1,1,a", *lines[5:]], {}, "negative in 1 row .line 8"),
        (lambda lines: [lines[0].replace("id", "x"), *lines[1:]], {}, "duplicate names"),
        (lambda lines: lines[:1], {}, "no rows"),
        (lambda lines: [], {}, "empty"),
        (list, {"entry": "01/02/2020"}, "--date-format"),
        (list, {"x": lambda d: d.id.map("1,{:03}".format), "time": 30}, "--decimal"),
        (list, {"x": lambda d: d.id.map("{} kg".format)}, "'0 kg'"),
    ],
)
def test_refusals_name_the_line_or_the_option(tmp_path, change, columns, message):
    with pytest.raises(cw.InputError, match=message):
        centers(with_lines(tmp_path, change, **columns))


def test_options_settle_what_the_file_leaves_open(tmp_path):
    path = with_lines(
        tmp_path, list, entry="01/02/2020", time="01/03/2020", x=lambda d: d.id.map("1,{:03}".format)
    )
    for date_format, decimal, days, scale in (("%d/%m/%Y", ",", 29, 1e-3), ("%m/%d/%Y", ".", 1, 1)):
        read = cw.smr(
            cohort(cw.File(path, date_format=date_format, decimal=decimal), "x", entry="entry"), horizon=days
        )
        plain = cw.smr(cohort(patients().assign(time=days, x=np.arange(240) * scale), "x"), horizon=days)
        assert_same(read.coefficients, plain.coefficients)


def test_labels_that_look_alike_are_kept_apart(tmp_path):
    def labels(*names):
        return centers(with_lines(tmp_path, list, center=lambda d: np.array(names)[d.center])).center.tolist()

    assert labels("00123", "0123", "10", "9") == ["9", "10", "00123", "0123"]
    with pytest.warns(cw.CenterwiseWarning, match=r"center \(60\)"):
        assert labels("1", "2", "3", "NA") == ["1", "2", "3"]
    with pytest.warns(cw.CenterwiseWarning, match="differ only in case"):
        assert labels("Leeds", "leeds", "Leeds ", " York") == ["Leeds", "leeds", "Leeds ", "York"]


@pytest.mark.parametrize("origin", ["1899-12-30", "1960-01-01"])
@pytest.mark.parametrize("names", [["entry", "time"], ["time"]])
def test_dates_that_lost_their_format(origin, names):
    serial = dated().assign(**{name: (dated()[name] - pd.Timestamp(origin)).dt.days for name in names})
    with pytest.warns(cw.CenterwiseWarning, match="were read as dates"):
        assert_same(centers(serial), centers(dated()))


def test_stray_bytes_split_accents_and_rows_of_separators(tmp_path):
    text = dated().assign(note="n").to_csv(index=False).replace("ã", "a\u0303", 3) + ",,,,,,,\n"
    (tmp_path / "p.csv").write_bytes(text.encode().replace(b",n\n", b",\xe9\n", 1))
    with pytest.warns(cw.CenterwiseWarning, match="stray bytes"):
        assert_same(centers(tmp_path / "p.csv"), centers(dated()), ignore=())


def test_a_file_that_changes_under_a_cohort_is_refused(tmp_path):
    checked = cohort(with_lines(tmp_path, list))
    with_lines(tmp_path, lambda lines: lines[:50])
    with pytest.raises(cw.InputError, match="changed after it was first read"):
        cw.smr(checked, horizon=20, stage2="entry")


def test_the_history_is_read_like_the_patients(tmp_path):
    made = cw.simulate.sun(300, centers=3)
    history = made.history.assign(score=made.history.score / 2)
    (tmp_path / "h.txt").write_text(
        "Scores\n\n" + history.to_csv(sep=";", decimal=",", index=False).upper(), "utf-16"
    )
    pyreadstat.write_sav(history, str(tmp_path / "h.sav"))
    options = {
        "horizon": 365,
        "dependent": "transplant",
        "dependent_adjust": "score",
        "limit": 3,
        "max_weight": 5,
    }
    results = [
        cw.cusum(made.cohort(), history=h, **options).centers
        for h in (history, tmp_path / "h.txt", tmp_path / "h.sav")
    ]
    assert_same(results[1], results[0])
    assert_same(results[2], results[0])


def too_many_terms(path):
    patients(n=50_000).to_csv(path)
    return "C(id)", "limit is 2,000"


def too_large_a_design(path):
    patients(n=400_000).assign(code=lambda d: d.id % 1900).to_csv(path)
    return "C(code)", "GB of memory"


def packed_gigabytes(path):
    path.write_bytes(gzip.compress(b"center,time,status\n") + gzip.compress(b"1,1,1\n" * 2**22) * 400)
    return "1", "GB of memory"


def packed_rows(path):
    ones = pl.repeat(1, 40_000_000, dtype=pl.Int8)
    pl.LazyFrame().select(center=ones, time=ones, status=ones).sink_parquet(path)
    return "1", "GB of memory"


def far_off_cell(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["center", "time", "status"])
        sheet.write(1_048_575, 16_383, 1)
    return "1", "GB of memory"


def endless_header(path):
    path.write_text("a," * 1_000_000, "utf-8")
    return "1", "limit of 20,000 columns"


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space with ulimit")
@pytest.mark.parametrize(
    "make", [too_many_terms, too_large_a_design, packed_gigabytes, packed_rows, far_off_cell, endless_header]
)
def test_input_past_a_limit_is_refused_within_2_gb(tmp_path, make):
    adjust, message = make(tmp_path / "file")
    words = [
        sys.executable,
        "-m",
        "centerwise",
        "smr",
        tmp_path / "file",
        *FLAGS,
        "--adjust",
        adjust,
        "--horizon",
        "1",
    ]
    done = subprocess.run(
        ["bash", "-c", 'ulimit -v 2097152; exec "$@"', "-", *words],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
    )
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr


def test_check_lists_columns_and_suggests_a_command():
    printed = command("check", shared("data/ist.csv")).stdout
    assert "--center HOSPNUM --event DIED --time TD" in printed
    assert ["SEX", "text", "0", "2", "M", "(10,407),", "F", "(9,028)"] in map(str.split, printed.splitlines())


def test_check_shows_the_cohort_or_all_its_problems(tmp_path):
    printed = command("check", with_lines(tmp_path, list), *FLAGS, "--adjust", "x", "--horizon", 20).stdout
    assert f"1: {len(patients().query('status == 1 and time <= 20'))}, up to 20" in printed
    run = command("check", with_lines(tmp_path, list, time=-1, status=2), *FLAGS, "--adjust", "y")
    assert (run.exit_code, "There are 3 problems" in run.stderr) == (2, True)
