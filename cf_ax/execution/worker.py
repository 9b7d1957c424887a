"""The part of a run that lives on a Dask cluster.

Everything travels as bytes and is opened inside a task. So the scheduler never imports torch, and
no worker does so on the thread that sends its heartbeat.
"""

import asyncio
import pickle
from functools import cached_property
from typing import TYPE_CHECKING, Any

from distributed import Reschedule, SchedulerPlugin, WorkerPlugin, get_worker

from cf_ax.execution.dask_task import Unwanted

if TYPE_CHECKING:
    from cf_ax.execution.bench import Bench


class Resident(WorkerPlugin):
    """The scheduler gives a plugin, and so the network, once to each worker, late ones too."""

    def __init__(self, pickled_bench: bytes) -> None:
        self._pickled = pickled_bench

    @cached_property
    def bench(self) -> "Bench":
        return pickle.loads(self._pickled)

    async def teardown(self, worker: Any) -> None:
        if "bench" in vars(self):
            await asyncio.to_thread(self.bench.code.close)


class Janitor(SchedulerPlugin):
    """Takes a run's resident off the workers if its client is killed."""

    def __init__(self, name: str, client: str) -> None:
        self.name, self._client = name, client

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            scheduler.remove_plugin(self.name)
            scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, self.name)


def make_call(pickled_call: bytes) -> None:
    try:
        pickle.loads(pickled_call)()
    except Unwanted:
        raise Reschedule from None


def evaluate(name: str, pickled_task: bytes) -> bytes:
    """The task's outcomes, pickled."""
    from cf_ax.torch_state import own_torch

    resident = get_worker().plugins[name]
    assert isinstance(resident, Resident)
    try:
        with own_torch():
            return pickle.dumps(resident.bench(pickle.loads(pickled_task)))
    except Unwanted:
        raise Reschedule from None
