"""A patient's weights against their definition, on both sides of the series' range."""

import numpy as np
import pytest

from centerwise._measures.cusum.weights import NO_CAP, Weights, fill_weights


@pytest.mark.parametrize("cap", [NO_CAP, 3.0])
@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("last", [0, 6, 7, 49])
@pytest.mark.parametrize("risks", [(0.5, 2.0, 40.0), (1.0, 1e30, 1.0)])
def test_weight_is_exp_of_the_hazard_before_the_step(risks, last, frozen, cap):
    hazard, starts = np.random.default_rng(0).random((2, 50)) * 0.02, np.array([0, 7, 30])
    weights, path = (
        Weights(np.array([0, 3]), starts, np.array(risks), np.array([1]), hazard, cap),
        np.zeros(50),
    )
    fill_weights(weights, 0, last, frozen, path)
    risk = risks[0] if frozen else np.repeat(risks, np.diff(starts, append=50))
    summed = np.append(0, np.cumsum(risk * hazard[1]))[: last + 1]
    np.testing.assert_allclose(path[: last + 1], np.exp(np.minimum(summed, np.log(cap))), rtol=1e-13)


def test_negative_risks_give_falling_weights_that_no_cap_touches():
    hazard, risks = np.full((1, 20), 0.01), np.array([-0.5, -40.0])
    weights = Weights(np.array([0, 2]), np.array([0, 7]), risks, np.array([0]), hazard, 3.0)
    path = np.zeros(20)
    fill_weights(weights, 0, 19, False, path)
    summed = np.cumsum(0.01 * np.repeat(risks, [7, 13]))
    np.testing.assert_allclose(path, np.exp(np.append(0, summed[:-1])), rtol=1e-13)
    np.testing.assert_allclose(weights.accumulated(np.array([10])), summed[10])
