"""Running strategies over seeds, side by side."""

import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cf_ax.api.launching import folder_name, launch, load, with_search
from cf_ax.api.study_handle import PathLike
from cf_ax.errors import InputError
from cf_ax.execution.executors import call_all
from cf_ax.files.formats.writers import write_table
from cf_ax.scenario.design import problem_of
from cf_ax.scenario.identity import differences
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.registry import ScenarioLike
from cf_ax.scenario.slots import slots_of, with_folders
from cf_ax.scenario.spec import Scenario
from cf_ax.storage import opening
from cf_ax.storage.run import Run
from cf_ax.study import assessment, convergence
from cf_ax.study.progress import progress_bar
from cf_ax.torch_state import one_thread, own_torch

if TYPE_CHECKING:
    from ax.generation_strategy.generation_strategy import GenerationStrategy

_OWN = "search.seed, which draws the fading", "training"
"""What differs between the runs of one comparison."""


@own_torch()
def compare(
    scenarios: ScenarioLike | Sequence[ScenarioLike],
    strategies: "Sequence[str | GenerationStrategy]",
    seeds: int,
    out: PathLike,
    *,
    trials: int | None = None,
    space: str | None = None,
    batch: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run each strategy with seeds 0 to `seeds - 1`, and return the medians at the last trial.

    `out` gets the runs, `curves.csv`, `summary.csv` and `compare.html`. The same call again goes
    on where it stopped. Workers take whole runs, so they must all see `out`.
    """
    from cf_ax.report.pages.compare_page import write_comparison

    folder = Path(out).expanduser().resolve()
    given = [scenarios] if isinstance(scenarios, Scenario | str | os.PathLike) else scenarios
    bases = [with_search(scenario, trials=trials, space=space, batch=batch) for scenario in given]
    bases = [base.replace(search={"budget": None}) for base in bases]  # curves go by trials
    if type(seeds) is not int or seeds < 1 or not strategies or isinstance(strategies, str):
        raise InputError("a comparison needs a list of strategies, and at least one seed")
    homes = {folder / folder_name(base): base for base in bases}
    if len(homes) < len(bases):
        raise InputError("the scenarios of a comparison need different names")
    problems = {home: problem_of(base) for home, base in homes.items()}
    for home, base in homes.items():
        for slot, spec in slots_of(base).items():
            if not spec.names_code:
                raise InputError(
                    f"compare cannot ask you for results, so [{slot}] must name your code"
                )
        if base.conditions and base.search.tune == "apart":
            raise InputError("a comparison follows one search, so it cannot go with tune = 'apart'")
        if base.rivals is None and not problems[home].cases.is_sample:  # no curve would use them
            base = base.replace(rivals={})
        base = with_folders(base)  # so that the same call again knows its runs
        homes[home] = _as_earlier(base, home)
        problems[home] = problem_of(homes[home]) if home.exists() else problems[home]
    named = {re.sub(r"[^\w-]+", "_", str(getattr(s, "name", s))): s for s in strategies}
    if len(named) < len(set(map(str, strategies))):
        raise InputError("the strategies of a comparison need different names")
    jobs = {
        home / f"{name}-{seed}": with_search(base, strategy=strategy, seed=seed)
        for seed in range(seeds)
        for home, base in homes.items()
        for name, strategy in named.items()
    }
    todo = {
        path: job for path, job in jobs.items() if not _is_done(path, job, problems[path.parent])
    }
    _run_all(todo, len(jobs), workers, scheduler, progress)

    frames = []
    for home, problem in problems.items():
        with one_thread():
            known = convergence.best_known(problem, home / "best_known.json")
        runs = [Run.open(path) for path in jobs if path.parent == home]
        frames.append(convergence.curves(runs, known, problem.scenario.search.trials))
    curves = pd.concat(frames, ignore_index=True)
    summary = convergence.summary(curves)
    write_table(folder / "curves.csv", curves)
    write_table(folder / "summary.csv", summary)
    write_comparison(curves, summary, folder / "compare.html")
    return summary


def _as_earlier(scenario: Scenario, home: Path) -> Scenario:
    """The runs of one comparison all have the start and the defaults of those already there."""
    if (path := next(home.glob(f"*/{opening.SCENARIO}"), None)) is None:
        return scenario
    saved = Run.open(path).scenario
    scenario = scenario.replace(defaults_version=saved.defaults_version)
    return with_search(scenario, start=scenario.search.start or saved.search.start)


def _is_done(path: Path, scenario: Scenario, problem: Problem) -> bool:
    """Refuses a run that is there but belongs to another comparison."""
    if not (path / opening.SCENARIO).exists():
        return False
    run = Run.open(path)
    trials = scenario.search.trials
    saved = run.scenario.replace(search={"trials": trials})
    tables = ("radio", "energy", "parameters", "policy", "search", "simulator", "weights")
    saved = saved.replace(parameters=dict.fromkeys({"typical_se"} - scenario.parameters.keys()))
    changed = [f"[{name}]" for name in tables if getattr(saved, name) != getattr(scenario, name)]
    changed += [what for what in differences(problem, run.main.problem) if what not in _OWN]
    if changed:
        raise InputError(f"{path} was run with another {changed[0]}: choose another folder")
    assessment.recall_rules(run)
    return len(run.main.records) >= trials and not any(
        assessment.is_open(run, search) for search in run.searches.values()
    )


def _finish(path: Path, scenario: Scenario) -> None:
    if (path / opening.SCENARIO).exists():
        # The saved simulator is the caller's own: `_is_done` has compared them.
        study = load(path, allow_simulator=True)
        study.run(max(scenario.search.trials, len(study.trials())), progress=False)
    else:
        launch(scenario, path, progress=False)


def _run_all(
    todo: dict[Path, Scenario], total: int, workers: int | None, scheduler: Any, progress: bool
) -> None:
    done = total - len(todo)
    with progress_bar("runs", "run", done, total, progress) as bar:
        calls = [partial(_finish, path, scenario) for path, scenario in todo.items()]
        call_all(calls, workers, scheduler, bar.update)
