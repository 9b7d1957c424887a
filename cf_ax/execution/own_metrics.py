"""Adding the metrics of `[metrics]` to what any simulator has answered."""

from dataclasses import replace

import numpy as np

from cf_ax.errors import InputError
from cf_ax.execution.answers import number
from cf_ax.execution.code import Code
from cf_ax.radio.allocation import Allocation
from cf_ax.radio.evaluation import Evaluation, bootstrap
from cf_ax.radio.model import RadioModel
from cf_ax.scenario.objectives import needed_metrics
from cf_ax.scenario.problem import Problem


def with_own_metrics(
    problem: Problem,
    code: Code,
    result: Evaluation,
    model: RadioModel | None,
    allocation: Allocation | None,
) -> Evaluation:
    """A function gets the SEs (K,) of one drop at a time, and its values are averaged."""
    metrics, stderr, by_drop = dict(result.metrics), dict(result.stderr), dict(result.by_drop)
    exact, drops = result.stderr.get("total_se") == 0, result.drops
    for name, spec in problem.scenario.metrics.items():
        if result.se_ul is None or result.se_dl is None:
            if name in needed_metrics(problem.scenario) and name not in metrics:
                raise InputError(f"the metric {name} needs se_ul and se_dl, for each UE")
        elif spec.python is None:
            picks = np.vstack([np.arange(drops), bootstrap(drops)[: 200 * (drops > 1)]])
            whole, *samples = result.resampled(name, picks, problem.definitions)
            metrics[name] = float(whole)
            stderr |= (
                {name: float(np.std(samples, ddof=1))} if samples else {name: 0.0} if exact else {}
            )
        else:
            given = {"allocation": allocation, "network": model and model.network}
            rows = zip(np.atleast_2d(result.se_ul), np.atleast_2d(result.se_dl), strict=True)
            function = code[f"metrics.{name}"]
            answers = [function(given | {"se_ul": u.copy(), "se_dl": d.copy()}) for u, d in rows]
            values = np.array([number(name, answer) for answer in answers])
            metrics[name] = float(values.mean())
            if drops > 1:
                by_drop[name], stderr[name] = values, float(values.std(ddof=1) / drops**0.5)
            elif exact:
                stderr[name] = 0.0
    return replace(result, metrics=metrics, stderr=stderr, by_drop=by_drop)
