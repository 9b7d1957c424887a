import dask
import pytest
from distributed import LocalCluster


@pytest.fixture(scope="session")
def address():
    """A cluster whose settings are not ours: daemonic workers, soon taken for dead if silent."""
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with dask.config.set({"distributed.scheduler.worker-ttl": "6s"}):
        cluster = LocalCluster(n_workers=2, **settings)
    with cluster:
        yield cluster.scheduler_address
