"""The formulas written out slowly, with case weights, as an independent check."""

import numpy as np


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
