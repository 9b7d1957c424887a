"""Our Ax Runner and Metric: the simulator's side of an experiment."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from ax.core.base_trial import BaseTrial
from ax.core.data import Data, DataRow
from ax.core.metric import Metric, MetricFetchE, MetricFetchResult
from ax.core.runner import Runner
from ax.core.trial_status import TrialStatus
from ax.utils.common.result import Err, Ok

from cf_ax.errors import InputError, RunError
from cf_ax.execution.dispatch import Dispatcher
from cf_ax.scenario.start import ADDED
from cf_ax.scoring.trials import ended, trial_job, trial_seed
from cf_ax.storage.records import Record
from cf_ax.storage.run import Run
from cf_ax.torch_state import own_torch

STATUSES = {
    "pending": TrialStatus.RUNNING,
    "completed": TrialStatus.COMPLETED,
    # Ax's generators would suggest a FAILED trial's point again, but not an ABANDONED one's.
    "failed": TrialStatus.ABANDONED,
    "discarded": TrialStatus.ABANDONED,
}


def pending_record(run: Run, trial: BaseTrial) -> Record:
    """Raises `InputError` if the trial cannot be one of the run's."""
    if len(trial.arms) != 1:
        raise InputError(f"trial {trial.index} has {len(trial.arms)} arms: a trial takes one")
    parameters: Any = trial.arms[0].parameters
    source = trial.generator_runs[0]
    if source._generation_node_name is None:
        try:
            parameters = run.space.checked(parameters)
        except InputError as error:
            raise InputError(f"trial {trial.index} is outside the space: {error}"[:500]) from None
    about = source.gen_metadata or {}
    return Record(
        trial.index,
        source._generation_node_name or source._generator_key or ADDED,
        {name: parameters[name] for name in run.space.all_names},
        trial_seed(run.problem, trial.index),
        about.get("predicted", {}),
        field_rule=about.get("field_rule"),
    )


class SimulatorRunner(Runner):
    """Evaluates trials, and journals each as it ends. With no dispatcher, they wait for `tell`.

    Args:
        admit: Called before a trial that the user runs through Ax.
    """

    # Ax's SQL storage wants everything in `__dict__` to match the copy that it reads back.
    __slots__ = ("_admit", "_run", "dispatcher")

    def __init__(
        self,
        run: Run | None = None,
        dispatcher: Dispatcher | None = None,
        admit: Callable[[BaseTrial], None] = lambda trial: None,
    ) -> None:
        self._run, self.dispatcher, self._admit = run, dispatcher, admit

    @classmethod
    def serialize_init_args(cls, obj: Any) -> dict[str, Any]:
        return {}

    @property
    def _bound(self) -> Run:
        if self._run is None:
            raise RunError("a copy of an experiment has no simulator: open its run with cf_ax.load")
        return self._run

    @own_torch()
    def run(self, trial: BaseTrial) -> dict[str, Any]:
        run = self._bound
        by_user = not run.is_writing
        with run.writing():
            if by_user:
                self._admit(trial)
            if not (by_user and trial.index in run.records):
                run.start(record := pending_record(run, trial))
                if self.dispatcher is not None:
                    self.submit(record)
        return run.record(trial.index).metadata()

    def submit(self, record: Record) -> None:
        """Start evaluating a pending trial."""
        assert self.dispatcher is not None
        self.dispatcher.submit(trial_job(self._bound.problem, record))
        self.collect(wait=False)

    def collect(self, wait: bool) -> None:
        """Journal the trials that have ended."""
        if self.dispatcher is not None and self.dispatcher.busy:
            with self._bound.writing():
                for job in self.dispatcher.collect(wait):
                    self._bound.end(ended(self._bound.problem, job))

    def poll_trial_status(self, trials: Iterable[BaseTrial]) -> dict[TrialStatus, set[int]]:
        self.collect(wait=False)
        statuses = defaultdict(set)
        for trial in trials:
            record = self._bound.records.get(trial.index)
            if record is not None:
                trial.update_run_metadata(record.metadata())
            statuses[STATUSES[record.status if record else "pending"]].add(trial.index)
        return dict(statuses)

    def poll_exception(self, trial: BaseTrial) -> str:
        return str(trial.run_metadata.get("reason", ""))


class SimulatorMetric(Metric):
    """One metric of the evaluation that the runner left on a trial, with its standard error."""

    def rows(self, trial: BaseTrial) -> list[DataRow]:
        """One row, or none if the simulator did not give this metric."""
        metadata = trial.run_metadata
        if self.name not in metadata.get("metrics", ()):
            return []
        mean, error = (
            metadata["metrics"][self.name],
            metadata["stderr"].get(self.name, float("nan")),
        )
        return [DataRow(trial.index, trial.arms[0].name, self.name, self.signature, mean, error)]

    def fetch_trial_data(self, trial: BaseTrial, **kwargs: Any) -> MetricFetchResult:
        if rows := self.rows(trial):
            return Ok(Data(data_rows=rows))
        return Err(MetricFetchE(f"trial {trial.index} has no {self.name}", exception=None))
