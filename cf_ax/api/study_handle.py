"""A study: one run, as users hold it in Python."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from cf_ax.api import exports, running
from cf_ax.api.applying import TunedPolicy
from cf_ax.api.direct import AllocationLike, allocation_of
from cf_ax.api.running import Suggestion, quiet
from cf_ax.errors import InputError, RunError, warn
from cf_ax.execution.code import Code, Permission
from cf_ax.files.weights import write_weights
from cf_ax.radio.allocation import Allocation
from cf_ax.radio.evaluation import Evaluation, combined
from cf_ax.radio.network import Network
from cf_ax.report import summary
from cf_ax.scenario import conditions
from cf_ax.scenario.code_tables import OURS
from cf_ax.scenario.conditions import GainError
from cf_ax.scenario.design import Key
from cf_ax.scenario.knowledge import true_knowledge
from cf_ax.scenario.networks import with_limits
from cf_ax.scenario.slots import with_folders, without_functions
from cf_ax.scenario.spec import Scenario
from cf_ax.scoring.scorer import Scorer
from cf_ax.scoring.training import saved_weights
from cf_ax.scoring.trials import comparing_job, trial_plan
from cf_ax.storage.locking import searching
from cf_ax.storage.records import Record
from cf_ax.storage.run import Run
from cf_ax.storage.search import Search
from cf_ax.study import assessment, code_changes, initial_points, results, tables
from cf_ax.study.comparison import Comparison, comparison_of
from cf_ax.study.saved_emulator import start_fitting_gains
from cf_ax.torch_state import methods_in_own_torch, own_torch

if TYPE_CHECKING:
    from ax.adapter.base import Adapter
    from ax.core.experiment import Experiment
    from ax.generation_strategy.generation_strategy import GenerationStrategy
    from plotly.graph_objects import Figure

    from cf_ax.ax_bridge.mirror import Mirror
    from cf_ax.emulator.emulation import Prediction

PathLike = str | os.PathLike[str]
Wanted = Mapping[str, Any] | None


@methods_in_own_torch
class Study:
    """Get one from `launch`, `resume` or `load`. Each change is on disk when its call returns.

    Where a method takes `rival`, that is a key of `[rivals]`. A `condition` is a dictionary of the
    swept keys, such as `{"network.ues": 40}`.
    """

    def __init__(self, run: Run, permission: Permission) -> None:
        self._run, self._permission = run, permission
        self._key: Key | None = None
        self._mirrors: dict[Key, Mirror] = {}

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
        return with_limits(self._first.problem.model)

    @property
    def experiment(self) -> "Experiment":
        """The Ax experiment. What you do to it is saved or refused at the next call that writes."""
        return self._mirror(self._first).experiment

    @property
    def generation_strategy(self) -> "GenerationStrategy":
        """The Ax generation strategy that chooses the trials."""
        return self._mirror(self._first).strategy

    def adapter(self) -> "Adapter":
        """Ax's default model, fitted to the trials: pass it as `adapter=` to Ax's analyses."""
        with quiet():
            return self._mirror(self._first).adapter()

    def tuning(self, rival: str | None = None, condition: Wanted = None) -> "Study":
        """The same run, with the `experiment` and the trials of a rival, or of one condition.

        A condition has trials of its own with `tune = "apart"`.
        """
        view = copy(self)
        view._key = self._search(rival, condition).key
        return view

    def run(
        self,
        trials: int | None = None,
        *,
        budget: int | None = None,
        workers: int | None = None,
        scheduler: Any = None,
        progress: bool = True,
        time_budget_s: float | None = None,
        edited: str | None = None,
    ) -> Self:
        """Go on until each scheme has `trials` trials in all; by default, the planned number.

        Args:
            budget: In place of `trials`, how many drops each scheme's search may score in all.
            workers: Evaluate in this many processes. By default one with code of your own, and
                else as many as there are cores.
            scheduler: Evaluate on this Dask scheduler address or cluster object instead.
            time_budget_s: Replaces the scenario's key of that name.
            edited: If your code has changed, "keep" its earlier results, or "rescore" them.
        """
        with self._writing() as run:
            keys: dict[str, Any] = running.new_totals(run, trials, budget)
            keys |= {} if time_budget_s is None else {"time_budget_s": time_budget_s}
            how = edited, progress, workers, scheduler
            running.go_on(run, self._permission, self._mirror, {"search": keys}, *how)
        return self

    def add_rival(
        self,
        name: str,
        rival: Callable[..., Any] | Mapping[str, Any] | None = None,
        *,
        workers: int | None = None,
        scheduler: Any = None,
        progress: bool = True,
    ) -> Self:
        """Tune and test one more rival: your function, or an entry of `[rivals]`."""
        with self._writing() as run:
            if name in run.design.rivals:
                raise InputError(f"the run has a rival named {name!r} already: choose another name")
            entry = dict(rival or {}) if isinstance(rival, Mapping | None) else rival
            wider = self.scenario.replace(rivals=run.design.rivals | {name: entry})
            wider, functions = without_functions(with_folders(wider))
            old, own = (
                self._permission,
                {f"rivals.{name}{end}" for end in ("", ".access", ".train")},
            )
            trusted = None if old.trusted is None else {*old.trusted, *own}
            self._permission = Permission({**old.functions, **functions}, trusted)
            changes = {"rivals": wider.rivals}
            running.go_on(
                run, self._permission, self._mirror, changes, None, progress, workers, scheduler
            )
        return self

    def ask(self) -> Suggestion:
        """The next point to try. It stays pending, across restarts, until you `tell`."""
        (search := self._search()).problem.require_askable()
        with self._writing() as run:
            code_changes.notice(run, code := self._code())
            start_fitting_gains(run)
            with code_changes.watching(run, code):
                record = running.ask(self._mirror(search), code)
            run.change_scenario(**true_knowledge(run.design, code, search.problem.scheme.code))
            return running.suggestion(search, record)

    def pending(self) -> list[Suggestion]:
        """The trials that have no result yet."""
        search = self._search()
        return [running.suggestion(search, record) for _, record in sorted(search.pending.items())]

    def tell(self, trial: int, result: Any = None, *, failed: str | None = None) -> None:
        """End a pending trial with what a simulator returns, a file of it, or a reason it `failed`.

        A result that cannot be used is refused, and the trial stays pending.
        """
        if (result is None) == (failed is None):
            raise InputError("give either a result or the reason why the trial failed")
        with self._changing() as search:
            running.tell(search, self._code(), trial, result, failed)

    def add(self, parameters: Mapping[str, Any], result: Any = None) -> int:
        """Queue a point for the next `run` or `ask`, or record its `result`, measured earlier.

        The result is what a simulator returns, or a file of it. Returns the new trial's number.
        """
        problem, code = self._search().problem, self._code()
        point = initial_points.point_of(problem, code, parameters, running.answer_of(result))
        with self._changing() as search:
            return initial_points.add(search, point)

    def discard(self, trial: int, reason: str) -> None:
        """Set a trial aside: no search, front or report uses it. The journal keeps its result."""
        if not isinstance(reason, str) or not reason.strip():
            raise InputError("say why the trial is discarded")
        with self._changing() as search:
            if (record := search.record(trial)).discarded:
                raise InputError(f"trial {trial} is discarded already: {record.reason}")
            search.discard(int(trial), reason)

    def trials(self) -> pd.DataFrame:
        """A row for each ended trial: trial, status, generator, each metric, each parameter.

        `drops` says how many drops its metrics are from. If some trials lack drops, compare them
        by the columns that end in `_estimate`.
        """
        return pd.concat(map(tables.trials_table, self._searches()), ignore_index=True)

    def pareto(self) -> pd.DataFrame:
        """The feasible front, best first by the first objective. See `best` about noise."""
        fronts = (tables.picks_table(search, results.front(search)) for search in self._searches())
        return pd.concat(fronts, ignore_index=True)

    def best(self, metric: str | None = None) -> pd.Series:
        """The feasible trial that is best by a metric; by default, the first objective.

        With noise it is picked by posterior mean, and `basis` says where its values come from.
        """
        search = self._search()
        pick = results.best(search, metric or search.problem.goals.names[0])
        return tables.picks_table(search, [pick]).iloc[0]

    def allocation(self, trial: int) -> Allocation:
        """A trial's powers and time shares; of several drops, on the first."""
        return trial_plan(search := self._search(), search.record(trial))[1]

    def policy(
        self, trial: int | None = None, *, rival: str | None = None, condition: Wanted = None
    ) -> TunedPolicy:
        """A trial's scheme, as a function from a network of any size to an `Allocation`.

        By default the trial is the suggested one, which the report leads with. The radio keys are
        those of the first condition, unless you name another.
        """
        search = self._search(rival, condition)
        record, code = _record(search, trial), self._code()
        problem, options = search.problem, [c.values for c in search.problem.conditions]
        if problem.cases.models and not problem.scheme.replayable:
            code.require_allowed(s for s in problem.code if not s.startswith("metrics."))
        if edited := code_changes.edited_slots(self._run, code, problem.versioned_code):
            warn(
                f"the code of the {edited[0]} has changed, so this is not the policy that was "
                "tested: resume the run to test it"
            )
        case = problem.conditions[conditions.chosen(options, condition)[0]].cases()[0]
        title = f"trial {record.trial}" if search.key.scheme == OURS else problem.label
        context = problem.context(code, record.parameters, record.seed, case)
        weights = saved_weights(self._run.ledger.weights, problem, record.parameters, code)
        return TunedPolicy(
            problem, replace(context, weights=weights, gain_error=GainError()), title
        )

    def weights(
        self, trial: int | None = None, *, rival: str | None = None, condition: Wanted = None
    ) -> dict[str, np.ndarray]:
        """The arrays that a scheme's training gave. By default the trial is the suggested one.

        `export(out, weights=True)` saves them, for another run to use in place of training.
        """
        search = self._search(rival, condition)
        store, point = self._run.ledger.weights, _record(search, trial).parameters
        if (weights := saved_weights(store, search.problem, point, self._code())) is None:
            raise InputError(f"{search.problem.label!r} is not a trained scheme")
        return {name: array.copy() for name, array in weights.items()}

    def access(
        self, trial: int | None = None, *, rival: str | None = None, condition: Wanted = None
    ) -> Callable[[Network], Network]:
        """A function from any network to the one that `policy` sets the powers of.

        That has the scheme's `awake`, `pilots`, `connectivity` and `tau_p`.
        """
        return self.policy(trial, rival=rival, condition=condition)._network

    def test(
        self, trial: int | None = None, *, rival: str | None = None, condition: Wanted = None
    ) -> Evaluation:
        """A trial's result on the test drops, with `se_ul` and `se_dl` as (drops, K).

        It is simulated once, and then saved. By default the trial is the suggested one. Over
        several conditions, its `conditions` hold the result of each.
        """
        searches = (
            self._searches(rival, condition) if trial is None else [self._search(rival, condition)]
        )
        parts = []
        for search in searches:
            result = self._tested(search, trial)
            options = [c.values for c in search.problem.conditions]
            each = result.conditions or [result] * len(options)
            parts += [each[at] for at in conditions.chosen(options, condition)]
        return combined(parts, (), searches[0].problem.definitions)

    def table(self, trial: int | None = None) -> pd.DataFrame:
        """A row for each scheme and condition: `scheme`, the swept keys, and each metric.

        `METRIC_low` and `METRIC_high` bound it with 95% confidence. The values are from the test
        drops if the run has any. `knows` says what the scheme must know. `decision_ms` is its
        median time to decide for one drop, `training_s` is its time to train, and
        `simulator_calls` counts all the calls that the study made for it.
        """
        return tables.schemes_table(self._comparison(trial))

    def gains(self, trial: int | None = None) -> pd.DataFrame:
        """A row for each condition, rival and objective: `ours`, `theirs`, `ratio`.

        `low` and `high` bound the ratio with 95% confidence, paired by drop. Where a ratio would
        mean nothing it is NaN, and `difference` serves, with its own bounds. The values are from
        the test drops if the run has any. By default the trial is the suggested one.
        """
        return tables.gains_table(self._comparison(trial))

    def predict(self, allocation: AllocationLike, level: float = 0.9) -> "Prediction":
        """The emulator's `mean`, `sd`, `low` and `high` by metric, for any allocation."""
        checked = allocation_of((search := self._search()).problem.model, allocation)
        return results.emulator_of(search).predict(checked, level)

    def calibrated(self) -> Network:
        """The network with the gains that the emulator has fitted to the trials' per-UE SEs."""
        return results.emulator_of(self._search()).calibrated_network()

    def export(
        self,
        out: PathLike,
        *,
        trial: int | None = None,
        best: str | None = None,
        front: bool = False,
        test: bool = False,
        weights: bool = False,
        calibrated: bool = False,
    ) -> Path:
        """Write the table of trials, or the allocations of one trial, the best, or the front.

        With `test`, write each UE's SE on the test drops instead. A run with no network has no
        allocations, so the chosen trials' parameters are written. A `.tex` file gets the table of
        schemes, with their intervals. With `weights`, an `.npz` file gets a trial's weights.
        With `calibrated`, an `.npz` file gets the network with the fitted gains.
        """
        if calibrated:
            others = trial is not None or best is not None or front or test or weights
            path = exports.npz_path(
                self._run, out, "a calibrated network", others, "no other option"
            )
            return exports.write_network(path, self.calibrated())
        if weights:
            others = best is not None or front or test
            path = exports.npz_path(self._run, out, "weights", others, "no option but trial")
            write_weights(path, self.weights(trial))
            return path
        one = trial is not None or best is not None or front
        searches = [self._search()] if one else self._searches()
        return exports.export(self._run, searches, Path(out), trial, best, front, test)

    def report(
        self, out: PathLike | None = None, *, others: Sequence["Study"] = (), extra: Any = ()
    ) -> Path:
        """Write the offline HTML report, by default into the run's folder. `others` overlay it.

        `extra` is a list of Plotly figures and Ax analysis cards, which get a section.
        """
        with quiet():
            from cf_ax.report.pages import page

            path = self.folder / "report.html" if out is None else Path(out)
            page.write_report(self._current, [study._current for study in others], path, extra)
        return path

    def figures(
        self, *, others: Sequence["Study"] = (), style: str | None = None
    ) -> dict[str, "Figure"]:
        """The report's Plotly figures by name; `write_image` gives SVG, PDF or PNG.

        With `style="ieee"` they fit one column of a paper.
        """
        with quiet():
            from cf_ax.report.pages import page

            return page.figures(self._current, [study._current for study in others], style)

    def __repr__(self) -> str:
        return summary.as_text(*self._shown())

    def _repr_html_(self) -> str:
        return summary.as_html(*self._shown())

    def _shown(self) -> tuple[Run, list[Search], list[str]]:
        """What a summary is of, and notes for it. Showing a study never writes."""
        run, notes = self._run, []
        assessment.recall_rules(run)
        if not run.is_writing and any(m.has_unsaved_results() for m in self._mirrors.values()):
            notes.append("Results that you gave through Ax are saved at your next call.")
        for slot in code_changes.edited_slots(run, self._code()):
            notes.append(f"The code of the {slot} has changed since these results: resume the run.")
        return run, [run.searches[self._key]] if self._key else run.ours, notes

    def _code(self) -> Code:
        return self._permission.code(self.scenario)

    @property
    def _first(self) -> Search:
        return self._run.searches[self._key or Key()]

    def _searches(self, rival: str | None = None, condition: Wanted = None) -> list[Search]:
        """Those of a scheme that have the condition. By default, those that this study shows."""
        run, shown = self._current, self._key or Key()
        numbers = conditions.chosen([c.values for c in run.design.conditions], condition)
        if self._key is not None and condition is None:
            numbers = [shown.condition]
        return list(dict.fromkeys(run.search(rival or shown.scheme, n) for n in numbers))

    def _search(self, rival: str | None = None, condition: Wanted = None) -> Search:
        search, *others = self._searches(rival, condition)
        if others:
            wanted = f"condition={search.problem.conditions[0].values}"
            raise InputError(
                f"each condition was tuned apart, so say which: pass {wanted}, or use "
                f"study.tuning({wanted})"
            )
        return search

    def _tested(self, search: Search, trial: int | None) -> Evaluation:
        """Score a trial on the test drops. That changes no trial, and takes from no budget."""
        run, record, code = self._run, _record(search, trial), self._code()
        if not search.problem.cases.count(test=True):
            raise InputError("this run has no test drops: launch it with network.test_drops")
        job = comparing_job(search, record.parameters, test=True)
        if job.missing or code_changes.edited_slots(run, code, search.problem.versioned_code):
            code.check(search.problem.code)
            with run.writing(), searching(self.folder), closing(code):
                code_changes.notice(run, code)
                job = comparing_job(search, record.parameters, test=True)
                with code_changes.watching(run, code):
                    Scorer.here(run.design, code).finish(job)
        if job.result is None:
            what = f"trial {record.trial}" if search.key.scheme == OURS else search.problem.label
            raise RunError(f"{what} could not be tested: {job.failure}")
        return job.result

    def _comparison(self, trial: int | None) -> Comparison:
        picks = {}
        for search in self._searches(OURS) if trial is None else [self._search(OURS)]:
            number = _record(search, trial).trial
            results.pick_of(search, number)  # refuses one that has no result
            if search.problem.cases.count(test=True):
                self._tested(search, number)
            picks[search] = results.pick_of(search, number)
        comparison = comparison_of(self._run, picks)
        for sentence in comparison.missing:
            warn(f"a scheme has no result, so the best rival is not known. {sentence}")
        return comparison

    def _mirror(self, search: Search) -> "Mirror":
        with own_torch(), quiet():
            from cf_ax.ax_bridge.mirror import Mirror

            if (mirror := self._mirrors.get(search.key)) is None:
                mirror = self._mirrors[search.key] = Mirror(self._run, search)
                code = self._code()
                if all(code.knows(s) and s not in code.forbidden for s in search.problem.code):
                    mirror.runner.scorer = Scorer.here(self._run.design, code)
            elif mirror.revision != search.revision or search.outdated:
                mirror.sync()
        return mirror

    @property
    def _current(self) -> Run:
        """The run, with the results that the user has just given through Ax."""
        for mirror in self._mirrors.values():
            if not self._run.is_writing and mirror.has_unsaved_results():
                with quiet(), self._run.writing():
                    mirror.adopt(only_results=True)
                    mirror.save()
        if not self._run.is_writing:
            assessment.recall_rules(self._run)
        return self._run

    @contextmanager
    def _writing(self) -> Iterator[Run]:
        self._mirror(self._first)  # before the lock, as others would wait while Ax is imported
        with quiet(), self._run.writing():
            for mirror in self._mirrors.values():
                mirror.adopt()
            yield self._run

    @contextmanager
    def _changing(self) -> Iterator[Search]:
        """For a change to the trials, which Ax and the snapshot then follow."""
        with self._writing():
            yield (search := self._search())
            self._mirror(search).sync()
            self._mirror(search).save()


def _record(search: Search, trial: int | None) -> Record:
    """A rival with nothing to tune has no trials, and stands for itself."""
    if trial is not None:
        return search.record(trial)
    if not search.problem.is_tuned:
        return Record(0, "", dict(search.space.fixed), search.scenario.search.seed)
    if (pick := results.suggested(search)) is None:
        raise InputError("no trial can be suggested: none has completed within the constraints")
    return pick.record
