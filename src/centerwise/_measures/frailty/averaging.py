"""Average each center's posterior over what the data leave unknown of the variances and correlations.

Taking them as known is unsafe: a correlation fitted as ±1 copies one cause's flags to the other.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from centerwise._measures.frailty.counts import Counts, Refits
from centerwise._measures.frailty.incidence import Incidence
from centerwise._measures.frailty.model import CenterEffects, FrailtyModel
from centerwise._measures.frailty.prior import Prior
from centerwise._measures.frailty.quadrature import find_peak, spread_nodes
from centerwise._measures.frailty.search import Optimum
from centerwise._measures.frailty.tails import Normals, Summary, summarise
from centerwise._runtime.arrays import Floats, divide
from centerwise._runtime.messages import show_progress

# With every variance known to this relative error, averaging would widen a typical interval by under 1%.
_WELL_KNOWN = 0.1
# More centers need fewer nodes, since their posteriors differ less from node to node.
_FEWEST_NODES, _MOST_NODES = 32, 256
_NODES_BY_CENTERS, _MANY_CENTERS = 32_000, 1000
# Nodes this far below the peak in log prior density are not worth fitting.
_HOPELESS = 40.0
_NO_VARIANCE = 1e-18


def well_known(optimum: Optimum) -> bool:
    """Whether so many centers are measured so well that the fitted covariance is as good as the true one."""
    values, vectors = np.linalg.eigh(optimum.covariance)
    if optimum.model.structure == "shared":
        values, vectors = values[-1:], vectors[:, -1:]
    if values[0] < 1e-10:
        return False
    whiten = vectors / np.sqrt(values)
    reliability = np.eye(len(values)) - whiten.T @ optimum.point.conditional.covariance @ whiten
    information = (reliability @ reliability).sum(axis=0) / 2  # Fisher's, of a log variance
    return bool(np.linalg.eigvalsh(information)[0] > _WELL_KNOWN**-2)


def _node_count(model: FrailtyModel, coordinates: int) -> int:
    fewest = _FEWEST_NODES if len(model.observed) > _MANY_CENTERS else 2 * _FEWEST_NODES
    count = max(fewest, min(_NODES_BY_CENTERS / model.refit_cost, _MOST_NODES))
    if coordinates > 3:  # three or more causes
        count *= 2 if len(model.observed) > _MANY_CENTERS else 8
    return int(2 ** np.floor(np.log2(count)))


@dataclass(frozen=True)
class Average:
    """The model refitted at the nodes of the integral, and at the fitted covariance for comparison."""

    counts: Counts
    nodes: Refits
    weights: Floats
    typical: int  # the node nearest the peak
    fitted: Refits

    @classmethod
    def around(cls, optimum: Optimum) -> "Average":
        counts, prior = Counts(optimum.model, optimum.point), Prior(optimum.model)
        start = prior.start(optimum.covariance, counts.expected)
        near = counts.refit(prior.covariances(start[None]))

        def log_posterior(points: Floats) -> Floats:
            show_progress("Averaging over the variances")
            return counts.refit(prior.covariances(points), near).loglik + prior.log_density(points)

        peak = find_peak(log_posterior, start, width=min(2 / np.sqrt(len(counts.effects)), 0.5))
        points, log_spacing = spread_nodes(peak, _node_count(optimum.model, len(start)))
        log_prior = prior.log_density(points)
        kept = log_prior > prior.log_density(peak.center[None]) - _HOPELESS
        nodes = counts.refit(prior.covariances(points[kept]), near)
        weights = special.softmax(nodes.loglik + log_prior[kept] - log_spacing[kept])
        typical = int(log_spacing[kept].argmax())
        return cls(counts, nodes, weights, typical, counts.refit(optimum.covariance[None]))

    def center_effects(self, variance: Floats, critical: float) -> CenterEffects:
        """`variance` is each log effect's in the whole model, given the fitted covariance."""
        counts, nodes = self.counts, self.nodes
        reduced = (self.fitted.own_variance + self.fitted.added_variance)[0]
        # This ratio carries over what the counts leave out, and the sandwich if that was chosen.
        ratio = np.where(np.minimum(variance, reduced) > _NO_VARIANCE, divide(variance, reduced, 1.0), 1.0)
        added = ratio * (nodes.own_variance + nodes.added_variance) - nodes.own_variance
        parts = counts.model.components(
            nodes.effects,
            nodes.own_variance,
            added,
            typical=self.typical,
            covariance=nodes.covariances[self.typical],
            hazard=self._hazard(self.typical),
        )
        found = summarise(parts, self.weights, counts.effects, critical)
        relative_se = self._sd(nodes.effects, nodes.own_variance + added)
        return CenterEffects(
            np.exp(counts.effects) * relative_se, np.exp(found.lower), np.exp(found.upper), found.z
        )

    def _sd(self, means: Floats, variances: Floats) -> Floats:
        between = (means - np.tensordot(self.weights, means, 1)) ** 2
        return np.sqrt(np.tensordot(self.weights, variances + between, 1))

    def _hazard(self, node: int) -> Floats:
        hazard: Floats = self.counts.hazard * np.exp(self.counts.shifts(self.nodes.shared[[node]])[0])
        return hazard

    def draw_center(self, center: int, count: int, rng: np.random.Generator) -> Floats:
        """Hazard ratios from one center's joint posterior: a node by its weight, then a draw given it."""
        model, nodes, causes = self.counts.model, self.nodes, self.counts.effects.shape[1]
        chosen, draws = rng.choice(len(self.weights), count, p=self.weights), np.empty((count, causes))
        for node, size in zip(*np.unique(chosen, return_counts=True), strict=True):
            loadings = nodes.loadings[node, center]
            added = loadings @ nodes.shared_covariance[node] @ loadings.T
            shifts = rng.multivariate_normal(np.zeros(causes), added, size, check_valid="ignore")
            ratios = model.draw_given(
                center,
                covariance=nodes.covariances[node],
                hazard=self._hazard(node)[center],
                effects=nodes.effects[node, center],
                count=size,
                rng=rng,
            )
            draws[chosen == node] = ratios * model.shared_factors(shifts, added.diagonal())
        return draws

    def excess(self, found: Incidence, shares: Floats, critical: float) -> Summary:
        """`found` is the incidence in the whole model, given the fitted covariance."""
        moves, to_none = self._moves(self.nodes.effects), self._moves(np.zeros_like(self.fitted.effects))
        means = found.excess + _risk_changes(found.slopes, moves, shares)
        # Without center effects there is no excess. What the slopes miss of that is their curvature,
        # and a node's share of it is the square of how far it has gone that way.
        curved = found.excess + _risk_changes(found.slopes, to_none, shares)
        gone = divide((moves * to_none).sum(axis=2), (to_none**2).sum(axis=2), 0.0)
        means -= curved * np.minimum(gone**2, 1)[:, :, None]
        sds = np.sqrt(self._variances(found.slopes, found.excess_se, shares))
        parts = Normals(means.reshape(len(means), -1), sds.reshape(len(means), -1))
        return summarise(parts, self.weights, found.excess, critical)

    def incidence_se(self, found: Incidence) -> Floats:
        no_average = np.zeros(len(found.incidence))
        changes = _risk_changes(found.slopes, self._moves(self.nodes.effects), no_average)
        return self._sd(changes, self._variances(found.slopes, found.incidence_se, no_average))

    @property
    def _event_shares(self) -> Floats:
        shares: Floats = self.counts.expected / self.counts.expected.sum(axis=0)
        return shares

    def _moves(self, effects: Floats) -> Floats:
        """The changes in centers' log hazards from the fit. The baseline keeps the total of events."""
        moves: Floats = effects - self.counts.effects
        moves -= special.logsumexp(moves, axis=1, b=self._event_shares, keepdims=True)
        return moves

    def _variances(self, slopes: Floats, se: Floats, shares: Floats) -> Floats:
        """At each node, the variance of each center's risks less their average by `shares`."""
        at_nodes = _risk_variances(self.nodes, slopes, self._event_shares, shares)
        at_fit = _risk_variances(self.fitted, slopes, self._event_shares, shares)[0]
        # The whole model adds the noise of the baselines and coefficients, which is the same at every node.
        # Should it have less variance instead, scaling keeps every node's positive.
        missing = se**2 - at_fit
        scale = np.where((missing < 0) & (at_fit > _NO_VARIANCE), divide(se**2, at_fit, 1.0), 1.0)
        variances: Floats = scale * at_nodes + np.maximum(missing, 0)
        return np.maximum(variances, _NO_VARIANCE**2)


def _risk_changes(slopes: Floats, moves: Floats, shares: Floats) -> Floats:
    changes: Floats = np.einsum("jkc,njc->njk", slopes, moves)
    return changes - (shares @ changes)[:, None]


def _risk_variances(refits: Refits, slopes: Floats, event_shares: Floats, shares: Floats) -> Floats:
    """The delta method in the effects alone. A center's risk moves with its own effects, and against two
    averages over all centers: the baselines' levels, and the risks from which the excess is measured.
    """
    centers, causes = event_shares.shape
    nodes, identity = len(refits.effects), np.eye(causes)
    by_level = event_shares[:, :, None] * identity
    averages = np.dstack((by_level, shares[:, None, None] * slopes.transpose(0, 2, 1)))
    on_levels = slopes - np.tensordot(shares, slopes, 1)
    on_averages = -np.dstack((on_levels, np.broadcast_to(identity, slopes.shape)))

    with_averages = refits.blocks @ averages
    summing = averages.reshape(centers * causes, -1).T
    of_averages = summing @ with_averages.reshape(nodes, centers * causes, -1)
    average_loadings = summing @ refits.loadings.reshape(nodes, centers * causes, -1)
    loadings = slopes @ refits.loadings + on_averages @ average_loadings[:, None]
    variance: Floats = (slopes @ refits.blocks * slopes).sum(axis=3)
    variance += ((2 * slopes @ with_averages + on_averages @ of_averages[:, None]) * on_averages).sum(axis=3)
    variance += (loadings @ refits.shared_covariance[:, None] * loadings).sum(axis=3)
    return variance
