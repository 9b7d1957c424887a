"""The part of a run that lives on Dask workers."""

from distributed import WorkerPlugin, get_worker

from cf_ax.simulators.evaluator import Evaluator
from cf_ax.simulators.tasks import Outcome, Task


class Resident(WorkerPlugin):
    """The scheduler gives a plugin, and so the network, once to each worker, late ones too."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator


def evaluate(name: str, task: Task) -> list[Outcome]:
    resident = get_worker().plugins[name]
    assert isinstance(resident, Resident)
    return resident.evaluator(task)
