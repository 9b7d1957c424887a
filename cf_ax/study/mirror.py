"""Keeping an Ax experiment and its strategy in step with a run."""

import math
from dataclasses import replace
from typing import Any

from ax.adapter.base import Adapter
from ax.adapter.registry import Generators
from ax.core.arm import Arm
from ax.core.base_trial import BaseTrial
from ax.core.data import Data
from ax.core.generator_run import GeneratorRun
from ax.core.trial import Trial
from ax.utils.common.random import with_rng_seed

from cf_ax.errors import InputError
from cf_ax.radio.evaluation import Evaluation
from cf_ax.search.nodes import Node
from cf_ax.search.strategy import strategy_of
from cf_ax.simulators.tasks import derived_seed
from cf_ax.storage.records import Record
from cf_ax.storage.run import Run
from cf_ax.study.experiment import ax_json, experiment_of
from cf_ax.study.runner import SimulatorMetric, SimulatorRunner
from cf_ax.threads import one_thread


class Mirror:
    """A run as Ax sees it. It is built from the journal, never decoded from the saved JSON."""

    def __init__(self, run: Run) -> None:
        self.run, self.revision = run, run.revision
        self.experiment = experiment_of(run.problem, [record.metrics for record in run.completed])
        self.runner = self.experiment.runner = SimulatorRunner(run)
        self.strategy = strategy_of(run.problem)
        self.strategy.experiment = self.experiment
        self._mirrored: set[int] = set()
        self._data_json: dict[int, Any] = {}
        self.sync()
        self.strategy._maybe_transition_to_next_node(raise_data_required_error=False)

    def sync(self) -> None:
        """Give Ax the trials and the results that it lacks."""
        rows = []
        metrics = [m for m in self.experiment.metrics.values() if isinstance(m, SimulatorMetric)]
        known = self.run.pending | self.run.records
        for index in sorted(known.keys() - self._mirrored):
            record = known[index]
            trial = self.experiment.trials.get(index) or self._restore(record)
            trial.update_run_metadata(record.metadata())
            if record.status == "pending":
                continue
            if record.status == "completed":
                trial.mark_completed(unsafe=True)
                rows += [row for metric in metrics for row in metric.rows(trial)]
            else:
                trial.mark_abandoned(record.reason, unsafe=True)
            self._mirrored.add(index)
        if rows:
            self.experiment.attach_data(Data(data_rows=rows))

    def _restore(self, record: Record) -> BaseTrial:
        source = GeneratorRun(
            [Arm(dict(record.parameters))],
            generator_key=record.generator,
            generation_node_name=record.generator,
        )
        return Trial(self.experiment, source, index=record.trial).mark_running()

    def adopt(self) -> None:
        """Take into the run the trials that the user added through Ax, with any data they have."""
        run = self.run
        for index, trial in self.experiment.trials.items():
            if index in run.records or (index in run.pending and not trial.status.is_terminal):
                continue
            record = self.runner.pending_record(trial)
            if not trial.status.is_terminal:
                run.start(record)
                trial.mark_running(unsafe=True)
            elif not trial.status.is_completed:
                run.end(replace(record, reason=trial.status_reason or "given up in Ax"))
            else:
                run.end(replace(record, evaluation=self._attached(index)))
        self.sync()

    def _attached(self, index: int) -> Evaluation:
        rows = list(self.experiment.lookup_data([index]).df.itertuples())
        metrics = {r.metric_name: float(r.mean) for r in rows if math.isfinite(r.mean)}
        if missing := set(self.run.problem.goals.metrics) - metrics.keys():
            raise InputError(f"trial {index} is completed in Ax without {', '.join(missing)}")
        return Evaluation(metrics, {r.metric_name: float(r.sem) for r in rows if r.sem >= 0})

    def next_trial(self) -> BaseTrial:
        """A new candidate trial from the generation strategy."""
        self.strategy._maybe_transition_to_next_node(raise_data_required_error=False)
        node, run = self.strategy.current_node, self.run
        if isinstance(node, Node):
            # `gen` is this, after a scan of all the data for pending points. Ours find their own.
            (source,) = self.strategy._gen_with_multiple_nodes(self.experiment, n=1)
            source._gen_metadata = node.about or None
        else:
            seed = derived_seed(run.scenario.search.seed, len(self.experiment.trials))
            with one_thread(), with_rng_seed(seed):
                ((source,),) = self.strategy.gen(self.experiment, n=1)
        return self.experiment.new_trial(source)

    def save(self) -> None:
        self.run.save_snapshot(ax_json(self.experiment, self.strategy, self._data_json))

    def adapter(self) -> Adapter:
        """Ax's own model of the objectives and constraints, which its analyses need."""
        return Generators.BOTORCH_MODULAR(experiment=self.experiment, fit_tracking_metrics=False)
