"""Cases that users of other survival packages have reported as a wrong answer or a crash."""

import numpy as np
import pandas as pd
import pytest

import centerwise as cw
from tests.methods.catalog import METHODS
from tests.support import assert_same, cohort, expecting, patients

DATA = patients(4, n=400, centers=5, causes=2)
pytestmark = pytest.mark.parametrize("name", METHODS)


def centers(name, data, *allowed, **options):
    with expecting(
        "The model predicts more", "Censoring weights pass", "Centers' rates of removal", *allowed
    ):
        return METHODS[name](cohort(data, **{"causes": [1, 2], "entry": "entry", **options}), 30).centers


def assert_close(left, right, **options):
    assert_same(left, right, rtol=1e-4, atol=1e-6, **options)


def assert_finite(table):
    assessed = table[table.flag != "not assessed"]
    assert len(assessed)
    assert np.isfinite(
        assessed.filter(["estimate", "se", "lower", "upper", "p_value", "z", "peak_worse"])
    ).all(axis=None)


def first_cause(table):
    return table.query("cause == 1") if "cause" in table else table


def test_events_on_the_day_of_entry_count(name):
    data = DATA.assign(time=DATA.time.mask(DATA.id < 40, 0))
    table = first_cause(centers(name, data))
    assert table.get("events", table.observed).sum() == len(data.query("status == 1 and time <= 30"))
    assert_finite(table)


def test_times_that_differ_only_by_rounding(name):
    noise = 1 + np.random.default_rng(0).uniform(-1e-12, 1e-12, len(DATA))
    assert_close(centers(name, DATA.assign(time=DATA.time * noise)), centers(name, DATA))


def test_row_order_within_ties_of_two_causes_and_censoring(name):
    tied = DATA.assign(time=DATA.time // 10 * 10)
    one, other = (centers(name, tied.sort_values(["status", "x"], ascending=way)) for way in (True, False))
    assert_close(one, other)
    assert_finite(one)


def test_status_coded_1_and_2(name):
    with pytest.raises(cw.InputError, match="--causes"):
        centers(name, DATA.assign(status=1 + (DATA.status > 0)), causes=None)


def test_no_events_at_all(name):
    with pytest.raises(cw.InputError, match="no events"):
        centers(name, DATA.assign(time=DATA.time + 31))


def test_a_center_without_events_and_one_with_a_single_patient(name):
    data = DATA.assign(status=DATA.status * (DATA.center != 2), center=DATA.center.mask(DATA.id == 0, 9))
    table = first_cause(centers(name, data, "In the", "Dropped from the"))
    assert table.center.tolist() == [0, 1, 2, 3, 4, 9]
    assert (table.observed[2], table.flag[2] != "worse") == (0, True)
    assert_finite(table)


@pytest.mark.parametrize("x", [1800, -1800])
def test_an_outlier_that_drives_the_predictor_to_900(name, x):
    outlier = {
        "center": 0,
        "entry": 0,
        "time": 0 if x > 0 else 99,
        "status": int(x > 0),
        "x": x,
        "group": "a",
    }
    data = pd.concat([DATA.assign(time=DATA.time + 1), pd.DataFrame([outlier])])
    assert_finite(centers(name, data, "The model gives"))


def test_a_group_that_outlives_all_the_others(name):
    apart = DATA.id < 50
    data = DATA.assign(group=DATA.group.mask(apart, "_"), time=DATA.time.mask(apart, 500))
    assert_finite(centers(name, data, "In the .* may be infinite"))


def test_a_missing_center(name):
    data = DATA.assign(center=DATA.center.mask(DATA.id < 3))
    assert_close(centers(name, data, r"Dropped 3 of 400 .* center \(3\)"), centers(name, DATA[3:]))


def test_ids_that_repeat_by_mistake(name):
    with pytest.raises(cw.InputError, match=r"'id' repeats .* in 2 rows \(row 1: 0, row 2: 0\)"):
        centers(name, DATA.assign(id=DATA.id.replace(1, 0)), id="id")


def test_a_spline_with_strata(name):
    table = centers(name, DATA, adjust="cr(x, df=4) + group")
    assert_finite(table)
    # Expected hazards sum to the events exactly. Expected risks do so only on average.
    if "expected" in table and name != "risk":
        assert table.expected.sum() == pytest.approx(table.observed.sum())


def test_more_rows_than_32_bits_can_square(name):
    large = pd.concat([DATA] * 120).astype({"center": "int32", "time": "int32", "entry": "int32"})
    table = centers(name, large)
    assert_finite(table)
    # Copies leave these estimates where they were; frailties only shrink less.
    if name not in ("lognormal", "gamma"):
        assert_close(table[["estimate"]], centers(name, DATA)[["estimate"]])
