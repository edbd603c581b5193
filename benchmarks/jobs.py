"""What is timed on our side. Each job takes (cohort, horizon, path) and may return a value to check."""

from functools import partial

import centerwise as cw
from benchmarks.harness import seconds_of


def smr_and_srr(cohort, horizon, _):
    cw.srr(cohort, horizon=horizon, variance="full")
    return cw.smr(cohort, horizon=horizon).centers.expected[0]


def smr(cohort, horizon, _):
    return cw.smr(cohort, horizon=horizon).coefficients.estimate[0]


def smr_by_year(cohort, horizon, _):
    cw.smr(cohort, horizon=horizon, by="calendar_year")


def risk(cohort, horizon, _):
    """A cohort without times comes with no horizon."""
    cw.risk(cohort, horizon=horizon, cause=1)


def rmst(cohort, horizon, _):
    cw.rmst(cohort, horizon=horizon, variance="full")


def published_rmst(cohort, horizon, _):
    """The paper's model and weights, which are what a weighted glm fits."""
    result = cw.rmst(cohort, horizon=horizon, mean_model="linear", censoring_weights="exponential")
    return result.coefficients.estimate[0]


def two_stage(cohort, horizon, _):
    return cw.frailty(cohort, horizon=horizon, two_stage=True).covariance.iloc[0, 0]


def lognormal_excess(cohort, horizon, _):
    cw.frailty(cohort, horizon=horizon).excess_incidence()


def gamma(cohort, horizon, _):
    return cw.frailty(cohort, horizon=horizon, distribution="gamma").covariance.iloc[0, 0]


def gamma_excess(cohort, horizon, _):
    cw.frailty(cohort, horizon=horizon, distribution="gamma").excess_incidence()


def cusum(cohort, horizon, _):
    cw.cusum(cohort, horizon=horizon)


def weighted_cusum(cohort, horizon, path):
    history = path.with_stem("history-" + path.stem)
    cw.cusum(cohort, horizon=horizon, dependent="transplant", dependent_adjust="score + v", history=history)


def charts_alone(cohort, horizon, _):
    cw.cusum(cohort, horizon=horizon, limit=5)


def slowest_reflag(cohort, horizon, _):
    results = [method(cohort, horizon=horizon) for method in (cw.smr, cw.srr, cw.rmst)]
    nulls = ("empirical", "individualized", "overdispersed")
    return max(seconds_of(partial(result.reflag, null, "fdr")) for result in results for null in nulls)


def diagnostics(cohort, horizon, _):
    cw.diagnostics(cohort, horizon=horizon)


def ranks(cohort, horizon, _):
    cw.srr(cohort, horizon=horizon).ranks()
