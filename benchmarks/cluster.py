"""SMR and SRR with full variance on a local Dask cluster:  python -m benchmarks.cluster [MILLIONS ...]"""

import logging
import sys
import tempfile
import threading
import time
from pathlib import Path

from benchmarks.harness import apart, peak_memory

CENTERS, WORKER_MEMORY, MOST_IN_MEMORY = 5301, "2.5GB", 5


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


def show(millions, where, run, note=""):
    worker = f"{run['worker']:.2f} GB" if "worker" in run else ""
    client = f"{run['client']:.2f} GB" if run["client"] else ""
    print(
        f"| {millions} million | {where} | {run['seconds']:.1f} s | {run['load']:.1f} s | "
        f"{run['cpu']:.1f} s | {run['seconds'] / millions:.2f} s | {client} | {worker} | {note} |",
        flush=True,
    )


def largest_difference(run, whole):
    pairs = zip(run["tables"], whole["tables"], strict=True)
    return max(((ours - theirs).abs() / theirs.abs()).max().max() for ours, theirs in pairs)


def main(sizes):
    print("| Rows | Where | Time | Loading | Processor time | Time a million | Client | Worker | Notes |")
    print("|---" * 9 + "|")
    with tempfile.TemporaryDirectory(prefix="centerwise-benchmarks-") as scratch:
        small, folder, written = Path(scratch, "small"), Path(scratch, "registry"), 0
        small.mkdir()
        folder.mkdir()
        apart(write_files, small, 0, 1)
        for millions in sorted(sizes):
            job, written = (folder, small, *apart(write_files, folder, written, millions)), millions
            if millions > MOST_IN_MEMORY:
                run = apart(on_cluster, 2, *job)
                show(millions, "2 workers", run, run["traffic"])
                continue
            whole = apart(in_memory, *job)
            show(millions, "in memory", whole)
            for workers in (1, 2):
                run = apart(on_cluster, workers, *job)
                note = f"differs by {largest_difference(run, whole):.0e}; {run['traffic']}"
                show(millions, f"{workers} worker{'s' if workers > 1 else ''}", run, note)


if __name__ == "__main__":
    main({int(word) for word in sys.argv[1:]} or {3, 30})
