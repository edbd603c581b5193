"""R files, serialized here byte by byte as "R Internals" describes them."""

import bz2
import gzip
import importlib
import lzma
import struct
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import rdata

import centerwise as cw
from centerwise._inputs.table import Table
from tests.support import assert_same, cohort, patients

ZSTD = importlib.import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
NA = -(2**31)


def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


HEAD, NULL = b"X\n" + ints(2, 0x40300, 0x20300), ints(254)


def string(text):
    return ints(9, -1) if text is None else ints(0x8009, len(text.encode("utf-8"))) + text.encode("utf-8")


def pairs(items):
    return b"".join(ints(0x402, 1) + string(name) + value for name, value in items.items()) + NULL


def vector(kind, values, attributes=None):
    write = {10: ints, 13: ints, 14: struct.Struct(">d").pack, 16: string, 19: bytes}[kind]
    start = ints(kind | (0x200 if attributes else 0), len(values))
    return start + b"".join(map(write, values)) + (pairs(attributes) if attributes else b"")


def words(*texts):
    return vector(16, texts)


def classed(values, name, **attributes):
    return vector(14, values, {"class": words(name), **attributes})


def frame(columns, rows, classes=("tbl_df", "tbl")):
    about = {"names": words(*columns), "row.names": vector(13, [NA, -rows])}
    return vector(19, list(columns.values()), about | {"class": words(*classes, "data.frame")})


def of_pandas(data):
    return frame(
        {name: vector(16 if name == "group" else 14, data[name].tolist()) for name in data}, len(data)
    )


def sequence(length):
    about = ints(2, 1) + string("compact_intseq") + NULL
    return ints(238) + about + vector(14, [length, 1, 1]) + NULL


def saved(folder, content):
    (path := folder / "p.rds").write_bytes(gzip.compress(HEAD + content))
    return path


def centers(data):
    return cw.smr(cohort(data), horizon=20).centers


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, ZSTD.compress])
def test_every_compression(tmp_path, pack):
    (tmp_path / "p.rds").write_bytes(pack(HEAD + of_pandas(patients())))
    assert_same(centers(tmp_path / "p.rds"), centers(patients()), ignore=())


@pytest.mark.parametrize("layout", ["xdr", "ascii"])
def test_a_workspace_gives_the_frame_with_the_columns(tmp_path, layout):
    data = patients().astype({"group": object})
    objects = {"sites": data[["center"]], "n": np.arange(3.0), "patients": data}
    rdata.write_rda(tmp_path / "w.RData", objects, file_format=layout)
    assert_same(centers(tmp_path / "w.RData"), centers(data), ignore=())


def test_sheet_settles_which_frame(tmp_path):
    objects = {"old": of_pandas(patients(1)), "new": of_pandas(patients(2))}
    (path := tmp_path / "w.rda").write_bytes(b"RDX2\n" + HEAD + pairs(objects))
    with pytest.raises(cw.InputError, match=r"several data frames.*old, new.*--sheet"):
        cohort(path)
    assert_same(centers(cw.File(path, sheet="new")), centers(patients(2)))


def test_classes_keep_their_meaning(tmp_path):
    labels = vector(14, [1, 9], {"names": words("Yes", "Refused")})
    columns = {
        "stage": vector(13, [2, NA], {"levels": words("low", "high"), "class": words("factor")}),
        "day": classed([18262, np.nan], "Date"),
        "moment": classed([1577833200, np.nan], "POSIXct", tzone=words("Europe/Berlin")),
        "stay": classed([2, np.nan], "difftime", units=words("weeks")),
        "died": vector(10, [1, NA]),
        "site": words("NA", None),
        "big": classed(np.array([2**60 + 1, -(2**63)]).view(float).tolist(), "integer64"),
        "smokes": classed(
            [1, 9], "haven_labelled", labels=labels, na_values=vector(14, [9]), label=words("Smoker")
        ),
        "id": sequence(2),
    }
    table = Table(saved(tmp_path, frame(columns, 2)))
    day = pd.Timestamp("2020-01-01")
    assert pl.DataFrame({name: table.raw(name) for name in columns}).rows() == [
        ("high", day.date(), day, pd.Timedelta(days=14), 1, "NA", 2**60 + 1, 1, 1),
        (*[None] * 8, 2),
    ]
    assert table.source.categories == {0: ["low", "high"]}
    assert table.source.value_labels == {7: {1: "Yes", 9: "Refused"}}
    assert table.source.column_labels == {7: "Smoker"}


def test_midnights_of_an_unnamed_zone_get_a_warning(tmp_path):
    path = saved(tmp_path, frame({"day": classed([1577833200], "POSIXct", tzone=words(""))}, 1))
    with pytest.warns(cw.CenterwiseWarning, match="names no time zone"):
        Table(path).raw("day")


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (classed([1, 2], "Period"), "R class 'Period'"),
        (vector(14, [1, 2, 3, 4]), "4 values for 2 rows"),
        (vector(19, [NULL, NULL]), "holds a list"),
        (vector(13, [0, 1], {"levels": words("a"), "class": words("factor")}), "no level"),
    ],
    ids=["class", "matrix", "list", "factor"],
)
def test_an_odd_column_is_refused_only_when_used(tmp_path, column, message):
    table = Table(saved(tmp_path, frame({"odd": column, "plain": vector(14, [1, 2])}, 2)))
    assert table.numbers("plain").tolist() == [1, 2]
    with pytest.raises(cw.InputError, match=f"column 'odd'.*{message}"):
        table.raw("odd")


def test_code_in_a_file_is_not_run(tmp_path):
    call = ints(6, 1) + string("file.create") + ints(2) + words(str(tmp_path / "ran")) + NULL
    with pytest.raises(cw.InputError, match="holds no data frame"):
        Table(saved(tmp_path, ints(5) + NULL + call))
    assert not (tmp_path / "ran").exists()


def test_a_file_cut_short_anywhere_is_refused(tmp_path):
    whole = of_pandas(patients(n=8))
    for size in range(0, len(whole), 13):
        with pytest.raises(cw.InputError, match="cannot be read as an R file"):
            Table(saved(tmp_path, whole[:size]))


def test_labels_that_r_wrote_into_parquet(tmp_path):
    from rdata.parser import parse_data
    from rdata.unparser import unparse_data

    empty = classed([], "haven_labelled", labels=vector(14, [1], {"names": words("Yes")}))
    about = unparse_data(parse_data(HEAD + empty, extension=".rds"), file_format="ascii", file_type="rds")
    column = pl.Series("x", [1.0]).ext.to(pl.Extension("arrow.r.vctrs", pl.Float64, about.decode("ascii")))
    column.to_frame().write_parquet(tmp_path / "p.parquet")
    table = Table(tmp_path / "p.parquet")
    assert (table.numbers("x").tolist(), table.source.value_labels) == ([1], {0: {1: "Yes"}})
