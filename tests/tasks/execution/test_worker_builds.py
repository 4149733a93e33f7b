"""A worker must have the very hdmc that sends it jobs."""

import pytest

from hdmc.tasks.execution.cluster import Cluster, ClusterError
from tests.cluster import _Cluster, _kill


def test_a_worker_with_another_build_of_this_version_is_refused_by_name(tmp_path, monkeypatch):
    for package in ("hdmc", "hdmc_core"):  # with none of today's modules
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").touch()
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    processes = _Cluster(1)
    engine = Cluster(processes.address, tmp_path)
    try:
        processes.start_scheduler()
        with pytest.raises(ClusterError, match=r"worker tcp://\S+ needs hdmc (\S+) .* has \1 "):
            engine.check()
    finally:
        engine.close()
        _kill(processes.scheduler, *processes.workers)
