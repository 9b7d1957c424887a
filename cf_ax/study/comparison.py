"""How strategies converge over seeds, measured against the best that is known."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from cf_ax.files.formats.atomic import write_atomically
from cf_ax.radio.metrics import METRICS
from cf_ax.scenario.problem import Problem
from cf_ax.solvers.front import reference_front
from cf_ax.solvers.solutions import solve
from cf_ax.storage.run import Run
from cf_ax.study.single_link import true_front

_FLOOR = 1e-6  # of the reference hypervolume: below this, a difference is rounding


def best_known(problem: Problem, cache: Path) -> list[dict[str, float]]:
    """Metrics of the solver's front and of its best total SE; empty if it does not apply."""
    if not cache.exists():
        results = []
        if (
            problem.scenario.simulator is None
            and problem.fixed_model
            and set(problem.goals.metrics) <= METRICS.keys()
        ):
            solutions = [solve(problem.model, "total_se", constraints=problem.goals.constraints)]
            if true_front(problem) is None:
                solutions += reference_front(problem.model, problem.goals)
            results = [solution.evaluation.metrics for solution in solutions]
        with write_atomically(cache) as file:
            file.write(json.dumps(results).encode())
    return list(json.loads(cache.read_text()))


def curves(runs: Sequence[Run], known: Sequence[Mapping[str, float]], trials: int) -> pd.DataFrame:
    """A row for each of the first `trials` trials of each run of one problem.

    The reference hypervolume is exact on one link. Elsewhere it is that of `known` and all the
    runs' trials together, so no run exceeds it. Noise that cf-ax added is left out.
    """
    problem = runs[0].problem
    scored = [[record.scored for record in run.ended[:trials]] for run in runs]
    pooled = [*known, *(result for results in scored for result in results if result)]
    goals, exact = problem.goals.anchored(pooled), true_front(problem)
    reference = exact.hypervolume if exact else goals.hypervolume(pooled)

    def total_se(result: Mapping[str, float] | None) -> float:
        return result.get("total_se", np.nan) if result and goals.feasible(result) else np.nan

    most_se = np.fmax.reduce([np.nan, *map(total_se, pooled)])
    frames = []
    for run, results in zip(runs, scored, strict=True):
        hypervolume = goals.hypervolume_trace(results)
        difference = (reference - hypervolume).clip(_FLOOR * (reference or 1))
        best_se = np.fmax.accumulate([total_se(result) for result in results])
        columns = {
            "scenario": run.scenario.name,
            "space": run.scenario.search.policy,
            "strategy": run.scenario.search.strategy,
            "seed": run.scenario.search.seed,
            "trials": np.arange(1, len(results) + 1),
            "hypervolume": hypervolume,
            "hypervolume_share": hypervolume / (reference or np.nan),
            "log_hv_difference": np.log10(difference),
            "total_se": best_se,
            "total_se_share": best_se / (most_se or np.nan),
            "reference": "exact" if exact else "best known",
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Medians over the seeds at the last trial of `curves`, with the quartiles of the share."""
    keys = ["scenario", "space", "strategy"]
    last = table.groupby([*keys, "seed"], sort=False).tail(1)
    medians = [
        "hypervolume",
        "hypervolume_share",
        "log_hv_difference",
        "total_se",
        "total_se_share",
    ]
    return last.groupby(keys, sort=False, as_index=False).agg(
        seeds=("seed", "size"),
        trials=("trials", "max"),
        **{name: (name, "median") for name in medians},
        share_q25=("hypervolume_share", lambda shares: shares.quantile(0.25)),
        share_q75=("hypervolume_share", lambda shares: shares.quantile(0.75)),
        reference=("reference", "first"),
    )
