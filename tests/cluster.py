"""A Dask cluster of processes on loopback, whose scheduler can be killed and started again."""

import socket
import subprocess
import sys
from contextlib import contextmanager

from distributed import Client

HOST = "127.0.0.1"


def _free_ports():
    with socket.create_server((HOST, 0)) as first, socket.create_server((HOST, 0)) as second:
        return first.getsockname()[1], second.getsockname()[1]


def _start(program, *arguments):
    command = [sys.executable, "-P", "-m", f"distributed.cli.{program}", *map(str, arguments)]
    return subprocess.Popen([*command, "--host", HOST, "--no-dashboard"], stderr=subprocess.DEVNULL)


def _kill(*processes):
    for process in processes:
        process.kill()
        process.wait()


class _Cluster:
    def __init__(self, workers):
        self._port, self._http_port = _free_ports()
        self.address = f"tcp://{HOST}:{self._port}"
        self.dashboard = f"tcp://{HOST}:{self._http_port}"
        self._launch(workers)

    def _launch(self, workers):
        http = f"{HOST}:{self._http_port}"
        self.scheduler = _start("dask_scheduler", "--port", self._port, "--dashboard-address", http)
        self.workers = [self._worker() for _ in range(workers)]

    def _worker(self):
        options = ["--nthreads", 1, "--no-nanny", "--dashboard-address", f"{HOST}:0"]
        return _start("dask_worker", self.address, *options)

    def add_worker(self):
        self.workers.append(self._worker())
        self.start_scheduler()

    def start_scheduler(self):
        """Wait until the cluster works. A scheduler that has died is replaced, with one worker."""
        if self.scheduler.poll() is not None:
            _kill(*self.workers)
            self._launch(1)
        with Client(self.address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(sum(w.poll() is None for w in self.workers), timeout=120)

    def kill_scheduler(self):
        _kill(self.scheduler)


@contextmanager
def dask_cluster(workers):
    cluster = _Cluster(workers)
    try:
        cluster.start_scheduler()
        yield cluster
    finally:
        _kill(cluster.scheduler, *cluster.workers)
