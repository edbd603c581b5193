"""The tiled cross-product against the plain one, across the edges of tiles and of 4-by-4 blocks."""

import numpy as np
import pytest

from centerwise._cox.gram import gram


@pytest.mark.parametrize("terms", [0, 1, 3, 4, 5, 21])
@pytest.mark.parametrize("rows", [0, 1, 263, 264, 265, 1000])
@pytest.mark.parametrize("zeros", [0, 0.4, 1])
def test_equals_the_matrix_product(rows, terms, zeros):
    rng = np.random.default_rng(0)
    values, weight = rng.normal(size=(rows, terms)), rng.random(rows) * (rng.random(rows) >= zeros)
    product = gram(weight, values)
    np.testing.assert_allclose(product, values.T @ (weight[:, None] * values), rtol=0, atol=1e-11)
    assert np.array_equal(product, product.T)


@pytest.mark.parametrize("weight", [np.nan, np.inf])
def test_an_overflow_shows_so_that_the_step_is_halved(weight):
    assert not np.isfinite(gram(np.array([1, weight]), np.ones((2, 3)))).any()
