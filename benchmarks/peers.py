"""cf-ax against stock Ax, Optuna, pymoo and Sobol, in one policy space with 60 trials each.

    python -m benchmarks.peers [--seeds N] [--problem NAME] [OPTIMISER ...]

Needs the `benchmark` extra. Each finished run is kept in runs/peers, so it resumes.
"""

import argparse
import json
import logging
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import cf_ax
from cf_ax.policies.open_loop import PolicySpace
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.registry import load_scenario
from cf_ax.threads import one_thread

TRIALS, UNTIMED = 60, 20
CACHE = Path("runs/peers")
PROBLEMS = {
    "40x60 per-link": load_scenario("paper-40x60"),
    "20x30 joint": load_scenario("paper-20x30").replace(
        radio={"transmission": "joint", "split": 0.5}
    ),
    "20x30 per-link, 5% noise": load_scenario("paper-20x30").replace(search={"noise": 0.05}),
    "36x24 joint, held out": load_scenario("joint-36x24").replace(
        search={"objectives": ["total_se", "min_ue_se"]}
    ),
}


class Task:
    """The objectives on the unit cube. Keeps the noiseless values and the CPU time of each call."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self.seed = problem, seed
        self.space = PolicySpace(problem.network.gain, problem.limits)
        self.noise = problem.scenario.search.noise
        self.results: list[dict[str, float]] = []
        self.step_s = 0.0
        self._rng = np.random.default_rng(seed)
        self._start_s = 0.0

    def __call__(self, point: list[float]) -> list[float]:
        allocation = self.space.allocation(self.space.from_unit(np.array(point)))
        metrics = self.problem.model.evaluate(allocation).metrics
        self.results.append(metrics)
        if len(self.results) == UNTIMED:
            self._start_s = time.process_time()
        self.step_s = (time.process_time() - self._start_s) / (TRIALS - UNTIMED)
        names = self.problem.goals.names
        return [metrics[name] * (1 + self.noise * self._rng.normal()) for name in names]


def ours(task: Task, strategy: str) -> None:
    """The whole product: the time includes opening the run, Ax, the journal and the snapshots."""
    with tempfile.TemporaryDirectory() as folder:
        settings = {"seed": task.seed, "strategy": strategy, "progress": False}
        cf_ax.launch(task.problem.scenario, out=folder, trials=UNTIMED, **settings)
        start_s = time.process_time()
        study = cf_ax.resume(folder, trials=TRIALS, progress=False)
        task.step_s = (time.process_time() - start_s) / (TRIALS - UNTIMED)
        task.results = [
            task.problem.model.evaluate(study.allocation(trial)).metrics for trial in range(TRIALS)
        ]


def stock_ax(task: Task) -> None:
    """Ax's `Client` as it comes, told the thresholds and the standard errors."""
    from ax.api.client import Client
    from ax.api.configs import RangeParameterConfig
    from ax.utils.common.logger import set_ax_logger_levels

    set_ax_logger_levels(logging.ERROR)
    torch.manual_seed(task.seed)
    client, names = Client(random_seed=task.seed), task.problem.goals.names
    client.configure_experiment(
        [RangeParameterConfig(name, (0.0, 1.0), "float") for name in task.space.names]
    )
    client.configure_optimization(", ".join(names), [f"{name} >= 0" for name in names])
    client.configure_generation_strategy(initialization_random_seed=task.seed)
    for _ in range(TRIALS):
        ((index, point),) = client.get_next_trials(max_trials=1).items()
        values = task([point[name] for name in task.space.names])
        data = {n: (v, task.noise * abs(v)) for n, v in zip(names, values, strict=True)}
        client.complete_trial(index, data)


def optuna_sampler(task: Task, sampler: str) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(
        directions=["maximize"] * 2, sampler=getattr(optuna.samplers, sampler)(seed=task.seed)
    )
    study.optimize(lambda t: task([t.suggest_float(n, 0, 1) for n in task.space.names]), TRIALS)


def nsga2(task: Task) -> None:
    """A population of 10 gets six generations; the default of 100 would be random search."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    class Negated(ElementwiseProblem):
        def _evaluate(self, x: list[float], out: dict[str, object]) -> None:
            out["F"] = -np.array(task(x))

    problem = Negated(n_var=len(task.space), n_obj=2, xl=0.0, xu=1.0)
    minimize(problem, NSGA2(pop_size=10), ("n_eval", TRIALS), seed=task.seed)


OPTIMISERS: dict[str, Callable[[Task], None]] = {
    "cf-ax": partial(ours, strategy="nehvi"),
    "stock-ax": stock_ax,
    "optuna-gp": partial(optuna_sampler, sampler="GPSampler"),
    "optuna-tpe": partial(optuna_sampler, sampler="TPESampler"),
    "nsga-ii": nsga2,
    "sobol": partial(ours, strategy="sobol"),
}


def measure(optimiser: str, problem: str, seed: int) -> dict[str, object]:
    path = CACHE / f"{optimiser} {problem} {seed}.json"
    if not path.exists():
        task = Task(Problem.of(PROBLEMS[problem]), seed)
        OPTIMISERS[optimiser](task)
        assert len(task.results) == TRIALS, f"{optimiser} used {len(task.results)} trials"
        figures = {
            "hypervolume": task.problem.goals.hypervolume(task.results),
            "step_s": task.step_s,
        }
        path.write_text(json.dumps(figures))
        print(path.stem, figures, file=sys.stderr)
    return {"optimiser": optimiser, "problem": problem, **json.loads(path.read_text())}


def main() -> None:
    warnings.simplefilter("ignore")
    CACHE.mkdir(parents=True, exist_ok=True)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("optimisers", nargs="*", help=", ".join(OPTIMISERS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--problem", action="append", choices=list(PROBLEMS))
    options = parser.parse_args()
    chosen = options.optimisers or list(OPTIMISERS)
    runs = pd.DataFrame(
        measure(optimiser, problem, seed)
        for seed in range(options.seeds)
        for problem in options.problem or PROBLEMS
        for optimiser in chosen
    )
    by_problem = runs.groupby(["optimiser", "problem"], sort=False)["hypervolume"]
    table = by_problem.agg(lambda v: f"{v.median():.1f} ({v.min():.0f}-{v.max():.0f})").unstack()
    table["CPU s a step"] = runs.groupby("optimiser")["step_s"].median().round(3)
    print(table.loc[chosen].to_string())


if __name__ == "__main__":
    with one_thread():
        main()
