"""Many small batches, good and bad, through `serve` and a cluster, with kills on the way."""

import os
import signal

import psutil
import pytest

from tests.cluster import dask_cluster
from tests.flows.servers import Serve, serving, webhook
from tests.service_fixtures import finished
from tests.support import wait_for

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("soak")]

BATCHES = int(os.environ.get("HDMC_SOAK_BATCHES", "100"))  # at least 8
BAD_EVERY = 4
# A wave of batches that has not ended after this long for each, and a scan, never will.
SECONDS_PER_BATCH, SECONDS_PER_WAVE = 60, 400
# What a process may gain once it is warm. The server fills caches of queries and connections.
MOST_GROWTH_MB = {"serve": 25, "runner": 25, "server": 100}
MOST_NEW_FILES = {"serve": 5, "runner": 10, "server": 25}

NAMES = [f"batch{i:03}" for i in range(BATCHES)]
BAD = set(NAMES[BAD_EVERY - 1 :: BAD_EVERY])


def drop(site, batches):
    for batch in batches:
        seed = NAMES.index(batch)
        folder = site.drop(batch, seed=seed, ready=False)
        if batch in BAD:
            name, content = [
                ("matrix.csv", b"\x1f\x8bnot gzip"),
                ("samples.csv", b"sample,group\nnobody,A\n"),
                ("hdmc.yaml", b"no_such_setting: 1\n"),
            ][seed // BAD_EVERY % 3]
            (folder / name).write_bytes(content + b"\n" * seed)  # no two are duplicates
        (folder / "READY").touch()


def endings(site, batch):
    """The number of the batch's runs, and of its records of failure."""
    return len(finished(site.root, batch)), len(list(site.root.glob(f"failed/{batch}-*")))


def await_end(site, batches):
    seconds = SECONDS_PER_WAVE + SECONDS_PER_BATCH * len(batches)
    for batch in batches:
        wait_for(lambda: any(endings(site, batch)), f"the end of {batch}", seconds)  # noqa: B023


def await_work(site):
    """Return when some run is part of the way through."""
    wait_for(lambda: any(site.root.glob(".*.partial/tables/*")), "a run", SECONDS_PER_WAVE)


def usage(service):
    """Megabytes and open files of the service's lasting processes, while no flow runs."""
    wait_for(lambda: not service.flow_processes(), "a quiet moment", SECONDS_PER_WAVE)
    main = psutil.Process(service.process.pid)
    server, runner = sorted(main.children(), key=lambda process: process.create_time())
    processes = {"serve": main, "runner": runner, "server": server}
    return {name: (p.memory_info().rss / 1e6, p.num_fds()) for name, p in processes.items()}


def test_each_batch_ends_once_and_the_service_stays_flat(site):
    eighth = BATCHES // 8
    # Each wave begins at an even place, and so with a good batch.
    starts = [0, *(max(2 * i, 2 * (i * eighth // 2)) for i in (1, 2, 3))]
    waves = [NAMES[a:b] for a, b in zip(starts, [*starts[1:], BATCHES], strict=True)]
    with dask_cluster(workers=1) as cluster, webhook() as (url, messages):
        options = "--every", 60, "--scheduler", cluster.address, "--notify", url

        first_life = Serve(site, *options)
        try:
            drop(site, waves[0])
            await_work(site)
        finally:
            first_life.stop(signal.SIGKILL)

        with serving(site, *options) as service:
            drop(site, waves[1])
            await_end(site, waves[0] + waves[1])
            warm = usage(service)

            drop(site, waves[2])
            await_work(site)
            service.kill_flow_runs()
            service.wait_to_log("crashed")
            await_end(site, waves[2])

            drop(site, waves[3])
            await_work(site)
            cluster.kill_scheduler()
            service.wait_to_log("Dask scheduler")
            cluster.start_scheduler()
            await_end(site, waves[3])

            wait_for(lambda: all(any(b in m for m in messages) for b in NAMES), "the messages")
            last = usage(service)
    print(f"Megabytes and open files, warm: {warm}; at the end: {last}")

    assert {b: endings(site, b) for b in NAMES} == {
        b: (0, 1) if b in BAD else (1, 0) for b in NAMES
    }
    assert not list(site.root.glob(".*.partial"))
    assert "Traceback" not in first_life.log() + service.log()
    for name, (megabytes, files) in last.items():
        assert megabytes - warm[name][0] < MOST_GROWTH_MB[name], name
        assert files - warm[name][1] <= MOST_NEW_FILES[name], name
