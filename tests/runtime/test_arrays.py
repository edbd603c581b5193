"""The quick sorts give the order of np.lexsort."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from centerwise._measures.cusum.calibration import _ordered_by
from centerwise._runtime import arrays


@pytest.mark.parametrize("rows", [1, 7, 70_000])
@pytest.mark.parametrize(("majors", "minors"), [(1, 1), (8, 4), (300, 5000), (2**23, 2**23)])
def test_two_codes_sort_stably_whether_or_not_they_fit_in_one_key(rows, majors, minors):
    rng = np.random.default_rng(rows)
    major, minor = rng.integers(0, majors, rows), rng.integers(0, minors, rows)
    order, ordered = arrays.sort_by_both(major, majors, minor, minors)
    assert_array_equal(order, np.lexsort((minor, major)))
    assert_array_equal(ordered, minor[order])
    assert_array_equal(order[arrays.inverse_order(order)], np.arange(rows))


@pytest.mark.parametrize("extreme", [0.5, -np.inf, 1e12])
def test_donors_sort_by_rounded_and_whole_keys(extreme):
    rng = np.random.default_rng(0)
    keys = [np.append(rng.integers(-3, 3, 999) / 1e6, extreme), rng.integers(-5, 5, 1000)]
    assert_array_equal(_ordered_by(keys), np.lexsort(keys))
