"""The part of a run that lives on Dask workers."""

from distributed import WorkerPlugin, get_worker

from cf_ax.simulators.evaluator import Evaluator
from cf_ax.simulators.records import Record


class Resident(WorkerPlugin):
    """The scheduler gives a plugin, and so the network, once to each worker, late ones too."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator


def evaluate(name: str, record: Record, confirming: bool) -> Record:
    resident = get_worker().plugins[name]
    assert isinstance(resident, Resident)
    return resident.evaluator(record, confirming)
