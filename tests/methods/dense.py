"""The frailty models with every matrix written out, for one covariate x. Parameters are β, then γ."""

import numpy as np
from scipy import special


class Dense:
    def __init__(self, data, horizon, causes):
        time, self.x = data.time.to_numpy(), data.x.to_numpy()
        self.member = 1.0 * (data.center.to_numpy()[:, None] == np.unique(data.center))
        self.causes, self.centers = causes, self.member.shape[1]
        self.events = [1.0 * ((data.status == k + 1) & (time <= horizon)).to_numpy() for k in range(causes)]
        self.times = np.unique(time[sum(self.events) > 0])
        self.at_risk = 1.0 * (time >= self.times[:, None])
        self.deaths = np.array([(time == self.times[:, None]) @ events for events in self.events])
        self.designs = [
            np.hstack((np.kron(unit, self.x[:, None]), np.kron(unit, self.member))) for unit in np.eye(causes)
        ]

    def partial(self, estimate):
        loglik = score = information = 0
        for z, events, deaths in zip(self.designs, self.events, self.deaths, strict=True):
            weights = self.at_risk * np.exp(z @ estimate)
            shares = weights / weights.sum(axis=1, keepdims=True)
            loglik += events @ z @ estimate - deaths @ np.log(weights.sum(axis=1))
            score += (events - deaths @ shares) @ z
            information += (z.T * (deaths @ shares)) @ z - ((shares @ z).T * deaths) @ (shares @ z)
        return loglik, score, information

    def laplace(self, root):
        k = self.causes
        mapping = np.eye(k + k * self.centers)
        mapping[k:, k:] = np.kron(root, np.eye(self.centers))
        penalty, u = np.diag([0.0] * k + [1] * k * self.centers), np.zeros(len(mapping))
        for _ in range(10):
            loglik, score, information = self.partial(mapping @ u)
            hessian = mapping.T @ information @ mapping + penalty
            u += np.linalg.solve(hessian, mapping.T @ score - penalty @ u)
        loglik -= u @ penalty @ u / 2 + np.linalg.slogdet(hessian[k:, k:])[1] / 2
        return loglik, mapping @ u, mapping @ np.linalg.inv(hessian) @ mapping.T, information

    def incidence(self, estimate, noise, time):
        k = self.causes
        jumps = np.array(
            [
                d / (self.at_risk @ np.exp(z @ estimate))
                for z, d in zip(self.designs, self.deaths, strict=True)
            ]
        )
        jumps = (jumps * np.exp(noise))[:, self.times <= time]
        risk = np.exp(estimate[k:].reshape(k, -1, 1) + estimate[:k, None, None] * self.x)
        steps = risk[..., None] * jumps[:, None, None]
        total = steps.sum(axis=0)
        return (
            (np.exp(total - total.cumsum(axis=-1)) * -np.expm1(-total) * steps / total)
            .sum(axis=-1)
            .mean(axis=-1)
        )

    def delta_method(self, estimate, covariance, time, shares=None):
        def slope(move, noise):
            return (
                self.incidence(estimate + move, noise, time) - self.incidence(estimate - move, -noise, time)
            ) / 2e-5

        slopes, noisy = np.array([slope(h, 0) for h in 1e-5 * np.eye(len(estimate))]), []
        for cell in zip(*np.nonzero(self.deaths), strict=True):
            noise = np.zeros(self.deaths.shape)
            noise[cell] = 1e-5 / np.sqrt(self.deaths[cell])
            noisy.append(slope(0, noise))

        def se(centering):
            a, b = (
                np.reshape(s - centering * np.average(s, axis=2, weights=shares, keepdims=True), (len(s), -1))
                for s in (slopes, noisy)
            )
            return np.sqrt(np.diag(a.T @ covariance @ a + b.T @ b))

        return self.incidence(estimate, 0, time).ravel(), se(0), se(1)

    def gamma_marginal(self, beta, log_jumps, nu):
        """The paper's Appendix A, less the constant that makes it a partial likelihood without frailty."""
        jumps, used = np.zeros(self.deaths.shape), self.deaths > 0
        jumps[used] = np.exp(log_jumps)
        hazard = (jumps @ self.at_risk * np.exp(np.outer(beta, self.x))) @ self.member
        loglik = self.deaths[used] @ (log_jumps - np.log(self.deaths[used]) + 1) + beta @ np.dot(
            self.events, self.x
        )
        pairs = zip(np.dot(self.events, self.member).T.astype(int), hazard.T, strict=True)
        return loglik + sum(log_mixture(nu, events, total) for events, total in pairs)


def log_mixture(nu, events, hazard):
    xi = 1 / (nu[0] + nu[1:])
    own, other = np.arange(events[0] + 1)[:, None], np.arange(events[1] + 1)

    def part(shape, count, rate):
        return special.gammaln(shape + count) - special.gammaln(shape) - (shape + count) * np.log1p(rate)

    def choose(n, k):
        return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)

    a = choose(events[0], own) + part(nu[1], own, xi[0] * hazard[0])
    b = choose(events[1], other) + part(nu[2], other, xi[1] * hazard[1])
    g = part(nu[0], np.arange(sum(events), -1, -1), xi @ hazard)
    return special.logsumexp(a + b + g[own + other]) + events @ np.log(xi)
