"""SMR and SRR with full variance on a local Dask cluster:  python -m benchmarks.cluster [FEW MANY]

The two sizes are in millions of rows. All the set-ups run in turns.
"""

import logging
import sys
import tempfile
import threading
import time
from pathlib import Path
from statistics import median

from benchmarks.harness import TURNS, apart, peak_memory

CENTERS, WORKER_MEMORY = 5301, "2.5GB"


def write_files(folder, first, last):
    """A million rows to a file, with every center in each, as if the files were years."""
    import polars as pl

    import centerwise as cw

    for k in range(first, last):
        made = cw.simulate.registry(1_000_000, centers=CENTERS, seed=k)
        pl.from_pandas(made.data).write_parquet(folder / f"year-{k}.parquet", compression="lz4")
    return made.arguments, made.horizon


def analyse(folder, arguments, horizon):
    import centerwise as cw

    began = time.perf_counter()
    cohort = cw.Cohort(folder, **arguments)
    loaded = time.perf_counter()
    results = cw.smr(cohort, horizon=horizon), cw.srr(cohort, horizon=horizon, variance="full")
    seconds = {"load": loaded - began, "seconds": time.perf_counter() - began}
    return cohort, seconds, [result.centers[["estimate", "se", "lower", "upper"]] for result in results]


def in_memory(folder, small, *job):
    analyse(small, *job)
    began = time.process_time()
    _, seconds, tables = analyse(folder, *job)
    return seconds | {"cpu": time.process_time() - began, "client": peak_memory(), "tables": tables}


class Watch:
    """The processor time of this process and its workers, and the most memory that a worker holds."""

    def __init__(self):
        import psutil

        self.own, self.peak, self.done = psutil.Process(), 0, threading.Event()
        self.workers, self.cpu = self.own.children(), 0
        self.thread = threading.Thread(target=self.sample)

    def used(self):
        return sum(sum(process.cpu_times()[:2]) for process in (self.own, *self.workers))

    def sample(self):
        while not self.done.wait(0.1):
            self.peak = max(self.peak, *(worker.memory_info().rss for worker in self.workers))

    def __enter__(self):
        self.cpu = -self.used()
        self.thread.start()
        return self

    def __exit__(self, *error):
        self.done.set()
        self.thread.join()
        self.cpu += self.used()


def bytes_in_an_iteration(client, cohort, horizon):
    """What the client sends (β and the description of each task), what workers exchange, and the answer."""
    import cloudpickle

    from centerwise._measures.shared.population import fit_population_model
    from centerwise._measures.shared.study import open_study

    def exchanged():
        return sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())

    def counting(task, *futures, **options):
        sent.append(len(cloudpickle.dumps(task)))
        return submit(task, *futures, **options)

    records, sent, submit = cohort._records, [], client.submit
    study = open_study(records, horizon, [records.adjust])
    model = fit_population_model(study, records.adjust, records.causes.select(None))
    before, client.submit, began = exchanged(), counting, time.perf_counter()
    answer = len(cloudpickle.dumps(model.likelihood(model.fit.beta)))
    seconds, client.submit = time.perf_counter() - began, submit
    return (
        f"{len(study.rows)} shards, {model.fit.iterations} iterations; one takes {seconds:.2g} s, and sends "
        f"{sum(sent) / 1e3:,.0f} kB of tasks, {(exchanged() - before) / 1e3:,.0f} kB from workers, of which "
        f"{answer / 1e3:.1f} kB to the client"
    )


def on_cluster(workers, folder, small, arguments, horizon):
    from distributed import Client, LocalCluster
    from joblib import parallel_config

    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=WORKER_MEMORY,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster) as client,
        parallel_config(backend="dask"),
    ):
        analyse(small, arguments, horizon)  # so that imports and compiling are not timed
        with Watch() as watch:
            cohort, seconds, tables = analyse(folder, arguments, horizon)
        traffic = bytes_in_an_iteration(client, cohort, horizon)
    measured = {"cpu": watch.cpu, "worker": watch.peak / 1e9, "client": peak_memory()}
    return seconds | measured | {"tables": tables, "traffic": traffic}


def show(millions, where, runs, note=""):
    middle = {name: median(run[name] for run in runs) for name in ("seconds", "load", "cpu")}
    client, worker = (
        f"{max(run[name] for run in runs):.2f} GB" if runs[0].get(name) else ""
        for name in ("client", "worker")
    )
    print(
        f"| {millions} million | {where} | {middle['seconds']:.1f} s | {middle['load']:.1f} s | "
        f"{middle['cpu']:.1f} s | {middle['seconds'] / millions:.2f} s | {client} | {worker} | {note} |",
        flush=True,
    )


def show_ratio(label, top, bottom, factor=1):
    ratios = [factor * above["seconds"] / below["seconds"] for above, below in zip(top, bottom, strict=True)]
    print(f"{label}: {median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")


def largest_difference(run, whole):
    pairs = zip(run["tables"], whole["tables"], strict=True)
    return max(((ours - theirs).abs() / theirs.abs()).max().max() for ours, theirs in pairs)


def main(few, many):
    with tempfile.TemporaryDirectory(prefix="centerwise-benchmarks-") as scratch:
        folders = {millions: Path(scratch, f"{millions}-million") for millions in (1, few, many)}
        for millions, folder in folders.items():
            folder.mkdir()
            job = (folders[1], *apart(write_files, folder, 0, millions))
        whole, one, two, large = [], [], [], []
        for _ in range(TURNS):
            whole.append(apart(in_memory, folders[few], *job))
            one.append(apart(on_cluster, 1, folders[few], *job))
            two.append(apart(on_cluster, 2, folders[few], *job))
            large.append(apart(on_cluster, 2, folders[many], *job))
    print("| Rows | Where | Time | Loading | Processor time | Time a million | Client | Worker | Notes |")
    print("|---" * 9 + "|")
    show(few, "in memory", whole)
    for where, runs in (("1 worker", one), ("2 workers", two)):
        show(
            few, where, runs, f"differs by {largest_difference(runs[0], whole[0]):.0e}; {runs[0]['traffic']}"
        )
    show(many, "2 workers", large, large[0]["traffic"])
    show_ratio("One worker over two", one, two)
    show_ratio("Two workers over memory", two, whole)
    show_ratio(f"A row at {many} million over one at {few} million", large, two, few / many)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:] or (3, 30)))
