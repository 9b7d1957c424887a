"""The search against Optuna's GPSampler and stock Ax, with the same budget and first points.

    python -m benchmarks.peers [--test] [--seeds FIRST STOP] [--problem NAME] [OPTIMISER ...]

Needs the `benchmark` extra. The optimisers take turns, so that they are timed under one load.
Each finished run is kept in runs/peers, so it resumes; delete that folder to measure afresh.
"""

import argparse
import json
import logging
import sys
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch.quasirandom import SobolEngine

from benchmarks.black_boxes import PROBLEMS, TEST, TUNING, BlackBox, Point
from benchmarks.support import report
from cf_ax.schemes.space import Space
from cf_ax.search import botorch_methods, whole_space
from cf_ax.search.history import History, Proposal
from cf_ax.search.penalties import without_penalties
from cf_ax.torch_state import one_thread

TRIALS, STARTS = 40, 8
CACHE = Path("runs/peers")


class Task:
    """One run on a black box. It keeps the true values, and the CPU time of the guided steps."""

    def __init__(self, box: BlackBox, seed: int, trials: int = TRIALS) -> None:
        self.box, self.seed, self.trials = box, seed, trials
        space = box.space
        points = SobolEngine(len(space), scramble=True, seed=seed).draw(trials, dtype=torch.float64)
        self.sobol = [space.from_unit(point) for point in points.numpy()]
        self.points: list[Point] = []
        self.values: list[list[float]] = []
        self.guided_s = self._answered_s = 0.0

    def __call__(self, parameters: Point) -> tuple[np.ndarray, np.ndarray]:
        """The observed values and their standard errors, which differ between trials."""
        if len(self.points) >= STARTS:
            self.guided_s += time.process_time() - self._answered_s
        self.points.append(dict(parameters))
        self.values.append(self.box.function(parameters))
        rng, stderr = np.random.default_rng([self.seed, len(self.points)]), 0.0
        if self.box.noise:
            stderr = np.array(self.box.noise) * rng.choice([1 / 3, 1])
        observed = rng.normal(self.values[-1], stderr)
        self._answered_s = time.process_time()
        return observed, np.broadcast_to(stderr, observed.shape)


def own_proposal(space: Space, history: History, rng: np.random.Generator) -> Proposal:
    return whole_space.propose(space, without_penalties(history), rng)


def ours(task: Task, propose: Callable = own_proposal) -> None:
    """The search without a run's folder and Ax's records."""
    space, goals = task.box.space, task.box.goals
    results = [task(point) for point in task.sobol[:STARTS]]
    for index in range(STARTS, task.trials):
        x, (y, stderr) = np.array(list(map(space.to_unit, task.points))), np.stack(results, axis=1)
        history = History(goals, x, y, stderr, x[:0], x[:0], categories=space.categories)
        rng = np.random.default_rng([task.seed, index])
        point = propose(space, history, rng).point
        results.append(task(space.from_unit(point)))


def sobol(task: Task) -> None:
    for point in task.sobol:
        task(point)


def stock_ax(task: Task) -> None:
    """Ax's `Client`, told the thresholds, the kinds of parameters and each standard error."""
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
    botorch_methods.no_compile()
    torch.manual_seed(task.seed)
    client, goals = Client(random_seed=task.seed), task.box.goals
    client.configure_experiment([config(*item) for item in task.box.parameters.items()])
    thresholds = [f"{o.metric} >= {o.threshold}" for o in goals.objectives if len(goals.names) > 1]
    client.configure_optimization(
        ", ".join(goals.names), [*thresholds, *map(str, goals.constraints)]
    )
    client.configure_generation_strategy(initialization_budget=STARTS, initialize_with_center=False)
    for number in range(task.trials):
        if number < STARTS:
            index, point = client.attach_trial(task.sobol[number]), task.sobol[number]
        else:
            ((index, point),) = client.get_next_trials(max_trials=1).items()
        results = map(tuple, np.transpose(task(point)).tolist())
        client.complete_trial(index, dict(zip(goals.metrics, results, strict=True)))


def optuna_gp(task: Task) -> None:
    """Told the kinds of parameters, and whether there is noise. It takes no thresholds."""
    import optuna

    box, count = task.box, len(task.box.thresholds)

    def suggest(trial: optuna.Trial, name: str, entry: dict) -> object:
        if "values" in entry:
            return trial.suggest_categorical(name, entry["values"])
        method = trial.suggest_int if entry.get("type") == "int" else trial.suggest_float
        return method(name, *entry["range"], log=entry.get("log", False))

    def objectives(trial: optuna.Trial) -> list[float]:
        values, _ = task({n: suggest(trial, n, entry) for n, entry in box.parameters.items()})
        for number, slack in enumerate(values[count:]):
            trial.set_constraint(f"slack{number}", -slack)
        return values[:count].tolist()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(
        seed=task.seed, n_startup_trials=STARTS, deterministic_objective=not box.noise
    )
    study = optuna.create_study(directions=["maximize"] * count, sampler=sampler)
    for point in task.sobol[:STARTS]:
        study.enqueue_trial(point)
    study.optimize(objectives, task.trials)


PEERS = {"optuna-gp": optuna_gp, "stock-ax": stock_ax}
OPTIMISERS: dict[str, Callable[[Task], None]] = {
    "cf-ax": ours,
    "plain-nehvi": partial(ours, propose=partial(botorch_methods.propose, method="nehvi")),
    "sobol": sobol,
    **PEERS,
}


@cache
def warm_up(optimiser: str) -> None:
    """Imports happen in a first step, which is not timed."""
    OPTIMISERS[optimiser](Task(TUNING["GMM"], 0, STARTS + 1))


def measure(optimiser: str, problem: str, seed: int) -> dict[str, object]:
    path = CACHE / f"{optimiser} {problem} {seed}.json"
    if not path.exists():
        warm_up(optimiser)
        task = Task(PROBLEMS[problem], seed)
        OPTIMISERS[optimiser](task)
        if len(task.points) != TRIALS or task.points[:STARTS] != task.sobol[:STARTS]:
            raise RuntimeError(f"{optimiser} did not keep to the budget and the first points")
        figures = {
            "hypervolume": task.box.hypervolume(task.values),
            "step_s": task.guided_s / (TRIALS - STARTS),
        }
        path.write_text(json.dumps(figures | {"points": task.points, "values": task.values}))
        print(path.stem, figures, file=sys.stderr)
    return {"optimiser": optimiser, "problem": problem, "seed": seed} | json.loads(path.read_text())


def main() -> None:
    warnings.simplefilter("ignore")
    CACHE.mkdir(parents=True, exist_ok=True)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("optimisers", nargs="*", help=", ".join(OPTIMISERS))
    parser.add_argument("--test", action="store_true", help="the half that is not for tuning")
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 3])
    parser.add_argument("--problem", action="append", choices=list(PROBLEMS))
    options = parser.parse_args()
    runs = pd.DataFrame(
        measure(optimiser, problem, seed)
        for seed in range(*options.seeds)
        for problem in options.problem or (TEST if options.test else TUNING)
        for optimiser in options.optimisers or OPTIMISERS
    )
    volumes, steps_s = (
        runs.pivot_table(column, "problem", "optimiser", aggfunc="mean", sort=False)
        for column in ("hypervolume", "step_s")
    )
    for table in (volumes, steps_s):
        print(table.to_string(float_format="{:.4g}".format))
    if "cf-ax" in volumes and (peers := [peer for peer in PEERS if peer in volumes]):
        for problem, share in (volumes["cf-ax"] / volumes[peers].max(axis=1)).items():
            report(f"{problem}: mean hypervolume over the best peer's", share, least=0.98)
    if {"cf-ax", "optuna-gp"} <= set(steps_s):
        ratio = (steps_s["cf-ax"] / steps_s["optuna-gp"]).max()
        report("a step over optuna-gp's, at worst", ratio, most=0.5)


if __name__ == "__main__":
    with one_thread():
        main()
