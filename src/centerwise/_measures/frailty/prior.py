"""The weak prior on the covariance of center effects, in coordinates that have no boundary.

Standard deviations are half-normal, and correlations are uniform over what the structure allows. The
coordinates are the logs of the standard deviations, then the logits of the correlations' places in
their range.
"""

from itertools import combinations

import numpy as np
from scipy import special

from centerwise._measures.frailty.model import PRIOR_SD, FrailtyModel
from centerwise._runtime.arrays import Floats

# Beyond these the likelihood is flat or the prior is nil, and the arithmetic would lose its digits.
_SMALLEST_SD, _LARGEST_SD = 1e-4, 30.0
_LARGEST_START = 3.0


class Prior:
    def __init__(self, model: FrailtyModel) -> None:
        self.model, self.causes = model, len(model.causes)
        self.deviations = 1 if model.structure == "shared" else self.causes
        related = model.structure in ("correlated", "opposed")
        self.pairs = list(combinations(range(self.causes), 2)) if related else []
        # These models add a common part to each cause's own, so it is at most the smaller variance.
        self.bounded = related and (model.additive or model.structure == "opposed")
        self.sign = -1.0 if model.structure == "opposed" else 1.0
        # The data order the coordinates, so that renaming or reordering the causes changes no result.
        self.order = np.lexsort(((model.observed**2).sum(axis=0), model.observed.sum(axis=0)))[::-1]

    def covariances(self, points: Floats) -> Floats:
        """(nodes, coordinates) as (nodes, causes, causes)."""
        sd = np.exp(np.clip(points[:, : self.deviations], np.log(_SMALLEST_SD), np.log(_LARGEST_SD)))
        places = special.expit(points[:, self.deviations :])
        if self.model.structure == "shared":
            return np.tile(sd[:, :, None] ** 2, (1, self.causes, self.causes))
        covariances: Floats = self._correlations(sd, places) * sd[:, :, None] * sd[:, None, :]
        original = np.argsort(self.order)
        return covariances[:, original][:, :, original]

    def _correlations(self, sd: Floats, places: Floats) -> Floats:
        identity = np.tile(np.eye(self.causes), (len(sd), 1, 1))
        if self.bounded and self.pairs:
            bound = sd.min(axis=1) / sd.max(axis=1)
            identity[:, 0, 1] = identity[:, 1, 0] = self.sign * places[:, 0] * bound
            return identity
        # Partial correlations are free of each other, and each turns one row of the Cholesky factor.
        root = identity
        for (column, row), place in zip(self.pairs, places.T, strict=True):
            root[:, row, column] = (2 * place - 1) * root[:, row, row]
            root[:, row, row] *= 2 * np.sqrt(place * (1 - place))
        return root @ root.transpose(0, 2, 1)

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant, and with the Jacobian of the coordinates."""
        log_sd, logits = points[:, : self.deviations], points[:, self.deviations :]
        density: Floats = (log_sd - (np.exp(log_sd) / PRIOR_SD) ** 2 / 2).sum(axis=1)
        # Beta partial correlations of these shapes make all correlation matrices equally likely.
        shapes = np.array([(self.causes - column) / 2 for column, _ in self.pairs])
        density += (special.log_expit(logits) + special.log_expit(-logits)) @ shapes
        return density

    def start(self, covariance: Floats, expected: Floats) -> Floats:
        """Coordinates near a fitted covariance, moved off any boundary by about its standard error."""
        covariance = covariance + np.diag(1 / np.sqrt((expected**2).sum(axis=0)))
        covariance = covariance[np.ix_(self.order, self.order)]
        sd = np.sqrt(covariance.diagonal())
        if self.bounded:
            places = [self.sign * covariance[pair] / sd.min() ** 2 for pair in self.pairs]
        else:
            root = np.linalg.cholesky(covariance)
            partials = [root[row, column] / np.linalg.norm(root[row, column:]) for column, row in self.pairs]
            places = [(1 + partial) / 2 for partial in partials]
        log_sd = np.log(np.minimum(sd[: self.deviations], _LARGEST_START))
        return np.concatenate((log_sd, special.logit(np.clip(places, 0.05, 0.95))))
