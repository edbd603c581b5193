"""What is timed on our side. Each job takes (cohort, horizon, path) and may return a value to check."""

import centerwise as cw


def smr_and_srr(cohort, horizon, _):
    cw.srr(cohort, horizon=horizon, variance="full")
    return cw.smr(cohort, horizon=horizon).centers.expected[0]


def smr(cohort, horizon, _):
    return cw.smr(cohort, horizon=horizon).coefficients.estimate[0]


def rmst(cohort, horizon, _):
    return cw.rmst(cohort, horizon=horizon, variance="full").coefficients.estimate[0]


def two_stage(cohort, horizon, _):
    return cw.frailty(cohort, horizon=horizon, two_stage=True).covariance.iloc[0, 0]


def lognormal_excess(cohort, horizon, _):
    cw.frailty(cohort, horizon=horizon).excess_incidence()


def gamma(cohort, horizon, _):
    return cw.frailty(cohort, horizon=horizon, distribution="gamma").covariance.iloc[0, 0]


def gamma_excess(cohort, horizon, _):
    cw.frailty(cohort, horizon=horizon, distribution="gamma").excess_incidence()
