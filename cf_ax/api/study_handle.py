"""A study: one run, as users hold it in Python."""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from cf_ax.api import exports, overview
from cf_ax.api.applying import TunedPolicy
from cf_ax.api.direct import AllocationLike, allocation_of
from cf_ax.api.permission import ALL_CODE, Access
from cf_ax.api.quiet import quiet
from cf_ax.deployments.drops import Drop
from cf_ax.errors import InputError, RunError
from cf_ax.execution.answers import evaluation_of
from cf_ax.execution.dispatch import Dispatcher
from cf_ax.execution.executors import Executor, executor_of, require_runnable
from cf_ax.execution.tasks import Contender
from cf_ax.files.result_files import read_result
from cf_ax.radio.allocation import Allocation
from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.network import Network
from cf_ax.scenario.spec import Scenario
from cf_ax.storage.locking import searching
from cf_ax.storage.records import Record
from cf_ax.storage.run import Run
from cf_ax.study import assessment, earlier, gains, results
from cf_ax.torch_state import own_torch

if TYPE_CHECKING:
    from ax.adapter.base import Adapter
    from ax.core.experiment import Experiment
    from ax.generation_strategy.generation_strategy import GenerationStrategy
    from plotly.graph_objects import Figure

    from cf_ax.ax_bridge.mirror import Mirror
    from cf_ax.emulator.emulation import Prediction

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Suggestion:
    """A point to try, and the trial number to tell its result under.

    Attributes:
        allocation: None if the scenario has no `[network]`.
    """

    trial: int
    allocation: Allocation | None
    parameters: Mapping[str, Any]


class Study:
    """Get one from `launch`, `resume` or `load`. Each change is on disk when its call returns."""

    def __init__(self, run: Run, access: Access) -> None:
        self._run, self._access = run, access
        self._cached_mirror: Mirror | None = None

    @property
    def folder(self) -> Path:
        """Where the run is saved."""
        return self._run.folder

    @property
    def scenario(self) -> Scenario:
        """The scenario as it is saved."""
        return self._run.scenario

    @property
    def network(self) -> Network:
        """The network; of several drops, the first."""
        return self._run.problem.network

    @property
    def experiment(self) -> "Experiment":
        """The Ax experiment. What you do to it is saved or refused at the next call that writes."""
        return self._mirror.experiment

    @property
    def generation_strategy(self) -> "GenerationStrategy":
        """The Ax generation strategy that chooses the trials."""
        return self._mirror.strategy

    @own_torch()
    def adapter(self) -> "Adapter":
        """Ax's default model, fitted to the trials: pass it as `adapter=` to Ax's analyses."""
        with quiet():
            return self._mirror.adapter()

    @own_torch()
    def run(
        self,
        trials: int | None = None,
        *,
        workers: int | None = None,
        scheduler: Any = None,
        progress: bool = True,
        time_budget_s: float | None = None,
    ) -> Self:
        """Go on until the run has `trials` trials in all; by default, its planned number.

        Args:
            workers: Evaluate on a local Dask cluster with this many processes.
            scheduler: Evaluate on this Dask scheduler address or cluster object instead.
            time_budget_s: Replaces the scenario's key of that name.
        """
        with self._writing() as mirror:
            from cf_ax.study.loop import advance

            run, done = self._run, len(self._run.records)
            if trials is None:
                trials = max(self.scenario.search.trials, done + len(run.pending))
            changes = {"trials": trials} | (
                {} if time_budget_s is None else {"time_budget_s": time_budget_s}
            )
            total = self.scenario.replace(search=changes).search.trials
            if total < done:
                raise InputError(f"the run has {done} trials, so its new total cannot be {total}")
            testing = self._access.has_code(run.problem) and (
                total > done or assessment.is_due(run)
            )
            working = total > done or testing or results.to_confirm(run)
            evaluator = self._access.evaluator(run.problem, ALL_CODE if working else ())
            if working:
                require_runnable(evaluator, workers, scheduler)
            else:
                workers = scheduler = None
            run.change_scenario(search=changes)
            try:
                with searching(self.folder), executor_of(evaluator, workers, scheduler) as executor:
                    reason = advance(mirror, Dispatcher(executor), progress, testing)
            except KeyboardInterrupt:
                saved = f"{len(run.records)} trials are saved"
                print(f"Interrupted: {saved}. Resume {self.folder} to go on.", file=sys.stderr)
                raise
        if reason is not None:
            ended = f"Stopped after {len(run.records)} of {total} trials"
            print(f"{ended}: {reason}. Resume {self.folder} to go on.", file=sys.stderr)
        return self

    @own_torch()
    def ask(self) -> Suggestion:
        """The next point to try. It stays pending, across restarts, until you `tell`."""
        problem = self._run.problem
        if problem.many_drops or (problem.policy is not None and not problem.replayable):
            raise InputError(
                "ask gives one allocation for each trial, so it cannot go with several drops or "
                "with feedback. Give the simulator as a function or a command"
            )
        with self._writing() as mirror:
            from cf_ax.ax_bridge.runner import pending_record

            run, evaluator = self._run, self._access.allocator(self._run.problem)
            if problem.first is not None and not problem.replayable:
                evaluator.check_policy()
            record = next((r for _, r in sorted(run.pending.items()) if r.queued), None)
            record = record or pending_record(run, mirror.next_trial().mark_running())
            run.start(record := replace(record, queued=False))
            try:
                if problem.first is not None and not problem.replayable:
                    plan = evaluator.plan(
                        problem.model, Contender(record.parameters), record.seed, Drop()
                    )
                    run.start(record := replace(record, allocation=plan[1]))
            except Exception as error:
                run.end(replace(record, reason=str(error)))
                raise RunError(f"the policy failed trial {record.trial}: {error}") from error
            finally:
                mirror.sync()
                mirror.save()
        return self._suggestion(record)

    @own_torch()
    def pending(self) -> list[Suggestion]:
        """The trials that have no result yet."""
        return [self._suggestion(record) for _, record in sorted(self._current.pending.items())]

    @own_torch()
    def tell(self, trial: int, result: Any = None, *, failed: str | None = None) -> None:
        """End a pending trial with what a simulator returns, a file of it, or a reason it `failed`.

        A result that cannot be used is refused, and the trial stays pending.
        """
        if (result is None) == (failed is None):
            raise InputError("give either a result or the reason why the trial failed")
        with self._changing() as run:
            if trial not in run.pending:
                state = "has its result already" if trial in run.records else "was never asked for"
                raise InputError(f"trial {trial} {state}. Pending: {sorted(run.pending) or 'none'}")
            record = replace(run.pending[trial], queued=False)
            if failed is not None:
                run.end(replace(record, reason=failed or "no reason given"))
                return
            allocation = self._suggestion(record).allocation
            on_one = allocation is not None and len(run.problem.drop_list()) == 1
            model = run.model(trial) if on_one else None
            evaluation = evaluation_of(run.problem, _answer(result), model, allocation)
            run.end(replace(record, evaluation=evaluation))

    @own_torch()
    def add(self, parameters: Mapping[str, Any], result: Any = None) -> int:
        """Queue a point for the next `run` or `ask`, or record its `result`, measured earlier.

        The result is what a simulator returns, or a file of it. Returns the new trial's number.
        """
        point = earlier.point_of(self._run.problem, parameters, _answer(result))
        with self._changing() as run:
            return earlier.add(run, point)

    @own_torch()
    def discard(self, trial: int, reason: str) -> None:
        """Set a trial aside: no search, front or report uses it. The journal keeps its result."""
        if not isinstance(reason, str) or not reason.strip():
            raise InputError("say why the trial is discarded")
        with self._changing() as run:
            if run.record(trial).discarded:
                raise InputError(f"trial {trial} is discarded already: {run.record(trial).reason}")
            run.discard(int(trial), reason)

    @own_torch()
    def trials(self) -> pd.DataFrame:
        """A row for each ended trial: trial, status, generator, each metric, each parameter."""
        return results.trials_table(self._current)

    @own_torch()
    def pareto(self) -> pd.DataFrame:
        """The feasible front, best first by the first objective. See `best` about noise."""
        return results.picks_table(self._run, results.front(self._current))

    @own_torch()
    def best(self, metric: str | None = None) -> pd.Series:
        """The feasible trial that is best by a metric; by default, the first objective.

        With noise it is picked by posterior mean, and `basis` says where its values come from.
        """
        pick = results.best(self._current, metric or self._run.problem.goals.names[0])
        return results.picks_table(self._run, [pick]).iloc[0]

    @own_torch()
    def allocation(self, trial: int) -> Allocation:
        """A trial's powers and time shares; of several drops, on the first."""
        return self._current.allocation(trial)

    @own_torch()
    def policy(self, trial: int | None = None) -> TunedPolicy:
        """A trial's policy, as a function from a network of any size to an `Allocation`.

        By default the trial is the suggested one, which the report leads with.
        """
        return TunedPolicy(self._access.allocator(self._run.problem), self._record(trial))

    @own_torch()
    def test(self, trial: int | None = None) -> Evaluation:
        """A trial's result on the test drops, with `se_ul` and `se_dl` as (drops, K).

        It is simulated once, and then saved. By default the trial is the suggested one.
        """
        run, record = self._run, self._record(trial)
        if not run.problem.drop_list(test=True):
            raise InputError("this run has no test drops: launch it with network.test_drops")
        if (record.trial, True) not in run.assessments:
            evaluator = self._access.evaluator(run.problem)
            evaluator.check()
            with run.writing(), searching(self.folder), closing(evaluator):
                subjects: Any = {record.trial: Contender(record.parameters)}
                dispatcher = Dispatcher(Executor(evaluator))
                for reason in assessment.score(run, dispatcher, subjects, True, False).values():
                    raise RunError(f"trial {record.trial} could not be tested: {reason}")
        return run.assessments[record.trial, True].evaluation

    @own_torch()
    def gains(self, trial: int | None = None) -> pd.DataFrame:
        """A row for each of the field's rules and each objective: `ours`, `theirs`, `ratio`.

        `low` and `high` bound the ratio with 95% confidence, paired by drop. The values are from
        the test drops if the run has any. By default the trial is the suggested one.
        """
        record = self._record(trial)
        if self._run.problem.drop_list(test=True):
            self.test(record.trial)
        return gains.table(self._run, record.trial)

    @own_torch()
    def predict(self, allocation: AllocationLike, level: float = 0.9) -> "Prediction":
        """The emulator's `mean`, `sd`, `low` and `high` by metric, for any allocation."""
        checked = allocation_of(self._run.problem.model, allocation)
        return results.emulator_of(self._current).predict(checked, level)

    @own_torch()
    def export(
        self,
        out: PathLike,
        *,
        trial: int | None = None,
        best: str | None = None,
        front: bool = False,
        test: bool = False,
    ) -> Path:
        """Write the table of trials, or the allocations of one trial, the best, or the front.

        With `test`, write each UE's SE on the test drops instead. A run with no network has no
        allocations, so the chosen trials' parameters are written.
        """
        return exports.export(self._current, Path(out), trial, best, front, test)

    @own_torch()
    def report(self, out: PathLike | None = None, *, others: Sequence["Study"] = ()) -> Path:
        """Write the offline HTML report, by default into the run's folder. `others` overlay it."""
        with quiet():
            from cf_ax.report.pages.page import write_report

            path = self.folder / "report.html" if out is None else Path(out)
            exports.require_outside(self._run, path)
            write_report([study._current for study in (self, *others)], path)
        return path

    @own_torch()
    def figures(self, *, others: Sequence["Study"] = ()) -> dict[str, "Figure"]:
        """The report's Plotly figures by name; `write_image` gives SVG, PDF or PNG."""
        with quiet():
            from cf_ax.report.pages.page import figures

            return figures([study._current for study in (self, *others)])

    @own_torch()
    def __repr__(self) -> str:
        return overview.as_text(self._current)

    @own_torch()
    def _repr_html_(self) -> str:
        return overview.as_html(self._current)

    @property
    def _mirror(self) -> "Mirror":
        if self._cached_mirror is None:
            with own_torch(), quiet():
                from cf_ax.ax_bridge.mirror import Mirror

                self._cached_mirror = Mirror(self._run)
            if self._access.may_simulate(self._run.problem):
                executor = Executor(self._access.evaluator(self._run.problem))
                self._cached_mirror.runner.dispatcher = Dispatcher(executor)
        elif self._cached_mirror.revision != self._run.revision:
            with own_torch(), quiet():
                self._cached_mirror.sync()
        return self._cached_mirror

    @property
    def _current(self) -> Run:
        """The run, with the results that the user has just given through Ax."""
        mirror = self._cached_mirror
        if mirror is not None and not self._run.is_writing and mirror.has_unsaved_results():
            with quiet(), self._run.writing():
                mirror.adopt(only_results=True)
                mirror.save()
        return self._run

    @contextmanager
    def _writing(self) -> Iterator["Mirror"]:
        mirror = self._mirror  # before the lock, as others would wait while Ax is imported
        with quiet(), self._run.writing():
            mirror.adopt()
            yield mirror

    @contextmanager
    def _changing(self) -> Iterator[Run]:
        """For a change to the trials, which Ax and the snapshot then follow."""
        with self._writing():
            yield self._run
            self._mirror.sync()
            self._mirror.save()

    def _record(self, trial: int | None) -> Record:
        if trial is not None:
            return self._current.record(trial)
        if (pick := gains.suggested(self._current)) is None:
            raise InputError("no trial can be suggested: none has completed within the constraints")
        return pick.record

    def _suggestion(self, record: Record) -> Suggestion:
        known = self._run.problem.replayable or record.allocation is not None
        allocation = self._run.allocation(record.trial) if known else None
        return Suggestion(record.trial, allocation, dict(record.parameters))


def _answer(result: Any) -> Any:
    return read_result(Path(result)) if isinstance(result, str | os.PathLike) else result
