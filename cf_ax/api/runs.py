"""Starting and opening studies."""

import re
from datetime import datetime
from pathlib import Path
from typing import Any

from cf_ax.api.quiet import quiet
from cf_ax.api.study import PathLike, Study
from cf_ax.errors import InputError
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.registry import ScenarioLike, load_scenario
from cf_ax.scenario.spec import Scenario
from cf_ax.simulators.evaluator import Evaluator, Simulator
from cf_ax.simulators.executors import is_serial
from cf_ax.storage.run import Run


def with_search(scenario: ScenarioLike, **keys: Any) -> Scenario:
    """The scenario with those `[search]` keys replaced that are not None."""
    loaded = load_scenario(scenario)
    changes = {key: value for key, value in keys.items() if value is not None}
    if changes.get("space") == "policy" or changes.get("strategy") == "emulator":
        changes["vary"] = None
    return loaded.replace(search=changes)


def folder_name(scenario: Scenario) -> str:
    return re.sub(r"[^\w-]+", "_", scenario.name)


def launch(
    scenario: ScenarioLike,
    out: PathLike | None = None,
    trials: int | None = None,
    *,
    seed: int | None = None,
    space: str | None = None,
    strategy: str | None = None,
    batch: int | None = None,
    simulator: Simulator | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Study:
    """Start a run in the new folder `out`, and run it to its end.

    Args:
        scenario: A name, a TOML file or a `Scenario`.
        out: By default a folder in `runs`, named after the scenario and the time.
        trials, seed, space, strategy, batch: Override the scenario's `[search]` keys.
        simulator: A function of an `Allocation`, in place of the scenario's simulator. If the
            scenario has a `[simulator]` table that names none, the study is returned with no
            trials, ready for `ask` and `tell`.
        workers, scheduler: See `Study.run`.
    """
    chosen = with_search(
        scenario, trials=trials, seed=seed, space=space, strategy=strategy, batch=batch
    )
    if simulator is not None and chosen.simulator is None:
        chosen = chosen.replace(simulator={})
    spec = chosen.simulator
    if spec is not None and spec.names_code:
        chosen = chosen.replace(simulator={"folder": str(Path(spec.folder or ".").resolve())})
    by_hand = spec is not None and not (simulator or spec.names_code)

    # Whatever can be refused is refused before the folder exists.
    problem = Problem.of(chosen)
    is_serial(workers, scheduler)
    if not by_hand and scheduler is None:
        Evaluator(problem, simulator).check()
    with quiet():
        from cf_ax.study.experiment import optimization_config

        optimization_config(problem.goals)

    if out is None:
        out = Path("runs", f"{folder_name(chosen)}-{datetime.now():%Y%m%d-%H%M%S-%f}"[:-3])
    study = Study(Run.create(problem, out), simulator, allowed=True)
    if not by_hand:
        return study.run(workers=workers, scheduler=scheduler, progress=progress)
    with study._writing() as mirror:
        mirror.save()
    return study


def load(
    path: PathLike,
    *,
    simulator: Simulator | ScenarioLike | None = None,
    allow_simulator: bool = False,
) -> Study:
    """Open a run, finished or in progress, from its folder or its `experiment.json`.

    Nothing saved in the run is executed, unless `allow_simulator` lets later trials use the
    command or import that it names.

    Args:
        simulator: For later trials: your function, or a scenario of yours whose `[simulator]`
            table replaces the saved one, as when the run has moved to another machine.
    """
    run = Run.open(path)
    if simulator is not None and run.scenario.simulator is None:
        raise InputError("this run uses the built-in simulator, and cannot change to another")
    if simulator is None or callable(simulator):
        return Study(run, simulator, allow_simulator)
    spec = load_scenario(simulator).simulator
    if (
        spec is None
        or run.scenario.simulator is None
        or spec.metrics != run.scenario.simulator.metrics
    ):
        raise InputError(f"{simulator} has no [simulator] table with the metrics of this run")
    with run.writing():
        run.change_scenario(simulator=spec)
    return Study(run, None, allowed=True)


def resume(
    path: PathLike,
    trials: int | None = None,
    *,
    simulator: Simulator | ScenarioLike | None = None,
    allow_simulator: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Study:
    """`load` a run, then `run` it until it has `trials` trials in all."""
    study = load(path, simulator=simulator, allow_simulator=allow_simulator)
    return study.run(trials, workers=workers, scheduler=scheduler, progress=progress)
