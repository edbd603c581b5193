"""Shards give the numbers and the messages of a cohort in memory."""

import gc
import json
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import pytest

import centerwise as cw
from centerwise._cox.sharded import WithinShards
from centerwise._inputs.sharded import checks, coding, records, shuffle
from centerwise._runtime import workers
from tests.support import FLAGS, assert_same, cohort, command, patients

DATA = patients(n=2000, centers=13, causes=2).assign(
    center=lambda d: "Ward " + d.center.astype(str),
    entry=lambda d: pd.Timestamp("2020-10-01") + pd.to_timedelta(d.entry, "D"),
    teaching=lambda d: d.center.str.endswith(("1", "4", "7")) * 1,
    # A level that only one shard has.
    group=lambda d: d.group.mask((d.center == "Ward 12") & (d.id % 3 == 0), "aa"),
    gappy=lambda d: np.sin(d.id).mask(d.id % 17 == 0),
    gappy_band=lambda d: d.gappy.round(),
)
CAUSES = {"causes": [1, 2]}
STAYS = pd.concat(
    [DATA.assign(start=0.0, time=DATA.time + 1), DATA.assign(start=DATA.time + 1, time=2 * DATA.time + 4)],
    ignore_index=True,
)


def folder(data, path, files=3):
    (path / "rows").mkdir(parents=True)
    for k, rows in enumerate(np.array_split(np.arange(len(data)), files)):
        data.iloc[rows].to_parquet(path / f"rows/part-{k}.parquet")
    return path / "rows"


def heard(work):
    """The result or the refusal, and the warnings."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", cw.CenterwiseWarning)
        try:
            outcome = work()
        except cw.InputError as error:
            outcome = str(error)
    return outcome, sorted(str(warning.message) for warning in said)


def both_ways(cluster, path, work, **roles):
    in_memory = heard(lambda: work(cohort(path, **CAUSES | roles)))
    with cluster.asked():
        return heard(lambda: work(cohort(path, **CAUSES | roles))), in_memory


def assert_equal_results(sharded, whole):
    assert_same(sharded.centers, whole.centers, rtol=1e-9, atol=1e-12, ignore=())
    assert_same(sharded.coefficients, whole.coefficients, rtol=1e-9, atol=1e-12, ignore=())
    if hasattr(whole, "groups"):
        assert_same(sharded.groups, whole.groups, rtol=1e-9, atol=1e-12, ignore=())
    left, right = (pd.json_normalize(result.info).iloc[0].to_dict() for result in (sharded, whole))
    for facts in (left, right):
        facts["warnings"].sort()
    assert left == {k: pytest.approx(v, rel=1e-9) if isinstance(v, float) else v for k, v in right.items()}


def rates(cohort, horizon=40):
    options = {"horizon": horizon, "cause": 1}
    return [
        cw.smr(cohort, **options, times=[10, horizon], test="score", stage2="teaching"),
        cw.srr(cohort, **options, times=30),
    ]


def others(cohort):
    options = {"horizon": 40, "cause": 1}
    return [
        cw.smr(cohort, **options, model="pooled", by="gappy_band"),
        cw.srr(cohort, **options, ties="efron"),
        cw.rmst(cohort, **options, censoring_horizon=60),
        cw.risk(cohort, **options, by="entry_year"),
    ]


CASES = {
    "plain": (DATA, {"entry": "entry"}, lambda cohort: [*rates(cohort), *others(cohort)]),
    "learnt terms": (
        DATA,
        {
            "adjust": "cr(x, df=3) + bs(id, df=4):x + C(group, ref='b') * scale(id) + gappy + offset(x / 9)",
            "missing": "indicator",
        },
        lambda cohort: [cw.follow_up(cohort, horizon=40)],
    ),
    "period, filter and gaps": (
        DATA.assign(center=DATA.center.mask(DATA.id % 400 == 0), status=DATA.status.mask(DATA.id % 300 == 7)),
        {
            "adjust": "x + gappy",
            "entry": "entry",
            "period": ("2020-12-01", "2021-03-01"),
            "where": "center not in ['Ward 0', 'Ward 1', 'Ward 2', 'Ward 3', 'Ward 4'] and gappy < 0.9",
        },
        rates,
    ),
    "no times": (DATA, {"time": None}, lambda cohort: [cw.risk(cohort, cause=1)]),
    "recurrent events": (STAYS, {"start": "start", "id": "id"}, rates),
}


@pytest.mark.parametrize("case", CASES)
def test_results_equal_those_in_memory(cluster, tmp_path, case):
    data, roles, work = CASES[case]
    (sharded, said), (whole, expected) = both_ways(cluster, folder(data, tmp_path), work, **roles)
    assert not isinstance(sharded, str), sharded
    assert said == expected
    for pair in zip(sharded, whole, strict=True):
        assert_equal_results(*pair)
        with pytest.raises(cw.InputError, match="keeps no patient rows"):
            pair[0].reliability()
    if case == "plain":
        assert_same(sharded[-1].curves("Ward 9"), whole[-1].curves("Ward 9"), rtol=1e-9, atol=1e-12)
        assert sharded[0]._context.terms()["group[aa]"] == whole[0]._context.terms()["group[aa]"]


BAD = {
    "negative times": (DATA.assign(time=DATA.time.mask(DATA.id % 250 == 3, -2.5)), {}),
    "two faults": (
        DATA.assign(x=DATA.x.mask(DATA.id % 700 == 1, np.inf), status=DATA.status.mask(DATA.id == 5, 3)),
        {},
    ),
    "absent cause": (DATA, {"causes": [1, 2, 5]}),
    "a term that is not finite": (DATA, {"adjust": "log(x)"}),
    "gaps as errors": (DATA, {"adjust": "gappy", "missing": "error"}),
    "gaps that follow the outcome": (DATA.assign(x=DATA.x.mask(DATA.status == 2)), {}),
    "an empty period": (DATA, {"landmark": 500}),
    "an empty filter": (DATA, {"where": "x > 99"}),
    "a code for unknown": (DATA.assign(x=DATA.x.mask(DATA.id % 90 == 0, 999)), {}),
    "an outlier": (
        DATA.assign(x=DATA.x.mask(DATA.id == DATA.query("time == 0 and status == 1").id.iloc[0], 40)),
        {},
    ),
}


@pytest.mark.parametrize("case", BAD)
def test_checks_say_the_same(cluster, tmp_path, case):
    data, roles = BAD[case]

    def work(cohort):
        cw.smr(cohort, horizon=40, cause=1)

    sharded, whole = both_ways(cluster, folder(data, tmp_path), work, **roles)
    assert whole != (None, [])
    assert sharded == whole


def test_what_shards_cannot_hold_is_refused(cluster, tmp_path, monkeypatch):
    moved = STAYS.assign(center=STAYS.center.mask((STAYS.id == 8) & (STAYS.start > 0), "Ward 99"))
    path = folder(moved, tmp_path)
    clocked = DATA.assign(entry=DATA.entry + pd.to_timedelta(DATA.center.eq("Ward 1") * 9, "h"))
    with cluster.asked():
        with pytest.raises(cw.InputError, match="read differently from one center to another"):
            cohort(
                folder(clocked, tmp_path / "clocked"),
                **CAUSES,
                entry="entry",
                period=("2020-12-01", "2021-03-01"),
            )
        with pytest.raises(cw.InputError, match="1 patient at more than one center, such as 8"):
            cohort(path, **CAUSES, start="start", id="id")
        monkeypatch.setattr(coding, "_BYTES_FOR_A_COLUMN", 1e7)
        with pytest.raises(cw.InputError, match=r"cr\(x, df=3\) takes its knots"):
            cohort(path, "cr(x, df=3)", **CAUSES)
        monkeypatch.setattr(checks, "MOST_TIMES", 20)
        with pytest.raises(cw.InputError, match="Round the times"):
            cohort(path, **CAUSES)
        monkeypatch.setattr(shuffle, "_COPIES", 1e6)
        with pytest.raises(cw.InputError, match=r"Center Ward \d+ has 308 rows, which one worker must hold"):
            cohort(path, **CAUSES)


def test_a_profile_says_what_does_not_fit_on_the_client(cluster, tmp_path, monkeypatch):
    with cluster.asked():
        sharded = cohort(folder(DATA, tmp_path), **CAUSES)
    options = {"horizon": 40, "cause": 1, "methods": ["smr", "risk", "diagnostics"]}
    with monkeypatch.context() as patch:
        patch.setattr(records, "available_memory", lambda: 1000)
        with pytest.warns(
            cw.CenterwiseWarning, match="could not run.*on shards, and the 2,000 rows of rows need"
        ):
            profile = cw.profile(sharded, **options)
        profile.save(tmp_path / "out", figures=None, suppress=5)
    whole = cw.profile(cohort(DATA, **CAUSES), **options)
    assert list(profile.results) == ["smr", "risk"]
    assert_same(profile.verdicts, whole.verdicts, rtol=1e-9)
    assert_same(cw.diagnostics(sharded, horizon=40, cause=1).centers, whole.results["diagnostics"].centers)


def test_a_dask_dataframe_and_results_that_keep_no_shards(cluster):
    import dask.dataframe as dd

    data = DATA.astype({"group": pd.CategoricalDtype(["c", "b", "aa", "a"])})
    with cluster.client.as_current():
        result = cw.srr(cohort(dd.from_pandas(data, npartitions=4), **CAUSES), horizon=40, cause=1)
    assert_equal_results(result, cw.srr(cohort(data, **CAUSES), horizon=40, cause=1))
    for _ in range(300):
        gc.collect()
        if not any(cluster.client.has_what().values()):
            return
        time.sleep(0.1)
    pytest.fail("The workers still hold shards.")


def test_the_command_gives_the_same_digits_for_any_files(cluster, tmp_path):
    words = (
        *FLAGS,
        "--causes",
        "1,2",
        "--cause",
        1,
        "--adjust",
        "x + group",
        "--horizon",
        40,
        "--format=json",
    )
    runs = [
        command(
            "srr",
            folder(DATA, tmp_path / str(files), files),
            *words,
            "--scheduler",
            cluster.client.scheduler.address,
        )
        for files in (1, 7)
    ]
    assert runs[0].exit_code == 0, runs[0].stderr
    assert json.loads(runs[0].stdout) == json.loads(runs[1].stdout)


def test_a_folder_that_does_not_fit_starts_a_local_cluster(tmp_path):
    script = f"""
import centerwise as cw, psutil
from centerwise._inputs.sharded import opening
opening.available_memory = lambda: 1000
path = {str(folder(DATA, tmp_path))!r}
cohort = cw.Cohort(path, center="center", time="time", event="status", causes=[1, 2])
print(cw.smr(cohort, horizon=40, cause=1).centers.observed.sum())
print({{each.laddr.ip for each in psutil.Process().net_connections()}})
"""
    (tmp_path / "script.py").write_text(script, encoding="utf-8")
    run = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, encoding="utf-8", timeout=200
    )
    assert run.stdout.split() == [str(len(DATA.query("status == 1 and time <= 40"))), "{'127.0.0.1'}"], (
        run.stderr
    )
    assert "A Dask cluster on this machine" in run.stderr
    assert "Traceback" not in run.stderr


def test_a_worker_killed_in_the_fit_changes_no_digit(cluster, tmp_path, monkeypatch):
    """Last, since it leaves one worker."""
    path, evaluate, calls = folder(DATA, tmp_path), WithinShards.__call__, []

    def fit():
        with cluster.asked():
            return cw.srr(cohort(path, **CAUSES), horizon=40, cause=1)

    def killing(likelihood, beta):
        calls.append(beta)
        if len(calls) == 3:
            held = cluster.client.run(lambda dask_worker: (len(dask_worker.data), __import__("os").getpid()))
            count, process = max(held.values())
            assert count > 0
            next(worker for worker in cluster.workers if worker.pid == process).kill()
        return evaluate(likelihood, beta)

    calm = fit()
    monkeypatch.setattr(WithinShards, "__call__", killing)
    troubled = fit()
    assert len(calls) > 3
    assert len(cluster.client.nthreads()) == 1
    pd.testing.assert_frame_equal(troubled.centers, calm.centers, check_exact=True)


def test_each_pass_starts_with_the_shards_that_are_still_in_memory(cluster, monkeypatch):
    futures, submit, asked = cluster.client.map(int, range(4)), cluster.client.submit, []

    def noting(task, future, priority, **options):
        asked.append((-priority, futures.index(future)))
        return submit(task, future, priority=priority, **options)

    monkeypatch.setattr(cluster.client, "submit", noting)
    shards = workers.OnWorkers.of(cluster.client, futures)
    assert shards.map(float) == shards.map(abs) == [0, 1, 2, 3]
    assert [shard for _, shard in sorted(asked)] == [3, 2, 1, 0, 0, 1, 2, 3]
