import dask
import pytest
from distributed import LocalCluster


@pytest.fixture(scope="session")
def cluster():
    """A cluster whose settings are not ours. Its workers may not start processes."""
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with dask.config.set({"distributed.scheduler.worker-ttl": "2s"}):
        started = LocalCluster(n_workers=2, **settings)
    started.scheduler.worker_ttl = 300  # it still looks every 2 s, so a test can shorten this
    with started:
        yield started


@pytest.fixture(scope="session")
def address(cluster):
    return cluster.scheduler_address
