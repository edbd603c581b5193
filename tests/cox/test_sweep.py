"""The compiled sweep, which serves large fits, against the general formulas."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from centerwise._cox import newton, sweep
from centerwise._cox.likelihood import Terms
from tests.cox.test_engine import blocks_of, r_blocks
from tests.support import R_VALUES


def random_block(seed, rows, strata, terms, weighted):
    """Rows are in no order of time. Some strata are empty or have no event, and some weights are 0."""
    rng = np.random.default_rng(seed)
    (block,) = blocks_of(
        rng.normal(size=(rows, terms)), rng.integers(0, 30, rows), rng.random(rows) < 0.4,
        np.sort(rng.integers(0, strata, rows)), weights=rng.integers(0, 3, rows) / 2 if weighted else None,
        offset=rng.normal(size=rows) if seed % 2 else None,
    )  # fmt: skip
    return block, rng.normal(size=terms) / 2


@given(st.integers(0, 999), st.integers(1, 3000), st.integers(1, 400), st.integers(0, 9), st.booleans())
def test_it_equals_the_general_formulas(seed, rows, strata, terms, weighted):
    block, beta = random_block(seed, rows, strata, terms, weighted)
    for found, expected in zip(sweep.swept(block, beta), Terms(block, beta).derivatives(), strict=True):
        assert_allclose(found, expected, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("late", [False, True])
def test_a_fit_that_takes_the_large_path_matches_r(ties, late, monkeypatch):
    monkeypatch.setattr(newton, "_WORTH_SWEEPING", 0)
    expected = R_VALUES["cox"][f"{ties} {str(late).upper()} TRUE"]
    fit = newton.fit_cox(r_blocks(ties, late, weighted=True)[1])
    assert_allclose(fit.beta, expected["beta"], rtol=1e-9)
    assert_allclose(fit.covariance, expected["covariance"], rtol=1e-7)
    assert_allclose(fit.loglik, expected["loglik"], rtol=1e-11)


def test_it_leaves_a_predictor_past_the_cap_to_the_general_formulas():
    block, beta = random_block(0, 50, 3, 2, weighted=False)
    largest = np.abs(block.z @ beta).max()
    assert sweep.swept(replace(block, cap=1.01 * largest), beta) is not None
    assert sweep.swept(replace(block, cap=0.99 * largest), beta) is None


def test_a_sample_of_rows_has_the_likelihood_of_those_rows():
    rng = np.random.default_rng(3)
    columns = rng.normal(size=(200, 2)), rng.integers(0, 30, 200), rng.random(200) < 0.5, np.arange(200) // 45
    (whole,), (tenth,) = blocks_of(*columns), blocks_of(*(column[::10] for column in columns))
    beta = np.array([0.3, -0.2])
    for found, expected in zip(
        sweep.swept(whole.every(10), beta), Terms(tenth, beta).derivatives(), strict=True
    ):
        assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("seed", [0, 1])
def test_grouped_terms_equal_those_with_the_effects_as_an_offset(seed):
    block, beta = random_block(seed, 2500, 1, 3, weighted=False)
    group, effects = np.arange(2500) // 700, np.array([0.5, -1, 0, 0.2])
    offset = effects[group] + (0 if block.offset is None else block.offset)
    found, expected = sweep.GroupedTerms(block, beta, group, effects), Terms(block.with_offset(offset), beta)
    assert found.largest == pytest.approx(np.abs(expected.eta).max())
    for name in ("eta", "risk", "s0", "jumps", "means", "expected", "loglik", "score"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-10, atol=1e-12)
