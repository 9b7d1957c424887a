"""cf-ax against Optuna's GPSampler and stock Ax, with the same budget and the same first points.

    python -m benchmarks.peers [--seeds FIRST STOP] [--problem NAME] [OPTIMISER ...]

Needs the `benchmark` extra. The optimisers take turns, so that they are timed under one load.
Each finished run is kept in runs/peers, so it resumes; delete that folder to measure afresh.
"""

import argparse
import json
import logging
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import pandas as pd
import torch

import cf_ax
from benchmarks.black_boxes import PROBLEMS, BlackBox, Point
from benchmarks.support import report
from cf_ax.threads import one_thread

TRIALS, STARTS = 25, 8
CACHE = Path("runs/peers")


class Task:
    """One run on a black box. It keeps the calls, and the CPU time between the guided ones."""

    def __init__(self, box: BlackBox, seed: int, trials: int = TRIALS) -> None:
        self.box, self.seed, self.trials = box, seed, trials
        self.points: list[Point] = []
        self.values: list[list[float]] = []
        self.guided_s = self._answered_s = 0.0

    def __call__(self, parameters: Point) -> dict[str, float]:
        if len(self.points) >= STARTS:
            self.guided_s += time.process_time() - self._answered_s
        self.points.append(dict(parameters))
        self.values.append(self.box.function(parameters))
        self._answered_s = time.process_time()
        return dict(zip(self.box.thresholds, self.values[-1], strict=True))


def ours(task: Task, starts: list[Point], strategy: str = "nehvi") -> None:
    """The whole product, with Ax, the journal and the snapshots. The starts are its own."""
    thresholds = task.box.thresholds
    scenario = cf_ax.Scenario(
        parameters=task.box.parameters,
        simulator={"metrics": dict.fromkeys(thresholds, "max")},
        search={"objectives": list(thresholds), "thresholds": thresholds, "initial_trials": STARTS},
    )
    with tempfile.TemporaryDirectory() as folder:
        settings = {"seed": task.seed, "strategy": strategy, "progress": False}
        cf_ax.launch(scenario, folder, task.trials, simulator=task.__call__, **settings)


def stock_ax(task: Task, starts: list[Point]) -> None:
    """Ax's `Client`, told the thresholds, the kinds of parameters, and that there is no noise."""
    from ax.api.client import Client
    from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
    from ax.utils.common.logger import set_ax_logger_levels

    def config(name: str, entry: dict) -> ChoiceParameterConfig | RangeParameterConfig:
        if "values" in entry:
            return ChoiceParameterConfig(name, entry["values"], "str", is_ordered=False)
        scaling = "log" if entry.get("log") else "linear"
        kind = entry.get("type", "float")
        return RangeParameterConfig(name, tuple(entry["range"]), kind, scaling=scaling)

    set_ax_logger_levels(logging.ERROR)
    torch.manual_seed(task.seed)
    client, thresholds = Client(random_seed=task.seed), task.box.thresholds
    client.configure_experiment([config(*item) for item in task.box.parameters.items()])
    client.configure_optimization(
        ", ".join(thresholds), [f"{name} >= {value}" for name, value in thresholds.items()]
    )
    client.configure_generation_strategy(initialization_budget=STARTS, initialize_with_center=False)
    for number in range(task.trials):
        if number < STARTS:
            index, point = client.attach_trial(starts[number]), starts[number]
        else:
            ((index, point),) = client.get_next_trials(max_trials=1).items()
        client.complete_trial(index, {name: (value, 0.0) for name, value in task(point).items()})


def optuna_gp(task: Task, starts: list[Point], deterministic: bool = True) -> None:
    """Told the kinds of parameters, and that there is no noise. It takes no reference point."""
    import optuna

    def suggest(trial: optuna.Trial, name: str, entry: dict) -> object:
        if "values" in entry:
            return trial.suggest_categorical(name, entry["values"])
        method = trial.suggest_int if entry.get("type") == "int" else trial.suggest_float
        return method(name, *entry["range"], log=entry.get("log", False))

    def objectives(trial: optuna.Trial) -> list[float]:
        values = task({n: suggest(trial, n, entry) for n, entry in task.box.parameters.items()})
        return list(values.values())

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(
        seed=task.seed, n_startup_trials=STARTS, deterministic_objective=deterministic
    )
    study = optuna.create_study(directions=["maximize"] * len(task.box.thresholds), sampler=sampler)
    for point in starts:
        study.enqueue_trial(point)
    study.optimize(objectives, task.trials)


OPTIMISERS: dict[str, Callable[[Task, list[Point]], None]] = {
    "cf-ax": ours,
    "optuna-gp": optuna_gp,
    "stock-ax": stock_ax,
    "sobol": partial(ours, strategy="sobol"),
}


@cache
def starts_of(problem: str, seed: int) -> list[Point]:
    task = Task(PROBLEMS[problem], seed, STARTS)
    ours(task, [], "sobol")
    return task.points


@cache
def warm_up(optimiser: str) -> None:
    """Imports and compiling happen in a first step, which is not timed."""
    problem = next(iter(PROBLEMS))
    OPTIMISERS[optimiser](Task(PROBLEMS[problem], 0, STARTS + 1), starts_of(problem, 0))


def measure(optimiser: str, problem: str, seed: int) -> dict[str, object]:
    path = CACHE / f"{optimiser} {problem} {seed}.json"
    if not path.exists():
        warm_up(optimiser)
        task, starts = Task(PROBLEMS[problem], seed), starts_of(problem, seed)
        OPTIMISERS[optimiser](task, starts)
        if len(task.points) != TRIALS or task.points[:STARTS] != starts:
            raise RuntimeError(f"{optimiser} did not keep to the budget and the first points")
        figures = {
            "hypervolume": task.box.hypervolume(task.values),
            "step_s": task.guided_s / (TRIALS - STARTS),
        }
        path.write_text(json.dumps(figures | {"points": task.points, "values": task.values}))
        print(path.stem, figures, file=sys.stderr)
    return {"optimiser": optimiser, "problem": problem, **json.loads(path.read_text())}


def main() -> None:
    warnings.simplefilter("ignore")
    CACHE.mkdir(parents=True, exist_ok=True)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("optimisers", nargs="*", help=", ".join(OPTIMISERS))
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 10])
    parser.add_argument("--problem", action="append", choices=list(PROBLEMS))
    options = parser.parse_args()
    runs = pd.DataFrame(
        measure(optimiser, problem, seed)
        for seed in range(*options.seeds)
        for problem in options.problem or PROBLEMS
        for optimiser in options.optimisers or OPTIMISERS
    )
    table = runs.groupby(["problem", "optimiser"], sort=False).agg(
        median=("hypervolume", "median"),
        least=("hypervolume", "min"),
        most=("hypervolume", "max"),
        step_s=("step_s", "median"),
    )
    print(table.to_string(float_format="{:.4g}".format))
    if {"cf-ax", "optuna-gp", "stock-ax"} <= set(runs["optimiser"]):
        for problem in runs["problem"].unique():
            ratio = table.loc[problem, "cf-ax"] / table.loc[problem]
            for peer in ("optuna-gp", "stock-ax"):
                report(f"{problem}: hypervolume over {peer}'s", ratio["median"][peer], least=1)
            report(f"{problem}: step over optuna-gp's", ratio["step_s"]["optuna-gp"], most=1)


if __name__ == "__main__":
    with one_thread():
        main()
