"""Quiet conventions, on which a slip changes the numbers and breaks nothing."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import centerwise as cw
from tests.support import ROLES


def two_centers(swaps):
    """Resampling reverses the order of these centers' mean times in this share of draws."""
    times = np.linspace(20, 80, 200)
    gap = norm.isf(swaps) * np.sqrt(2 * times.var() / len(times))
    data = pd.DataFrame({"center": np.repeat(["long", "short"], 200), "time": np.r_[times + gap, times]})
    return cw.Cohort(data.assign(status=1), **ROLES)


@pytest.mark.parametrize(
    ("swaps", "fit", "asked", "settled"),
    [
        (0.037, {}, {}, False),
        (0.016, {}, {}, True),
        (0.037, {}, {"level": 0.9}, True),
        (0.016, {"level": 0.99}, {}, False),
    ],
)
def test_a_rank_interval_leaves_half_of_the_rest_in_each_tail(swaps, fit, asked, settled):
    ranks = cw.rmst(two_centers(swaps), horizon=80, **fit).ranks(3000, **asked).set_index("center")
    assert ranks["rank"].to_dict() == {"long": 1, "short": 2}
    intervals = ranks.loc[["long", "short"], ["lower", "upper"]].to_numpy().tolist()
    assert intervals == ([[1, 1], [2, 2]] if settled else [[1, 2], [1, 2]])


def dated(first, style):
    """Entries over 400 days, and exits 30 to 89 days later."""
    k = np.arange(80)
    entry = pd.Timestamp(first) + pd.to_timedelta(5 * k, "D")
    left = entry + pd.to_timedelta(30 + 7 * k % 60, "D")
    columns = {"entry": entry.strftime(style), "time": left.strftime(style)}
    return pd.DataFrame({"center": k % 2, "status": (k % 3 > 0).astype(int), **columns})


def chart(data, **more):
    return cw.cusum(cw.Cohort(data, **ROLES, entry="entry", **more), horizon=80, limit=3).path(0)


@pytest.mark.parametrize("style", ["%d%b%y", "%m/%d/%y", "%d.%m.%y"])
@pytest.mark.parametrize("first", ["1969-02-01", "1999-06-01", "2019-06-01"])
def test_two_digit_years_run_from_1969_without_a_warning(first, style):
    pd.testing.assert_frame_equal(chart(dated(first, style)), chart(dated(first, "%Y-%m-%d")))


def test_two_digit_years_that_would_lie_in_the_future_are_moved_back_with_a_warning():
    with pytest.warns(cw.CenterwiseWarning, match="two-digit years"):
        short = chart(dated("1965-06-01", "%d%b%y"))
    pd.testing.assert_frame_equal(short, chart(dated("1965-06-01", "%Y-%m-%d")))


def test_a_two_digit_year_in_an_option_is_read_in_the_same_way():
    data = dated("1998-06-01", "%Y-%m-%d")
    cohort = cw.Cohort(data, **ROLES, entry="entry", closing="15JUL99")
    days = (pd.to_datetime(data.time) - pd.to_datetime(data.entry)).dt.days
    events = data.status[(data.time <= "1999-07-15") & (days <= 80)].sum()
    assert cw.smr(cohort, horizon=80).centers.observed.sum() == events < data.status[days <= 80].sum()
