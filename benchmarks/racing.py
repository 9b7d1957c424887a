"""Racing against whole trials and Optuna, by what each front gives on test drops.

python -m benchmarks.racing [--problems mr lp-mmse] [--methods ...] [--seeds FIRST STOP]

Feedback is tuned on 20 drops of a small textbook network, and each method's front is scored on 40
others. The hypervolume's reference point is 90% of what the textbook's rule gives there. Results
are kept in runs/benchmarks/racing, so the same command again resumes.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path

import moocore
import numpy as np

import cf_ax
from benchmarks.support import report
from cf_ax.deployments.drops import Case
from cf_ax.execution import task_runner
from cf_ax.execution.code import Code
from cf_ax.execution.task_runner import Candidate, TaskRunner
from cf_ax.scenario.design import StudyDesign
from cf_ax.scenario.start import rule_points

FOLDER = Path("runs/benchmarks/racing")
NETWORK = {"deployment": "textbook", "aps": 25, "ues": 16, "side_m": 500, "tau_p": 6, "drops": 20}
PROBLEMS = {
    "mr": {},
    "lp-mmse": {"radio": {"processing": "lp-mmse", "realizations": 30}},
}
Point = dict[str, float]


class Task:
    """One problem on the drops of one seed."""

    def __init__(self, problem: str, seed: int) -> None:
        search = {"space": "feedback", "objectives": ["p5_ue_se", "mean_ue_se"], "seed": seed}
        self.seed, self.tables = seed, {"network": NETWORK, "search": search} | PROBLEMS[problem]
        self.tables["network"] = self.tables["network"] | {"seed": seed}
        self.scenario = cf_ax.Scenario(**self.tables, rivals={})
        # Optuna's trials are scored outside a run, so every method is given one typical SE.
        first = self.scenario.replace(network={"drops": 1})
        typical = cf_ax.evaluate(first, policy="textbook").metrics["mean_ue_se"]
        self.scenario = self.scenario.replace(parameters={"typical_se": {"value": typical}})
        design = StudyDesign.of(self.scenario.replace(network={"test_drops": 40}))
        self.problem, self._runner = design.ours, TaskRunner(design, Code(design.scenario), 2**32)

    def ses(self, point: Point, case: Case) -> np.ndarray:
        candidate = Candidate("ours", point | self.problem.space.fixed)
        result = self._runner(task_runner.Task([candidate], case, self.seed))[0].evaluation
        return result.se_ul + result.se_dl

    def values(self, point: Point, test: bool, drops: int | None = None) -> np.ndarray:
        """The percentile and the mean."""
        se = [self.ses(point, case) for case in self.problem.conditions[0].cases(test)[:drops]]
        return np.array([np.percentile(se, 5), np.mean(se)])

    @cached_property
    def starts(self) -> list[Point]:
        """The field's rules and feedback's usual setting, which every method begins with."""
        names = self.problem.space.names
        return [
            {name: point[name] for name in names} for point in rule_points(self.problem).values()
        ]

    def scores(self, front: list[Point]) -> dict[str, float]:
        """The front's first point is the one that the method would suggest."""
        values = np.array([self.values(point, test=True) for point in front])
        reference = 0.9 * self.values(self.starts[1], test=True)
        kept = values[(values > reference).all(axis=1)]
        volume = moocore.hypervolume(kept, ref=reference, maximise=True) if len(kept) else 0.0
        return {"hypervolume": float(volume), "p5": float(values[0, 0])}


def ours(task: Task, **search: object) -> list[Point]:
    with tempfile.TemporaryDirectory() as folder:
        study = cf_ax.launch(
            task.scenario.replace(search=search), folder, workers=1, progress=False
        )
        rows = [study.best().to_dict(), *study.pareto().to_dict("records")]
    points = {row["trial"]: {name: row[name] for name in task.problem.space.names} for row in rows}
    return list(points.values())


def optuna_gp(task: Task, drops: int) -> list[Point]:
    """300 scored drops, the same ones for each trial."""
    import optuna

    def objectives(trial: optuna.Trial) -> tuple[float, ...]:
        point = {
            k.name: (trial.suggest_int if k.integer else trial.suggest_float)(k.name, k.low, k.high)
            for k in task.problem.space.knobs
        }
        return tuple(task.values(point, False, drops))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(seed=task.seed, deterministic_objective=True)
    study = optuna.create_study(directions=["maximize"] * 2, sampler=sampler)
    for point in task.starts:
        study.enqueue_trial(point)
    study.optimize(objectives, 300 // drops)
    return [trial.params for trial in sorted(study.best_trials, key=lambda trial: -trial.values[0])]


METHODS: dict[str, Callable[[Task], list[Point]]] = {
    "whole-800": partial(ours, trials=40),
    "racing-300": partial(ours, budget=300),
    "optuna-4-drops-300": partial(optuna_gp, drops=4),
    "optuna-all-drops-300": partial(optuna_gp, drops=20),
}
TARGETS = {"racing-300": 0.97}


def result(problem: str, method: str, seed: int) -> dict[str, float]:
    path = FOLDER / f"{problem}-{method}-{seed}.json"
    if not path.exists():
        task = Task(problem, seed)
        FOLDER.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(task.scores(METHODS[method](task))))
    return json.loads(path.read_text())


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=["mr"], choices=PROBLEMS)
    parser.add_argument("--methods", nargs="+", default=list(METHODS)[1:], choices=METHODS)
    parser.add_argument("--seeds", nargs=2, type=int, default=(20, 25))
    chosen, met = parser.parse_args(), []
    for problem in chosen.problems:
        for method in chosen.methods:
            pairs = [
                (result(problem, method, seed), result(problem, "whole-800", seed))
                for seed in range(*chosen.seeds)
            ]
            for score in ("hypervolume", "p5"):
                shares = [found[score] / base[score] for found, base in pairs]
                label = f"{problem}, {method}, median {score} over whole-800's"
                label += f" ({min(shares):.2f} to {max(shares):.2f})"
                least = TARGETS.get(method) if score == "hypervolume" else None
                met.append(report(label, np.median(shares), least=least))
            sys.stdout.flush()
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
