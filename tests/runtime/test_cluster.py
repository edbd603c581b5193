"""Resampling on a real Dask cluster, whose scheduler and workers listen on loopback only."""

import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from centerwise._runtime import cluster as connection
from tests.support import FLAGS, command, patients


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder, processes = tmp_path_factory.mktemp("cluster"), []
    shared = [
        "--host",
        "127.0.0.1",
        "--scheduler-file",
        folder / "address.json",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]

    def start(part, *words):
        words = [sys.executable, "-m", f"distributed.cli.dask_{part}", *shared, *words]
        processes.append(subprocess.Popen(words, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--no-nanny", "--nthreads", "1")
        from distributed import Client

        with Client(scheduler_file=str(folder / "address.json"), timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def tasks_run(client):
    return list(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def tables(*words):
    run = subprocess.run(
        [sys.executable, "-m", "centerwise", *map(str, words), "--format=json"],
        capture_output=True,
        check=True,
        timeout=200,
    )
    return {name: table for name, table in json.loads(run.stdout).items() if name != "info"}


@pytest.fixture
def job(tmp_path):
    patients(n=2000, centers=10).to_csv(tmp_path / "p.csv", index=False)
    return (tmp_path / "p.csv", *FLAGS, "--adjust", "x", "--horizon", 30, "--seed", 5)


@pytest.mark.parametrize(
    "words",
    [("cusum", "--entry", "entry"), ("frailty", "--incidence-variance", "bootstrap", "--resamples", 40)],
)
def test_a_cluster_gives_the_threaded_numbers(cluster, job, words):
    client, _ = cluster
    before = sum(tasks_run(client))
    assert tables(*words, *job, "--scheduler", client.scheduler.address) == tables(*words, *job)
    assert sum(tasks_run(client)) >= before + 40


def test_a_worker_killed_midway_changes_nothing(cluster, job):
    (client, workers), words = cluster, ("srr", *job, "--ranks", "--resamples", 30_000)
    before = sum(tasks_run(client))
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(tables, *words, "--scheduler", client.scheduler.address)
        while (done := sum(tasks_run(client)) - before) < 4 and not running.done():
            time.sleep(0.01)
        workers[0].kill()
        assert 4 <= done < 36
        assert running.result() == tables(*words)


def test_a_scheduler_must_answer_and_must_be_asked_for_by_flag(job, tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "_PATIENCE_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        (tmp_path / "study.toml").write_text(f'scheduler = "{address}"', "utf-8")
        for words, message in (
            (("--scheduler", address), "Cannot reach"),
            (("--config", tmp_path / "study.toml"), "Give it as --scheduler"),
        ):
            run = command("srr", *job, *words)
            assert (run.exit_code, message in run.stderr) == (2, True)
