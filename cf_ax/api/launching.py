"""Starting and opening studies."""

import os
import re
from collections.abc import Mapping
from contextlib import nullcontext
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cf_ax.api.running import quiet
from cf_ax.api.study_handle import PathLike, Study
from cf_ax.errors import InputError, warn
from cf_ax.execution.clusters import dask_client, is_serial
from cf_ax.execution.code import Code, Permission
from cf_ax.execution.executors import needs_dask, require_runnable
from cf_ax.execution.task_runner import TaskRunner
from cf_ax.files.weights import read_weights
from cf_ax.report import caveats, qualifications
from cf_ax.scenario.code_tables import access_table, function_table
from cf_ax.scenario.design import StudyDesign
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.registry import ScenarioLike, load_scenario
from cf_ax.scenario.schedule import STRATEGIES
from cf_ax.scenario.sizes import require_few_enough
from cf_ax.scenario.slots import slots_of, with_folders, with_policy, without_functions
from cf_ax.scenario.sources import drop_source
from cf_ax.scenario.spec import Scenario
from cf_ax.scoring.training import trained
from cf_ax.storage import opening
from cf_ax.storage.records import Record
from cf_ax.storage.run import Run, require_vacant
from cf_ax.study import code_changes, initial_points
from cf_ax.torch_state import own_torch
from cf_ax.usercode.functions import Function

if TYPE_CHECKING:
    from ax.generation_strategy.generation_strategy import GenerationStrategy

Entries = Mapping[str, Function | Mapping[str, Any]]


def with_search(scenario: ScenarioLike, **keys: Any) -> Scenario:
    """The scenario with those `[search]` keys replaced that are not None."""
    loaded = load_scenario(scenario)
    changes = {key: value for key, value in keys.items() if value is not None}
    if {"trials", "budget"} <= changes.keys():
        raise InputError("give trials or budget, not both")
    if not isinstance(changes.get("strategy", ""), str | dict):
        with quiet():
            from cf_ax.ax_bridge.user_strategies import definition_of

            changes["strategy"] = definition_of(changes["strategy"])
    strategy = STRATEGIES.get(str(changes.get("strategy")))
    if changes.get("space", "links") != "links" or (strategy and strategy.allocates):
        changes["vary"] = None
    return loaded.replace(search=changes)


def apart_from_functions(
    scenario: Scenario, simulator: Function | None, policy: Function | None
) -> tuple[Scenario, dict[str, Function]]:
    """Return a scenario that can be saved, and by slot the functions that were given as objects."""
    if simulator is not None and scenario.simulator is None:
        scenario = scenario.replace(simulator={})
    scenario, functions = without_functions(with_folders(scenario))
    given = {"simulator": simulator, "policy": policy}
    return scenario, functions | {slot: f for slot, f in given.items() if f is not None}


def folder_name(scenario: Scenario) -> str:
    return re.sub(r"[^\w-]+", "_", scenario.name)


@own_torch()
def launch(
    scenario: ScenarioLike,
    out: PathLike | None = None,
    trials: int | None = None,
    *,
    budget: int | None = None,
    seed: int | None = None,
    space: str | None = None,
    strategy: "str | GenerationStrategy | None" = None,
    batch: int | None = None,
    simulator: Function | None = None,
    policy: Function | None = None,
    train: Function | None = None,
    weights: PathLike | None = None,
    access: Function | Mapping[str, Any] | str | None = None,
    rivals: Entries | None = None,
    warm_start: Study | pd.DataFrame | PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Study:
    """Start a run in the new folder `out`, and run it to its end.

    Args:
        scenario: A name, a TOML file, a network file or a `Scenario`.
        out: By default a folder in `runs`, named after the scenario and the time.
        trials: Overrides that `[search]` key, as do `budget`, `seed`, `space`, `strategy` and
            `batch`. `strategy` may also be an Ax `GenerationStrategy`.
        simulator: Your function, in place of the scenario's simulator. It takes any of
            `allocation`, `network`, `seed` and `parameters`, by name. If the scenario has a
            `[simulator]` table that names none, the study is returned with no trials, ready for
            `ask` and `tell`.
        policy: Your function from `network` and `parameters` to an allocation, in place of the
            scenario's policy.
        train: Your function from training `networks` to the `weights` that your policy takes.
        weights: A file of weights that a run has exported. The scheme then does not train.
        access: Your function from `network` and `parameters` to any of `pilots`, `connectivity`
            and `awake`; or the name of a built-in rule.
        rivals: Replaces `[rivals]`. An entry is a function, or a table that may hold functions.
        warm_start: An earlier run, or a table with a column for each parameter and objective. Its
            points become the first trials, and come on top of `trials`.
        workers: See `Study.run`, also for `scheduler`.
    """
    chosen = with_search(
        scenario, trials=trials, budget=budget, seed=seed, strategy=strategy, batch=batch
    )
    chosen = with_search(with_policy(chosen, policy, train), space=space)
    if weights is not None:
        if not isinstance(weights, str | os.PathLike):
            raise InputError(
                "weights is the name of an .npz file: save a dictionary with numpy.savez"
            )
        chosen = chosen.replace(weights=os.fspath(weights))
    if access is not None:
        chosen = chosen.replace(access=access)
    if rivals is not None:
        chosen = chosen.replace(rivals={}).replace(rivals=_rival_tables(chosen, rivals))
    require_few_enough(chosen)
    chosen, functions = apart_from_functions(chosen, simulator, policy)
    by_hand = chosen.simulator is not None and not (
        "simulator" in functions or chosen.simulator.names_code
    )

    # Whatever can be refused is refused before the folder exists.
    permission, design = Permission(functions), StudyDesign.of(chosen, drop_source(functions))
    if (affordable := design.affordable_drops) < (offered := design.ours.cases.count()):
        chosen = design.scenario.replace(network={"drops": affordable})
        design = StudyDesign.of(chosen, drop_source(functions))
    design.require_searchable()
    for problem in _with_given_weights(design):
        read_weights(Path(str(problem.scheme.weights_file)))
    runner = TaskRunner(design, permission.code(design.scenario))
    is_serial(workers, scheduler)
    if by_hand:
        workers = scheduler = None
    else:
        design.require_an_end()
        require_runnable(runner, list(runner.code.specs), workers, scheduler)
    with quiet():
        from cf_ax.ax_bridge.experiment import require_expressible

        for problem in design.problems.values():
            require_expressible(problem)
    points = [] if warm_start is None else _earlier_points(runner, warm_start)
    if points and not design.ours.schedule.promotes:
        total = chosen.search.trials + len(points)
        design = StudyDesign.on(
            design.scenario.replace(search={"trials": total}), design.conditions
        )
    runner.code.close()

    if out is None:
        out = Path("runs", f"{folder_name(chosen)}-{datetime.now():%Y%m%d-%H%M%S-%f}"[:-3])
    require_vacant(out)
    on_dask = needs_dask(runner, workers, scheduler)
    with quiet(), dask_client(workers, scheduler) if on_dask else nullcontext() as client:
        run = Run.create(design, out)
        _record_start(run, runner.code, offered, points)
        study = Study(run, permission)
        if not by_hand:
            return study.run(workers=workers, scheduler=client, progress=progress)
    with study._writing():
        for search in run.ours:
            study._mirror(search).save()
    return study


def _with_given_weights(design: StudyDesign) -> list[Problem]:
    return [p for p in design.problems.values() if p.scheme.weights_file is not None]


def _record_start(run: Run, code: Code, offered_drops: int, points: list[Record]) -> None:
    """Save a new run's notes, its own copy of any given weights, and its warm start."""
    with run.writing():
        code_changes.notice(run, code)
        if run.main.problem.cases.count() < offered_drops:
            run.notes.offered_drops = offered_drops
            warn(caveats.fewer_drops(run))
        if run.repeated_test_drops:
            warn(qualifications.repeated_drops(run))
        for problem in _with_given_weights(run.design):
            trained(run.ledger.weights, problem, {}, code)
        for point in points:
            initial_points.add(run.main, point)
        run.save_notes()


def _rival_tables(scenario: Scenario, rivals: Entries) -> dict[str, Any]:
    """A function alone keeps the rest of the scenario's entry of that name, if it has one."""
    if not isinstance(rivals, Mapping):
        raise InputError(
            f"rivals is a dictionary by name, such as {{'max-min': {{}}}}, not {rivals!r}"
        )
    known = {name: s.model_dump(exclude_unset=True) for name, s in (scenario.rivals or {}).items()}
    return {
        name: known.get(name, {}) | {"python": entry, "space": None}
        if callable(entry)
        else entry or {}
        for name, entry in rivals.items()
    }


def _earlier_points(runner: TaskRunner, source: Study | pd.DataFrame | PathLike) -> list[Record]:
    problem, code = runner.design.ours, runner.code
    if len(problem.conditions) < len(runner.design.conditions):
        raise InputError("a warm start is for one search, so it cannot go with tune = 'apart'")
    if isinstance(source, Study):
        return initial_points.from_run(problem, code, source._search())
    if isinstance(source, pd.DataFrame):
        return initial_points.from_table(problem, code, source)
    path = Path(source).expanduser()
    if path.is_dir() or path.name in opening.FILES:
        return initial_points.from_run(problem, code, Run.open(path).main)
    return initial_points.from_table(problem, code, path)


@own_torch()
def load(
    path: PathLike,
    *,
    simulator: Function | ScenarioLike | None = None,
    policy: Function | ScenarioLike | None = None,
    train: Function | None = None,
    access: Function | None = None,
    rivals: Entries | None = None,
    metrics: Entries | None = None,
    strategy: "GenerationStrategy | None" = None,
    allow_simulator: bool = False,
) -> Study:
    """Open a run, finished or in progress, from its folder or its `experiment.json`.

    Nothing saved in the run is executed, unless `allow_simulator` lets later work use the
    functions and commands that it names.

    Args:
        simulator: For later work: your function, or a scenario of yours whose `[simulator]`
            replaces the saved one, as when the run has moved to another machine.
        policy: The same for your policy.
        train: Your function again. It is called only for a setting that has no weights yet.
        access: Your function again, as are `rivals` and `metrics` by name.
        strategy: Your Ax strategy again, if it holds code of your own.
    """
    run = Run.open(path)
    if strategy is not None:
        with quiet():
            from cf_ax.ax_bridge.user_strategies import give_again

            give_again(run.scenario.search.strategy, strategy)
    functions, tables = _given_again(run.scenario, train, access, rivals, metrics), {}
    for name, given in (("simulator", simulator), ("policy", policy)):
        saved = getattr(run.scenario, name)
        if given is not None and saved is None:
            raise InputError(f"this run uses the built-in {name}, and cannot change to another")
        if callable(given):
            functions[name] = given
        elif given is not None:
            spec = tables[name] = getattr(load_scenario(given), name)
            if spec is None or getattr(spec, "metrics", None) != getattr(saved, "metrics", None):
                same = " with the metrics of this run" if name == "simulator" else ""
                raise InputError(f"{given} has no [{name}] table{same}")
    if tables:
        with run.writing():
            run.change_scenario(**tables)
    # The user's own tables need no permission, but they grant none to the run's other code.
    trusted = frozenset([*tables, *(f"{name}.train" for name in tables)])
    return Study(run, Permission(functions, None if allow_simulator else trusted))


def _given_again(
    scenario: Scenario, train: Any, access: Any, rivals: Any, metrics: Any
) -> dict[str, Any]:
    """By slot, the functions among what `launch` was given."""
    tables = {"access": access_table(access), "policy.train": function_table(train)}
    for group, entries in (("rivals", rivals), ("metrics", metrics)):
        for name, entry in (entries or {}).items():
            table = tables[f"{group}.{name}"] = function_table(entry) or {}
            tables[f"{group}.{name}.access"] = access_table(table.get("access"))
            tables[f"{group}.{name}.train"] = function_table(table.get("train"))
    functions = {s: t["python"] for s, t in tables.items() if t and callable(t.get("python"))}
    for slot in functions.keys() - slots_of(scenario).keys():
        raise InputError(f"this run has no function as its {slot}. To add a rival, use add_rival")
    return functions


def resume(
    path: PathLike,
    trials: int | None = None,
    *,
    budget: int | None = None,
    simulator: Function | ScenarioLike | None = None,
    policy: Function | ScenarioLike | None = None,
    train: Function | None = None,
    access: Function | None = None,
    rivals: Entries | None = None,
    metrics: Entries | None = None,
    strategy: "GenerationStrategy | None" = None,
    allow_simulator: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    time_budget_s: float | None = None,
    edited: str | None = None,
) -> Study:
    """`load` a run, then `run` it until it has `trials` trials in all."""
    code: dict[str, Any] = {"train": train, "access": access, "rivals": rivals, "metrics": metrics}
    code["strategy"] = strategy
    study = load(path, simulator=simulator, policy=policy, **code, allow_simulator=allow_simulator)
    how: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "progress": progress}
    return study.run(trials, budget=budget, time_budget_s=time_budget_s, edited=edited, **how)
