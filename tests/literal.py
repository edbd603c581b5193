"""The formulas written out slowly, with case weights, as an independent check."""

import numpy as np
from scipy.optimize import brentq


def cox(z, at_risk, dying, stratum, weight, efron=False):
    """at_risk and dying are (rows, times)."""
    beta = np.zeros(z.shape[1])
    for _ in range(9):
        risk, score, information = weight * np.exp(z @ beta), np.zeros_like(beta), 0
        for j in np.unique(stratum):
            for u in np.flatnonzero(dying[stratum == j].any(axis=0)):
                dead, present = dying[:, u] & (stratum == j), at_risk[:, u] & (stratum == j)
                score += weight[dead] @ z[dead]
                for k in range(dead.sum()):
                    share = risk * (present - efron * k / dead.sum() * dead)
                    share /= share.sum()
                    mean = share @ z
                    score -= weight[dead].mean() * mean
                    information += weight[dead].mean() * ((z.T * share) @ z - np.outer(mean, mean))
        beta = beta + np.linalg.solve(information, score)
    return beta


def jackknife(estimate, groups, step=1e-5):
    """The root of the summed squared derivatives in each group's case weight."""
    slopes = [
        (estimate(1 + step * (groups == g)) - estimate(1 - step * (groups == g))) / (2 * step)
        for g in np.unique(groups)
    ]
    return np.sqrt(np.square(slopes).sum(axis=0))


def srr(data, weight, horizon, time, efron=False, beta=None):
    z, center, stop = data[["x", "w"]].to_numpy(), data.center.to_numpy(), data.time.to_numpy()[:, None]
    times = np.unique(data.time[(data.status == 1) & (data.time <= horizon)])
    start = data.start.to_numpy()[:, None] if "start" in data else -1
    at_risk, dying = (
        (start < times) & (times <= stop),
        (stop == times) & (data.status == 1).to_numpy()[:, None],
    )
    beta = cox(z, at_risk, dying, center, weight, efron) if beta is None else beta
    risk, ratios = weight * np.exp(z @ beta), []
    for j in np.unique(center):
        own = (risk * (center == j)) @ at_risk
        used = (own > 0) & (times <= time)
        hazard = ((weight * (center == j)) @ dying)[used] / own[used]
        ratios.append((risk @ at_risk)[used] @ hazard / (weight @ dying)[used].sum())
    return np.array(ratios)


def rmst(data, weight, horizon, censoring_horizon, shares, known=None, product_limit=False, spline=None):
    """Returns (β, μ, η) joined, and the weights W. `known` fixes W, and `spline` adds columns to z."""
    z, x, center = data[["x", "w"]].to_numpy(), data[["x"]].to_numpy(), data.center.to_numpy()
    time, died = data.time.to_numpy(), data.status.to_numpy() == 1
    y, lost = np.minimum(time, horizon), ~died & (time < censoring_horizon)
    times = np.unique(time[lost])
    leaving = (time[:, None] == times) & lost[:, None]
    at_risk = (time[:, None] > times) | leaving
    risk, member = np.exp(x @ cox(x, at_risk, leaving, center, weight)), center == np.unique(center)[:, None]
    jumps = ((member * weight) @ leaving) / np.maximum((member * weight * risk) @ at_risk, 1e-300)
    for j, u in np.argwhere(jumps > 0) if product_limit else ():
        gone, there = leaving[:, u] & member[j], at_risk[:, u] & member[j]
        if (there != gone).any():

            def excess(h, gone=gone, there=there):
                return weight[gone] @ (risk[gone] / -np.expm1(-h * risk[gone])) - weight[there] @ risk[there]

            jumps[j, u] = brentq(excess, 1e-6, 100, xtol=1e-15)
    inverse = (died | (time >= horizon)) * np.exp(risk * (jumps[center] * (times < y[:, None])).sum(axis=1))
    inverse = inverse if known is None else known
    z = z if spline is None else np.column_stack((z, spline))
    design = np.column_stack((z, member.T))
    theta = np.append(np.zeros(z.shape[1]), np.full(len(member), np.log(y.mean())))
    for _ in range(9):
        mean = np.exp(design @ theta)
        theta += np.linalg.solve(
            (design.T * weight * inverse * mean) @ design, (weight * inverse * (y - mean)) @ design
        )
    mu = np.exp(theta[z.shape[1] :])
    return np.concatenate((theta[:2], mu, mu / np.average(mu, weights=shares))), inverse
