import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.methods.catalog import METHODS
from tests.support import assert_same, cohort, expecting, patients

every_method = pytest.mark.parametrize("name", METHODS)
seeds = st.integers(0, 10_000)
few = settings(max_examples=5)
IN_TIME_UNITS = ("time", "person_time", "baseline", "baseline_se", "rmst", "signal_worse", "signal_better")


def centers(name, data, horizon=30, unit=1):
    with expecting(
        "The model predicts more than the horizon", "Centers' rates of removal", "Censoring weights pass"
    ):
        return METHODS[name](cohort(data, causes=[1, 2], entry="entry"), horizon, unit).centers


def assert_unchanged(name, data, changed, ignore=(), **options):
    # The frailty models' outer search stops at a looser tolerance than Newton's method does.
    rtol = 1e-4 if name in ("lognormal", "gamma") else 1e-7
    after = changed if "estimate" in changed else centers(name, changed, **options)
    assert_same(centers(name, data), after, rtol=rtol, atol=rtol / 10, ignore=("center", "note", *ignore))


@every_method
@few
@given(seed=seeds)
def test_row_order(name, seed):
    data = patients(seed, causes=2)
    assert_unchanged(name, data, data.sample(frac=1, random_state=seed))


@every_method
@few
@given(seed=seeds, labels=st.permutations(["NA", "Ward 10", "ward 2", "São João"]))
def test_center_labels(name, seed, labels):
    data = patients(seed, causes=2)
    after = centers(name, data.assign(center=np.array(labels)[data.center]))
    after["center"] = after.center.map(labels.index)
    assert_unchanged(name, data, after.sort_values([key for key in ("cause", "center") if key in after]))


@every_method
@few
@given(seed=seeds, unit=st.sampled_from([1 / 365.25, 1 / 7, 86_400]))
def test_time_unit(name, seed, unit):
    data = patients(seed, causes=2)
    scaled = data.assign(time=data.time * unit, entry=data.entry * unit)
    assert_unchanged(name, data, scaled, IN_TIME_UNITS, horizon=30 * unit, unit=unit)


@every_method
@few
@given(seed=seeds, change=st.sampled_from([(1e6, 0), (1, 1e6), (-1e-6, 0)]))
def test_covariate_scale(name, seed, change):
    data = patients(seed, causes=2)
    assert_unchanged(name, data, data.assign(x=data.x * change[0] + change[1]), ("baseline", "baseline_se"))


@every_method
@few
@given(seed=seeds)
def test_nothing_after_the_horizon_matters(name, seed):
    data = patients(seed, causes=2)
    late = data.time > 30
    assert_unchanged(
        name, data, data.assign(time=data.time.mask(late, 500), status=data.status.mask(late, 1))
    )
