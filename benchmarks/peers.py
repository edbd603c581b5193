"""Peers that run in Python. None is a dependency, and each runs in a process of its own."""

import time
from importlib.util import find_spec

import numpy as np

from benchmarks.harness import Run, Skipped, apart, in_memory


def python_peer(package, function, path):
    def once():
        if find_spec(package) is None:
            raise Skipped("it is not installed")
        return apart(function, path)

    return once


def lifelines_fit(path):
    from lifelines import CoxPHFitter

    data = in_memory(path).drop(columns=["entry"])
    began = time.perf_counter()
    fit = CoxPHFitter().fit(data, "time", "status", strata="center")
    return Run(time.perf_counter() - began, value=fit.params_.iloc[0])


def survival_expected(path):
    """The Rust package's stratified fit, and the first center's expected events."""
    from survival.regression import coxph_fit

    data = in_memory(path)
    x = np.ascontiguousarray(data.filter(regex="^x").to_numpy(dtype=float))
    times = data["time"].to_numpy(dtype=float)
    event, center = (column.to_numpy(dtype=np.int32) for column in (data["status"] == 1, data["center"]))
    began = time.perf_counter()
    fit = coxph_fit(times, event, x, strata=center, method="breslow")
    population = coxph_fit(times, event, x[:, :0], offset=fit.linear_predictors, method="breslow")
    expected = np.bincount(center, event - np.asarray(population.residuals))
    return Run(time.perf_counter() - began, value=expected[center.min()])
