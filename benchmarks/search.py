"""The search on its own: local optima, many objectives or trials, many drops, and stock Ax.

python -m benchmarks.search [local_optima] [objectives] [long_run] [boxes] [many_drops] [stock]
"""

import sys
import tempfile
import time
from functools import partial
from typing import Any

import numpy as np
import torch
from botorch.test_functions.multi_objective import DTLZ2
from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning

import cf_ax
from benchmarks.black_boxes import from_botorch
from benchmarks.peers import STARTS, Task, ours, sobol
from benchmarks.support import chosen, least_cpu_s, report
from cf_ax.goals import Goals, Objective
from cf_ax.search.boxes import Boxes
from cf_ax.torch_state import one_thread

ALONE: dict[str, Any] = {"rivals": {}, "workers": 1, "progress": False}


def results(scenario: Any, trials: int, seed: int, strategy: str = "nehvi") -> list[dict]:
    """The table of trials of one run, by rows."""
    with tempfile.TemporaryDirectory() as folder:
        study = cf_ax.launch(scenario, folder, trials, seed=seed, strategy=strategy, **ALONE)
        return study.trials().to_dict("records")


def hypervolume(rows: list[dict], *names: str) -> float:
    return Goals(tuple(Objective(name, threshold=0.0) for name in names)).hypervolume(rows)


def local_optima() -> list[bool]:
    """The paper's largest network has optima below 850, in which a search can stay."""
    volumes = [
        hypervolume(results("paper-40x60", 60, seed), "total_se", "min_ue_se") for seed in range(20)
    ]
    print("hypervolumes by seed:", *np.round(volumes), f"\nmedian: {np.median(volumes):.0f}")
    return [report("runs of 20 below 850", sum(volume < 850 for volume in volumes), most=1)]


def objectives() -> list[bool]:
    """The reference point is far, so that every trial counts and the front is at its largest."""
    steps_s, trials = {}, 60
    for count in (2, 3, 4, 6, 8):
        problem = DTLZ2(dim=10, num_objectives=count, negate=True)
        problem.ref_point.fill_(-3.5)
        box = from_botorch(problem)
        guided, blind = Task(box, 0, trials), Task(box, 0, trials)
        ours(guided)
        sobol(blind)
        steps_s[count] = guided.guided_s / (trials - STARTS)
        # The best front is a part of the unit sphere, and leaves its inside undominated.
        whole = problem._ref_val**count - problem.max_hv
        missing = [3.5**count - whole - box.hypervolume(task.values) for task in (guided, blind)]
        print(
            f"{count} objectives: {steps_s[count]:.3f} s a step,",
            f"and {missing[0] / missing[1]:.0%} of the hypervolume that Sobol misses is missing",
        )
    return [report("a step with 8 objectives over one with 2", steps_s[8] / steps_s[2], most=10)]


def long_run() -> list[bool]:
    """The whole product's step, with Ax and the run's folder, after so many Sobol trials."""
    box, steps_s = from_botorch(DTLZ2(dim=10, num_objectives=2, negate=True)), {}
    names, calls_s = box.goals.names, []

    def simulator(parameters: dict[str, float]) -> dict[str, float]:
        calls_s.append(time.process_time())
        return dict(zip(names, box.function(parameters), strict=True))

    for trials in (100, 1000):
        scenario = cf_ax.Scenario(
            parameters=box.parameters,
            simulator={"metrics": dict.fromkeys(names, "max")},
            search={"objectives": names, "initial_trials": trials},
        )
        with tempfile.TemporaryDirectory() as folder:
            cf_ax.launch(scenario, folder, trials + 6, simulator=simulator, **ALONE)
        steps_s[trials] = np.diff(calls_s[-7:]).mean()
    report("s a step at 100 trials", steps_s[100])
    return [report("s a step at 1,000 trials", steps_s[1000], most=1)]


def boxes() -> list[bool]:
    """Cutting what 16 draws of a front of 24 leave undominated, as each step does."""

    def botorchs(fronts: torch.Tensor) -> list[torch.Tensor]:
        zero = fronts.new_zeros(fronts.shape[-1])
        groups = [fronts] if len(zero) == 2 else fronts  # it takes a batch only with two
        return [FastNondominatedPartitioning(zero, y).get_hypercell_bounds() for y in groups]

    rng, met = np.random.default_rng(0), []
    for count in (2, 3):
        fronts = np.abs(rng.normal(size=(16, 24, count)))
        fronts /= np.linalg.norm(fronts, axis=-1, keepdims=True)
        ours_s = least_cpu_s(partial(Boxes, fronts, np.zeros(count), rng), 10)
        theirs_s = least_cpu_s(partial(botorchs, torch.tensor(fronts)), 10)
        label = f"{count} objectives: BoTorch's {1e3 * theirs_s:.1f} ms over our {1e3 * ours_s:.1f}"
        met.append(report(label, theirs_s / ours_s, least=1 if count > 2 else None))
    return met


def many_drops() -> list[bool]:
    """A whole study of ten small drops, with 25 trials and with 250."""
    network = {"deployment": "textbook", "aps": 16, "ues": 8, "side_m": 400, "drops": 10}
    search = {"space": "open-loop", "objectives": ["p5_ue_se", "mean_ue_se"]}
    scenario = cf_ax.Scenario(network=network, search=search)
    results(scenario, 12, 0)  # pays for the imports
    few_s, many_s = (least_cpu_s(partial(results, scenario, n, 0), 1) for n in (25, 250))
    return [report(f"250 trials over 25, {many_s:.1f} s over {few_s:.1f}", many_s / few_s)]


def stock() -> list[bool]:
    """What `strategy = "ax"` costs in time, and in how closely a run resumes."""
    scenario, steps_s, shifts = cf_ax.load_scenario("paper-5x5"), {}, {}
    for way in ("nehvi", "ax"):
        whole = results(scenario, 12, 0, way)
        for stop in (4, 9):  # among the Sobol trials, and after them
            with tempfile.TemporaryDirectory() as folder:
                cf_ax.launch(scenario, folder, stop, seed=0, strategy=way, **ALONE)
                study, start_s = cf_ax.load(folder), time.process_time()
                resumed = study.run(12, workers=1, progress=False).trials()
                steps_s[way] = (time.process_time() - start_s) / (12 - stop)
            shifts[way, stop] = np.abs(resumed.total_se - [row["total_se"] for row in whole]).max()
            print(f"{way}, resumed at {stop}: total SEs differ by up to {shifts[way, stop]:.3g}")
        print(f"{way}: {steps_s[way]:.3f} s a step")
    report("a step of ax over one of nehvi", steps_s["ax"] / steps_s["nehvi"])
    return [report("change in nehvi by resuming", shifts["nehvi", 4] + shifts["nehvi", 9], most=0)]


if __name__ == "__main__":
    every = local_optima, objectives, long_run, boxes, many_drops, stock
    parts = {part.__name__: part for part in every}
    with one_thread():
        met = [each for name in chosen(parts, __doc__) for each in parts[name]()]
    sys.exit(not all(met))
