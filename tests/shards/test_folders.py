"""A folder of Parquet files that fits is read into memory."""

import json

import pandas as pd
import pytest

import centerwise as cw
from centerwise._inputs.sharded import opening
from centerwise._runtime import cluster
from tests.support import FLAGS, assert_same, cohort, command, patients

DATA = patients(n=600).assign(year=lambda d: 2020 + d.id // 200)


def test_files_split_by_a_column_that_only_their_paths_hold(tmp_path):
    DATA.to_parquet(tmp_path / "p", partition_cols=["year"])
    (tmp_path / "p/_SUCCESS").touch()
    fits = [cw.smr(cohort(data, "x + group + year"), horizon=30) for data in (tmp_path / "p", DATA)]
    assert_same(*(fit.centers for fit in fits), rtol=1e-12)
    assert_same(*(fit.patients() for fit in fits), rtol=1e-12)
    run = command(
        "smr", tmp_path / "p", *FLAGS, "--horizon", 30, "--out", tmp_path / "out", "--figures", "png"
    )
    assert run.exit_code == 0
    assert '"sha256": null' not in json.dumps(json.loads((tmp_path / "out/run.json").read_text("utf-8")))


def test_order_of_columns_and_width_of_numbers_may_differ(tmp_path):
    DATA[:300].to_parquet(tmp_path / "2.parquet")
    DATA[300:].astype({"time": "int32", "group": "category"}).iloc[:, ::-1].to_parquet(
        tmp_path / "10.parquet"
    )
    assert_same(*(cw.smr(cohort(data), horizon=30).patients() for data in (tmp_path, DATA)), rtol=1e-12)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (DATA.drop(columns="x"), r"columns differ: .*b.parquet lacks 'x', which .*a.parquet has"),
        (DATA.assign(y=1), r"columns differ: .*a.parquet lacks 'y'"),
        (DATA.astype({"center": str}), r"'center' holds Int64 in .*a.parquet, but String in .*b.parquet"),
        (None, r"b.parquet cannot be read as Parquet"),
    ],
)
def test_files_that_do_not_match_are_named(tmp_path, second, message):
    DATA.to_parquet(tmp_path / "a.parquet")
    (tmp_path / "b.parquet").write_bytes(b"PAR1" if second is None else second.to_parquet())
    with pytest.raises(cw.InputError, match=message):
        cohort(tmp_path)


def test_a_folder_needs_parquet_files_with_rows(tmp_path):
    with pytest.raises(cw.InputError, match="folder without Parquet files"):
        cohort(tmp_path)
    pd.DataFrame(DATA[:0]).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(cw.InputError, match="no rows"):
        cohort(tmp_path)


def test_a_folder_that_does_not_fit_says_how_to_get_dask(tmp_path, monkeypatch):
    DATA.to_parquet(tmp_path / "a.parquet")
    monkeypatch.setattr(opening, "available_memory", lambda: 1000)
    monkeypatch.setattr(cluster, "find_spec", lambda name: None)
    with pytest.raises(cw.InputError, match=r"GB are free.*pip install .centerwise\[dask\]"):
        cohort(tmp_path)
