"""A basis that is learnt without its columns is the one that the columns would give."""

import numpy as np
import pytest

from centerwise._inputs import bases
from centerwise._inputs.formula import parse_formula

TERMS = [
    "cr(x, df=2)",
    "cr(x, df=5)",
    "cr(x, knots=[1, 2])",
    "bs(x)",
    "bs(x, df=6)",
    "bs(x, df=4, degree=1)",
    "bs(x, knots=[1, 2])",
    "poly(x, degree=3)",
]


@pytest.mark.parametrize("digits", [1, 12])
@pytest.mark.parametrize("term", TERMS)
def test_learning_alone_gives_the_same_columns(term, digits, monkeypatch):
    monkeypatch.setattr(bases, "_ROWS_AT_ONCE", 333)
    values = np.random.default_rng(1).gamma(2, size=1000).round(digits)
    ((factor,),) = parse_formula(term, {"x"}).terms
    learnt = bases.learn_basis(factor, values)
    expected = bases.basis_columns(factor, values, {})
    np.testing.assert_allclose(bases.basis_columns(factor, values, learnt), expected, atol=1e-13)
