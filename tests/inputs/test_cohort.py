import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import centerwise as cw
from tests.support import assert_same, cohort, patients

DATA = patients()


def centers(data, horizon=30, **options):
    return cw.smr(cohort(data, **options), horizon=horizon).centers


def changed(name, value, rows=(3,)):
    data = DATA.astype({name: object if isinstance(value, str) else float})
    data.loc[list(rows), name] = value
    return data


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda d: pl.from_pandas(d).lazy(),
        lambda d: pl.from_pandas(d).with_columns(pl.col("group").cast(pl.Categorical)),
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype(str),
        lambda d: d.astype({"center": "category", "group": "category", "status": bool}),
        lambda d: d.astype({"center": float, "time": "uint8"}),
        lambda d: d.set_index(["center", "id"]),
        lambda d: d.set_axis([7] * len(d)),
        lambda d: d.assign(status=d.status.map({0: "No", 1: " yes"})),
        lambda d: d.assign(time=pd.to_timedelta(d.time, unit="D")),
        lambda d: d.rename(columns=lambda name: f" {name.upper()} "),
    ],
)
def test_any_kind_of_table_gives_the_same_result(convert):
    assert_same(centers(convert(DATA)), centers(DATA))


@pytest.mark.parametrize("kind", [int, float, str])
def test_labels_keep_their_type(kind):
    assert {type(label) for label in centers(DATA.astype({"center": kind})).center} == {kind}


def test_exit_dates_become_days():
    entry = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.entry, unit="D")
    dated = DATA.assign(entry=entry, time=entry + pd.to_timedelta(DATA.time, unit="D"))
    assert_same(centers(dated, entry="entry"), centers(DATA))
    with pytest.raises(cw.InputError, match="Name the column of entry dates"):
        cohort(dated)
    with pytest.raises(cw.InputError, match=r"is before 'entry' in \d+ rows"):
        cohort(dated.assign(entry=entry + pd.Timedelta(days=3)), entry="entry")


def test_later_edits_to_the_table_do_not_reach_the_cohort():
    data = DATA.copy()
    checked = cohort(data)
    data.loc[:, ["time", "x", "status"]] = 1
    assert_same(cw.smr(checked, horizon=30).centers, centers(DATA))


@pytest.mark.parametrize("causes", [2, 2.0, "2", ["2.0"]])
def test_status_values_match_across_types(causes):
    assert_same(centers(DATA.assign(status=DATA.status + 1), causes=causes), centers(DATA))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA.assign(status=DATA.status + 1), {}, r"1 \(\d+ rows\), 2 \(\d+ rows\).*--causes 2"),
        (DATA, {"causes": [3]}, "3 never occurs"),
        (changed("status", 99), {"causes": [1]}, r"99 \(1 rows?\).*censored"),
        (changed("status", 99), {"causes": [1], "censored": [0]}, "99 .* named neither"),
        (changed("time", -1), {}, r"'time' is negative in 1 row \(row 4: -1\)"),
        (changed("time", np.inf), {}, "'time' is infinite"),
        (changed("x", np.inf), {}, "'x' is infinite"),
        (changed("x", "> 89"), {}, r"row 4: '> 89'.*C\(x\)"),
        (changed("time", "12 kg"), {}, "'12 kg'"),
        (changed("x", np.nan), {"missing": "error"}, r"missing values in 1 row \(row 4\).*x \(1\)"),
        (DATA, {"adjust": "x + grup"}, "Did you mean 'group'"),
        (DATA.assign(start=DATA.time), {"start": "start"}, "is not before 'time'"),
        (DATA.assign(time=DATA.time + 1, start=0, id=1), {"start": "start", "id": "id"}, "overlapping"),
        (DATA.iloc[:0], {}, "no rows"),
        (DATA.assign(center=1), {}, "only one center"),
        (DATA.assign(status=0), {}, "no events"),
        (DATA, {"horizon": 0}, "horizon must be a finite number above 0"),
        (DATA, {"horizon": 1000}, "past all follow-up"),
        (pd.concat([DATA, DATA.x], axis=1), {}, "duplicate names: 'x'"),
        ([1, 2], {}, "data must be a path"),
        (changed("time", -1), {"adjust": "y", "causes": 5}, "There are 3 problems"),
    ],
)
def test_refusals_say_what_to_fix(data, options, message):
    with pytest.raises(cw.InputError, match=message):
        centers(data, **options)


def test_missing_rows_are_dropped_and_counted():
    lost = DATA.index[DATA.center == 2]
    with pytest.warns(cw.CenterwiseWarning, match=r"Dropped 60 of 240 rows.*x \(60\).*2 \(60\)"):
        result = cw.smr(cohort(changed("x", np.nan, lost)), horizon=30)
    assert result.info["dropped_by_center"] == {"2": 60}
    assert result.centers.loc[2, ["n", "flag", "note"]].tolist() == [0, "not assessed", "no usable rows"]
    assert_same(result.centers.drop(2), centers(DATA.drop(lost)))


def test_a_call_drops_rows_over_its_own_columns_too():
    checked = cohort(changed("entry", np.nan))
    with pytest.warns(cw.CenterwiseWarning, match=r"entry \(1\)"):
        assert cw.smr(checked, horizon=30, stage2="entry").centers.n.sum() == 239
    assert cw.smr(checked, horizon=30).centers.n.sum() == 240


def test_indicator_terms_stand_in_for_missing_values():
    data = changed("x", np.nan, range(30))
    data.loc[20:50, "group"] = None
    filled = data.assign(x=data.x.fillna(data.x.median()), group=data.group.fillna("z"), gap=data.x.isna())
    result = cw.smr(cohort(data, missing="indicator"), horizon=30)
    assert result.coefficients.term.tolist()[-2:] == ["group[missing]", "x[missing]"]
    assert_same(result.centers, centers(filled, adjust="x + group + gap"))


def test_choosing_and_pooling_causes():
    data = patients(causes=2)
    both, good = cohort(data, causes=[1, 2]), cohort(data, causes=[1, 2], favorable=2)
    with pytest.raises(cw.InputError, match="Choose one"):
        cw.smr(both, horizon=30)
    with pytest.raises(cw.InputError, match="cannot be pooled"):
        cw.smr(good, horizon=30, cause=[1, 2])
    assert_same(cw.smr(both, horizon=30, cause=[1, 2]).centers, centers(data.assign(status=data.status > 0)))
    assert_same(cw.smr(good, horizon=30).centers, centers(data.assign(status=data.status == 1)))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (5.0, "extra, as constant among"),
        (DATA.x * 2, "extra, as collinear"),
        (DATA.center**2, "extra, as constant within every center.*stage2"),
        ((DATA.status == 0) & (DATA.x > 0), "extra may be infinite"),
    ],
)
def test_terms_that_cannot_be_fitted_are_named(extra, message):
    with pytest.warns(cw.CenterwiseWarning, match=message):
        result = cw.srr(cohort(DATA.assign(extra=extra), "x + extra"), horizon=30)
    assert np.isfinite(result.centers[["estimate", "se", "lower", "upper"]]).all(axis=None)
