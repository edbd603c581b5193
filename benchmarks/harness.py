"""Make data once, and time each side in a process of its own so that peak memory is its own."""

import math
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

SCRATCH = tempfile.TemporaryDirectory(prefix="centerwise-benchmarks-")
TURNS = int(os.environ.get("CENTERWISE_TURNS", "3"))


class Skipped(Exception):
    """A peer or a data file is not on this machine."""


def apart(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _write(path, design, options):
    import polars as pl

    import centerwise as cw

    made = getattr(cw.simulate, design)(**options)
    for table, target in ((made.data, path), (made.history, path.with_stem("history-" + path.stem))):
        if table is not None:
            frame = pl.from_pandas(table)
            frame.write_csv(target) if path.suffix == ".csv" else frame.write_parquet(target)
    return made.arguments, made.horizon


def simulated(source="registry", suffix=".parquet", **options):
    """A file of simulated patients, its Cohort arguments and its horizon."""
    return _written(source, suffix, **options)


@cache
def _written(source, suffix, **options):
    path = Path(SCRATCH.name) / (re.sub(r"\W+", "-", f"{source}{sorted(options.items())}") + suffix)
    return path, *apart(_write, path, source, options)


def peak_memory():
    """In GB. Unlike getrusage, this does not inherit the parent's peak."""
    if sys.platform != "linux":
        return None
    return int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e9


def seconds_of(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


class Run(NamedTuple):
    """One timed run. `value` is an estimate on which two sides must agree."""

    seconds: float
    peak: float | None = None
    value: float | None = None


def in_memory(path):
    import pandas as pd
    import polars as pl

    names = pl.scan_parquet(path).collect_schema().names()
    return pd.DataFrame({n: pl.read_parquet(path, columns=[n])[n].to_numpy() for n in names}, copy=False)


def _measure(job, data, from_file):
    import warnings

    import centerwise as cw

    warnings.simplefilter("ignore", cw.CenterwiseWarning)
    path, arguments, horizon = data
    source = path if from_file else in_memory(path)
    # A peer's time leaves out loading its library. Ours loads its compiled code on first use.
    if not from_file:
        first = source[arguments["center"]].drop_duplicates()[:10]
        with suppress(cw.CenterwiseError):
            job(cw.Cohort(source[source[arguments["center"]].isin(first)], **arguments), horizon, path)
    began = time.perf_counter()
    value = job(cw.Cohort(source, **arguments), horizon, path)
    return Run(time.perf_counter() - began, peak_memory(), value)


def ours(job, source="registry", suffix=".parquet", from_file=False, **options):
    """A side of a comparison: a function that runs the job once, from the table (or file) to the result."""
    return ours_on(job, simulated(source, suffix, **options), from_file)


def ours_on(job, data, from_file=True):
    return partial(apart, _measure, job, data, from_file)


def r_peer(job, path, horizon):
    """The other side: a function that runs one of peers.R's jobs once."""

    def once():
        if shutil.which("Rscript") is None:
            raise Skipped("R is not installed")
        script = Path(__file__).with_name("peers.R")
        run = subprocess.run(
            ["Rscript", script, job, path, str(horizon)], text=True, capture_output=True, check=False
        )
        if run.returncode:
            raise Skipped(f"R stopped ({' '.join(run.stderr.split())[-80:] or run.returncode})")
        *times, value = words = run.stdout.splitlines()[-1].split()
        if words[0] == "skip":
            raise Skipped(f"the R package {value} is not installed")
        return Run(sum(map(float, times)), value=None if value == "NA" else float(value))

    return once


def r_on(job, **options):
    path, _, horizon = simulated("registry", ".csv", **options)
    return r_peer(job, path, horizon)


def compare(sides, peer_name="", peer=None, tolerance=None):
    """Run each of our sides and the peer in turns, equally often, and print a row for each of ours.

    A time means nothing if the two did not compute the same thing, so with `tolerance` they must agree.
    """
    mine, theirs, skipped = {label: [] for label in sides}, [], ""
    for _ in range(TURNS):
        for label, side in sides.items():
            mine[label].append(side())
        if peer is not None and not skipped:
            try:
                theirs.append(peer())
            except Skipped as reason:
                skipped = f"{peer_name} skipped: {reason}"
    for label, runs in mine.items():
        against, ratio = skipped, ""
        if theirs and not skipped:
            if tolerance is not None and not math.isclose(runs[0].value, theirs[0].value, rel_tol=tolerance):
                raise AssertionError(f"centerwise gave {runs[0].value} and {peer_name} {theirs[0].value}")
            against = f"{peer_name}: {median(run.seconds for run in theirs):.3g} s"
            ratios = [other.seconds / run.seconds for run, other in zip(runs, theirs, strict=True)]
            ratio = f"{_short(median(ratios))}× ({_short(min(ratios))} to {_short(max(ratios))})"
        memory = f"{max(run.peak for run in runs):.2f} GB" if runs[0].peak else ""
        print(
            f"| {label} | {median(run.seconds for run in runs):.3g} s | {memory} | {against} | {ratio} |",
            flush=True,
        )


def _short(ratio):
    return f"{float(f'{ratio:.3g}'):,g}"


def skip(label, reason):
    print(f"| {label} skipped: {reason} | | | | |", flush=True)
