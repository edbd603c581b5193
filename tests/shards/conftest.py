"""A real Dask cluster of separate processes, which listens on loopback only."""

import subprocess
import sys

import pytest
from joblib import parallel_config

from centerwise._inputs.sharded import shuffle


class Cluster:
    def __init__(self, folder):
        from distributed import Client

        self.folder, self.processes = folder, []
        self.start("scheduler", "--port", "0")
        self.workers = [self.start_worker() for _ in range(2)]
        self.client = Client(scheduler_file=str(folder / "address.json"), timeout=60, set_as_default=False)
        self.client.wait_for_workers(2, timeout=60)

    def start(self, part, *words):
        shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        words = [sys.executable, "-m", f"distributed.cli.dask_{part}", *shared, *words]
        words += ["--scheduler-file", "address.json"]
        self.processes.append(subprocess.Popen(words, cwd=self.folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def start_worker(self):
        return self.start("worker", "--no-nanny", "--nthreads", "1", "--memory-limit", "2GB")

    def asked(self):
        """Within this, a folder goes to the cluster."""
        return parallel_config(backend="dask", client=self.client)

    def close(self):
        self.client.close()
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    started = Cluster(tmp_path_factory.mktemp("cluster"))
    yield started
    started.close()


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    """About 600 rows each."""
    monkeypatch.setattr(shuffle, "_SHARD_BYTES", 80_000)
