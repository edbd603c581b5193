"""Codes for "unknown" and placeholder dates are found, and ordinary values are left alone."""

import numpy as np
import pytest

from centerwise._inputs.suspects import likely_codes, means_unknown, placeholder_dates

RNG = np.random.default_rng(0)
BINARY = RNG.integers(0, 2, 300)
AGES = RNG.integers(18, 80, 300)
LABORATORY = RNG.lognormal(2.5, 0.8, 300).round()


def column(*parts):
    return np.concatenate([np.asarray(part, dtype=float) for part in parts])


def days(*dates):
    return np.array(dates, dtype="datetime64[D]").astype(float)


@pytest.mark.parametrize(
    ("ordinary", "codes", "repeats"),
    [
        (BINARY, [9], 1),
        (BINARY, [99], 8),
        (BINARY, [99], 900),
        (BINARY, [-1], 8),
        (BINARY, [8, 9], 5),
        (BINARY, [-9, 98, 99], 2),
        (BINARY, [998], 4),
        (RNG.integers(1, 6, 300), [9], 3),
        (AGES, [99], 6),
        (AGES, [888, 999], 1),
        (np.arange(40, 100), [999], 2),
        (LABORATORY, [-1], 3),
        (LABORATORY, [9999], 1),
        (RNG.normal(size=300), [-99], 1),
        (RNG.normal(size=300), [-9], 10),
        (RNG.normal(27, 4, 300), [999.9], 2),
        (RNG.normal(27, 4, 300), [float(np.float32(99.9))], 2),
    ],
)
def test_codes_that_stand_apart_are_found(ordinary, codes, repeats):
    assert likely_codes(column(ordinary, codes * repeats, [np.nan]), {}) == codes


@pytest.mark.parametrize(
    "values",
    [
        column(AGES, [88, 90, 90, 93, 99]),
        column(RNG.integers(0, 950, 300), [999]),
        column(RNG.integers(0, 3000, 300), [999] * 3),
        np.repeat([0, 1, 2, 3, 4, 5, 9], [150, 70, 40, 15, 6, 2, 1]),
        np.minimum(RNG.exponential(300, 300).round(), 365),
        np.minimum(RNG.exponential(100, 300).round(), 99),
        RNG.integers(0, 11, 300),
        RNG.integers(0, 10, 300),
        RNG.integers(-1, 2, 300),
        RNG.integers(-9, 10, 300),
        RNG.choice([-1, 1], 300),
        RNG.choice([3, 6, 9], 300),
        np.repeat([-1, 0, 1, 2, 3], [15, 70, 120, 70, 20]),
        column(RNG.lognormal(4, 1, 300).round().clip(1, 700), [999]),
        [99] * 5,
        [np.nan],
        [],
    ],
)
def test_ordinary_values_stay_quiet(values):
    assert likely_codes(column(values), {}) == []


def test_clean_columns_seldom_raise_an_alarm():
    rng = np.random.default_rng(1)
    clean = [
        values
        for size in (30, 100, 500) * 100
        for values in (
            rng.poisson(2, size),
            rng.geometric(0.5, size),
            rng.normal(65, 12, size).round(),
            rng.normal(0, 3, size).round(),
            rng.lognormal(2.5, 0.8, size).round(),
        )
    ]
    assert sum(bool(likely_codes(column(values), {})) for values in clean) < 0.005 * len(clean)


def test_labels_mark_codes_only_among_unlabelled_values():
    assert likely_codes(column(AGES, [500] * 3), {500: "Withheld"}) == [500]
    assert likely_codes(column(AGES, [0] * 3), {0: "Not recorded"}) == [0]
    assert likely_codes(column(AGES, [80] * 30), {80: "80 or older"}) == []
    assert likely_codes(column(BINARY, [9]), {0: "No", 1: "Yes", 9: "Unknown"}) == []


@pytest.mark.parametrize("repeats", [1, 500])
@pytest.mark.parametrize(
    "placeholder",
    [
        "0001-01-01",
        "1899-12-30",
        "1899-12-31",
        "1900-01-01",
        "1960-01-01",
        "1970-01-01",
        "2099-12-31",
        "2999-12-31",
        "9999-09-09",
        "9999-12-31",
    ],
)
def test_placeholder_dates_are_marked_even_as_the_majority(placeholder, repeats):
    real = column(days("2020-01-01") + np.arange(0, 700, 7), [np.nan])
    marked = placeholder_dates(column(real, days(*[placeholder] * repeats)))
    assert marked.tolist() == [False] * len(real) + [True] * repeats


def test_real_dates_that_resemble_placeholders_stay_quiet():
    births = days("1960-01-01") + np.arange(0, 9000, 200)
    assert not placeholder_dates(births).any()
    assert not placeholder_dates(days("2100-01-01") + np.arange(0, 9000, 200)).any()
    assert not placeholder_dates(column([np.nan])).any()
    assert np.flatnonzero(placeholder_dates(column(days("1900-01-01"), births))).tolist() == [0]


@pytest.mark.parametrize("value", [99, "9", -9, 999.0, "Unknown", "not reported", "UNK", "99 = Missing"])
def test_statuses_that_mean_unknown(value):
    assert means_unknown(value)


@pytest.mark.parametrize("value", [0, 1, 2, 10, True, "relapse", "none", "Died, cause unknown"])
def test_statuses_that_are_known(value):
    assert not means_unknown(value)


def test_a_label_decides_what_a_status_means():
    assert means_unknown(3, "Unknown")
    assert not means_unknown(9, "Infection")
