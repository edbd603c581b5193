"""Threads, interrupts and installs."""

import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from threadpoolctl import threadpool_info

import centerwise as cw
from tests.support import FLAGS, expecting, patients

MADE = cw.simulate.registry(60_000, centers=120, covariates=6, causes=2)
CALLS = [
    lambda data: cw.smr(data, horizon=365, cause=1).centers,
    lambda data: cw.srr(data, horizon=365, cause=1).centers,
    lambda data: cw.srr(data, horizon=365, cause=2).ranks(20),
    lambda data: cw.rmst(data, horizon=365, cause=1).centers,
    lambda data: cw.frailty(data, horizon=365).excess_incidence().centers,
    lambda data: cw.frailty(data, horizon=365, distribution="gamma").centers,
    lambda data: cw.cusum(data, horizon=365, cause=1, resamples=20).centers,
    lambda data: cw.diagnostics(data, horizon=365, cause=1).proportional_hazards,
]


def test_no_digit_depends_on_threads_or_on_calls_at_the_same_time(monkeypatch):
    before = threadpool_info()
    with expecting("The model predicts more than the horizon"):
        monkeypatch.setenv("CENTERWISE_THREADS", "1")
        data = MADE.cohort()
        alone = [call(data) for call in CALLS]
        monkeypatch.setenv("CENTERWISE_THREADS", "5")
        data = MADE.cohort()
        with ThreadPoolExecutor(len(CALLS)) as pool:
            together = list(pool.map(lambda call: call(data), CALLS))
    assert all(library in threadpool_info() for library in before)
    for first, second in zip(alone, together, strict=True):
        pd.testing.assert_frame_equal(first, second, check_exact=True)


@pytest.fixture
def job(tmp_path):
    patients().to_csv(tmp_path / "p.csv", index=False)
    return [sys.executable, "-m", "centerwise", "srr", tmp_path / "p.csv", *FLAGS, "--horizon=30"]


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_stops_a_long_run_and_leaves_earlier_results(job, tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "centers.csv").write_text("earlier", "utf-8")
    words = [*job, "--ranks", "--resamples=20000000", "--out", out]
    restore = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen(words, stderr=subprocess.PIPE, encoding="utf-8", preexec_fn=restore) as run:
        try:
            assert any("Rank intervals" in line for line in run.stderr)
            run.send_signal(signal.SIGINT)
            assert run.wait(30) == 130
            assert "Traceback" not in run.stderr.read()
        finally:
            run.kill()
    assert [path.read_text("utf-8") for path in out.iterdir()] == ["earlier"]


def test_a_read_only_install_compiles_and_runs(job, tmp_path):
    # A file where each cache folder would go stops even root from writing there.
    package = shutil.copytree(
        Path(cw.__file__).parent, tmp_path / "lib/centerwise", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    blocked = str(tmp_path / "p.csv")
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(package.parent), "HOME": blocked, "XDG_CACHE_HOME": blocked}
    run = subprocess.run(
        [*job, "--out", tmp_path / "out"], env=environment, capture_output=True, encoding="utf-8", check=False
    )
    assert (run.returncode, "Compiling" in run.stderr) == (0, True), run.stderr
    assert not list(package.rglob("*.nbi"))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="There is no fork here")
def test_a_forked_child_can_use_threads():
    code = """
import os, signal
from centerwise._runtime.threads import gather
gather(abs, range(9), 1e9)
if not os.fork():
    signal.alarm(20)
    os._exit(sum(gather(abs, range(9), 1e9)))
raise SystemExit(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    run = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"CENTERWISE_THREADS": "2"}, check=False
    )
    assert run.returncode == 36
