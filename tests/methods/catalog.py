"""Every method as a function of (cohort, horizon, time unit), for tests that hold for all of them."""

import centerwise as cw

METHODS = {
    "smr": lambda data, horizon, unit=1: cw.smr(data, horizon=horizon, cause=1),
    "risk": lambda data, horizon, unit=1: cw.risk(data, horizon=horizon, cause=1),
    "srr": lambda data, horizon, unit=1: cw.srr(data, horizon=horizon, cause=1),
    "rmst": lambda data, horizon, unit=1: cw.rmst(data, horizon=horizon, cause=1),
    "lognormal": lambda data, horizon, unit=1: cw.frailty(data, horizon=horizon).excess_incidence(),
    "gamma": lambda data, horizon, unit=1: cw.frailty(data, horizon=horizon, distribution="gamma"),
    "cusum": lambda data, horizon, unit=1: cw.cusum(
        data, horizon=horizon, dependent=2, step=unit, resamples=50
    ),
}
