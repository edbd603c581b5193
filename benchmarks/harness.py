"""Make data once, and time each side in a process of its own so that peak memory is its own."""

import gc
import multiprocessing
import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path

SCRATCH = tempfile.TemporaryDirectory(prefix="centerwise-benchmarks-")
TURNS = 3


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


@cache
def simulated(source="registry", suffix=".parquet", **options):
    """A file of simulated patients, its Cohort arguments and its horizon."""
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


def _measure(job, data, from_file, repeats):
    import warnings

    import pandas as pd
    import polars as pl

    import centerwise as cw

    warnings.simplefilter("ignore", cw.CenterwiseWarning)
    path, arguments, horizon = data
    source = path
    if not from_file:
        names = pl.scan_parquet(path).collect_schema().names()
        source = pd.DataFrame(
            {n: pl.read_parquet(path, columns=[n])[n].to_numpy() for n in names}, copy=False
        )
    times, peaks = [], []
    for _ in range(repeats):
        began = time.perf_counter()
        value = job(cw.Cohort(source, **arguments), horizon, path)
        times.append(time.perf_counter() - began)
        peaks.append(peak_memory())
        # A cohort and its cached fits refer to each other.
        gc.collect()
    # A busy host only adds time. Later runs' peaks include the allocators' leftovers.
    return min(times), peaks[0], value


@cache
def ours(job, source="registry", suffix=".parquet", from_file=False, repeats=4, **options):
    """Seconds from the table (or file) to the result, peak GB, and the job's check value."""
    return ours_on(job, simulated(source, suffix, **options), from_file, repeats)


def ours_on(job, data, from_file=True, repeats=4):
    return apart(_measure, job, data, from_file, repeats)


@cache
def r_peer(job, path, horizon, turn=0):
    """Each turn is run once."""
    if shutil.which("Rscript") is None:
        raise Skipped("R is not installed")
    script = Path(__file__).with_name("peers.R")
    run = subprocess.run(
        ["Rscript", script, job, path, str(horizon)], text=True, capture_output=True, check=False
    )
    if run.returncode:
        raise Skipped(f"R stopped ({' '.join(run.stderr.split())[-80:] or run.returncode})")
    words = run.stdout.splitlines()[-1].split()
    if words[0] == "skip":
        raise Skipped(f"the R package {words[1]} is not installed")
    return [float("nan") if word == "NA" else float(word) for word in words]


def r_on(job, turn=0, **options):
    path, _, horizon = simulated("registry", ".csv", **options)
    return r_peer(job, path, horizon, turn)


def fastest_coxph():
    """R's fit, its expected counts and its check value on the registry, each the least of its turns."""
    return [min(column) for column in zip(*(r_on("coxph", turn) for turn in range(TURNS)), strict=True)]


def in_turns(job):
    """Time a job in turns with R's fit, so that both meet a slow spell. Later jobs reuse R's turns."""
    measured = []
    for turn in range(TURNS):
        measured.append(ours_on(job, simulated("registry", ".parquet"), from_file=False))
        with suppress(Skipped):
            r_on("coxph", turn)
    return min(measured)


def row(label, measured, peer="", peer_seconds=None):
    """Print one line of the table. `peer_seconds` is a function, so that a missing peer skips only itself."""
    seconds, peak = measured[:2]
    against = ratio = ""
    if peer_seconds is not None:
        try:
            theirs = peer_seconds()
            against, ratio = f"{peer}: {theirs:.3g} s", f"{float(f'{theirs / seconds:.3g}'):,g}×"
        except Skipped as reason:
            against = f"{peer} skipped: {reason}"
    memory = f"{peak:.2f} GB" if peak else ""
    print(f"| {label} | {seconds:.3g} s | {memory} | {against} | {ratio} |", flush=True)


def agree(ours_value, theirs, tolerance):
    """A time means nothing if the two sides did not compute the same thing."""
    if abs(ours_value - theirs[-1]) > tolerance * abs(theirs[-1]):
        raise AssertionError(f"centerwise gave {ours_value} and the peer {theirs[-1]}")
    return sum(theirs[:-1])
