"""Maximise a partial likelihood that is a sum over blocks."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from centerwise._cox.likelihood import Block, Derivatives, Terms
from centerwise._cox.sweep import swept
from centerwise._errors import FitError
from centerwise._runtime.arrays import Flags, Floats
from centerwise._runtime.messages import show_progress
from centerwise._runtime.threads import stream

CONSTANT = "constant"
WITHIN_STRATA = "constant within strata"
COLLINEAR = "collinear"
PINNED = "an offset"

_MAX_ITERATIONS = 200
_MAX_HALVINGS = 40
_ALIASED = 1e-10
# Below this many elements, a fit takes less time than compiling the sweep would.
_WORTH_SWEEPING = 1_000_000
_WORTH_THINNING = 1_000_000


@dataclass(frozen=True)
class CoxFit:
    """On the scale of the blocks' covariates. A dropped term has no covariance, and β = 0 unless pinned."""

    beta: Floats
    covariance: Floats
    loglik: float
    iterations: int
    dropped: dict[int, str]
    infinite: Flags

    @property
    def kept(self) -> Flags:
        kept = np.ones(len(self.beta), dtype=bool)
        kept[list(self.dropped)] = False
        return kept


def block_size(blocks: Sequence[Block]) -> int:
    return sum(block.z.size + len(block.z) for block in blocks)


def evaluate(blocks: Sequence[Block], beta: Floats) -> Derivatives:
    size = block_size(blocks)

    def one(block: Block) -> Derivatives:
        joined = block.joined()
        if size >= _WORTH_SWEEPING and (found := swept(joined, beta)) is not None:
            return found
        # A trial step may overflow; the likelihood is then not finite and the step is halved.
        with np.errstate(all="ignore"):
            return Terms(joined, beta).derivatives()

    parts = stream(one, blocks, size)
    total = next(parts)
    for part in parts:
        total = Derivatives(*(a + b for a, b in zip(total, part, strict=True)))  # type: ignore[operator]
    return total


def find_aliased(at: Derivatives, pinned: Collection[int] = ()) -> dict[int, str]:
    """Terms that add no information to those before them, each with the reason."""
    information, dropped = at.information, {}
    factor = np.zeros_like(information)
    for k in range(len(information)):
        left = information[k:, k] - factor[k:, :k] @ factor[k, :k]
        if k in pinned:
            dropped[k] = PINNED
        elif at.square[k] == 0:
            dropped[k] = CONSTANT
        elif information[k, k] <= _ALIASED * at.square[k]:
            dropped[k] = WITHIN_STRATA
        elif left[0] <= _ALIASED * at.square[k]:
            dropped[k] = COLLINEAR
        else:
            factor[k:, k] = left / np.sqrt(left[0])
    return dropped


def _inverse(information: Floats, kept: Flags) -> Floats:
    inverse, part = np.zeros_like(information), information[np.ix_(kept, kept)]
    values, vectors = np.linalg.eigh(part)
    # Along a coefficient that runs to infinity, rounding can leave the curvature at or below zero.
    values = np.maximum(values, max(1e-15 * values.max(initial=0), 1e-200))
    inverse[np.ix_(kept, kept)] = (vectors / values) @ vectors.T
    return inverse


class Likelihood(Protocol):
    """A partial likelihood, wherever its rows are."""

    @property
    def width(self) -> int: ...

    def __call__(self, beta: Floats) -> Derivatives: ...

    def thinned(self) -> "Likelihood | None":
        """That of a tenth of the data, if there are many."""


@dataclass(frozen=True)
class _OfBlocks:
    blocks: Sequence[Block]

    @property
    def width(self) -> int:
        return self.blocks[0].width

    def __call__(self, beta: Floats) -> Derivatives:
        return evaluate(self.blocks, beta)

    def thinned(self) -> Likelihood | None:
        first = self.blocks[0]
        if len(self.blocks) == 1 and first.z.size >= _WORTH_THINNING and first.sets.first is None:
            return _OfBlocks([first.every(10)])
        some = a_tenth(len(self.blocks))
        return _OfBlocks([self.blocks[k] for k in some]) if some else None


def a_tenth(count: int) -> range:
    return range(4, count, 10) if count >= 16 else range(0)


def _warm_start(likelihood: Likelihood, cold: Floats, pinned: Mapping[int, float]) -> Floats:
    """With many blocks, a rough fit to a few of them saves full passes."""
    if (thinned := likelihood.thinned()) is None:
        return cold
    try:
        rough = fit_likelihood(thinned, tolerance=3e-2, pinned=pinned)
    except FitError:
        return cold
    return np.where(rough.covariance.diagonal() < 1e-2, rough.beta, 0.0)


def fit_cox(
    blocks: Sequence[Block], tolerance: float = 1e-8, pinned: Mapping[int, float] | None = None
) -> CoxFit:
    return fit_likelihood(_OfBlocks(blocks), tolerance, pinned)


def fit_likelihood(
    likelihood: Likelihood, tolerance: float = 1e-8, pinned: Mapping[int, float] | None = None
) -> CoxFit:
    """Newton's method with step halving. Covariates should be centered and scaled.

    `pinned` holds some coefficients at given values, as offsets need.
    """
    pinned, cold = pinned or {}, np.zeros(likelihood.width)
    cold[list(pinned)] = list(pinned.values())
    beta = _warm_start(likelihood, cold, pinned)
    at = likelihood(beta)
    if beta is not cold and not (
        np.isfinite(at.information).all() and len(find_aliased(at, pinned)) == len(pinned)
    ):
        beta, at = cold, likelihood(cold)
    return maximise(likelihood, beta, at, pinned, "Cox", tolerance)


def maximise(
    derivatives: Callable[[Floats], Derivatives],
    beta: Floats,
    at: Derivatives,
    pinned: Collection[int],
    model: str,
    tolerance: float = 1e-8,
) -> CoxFit:
    """Climb any concave likelihood from `beta`, where its derivatives are `at`. `model` is for messages."""
    dropped = find_aliased(at, pinned)
    kept = np.array([k not in dropped for k in range(len(beta))], dtype=bool)
    flat = max(1e-9, 1e-13 * abs(at.loglik))
    previous = np.inf
    for iteration in range(1, _MAX_ITERATIONS + 1):
        show_progress(f"Fitting the {model} model, iteration {iteration}")
        covariance = _inverse(at.information, kept)
        step = covariance @ at.score
        gain, size = float(step @ at.score), float(np.abs(step).max(initial=0))
        if size < tolerance or (gain < 1e-16 and size < 1e-5):
            return CoxFit(beta + step, covariance, at.loglik, iteration, dropped, np.zeros_like(kept))
        if gain < flat and size > max(0.5 * previous, 1e-5):
            # The likelihood has stopped rising but the steps have not shrunk.
            return CoxFit(beta, covariance, at.loglik, iteration, dropped, np.abs(step) > 1e-3 * size)
        previous = size
        beta, at = _ascend(derivatives, beta, step, at, model)
    raise FitError(
        f"The {model} model did not converge in {_MAX_ITERATIONS} iterations. Look for covariates with "
        "extreme values, or use fewer terms."
    )


def _ascend(
    derivatives: Callable[[Floats], Derivatives], beta: Floats, step: Floats, at: Derivatives, model: str
) -> tuple[Floats, Derivatives]:
    # A jump far past the optimum can land where the curvature is lost to rounding.
    step = step * min(1.0, max(5.0, np.abs(beta).max()) / np.abs(step).max())
    for _ in range(_MAX_HALVINGS):
        trial = derivatives(beta + step)
        if np.isfinite(trial.information).all() and trial.loglik >= at.loglik - 1e-13 * (1 + abs(at.loglik)):
            return beta + step, trial
        step = step / 2
    raise FitError(
        f"The {model} model's likelihood could not be raised further. Look for covariates with extreme "
        "values or that predict the order of events exactly."
    )
