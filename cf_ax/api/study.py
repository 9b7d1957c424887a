"""A study: one run, as users hold it in Python."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from cf_ax.api import exports, overview
from cf_ax.api.direct import AllocationLike, allocation_of
from cf_ax.api.quiet import quiet
from cf_ax.errors import InputError
from cf_ax.files.results import read_result
from cf_ax.radio.allocation import Allocation
from cf_ax.radio.network import Network
from cf_ax.scenario.spec import Scenario
from cf_ax.simulators.answers import evaluation_of
from cf_ax.simulators.evaluator import Evaluator, Simulator
from cf_ax.simulators.executors import Executor, executor_of
from cf_ax.storage.run import Run
from cf_ax.study import results

if TYPE_CHECKING:
    from ax.adapter.base import Adapter
    from ax.core.experiment import Experiment
    from ax.generation_strategy.generation_strategy import GenerationStrategy
    from plotly.graph_objects import Figure

    from cf_ax.study.mirror import Mirror
    from cf_ax.surrogates.emulator.model import Prediction

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Suggestion:
    """An allocation to try, and the trial number to tell its result under."""

    trial: int
    allocation: Allocation


class Study:
    """Get one from `launch`, `resume` or `load`. Each change is on disk when its call returns."""

    def __init__(self, run: Run, simulator: Simulator | None, allowed: bool) -> None:
        self._run, self._function, self._allowed = run, simulator, allowed
        self._cached_mirror: Mirror | None = None

    @property
    def folder(self) -> Path:
        return self._run.folder

    @property
    def scenario(self) -> Scenario:
        return self._run.scenario

    @property
    def network(self) -> Network:
        return self._run.problem.network

    @property
    def experiment(self) -> "Experiment":
        """The Ax experiment. A trial that you add to it joins the run at the next `run`."""
        return self._mirror.experiment

    @property
    def generation_strategy(self) -> "GenerationStrategy":
        return self._mirror.strategy

    def adapter(self) -> "Adapter":
        """Ax's default model, fitted to the trials: pass it as `adapter=` to Ax's analyses."""
        with quiet():
            return self._mirror.adapter()

    def run(
        self,
        trials: int | None = None,
        *,
        workers: int | None = None,
        scheduler: Any = None,
        progress: bool = True,
    ) -> Self:
        """Go on until the run has `trials` trials in all; by default, its planned number.

        Args:
            workers: Evaluate on a local Dask cluster with this many processes.
            scheduler: Evaluate on this Dask scheduler address or cluster object instead.
        """
        with self._writing() as mirror:
            from cf_ax.study.loop import advance

            run, done = self._run, len(self._run.records)
            if trials is None:
                trials = max(self.scenario.search.trials, done + len(run.pending))
            total = self.scenario.replace(search={"trials": trials}).search.trials
            if total < done:
                raise InputError(f"the run has {done} trials, so its new total cannot be {total}")
            evaluator = Evaluator(run.problem, self._function)
            if total > done or results.to_confirm(run):
                self._require_permission()
                if scheduler is None:
                    evaluator.check()
            else:
                workers = scheduler = None
            run.change_scenario(search={"trials": total})
            try:
                with executor_of(evaluator, workers, scheduler) as executor:
                    advance(mirror, executor, progress)
            except KeyboardInterrupt:
                saved = f"{len(run.records)} trials are saved"
                print(f"Interrupted: {saved}. Resume {self.folder} to go on.", file=sys.stderr)
                raise
        return self

    def ask(self) -> Suggestion:
        """The next allocation to try. It stays pending, across restarts, until you `tell`."""
        with self._writing() as mirror:
            record = mirror.runner.pending_record(mirror.next_trial().mark_running())
            self._run.start(record)
            mirror.sync()
            mirror.save()
        return Suggestion(record.trial, self._run.allocation(record.trial))

    def pending(self) -> list[Suggestion]:
        """The trials that have no result yet."""
        return [
            Suggestion(trial, self._run.allocation(trial)) for trial in sorted(self._run.pending)
        ]

    def tell(self, trial: int, result: Any = None, *, failed: str | None = None) -> None:
        """End a pending trial with what a simulator returns, a file of it, or a reason it `failed`.

        A result that cannot be used is refused, and the trial stays pending.
        """
        if (result is None) == (failed is None):
            raise InputError("give either a result or the reason why the trial failed")
        with self._writing() as mirror:
            run = self._run
            if trial not in run.pending:
                state = "has its result already" if trial in run.records else "was never asked for"
                raise InputError(f"trial {trial} {state}. Pending: {sorted(run.pending) or 'none'}")
            if failed is not None:
                run.end(replace(run.pending[trial], reason=failed or "no reason given"))
            else:
                answer = (
                    read_result(Path(result)) if isinstance(result, str | os.PathLike) else result
                )
                evaluation = evaluation_of(run.problem, run.allocation(trial), answer)
                run.end(replace(run.pending[trial], evaluation=evaluation))
            mirror.sync()
            mirror.save()

    def trials(self) -> pd.DataFrame:
        """A row for each ended trial: trial, status, generator, each metric, each parameter."""
        return results.trials_table(self._run)

    def pareto(self) -> pd.DataFrame:
        """The feasible front, best first by the first objective. See `best` about noise."""
        return results.picks_table(self._run, results.front(self._run))

    def best(self, metric: str | None = None) -> pd.Series:
        """The feasible trial that is best by a metric; by default, the first objective.

        With noise it is picked by posterior mean, and `basis` says where its values come from.
        """
        pick = results.best(self._run, metric or self._run.problem.goals.names[0])
        return results.picks_table(self._run, [pick]).iloc[0]

    def allocation(self, trial: int) -> Allocation:
        return self._run.allocation(trial)

    def predict(self, allocation: AllocationLike, level: float = 0.9) -> "Prediction":
        """The emulator's `mean`, `sd`, `low` and `high` by metric, for any allocation."""
        checked = allocation_of(self._run.problem, allocation)
        return results.emulator_of(self._run).predict(checked, level)

    def export(
        self,
        out: PathLike,
        *,
        trial: int | None = None,
        best: str | None = None,
        front: bool = False,
    ) -> Path:
        """Write the table of trials, or the allocations of one trial, the best, or the front."""
        return exports.export(self._run, Path(out), trial, best, front)

    def report(self, out: PathLike | None = None, *, others: Sequence["Study"] = ()) -> Path:
        """Write the offline HTML report, by default into the run's folder. `others` overlay it."""
        with quiet():
            from cf_ax.report.pages.page import write_report

            path = self.folder / "report.html" if out is None else Path(out)
            exports.require_outside(self._run, path)
            write_report([study._run for study in (self, *others)], path)
        return path

    def figures(self, *, others: Sequence["Study"] = ()) -> dict[str, "Figure"]:
        """The report's Plotly figures by name; `write_image` gives SVG, PDF or PNG."""
        with quiet():
            from cf_ax.report.pages.page import figures

            return figures([study._run for study in (self, *others)])

    def __repr__(self) -> str:
        return overview.as_text(self._run)

    def _repr_html_(self) -> str:
        return overview.as_html(self._run)

    @property
    def _mirror(self) -> "Mirror":
        if self._cached_mirror is None or self._cached_mirror.revision != self._run.revision:
            with quiet():
                from cf_ax.study.mirror import Mirror

                self._cached_mirror = Mirror(self._run)
            if self._may_simulate:
                self._cached_mirror.runner.executor = Executor(
                    Evaluator(self._run.problem, self._function)
                )
        return self._cached_mirror

    @contextmanager
    def _writing(self) -> Iterator["Mirror"]:
        with quiet(), self._run.writing():
            mirror = self._mirror
            mirror.adopt()
            yield mirror

    @property
    def _may_simulate(self) -> bool:
        spec = self.scenario.simulator
        return spec is None or self._function is not None or (spec.names_code and self._allowed)

    def _require_permission(self) -> None:
        spec = self.scenario.simulator
        if spec is not None and spec.names_code and not self._may_simulate:
            what = f"import {spec.python!r}" if spec.python else f"run {list(spec.command or ())}"
            raise InputError(
                f"going on would {what} in {spec.folder or '.'!r}, as saved in this run. If you "
                "trust it, allow it with --allow-simulator, or allow_simulator=True in Python"
            )
