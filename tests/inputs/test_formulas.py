import numpy as np
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose

import centerwise as cw
from tests.support import assert_same, cohort, patients

DATA = patients().assign(**{"a b": lambda d: d.entry + 1.0, "ph.ecog": lambda d: d.id % 3})


def fit(adjust, data=DATA):
    return cw.smr(cohort(data, adjust), horizon=30)


@pytest.mark.parametrize(
    ("adjust", "terms"),
    [
        (["a b", "group"], ["a b", "group[b]", "group[c]"]),
        ("x*group", ["x", "group[b]", "group[c]", "x:group[b]", "x:group[c]"]),
        ("x:group", ["x:group[a]", "x:group[b]", "x:group[c]"]),
        ("C(ph.ecog) + log(`a b`)", ["C(ph.ecog)[1]", "C(ph.ecog)[2]", "log(`a b`)"]),
        ("C(group, ref='b')", ["C(group, ref='b')[a]", "C(group, ref='b')[c]"]),
        ("~ I(x > 0) - 1", ["I(x > 0)"]),
        ("1", []),
    ],
)
def test_term_names(adjust, terms):
    assert fit(adjust).coefficients.term.tolist() == terms


@pytest.mark.parametrize(
    "adjust", ["cr(x, df=3)", "bs(x, df=4) + group", "poly(x, 2)", "x*group + I(x**2)", "scale(x)"]
)
def test_columns_equal_formulaics_own(adjust):
    matrix = model_matrix(adjust.replace("df=3", "df=3, constraints='center'"), DATA).drop(
        columns="Intercept"
    )
    columns = {f"c{k}": matrix[name] for k, name in enumerate(matrix)}
    ours, theirs = fit(adjust), fit(list(columns), DATA.assign(**columns))
    assert_same(ours.centers, theirs.centers)
    assert_allclose(np.sort(ours.coefficients.estimate), np.sort(theirs.coefficients.estimate), rtol=1e-6)


@pytest.mark.parametrize(
    "adjust",
    ["np.log(x)", "__import__('os').getcwd()", "I(x.real)", "open('f')", "I([x for x in ()])",
     "{(lambda: 1)()}", "cr(x, df=len('abc'))", "time ~ x", "x +", "log(x", "x + 2", "I(x[0])"],
)  # fmt: skip
def test_anything_outside_the_allow_list_is_refused(adjust):
    with pytest.raises(cw.InputError, match="A formula allows"):
        fit(adjust)


@pytest.mark.parametrize(
    ("adjust", "message"),
    [
        ("C(id)", "limit is 2,000"),
        ("*".join(f"v{k}" for k in range(40)), "limit is 2,000"),
        ("(x + group)**1000000", "limit is 2,000"),
        ("cr(x, df=100000)", "up to 50"),
        ("log(x)", "not a finite number"),
        ("I(9**9**9 * x)", "not a finite number"),
        ("log(group)", "should hold numbers"),
    ],
)
def test_impossible_terms_are_refused_at_once(adjust, message):
    with pytest.raises(cw.InputError, match=message):
        fit(adjust, patients(n=2400))
