"""What spreadsheets and statistical programs do to a table when they save it."""

import csv
import datetime
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pyreadstat
import pytest
import xlwt

import centerwise as cw
from centerwise._inputs.table import Table
from tests.inputs.test_r_files import centers
from tests.support import assert_same, patients, shared


def workbook(folder, data, below=(), merged=()):
    """The table starts at B3, so that places in the sheet and in the table differ."""
    book = openpyxl.Workbook()
    for row in [[], [], list(data), *data.astype(object).to_numpy().tolist(), *below]:
        book.active.append([None, *row])
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(folder / "p.xlsx")
    return folder / "p.xlsx"


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%y"])
def test_dates_that_excel_swapped_are_refused(tmp_path, pattern):
    days = pd.date_range("2021-01-01", periods=90)
    cells = [datetime.datetime(2021, d.day, d.month) if d.day <= 12 else d.strftime(pattern) for d in days]
    data = pd.DataFrame({"day": cells, "n": 1})
    data.to_csv(tmp_path / "p.csv", encoding="utf-8")
    for source in (workbook(tmp_path, data), data, tmp_path / "p.csv"):
        with pytest.raises(cw.InputError, match=r"swapped day and month in column 'day'.*36 cells"):
            Table(source).raw("day")
    some_typed = data.assign(day=[*days[:-1], "31/03/2021"])
    assert len(Table(workbook(tmp_path, some_typed)).raw("day")) == 90


def test_a_code_as_text_and_as_a_number(tmp_path):
    with pytest.warns(cw.CenterwiseWarning, match="'012501' / 12501"):
        labels = Table(workbook(tmp_path, pd.DataFrame({"c": ["012501", 12501, "A"]}))).centers("c")
    assert len(labels.values) == 3
    assert len(Table(workbook(tmp_path, pd.DataFrame({"c": ["00123", "0123", 7]}))).centers("c").values) == 3


def test_merged_cells_stand_for_all_their_rows(tmp_path):
    data = patients().sort_values("center")
    path = workbook(tmp_path, data, merged=[f"C{4 + 60 * k}:C{63 + 60 * k}" for k in range(4)])
    assert_same(centers(path), centers(data), ignore=())


@pytest.mark.parametrize("error", ["#NAME?", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!"])
def test_error_cells(tmp_path, error):
    table = Table(workbook(tmp_path, pd.DataFrame({"a": [1, "#N/A", 3], "b": [1, 2, error]})))
    np.testing.assert_array_equal(table.numbers("a"), [1, np.nan, 3])
    with pytest.raises(cw.InputError, match=f"column 'b'.*C6: {error[:4]}"):
        table.raw("b")


def test_merged_and_error_cells_in_old_workbooks(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Patients")
    for k, name in enumerate(["center", "a", "b"]):
        sheet.write(0, k, name)
    sheet.write_merge(1, 2, 0, 0, "North")
    sheet.write(1, 1, 5)
    sheet.write(2, 1, 6)
    sheet.row(2).set_cell_error(2, "#DIV/0!")
    book.save(tmp_path / "p.xls")
    table = Table(tmp_path / "p.xls")
    assert table.raw("center").to_list() == ["North", "North"]
    with pytest.raises(cw.InputError, match="C3: #DIV/0!"):
        table.raw("b")


@pytest.mark.parametrize(
    "below",
    [
        [["Total", "", "", "8426", "123", "#DIV/0!", ""], [], ["Source: registry", " July 2023"]],
        [["", "Grand total", "", "8426", "123", "", ""]],
        [[], ["(240 rows affected)"]],
        [["Deaths are counted to June"]],
    ],
)
def test_totals_and_notes_are_left_out(tmp_path, below):
    text = patients().to_csv(index=False) + "".join(",".join(row) + "\n" for row in below)
    (tmp_path / "p.csv").write_text(text, encoding="utf-8")
    for path in (tmp_path / "p.csv", workbook(tmp_path, patients(), below)):
        with pytest.warns(cw.CenterwiseWarning, match=r"totals or notes below the table \((line|row) 24\d"):
            assert_same(centers(path), centers(patients()))


def test_a_patient_is_not_taken_for_a_footer(tmp_path):
    start = "site,a,b\n" + "Royal Free Hospital,1,x\n" * 3
    for last in ("Total,1,x\n", "Royal Free Hospital,,\n"):
        (tmp_path / "p.csv").write_text(start + last, encoding="utf-8")
        assert len(Table(tmp_path / "p.csv").raw("a")) == 4
    (tmp_path / "p.csv").write_text(start + "Royal Free Hosp", encoding="utf-8")
    with pytest.raises(cw.InputError, match="truncated"):
        Table(tmp_path / "p.csv").raw("a")


@pytest.mark.parametrize("separator", ["\t", ",", " "])
def test_row_names_from_r(tmp_path, separator):
    data = patients().rename(index=str)
    options = {"sep": separator, "index_label": False, "encoding": "utf-8"}
    data.to_csv(tmp_path / "p.txt", quoting=csv.QUOTE_NONNUMERIC, **options)
    assert_same(centers(tmp_path / "p.txt"), centers(data))


def test_bare_row_names_and_a_header_that_lacks_its_last_name(tmp_path):
    patients().to_csv(path := tmp_path / "p.csv", index_label=False, encoding="utf-8")
    with pytest.warns(cw.CenterwiseWarning, match="taken for a row name"):
        assert_same(centers(path), centers(patients()))
    path.write_text(patients().to_csv(index=False).replace(",group", "", 1), encoding="utf-8")
    with pytest.raises(cw.InputError, match="ragged"):
        Table(path).raw("center")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (patients().to_html().encode("utf-8"), "web page.*save it as"),
        (b"\x89PNG\x81\0\1" * 9, "zip.*rds, RData"),
    ],
    ids=["html", "image"],
)
def test_files_of_other_kinds_are_named(tmp_path, content, message):
    (tmp_path / "p.xls").write_bytes(content)
    with pytest.raises(cw.InputError, match=message):
        Table(tmp_path / "p.xls")


def test_arrow_extension_columns(tmp_path):
    plain = pa.Table.from_pandas(patients())
    marks = {"ARROW:extension:name": "arrow.r.vctrs", "ARROW:extension:metadata": "x"}
    table = plain.cast(pa.schema([field.with_metadata(marks) for field in plain.schema]))
    pyarrow.parquet.write_table(table, tmp_path / "p.parquet")
    pyarrow.feather.write_feather(table, tmp_path / "p.feather")
    x = pa.ExtensionArray.from_storage(pa.opaque(pa.float64(), "a", "b"), plain["x"].combine_chunks())
    in_pandas = patients().assign(x=pd.arrays.ArrowExtensionArray(x))
    for source in (table, tmp_path / "p.parquet", tmp_path / "p.feather", in_pandas):
        assert_same(centers(source), centers(patients()), ignore=())


DAY = datetime.datetime(2020, 1, 1)
SAS_DAY, SPSS_SECOND = 21_915, 13_797_216_000
MILLISECOND = SAS_DAY * 86_400_000


@pytest.mark.parametrize(
    ("write", "stored", "refused"),
    [
        (
            pyreadstat.write_dta,
            {
                "%tdDD/NN/CCYY": SAS_DAY,
                "%-td": SAS_DAY,
                "%tcCCYY-NN-DD_HH:MM": MILLISECOND,
                "%tC": MILLISECOND + 27_000,
            },
            "%tm",
        ),
        (
            pyreadstat.write_xport,
            {"MONYY7.": SAS_DAY, "E8601DA10.": SAS_DAY, "DTDATE9.": MILLISECOND / 1000},
            "TIME8.",
        ),
        (
            pyreadstat.write_sav,
            dict.fromkeys(["MOYR8", "QYR8", "EDATE10", "DATETIME20"], SPSS_SECOND),
            "TIME8",
        ),
    ],
    ids=["Stata", "SAS", "SPSS"],
)
def test_display_formats_and_variable_labels(tmp_path, write, stored, refused):
    formats = {f"c{k}": display for k, display in enumerate(stored)}
    data = pd.DataFrame({name: [float(stored[display]), np.nan] for name, display in formats.items()})
    path = str(tmp_path / "file")
    write(
        data.assign(odd=1.0),
        path,
        variable_format=formats | {"odd": refused},
        column_labels={"c0": "Admitted"},
    )
    table = Table(path)
    for column in table.load(list(formats)):
        assert (pd.Timestamp(column[0]), column[1]) == (DAY, None)
    assert table.source.column_labels == {0: "Admitted"}
    with pytest.raises(cw.InputError, match=f"column 'odd' has the .* format {refused[:4]}"):
        table.raw("odd")


def test_user_formats_without_a_catalog_get_a_warning(tmp_path):
    formats = {"race": "RACEF.", "cost": "DOLLAR8.2", "n": "BEST12."}
    pyreadstat.write_xport(
        pd.DataFrame(dict.fromkeys(formats, (1.0,))), str(tmp_path / "p.xpt"), variable_format=formats
    )
    with pytest.warns(cw.CenterwiseWarning, match=r": race \(RACEF.\)\. .*--catalog"):
        Table(tmp_path / "p.xpt").load(list(formats))


def test_a_catalog_named_or_beside_the_file(tmp_path):
    data, catalog = shared("data/formatted.sas7bdat"), shared("data/formats.sas7bcat")
    alone = shutil.copy(data, tmp_path)
    for source in (data, cw.File(alone, catalog=catalog)):
        assert Table(source).centers("SEXA").values == ["Male", "Female"]
    with pytest.raises(cw.InputError, match="Cannot open the catalog"):
        Table(cw.File(alone, catalog=tmp_path / "none"))
