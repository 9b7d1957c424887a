"""Starting and opening studies."""

import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from cf_ax.api.permission import ALL_CODE, Access
from cf_ax.api.quiet import quiet
from cf_ax.api.study_handle import PathLike, Study
from cf_ax.errors import InputError
from cf_ax.execution.clusters import dask_client, is_serial
from cf_ax.execution.evaluator import Evaluator
from cf_ax.execution.executors import require_runnable
from cf_ax.execution.user_code import Function, Functions
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.registry import ScenarioLike, load_scenario
from cf_ax.scenario.spec import Scenario
from cf_ax.scenario.strategies import STRATEGIES
from cf_ax.storage import opening
from cf_ax.storage.run import Run, require_vacant
from cf_ax.study import earlier
from cf_ax.torch_state import own_torch


def with_search(scenario: ScenarioLike, **keys: Any) -> Scenario:
    """The scenario with those `[search]` keys replaced that are not None."""
    loaded = load_scenario(scenario)
    changes = {key: value for key, value in keys.items() if value is not None}
    strategy = STRATEGIES.get(changes.get("strategy", ""))
    if changes.get("space", "links") != "links" or (strategy and strategy.allocates):
        changes["vary"] = None
    return loaded.replace(search=changes)


def with_absolute_folders(scenario: Scenario) -> Scenario:
    """The scenario as a run saves it, so that its code is found from any working folder."""
    for name in ("simulator", "policy"):
        if (spec := getattr(scenario, name)) is not None and spec.names_code:
            folder = str(Path(spec.folder or ".").resolve())
            scenario = scenario.replace(**{name: {"folder": folder}})
    return scenario


def folder_name(scenario: Scenario) -> str:
    return re.sub(r"[^\w-]+", "_", scenario.name)


@own_torch()
def launch(
    scenario: ScenarioLike,
    out: PathLike | None = None,
    trials: int | None = None,
    *,
    seed: int | None = None,
    space: str | None = None,
    strategy: str | None = None,
    batch: int | None = None,
    simulator: Function | None = None,
    policy: Function | None = None,
    warm_start: Study | pd.DataFrame | PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Study:
    """Start a run in the new folder `out`, and run it to its end.

    Args:
        scenario: A name, a TOML file, a network file or a `Scenario`.
        out: By default a folder in `runs`, named after the scenario and the time.
        trials: Overrides that `[search]` key, as do `seed`, `space`, `strategy` and `batch`.
        simulator: Your function, in place of the scenario's simulator. It takes any of
            `allocation`, `network`, `seed` and `parameters`, by name. If the scenario has a
            `[simulator]` table that names none, the study is returned with no trials, ready for
            `ask` and `tell`.
        policy: Your function from `network` and `parameters` to an allocation, in place of the
            scenario's policy.
        warm_start: An earlier run, or a table with a column for each parameter and objective. Its
            points become the first trials, and come on top of `trials`.
        workers: See `Study.run`, also for `scheduler`.
    """
    chosen = with_search(
        scenario, trials=trials, seed=seed, space=space, strategy=strategy, batch=batch
    )
    functions = Functions(simulator, policy)
    for name, function in vars(functions).items():
        if getattr(chosen, name) is None and function is not None:
            chosen = chosen.replace(**{name: {}})
    chosen = with_absolute_folders(chosen)
    by_hand = chosen.simulator is not None and not (simulator or chosen.simulator.names_code)

    # Whatever can be refused is refused before the folder exists.
    problem = Problem.of(chosen)
    problem.require_searchable()
    is_serial(workers, scheduler)
    if by_hand:
        workers = scheduler = None
    else:
        require_runnable(Evaluator(problem, functions), workers, scheduler)
    with quiet():
        from cf_ax.ax_bridge.experiment import require_expressible

        require_expressible(problem)
    points = [] if warm_start is None else _earlier_points(problem, warm_start)
    total = chosen.search.trials + len(points)
    problem = replace(problem, scenario=chosen.replace(search={"trials": total}))

    if out is None:
        out = Path("runs", f"{folder_name(chosen)}-{datetime.now():%Y%m%d-%H%M%S-%f}"[:-3])
    require_vacant(out)
    with quiet(), dask_client(workers, scheduler) as client:
        run = Run.create(problem, out)
        with run.writing():
            for point in points:
                earlier.add(run, point)
        study = Study(run, Access(functions, ALL_CODE))
        if not by_hand:
            return study.run(workers=workers, scheduler=client, progress=progress)
    with study._writing() as mirror:
        mirror.save()
    return study


def _earlier_points(
    problem: Problem, source: Study | pd.DataFrame | PathLike
) -> list[earlier.Point]:
    if isinstance(source, Study):
        return earlier.from_run(problem, source._current)
    if isinstance(source, pd.DataFrame):
        return earlier.from_table(problem, source)
    path = Path(source).expanduser()
    if path.is_dir() or path.name in opening.FILES:
        return earlier.from_run(problem, Run.open(path))
    return earlier.from_table(problem, path)


@own_torch()
def load(
    path: PathLike,
    *,
    simulator: Function | ScenarioLike | None = None,
    policy: Function | ScenarioLike | None = None,
    allow_simulator: bool = False,
) -> Study:
    """Open a run, finished or in progress, from its folder or its `experiment.json`.

    Nothing saved in the run is executed, unless `allow_simulator` lets later work use the
    simulator and the policy that it names.

    Args:
        simulator: For later work: your function, or a scenario of yours whose `[simulator]`
            replaces the saved one, as when the run has moved to another machine.
        policy: The same for your policy.
    """
    run = Run.open(path)
    functions, tables = {}, {}
    for name, given in (("simulator", simulator), ("policy", policy)):
        saved = getattr(run.scenario, name)
        if given is not None and saved is None:
            raise InputError(f"this run uses the built-in {name}, and cannot change to another")
        if callable(given):
            functions[name] = given
        elif given is not None:
            spec = tables[name] = getattr(load_scenario(given), name)
            if spec is None or getattr(spec, "metrics", None) != getattr(saved, "metrics", None):
                metrics = " with the metrics of this run" * (name == "simulator")
                raise InputError(f"{given} has no [{name}] table{metrics}")
    if tables:
        with run.writing():
            run.change_scenario(**tables)
    # The user's own tables need no permission, but they grant none to the run's other code.
    trusted = ALL_CODE if allow_simulator else frozenset(tables)
    return Study(run, Access(Functions(**functions), trusted))


def resume(
    path: PathLike,
    trials: int | None = None,
    *,
    simulator: Function | ScenarioLike | None = None,
    policy: Function | ScenarioLike | None = None,
    allow_simulator: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    time_budget_s: float | None = None,
) -> Study:
    """`load` a run, then `run` it until it has `trials` trials in all."""
    study = load(path, simulator=simulator, policy=policy, allow_simulator=allow_simulator)
    return study.run(
        trials, workers=workers, scheduler=scheduler, progress=progress, time_budget_s=time_budget_s
    )
