"""What is timed on our side. Each job takes (cohort, horizon, path) and may return a value to check."""

import centerwise as cw


def smr_and_srr(cohort, horizon, _):
    cw.srr(cohort, horizon=horizon, variance="full")
    return cw.smr(cohort, horizon=horizon).centers.expected[0]


def smr(cohort, horizon, _):
    return cw.smr(cohort, horizon=horizon).coefficients.estimate[0]


def rmst(cohort, horizon, _):
    return cw.rmst(cohort, horizon=horizon, variance="full").coefficients.estimate[0]
