"""Splines and polynomials. formulaic builds the columns, from a state that is kept as plain JSON."""

import json
from typing import Any

import numpy as np

from centerwise._errors import InputError
from centerwise._inputs.formula import Factor
from centerwise._runtime.arrays import Floats, distinct
from centerwise._runtime.threads import chunks

_MAX_DF = 50
_ROWS_AT_ONCE = 200_000


def basis_columns(factor: Factor, values: Floats, learnt: dict[str, Any]) -> list[Floats]:
    """An empty `learnt` is filled in from these values."""
    from formulaic import transforms

    options = _checked_options(factor)
    # JSON has only text keys, and poly wants whole numbers.
    state = {k: {int(i): x for i, x in v.items()} if isinstance(v, dict) else v for k, v in learnt.items()}
    if state.get("constraints") is not None:
        state["constraints"] = np.array(state["constraints"])
    function: Any = transforms.poly
    if factor.expansion == "cr":
        # Without the centering constraint the columns sum to one, which no Cox model can fit.
        function, options["constraints"] = transforms.natural_cubic_spline, "center"
    elif factor.expansion == "bs":
        function, options["extrapolation"] = transforms.basis_spline, "extend"
    try:
        with np.errstate(all="ignore"):
            basis = function(np.array(values), _state=state, **options).__wrapped__
        columns = [
            np.asarray(c, dtype=float) for c in (basis.values() if isinstance(basis, dict) else basis.T)
        ]
        if not all(np.isfinite(column).all() for column in columns):
            raise ValueError("too few distinct values")
    except (ValueError, TypeError, ArithmeticError, LookupError) as error:
        raise InputError(f"The term {factor.text} cannot be built: {str(error).rstrip('.')}.") from None
    if not learnt:
        learnt.update(json.loads(json.dumps(state, default=lambda array: array.tolist())))
    return columns


def learn_basis(factor: Factor, values: Floats) -> dict[str, Any]:
    """What `basis_columns` would learn, without holding a spline's columns for all the rows.

    Knots are evenly spaced quantiles, so those quantiles alone have the same knots as all the values.
    """
    options, learnt = _checked_options(factor), dict[str, Any]()
    if factor.expansion == "bs":
        inner = options.get("df", 0) - options.get("degree", 3)
        basis_columns(factor, _quantiles(values, inner), learnt)
    elif factor.expansion == "cr":
        basis_columns(factor, _quantiles(distinct(values), options.get("df", 0) - 1), learnt)
        free = learnt | {"constraints": None}
        sums = [
            np.sum(basis_columns(factor, values[rows], free), axis=1)
            for rows in chunks(len(values), _ROWS_AT_ONCE)
        ]
        learnt["constraints"] = [(np.sum(sums, axis=0) / len(values)).tolist()]
    else:
        basis_columns(factor, values, learnt)
    return learnt


def _quantiles(values: Floats, inner: int) -> Floats:
    found: Floats = np.quantile(values, np.linspace(0, 1, max(int(inner), 0) + 2))
    return found


def _checked_options(factor: Factor) -> dict[str, Any]:
    options = dict(factor.options)
    sizes = [options.get("df", 0), options.get("degree", 0)]
    knots = options.get("knots", [])
    if (
        not isinstance(knots, list | tuple)
        or len(knots) > _MAX_DF
        or any(size not in range(_MAX_DF + 1) for size in sizes)
    ):
        raise InputError(f"{factor.text}: df, degree and the list of knots go up to {_MAX_DF}.")
    return options
