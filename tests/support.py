"""Data and comparisons that tests share."""

import json
import os
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import centerwise as cw
from centerwise._cli.main import main

ROOT = Path(__file__).parent.parent
SHARED = Path(os.environ.get("CENTERWISE_SHARED", ROOT.parent / "shared"))
R_VALUES = json.loads((ROOT / "tests/r/values.json").read_text("utf-8"))
R_COHORT = pd.read_csv(ROOT / "tests/r/cohort.csv")
ROLES = {"center": "center", "time": "time", "event": "status"}
FLAGS = ("--center", "center", "--time", "time", "--event", "status")
HOSTILE = [
    "</script><img src=x onerror=alert(1)>",
    "=1+1",
    "$a$ $\\b{$",
    "<r>x</r>",
    'São & "João" #2/%',
    "{{ 7*7 }}",
    "mailto:a",
    "__proto__",
]


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def shared(name):
    if not (SHARED / name).exists():
        unavailable(f"{name} is not in {SHARED}; set CENTERWISE_SHARED to the folder of public data")
    return SHARED / name


@contextmanager
def expecting(*starts):
    """Allow the warnings that begin with these words, and no others."""
    with warnings.catch_warnings():
        for start in starts:
            warnings.filterwarnings("ignore", start, cw.CenterwiseWarning)
        yield


def reference(name):
    """A reference file, and the cohort that it describes."""
    values = json.loads(shared(f"reference/{name}.json").read_text("utf-8"))
    data = shared(f"data/{values['data']}")
    if "rows" in values:
        data = pd.read_csv(data).query(values["rows"])
    with expecting("Dropped 2 of"):
        return values, cw.Cohort(data, **values["cohort"])


def assert_matches(table, expected, rtol=1e-6, atol=1e-12):
    keys = [key for key in ("center", "term", "cause") if key in expected]
    expected = pd.DataFrame(expected).set_index(keys)
    table = table.astype(dict.fromkeys(keys, str)).set_index(keys)
    assert sorted(table.index) == sorted(expected.index)
    for name, column in expected.astype(float).items():
        column = column.dropna()
        error = (table.loc[column.index, name] - column).abs()
        assert (error <= np.maximum(rtol * column.abs(), atol)).all(), (name, error.max())


def assert_same(left, right, rtol=1e-7, atol=1e-9, ignore=("center", "note")):
    left, right = (
        t.drop(columns=list(ignore), errors="ignore").reset_index(drop=True) for t in (left, right)
    )
    pd.testing.assert_frame_equal(left, right, rtol=rtol, atol=atol, check_dtype=False)


def patients(seed=0, n=240, centers=4, causes=1, spread=0.4):
    """A small simulated cohort with tied times, events on day 0 and censoring."""
    rng = np.random.default_rng(seed)
    center = rng.permutation(np.arange(n) % centers)
    x, group = rng.normal(size=n).round(2), rng.choice(["a", "b", "c"], n)
    rates = np.exp(0.5 * x + 0.3 * (group == "b") + rng.normal(0, spread, (causes, centers))[:, center])
    latent = np.vstack((rng.uniform(5, 90, n), rng.exponential(40 * causes, (causes, n)) / rates))
    columns = {"time": np.floor(latent.min(axis=0)), "status": latent.argmin(axis=0), "x": x, "group": group}
    return pd.DataFrame({"id": np.arange(n), "center": center, "entry": rng.integers(0, 200, n), **columns})


def cohort(data, adjust="x + group", **more):
    return cw.Cohort(data, **{**ROLES, "adjust": adjust, **more})


def command(*words):
    return CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)


def assert_one_verdict(result, alpha):
    """Flags, p-values, intervals and the lines of the funnel plot all say the same."""
    centers = result.centers.query("flag != 'not assessed'")
    flagged = centers.flag != "as expected"
    assert 0 < flagged.sum() < len(centers)
    assert flagged.equals(centers.p_value < alpha)
    assert flagged.equals((centers.lower > 1) | (centers.upper < 1))
    ax = result.plot("funnel")
    (at, lower), (_, upper) = (line.get_data() for line in ax.lines[:2])
    for points in ax.collections:
        x, y = np.asarray(points.get_offsets()).T
        outside = (y < np.interp(x, at, lower)) | (y > np.interp(x, at, upper))
        if not points.get_label().startswith("not assessed"):
            assert (outside == points.get_label().startswith(("worse", "better"))).all()


def page_data(folder):
    """What report.html embeds for its script."""
    return json.loads(
        (folder / "report.html").read_text("utf-8").split('type="application/json">')[1].split("</script>")[0]
    )
