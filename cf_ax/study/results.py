"""What a run found: its best trials and its front, free of the winner's curse.

The largest of many noisy values is partly luck. So a noisy run's trials are ranked by posterior
mean, and those picked are reported with a second evaluation that had no part in picking them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch

from cf_ax.errors import InputError, unknown
from cf_ax.goals import Goals, Objective
from cf_ax.scenario.start import SMALL
from cf_ax.search.history import history_of
from cf_ax.storage.records import Record
from cf_ax.storage.run import Run
from cf_ax.threads import one_thread

if TYPE_CHECKING:
    from cf_ax.emulator.emulation import Emulator


@dataclass(frozen=True, eq=False)
class Pick:
    """A trial with the values to report for it.

    Attributes:
        basis: Where the objectives' values come from: "observed" (no noise), "confirmed" (a fresh
            evaluation) or "posterior mean".
    """

    record: Record
    metrics: dict[str, float]
    stderr: dict[str, float]
    basis: str


def is_noisy(run: Run) -> bool:
    """Whether trials differ by luck."""
    searched = (run.problem.as_searched(r.evaluation) for r in run.ended if r.evaluation)
    return run.problem.noisy or any(any(result.stderr.values()) for result in searched)


def emulator_of(run: Run) -> "Emulator":
    """Our simulator corrected by the run's results, whichever strategy chose the trials."""
    from cf_ax.emulator.emulation import Emulator, Observation

    if not run.problem.fixed_model:
        raise InputError("the emulator needs one network, with the same keys in every trial")
    observations = [
        Observation(run.allocation(r.trial), r.evaluation) for r in run.ended if r.evaluation
    ]
    with one_thread():
        return Emulator.fit(run.problem, observations)


def front(run: Run) -> list[Pick]:
    """The feasible, undominated trials, best first by the first objective."""
    return _front(run, run.problem.goals)


def best(run: Run, metric: str) -> Pick:
    """The feasible trial that is best by any recorded metric."""
    recorded = dict.fromkeys(name for record in run.completed for name in record.metrics)
    if not recorded:
        raise InputError(f"the run {run.folder} has no completed trial")
    if metric not in recorded:
        raise InputError(unknown("metric", metric, recorded))
    objective = Objective(metric, run.problem.minimizes(metric))
    picks = _front(run, replace(run.problem.goals, objectives=(objective,)))
    if not picks:
        raise InputError(f"no trial meets {' and '.join(run.scenario.search.constraints)}")
    return picks[0]


def to_confirm(run: Run) -> list[Record]:
    """The unconfirmed among `search.confirm` trials of a noisy front."""
    most = run.scenario.search.confirm
    records = spread(run, most) if most and is_noisy(run) else []
    return [record for record in records if record.trial not in run.confirmations]


def spread(run: Run, most: int) -> list[Record]:
    """Up to `most` trials of the front: its ends, then an even spread."""
    picks = front(run)
    if not picks:
        return []
    ends = [best(run, name) for name in run.problem.goals.names]
    chosen = {pick.record.trial: pick.record for pick in ends}
    rest = [pick.record for pick in picks if pick.record.trial not in chosen]
    room = min(max(most - len(chosen), 0), len(rest))
    between = [rest[int((step + 0.5) * len(rest) / room)] for step in range(room)]
    return [*chosen.values(), *between][:most]


def _front(run: Run, goals: Goals) -> list[Pick]:
    picks = [
        Pick(r, r.metrics, r.evaluation.stderr, "observed")
        for r in run.ended
        if r.evaluation is not None and set(goals.metrics) <= r.metrics.keys()
    ]
    if len(picks) > 1 and is_noisy(run):
        picks = _smoothed(run, goals, picks)
    chosen = [picks[position] for position in goals.front([pick.metrics for pick in picks])]
    return [_confirmed(run, pick) for pick in chosen]


def _confirmed(run: Run, pick: Pick) -> Pick:
    again = run.confirmations.get(pick.record.trial)
    if again is None or again.evaluation is None:
        return pick
    return Pick(pick.record, pick.metrics | again.metrics, again.evaluation.stderr, "confirmed")


def _smoothed(run: Run, goals: Goals, picks: Sequence[Pick]) -> list[Pick]:
    """The picks with posterior means and deviations in place of the goals' noisy metrics."""
    means, deviations = _posterior(run, goals, [pick.record for pick in picks])
    smoothed = []
    for pick, mean, deviation in zip(picks, means.tolist(), deviations.tolist(), strict=True):
        noisy = [(i, name) for i, name in enumerate(goals.metrics) if pick.stderr.get(name) != 0]
        metrics = pick.metrics | {name: mean[i] for i, name in noisy}
        stderr = pick.stderr | {name: deviation[i] for i, name in noisy}
        smoothed.append(Pick(pick.record, metrics, stderr, "posterior mean"))
    return smoothed


def _posterior(run: Run, goals: Goals, records: Sequence[Record]) -> tuple[np.ndarray, np.ndarray]:
    """Means and deviations (n, goals.metrics), from the kind of model that the search used."""
    from cf_ax.search.outcomes import OutcomeModel

    with one_thread():
        if run.scenario.search.strategy == "emulator":
            emulator = emulator_of(run)
            predictions = [emulator.predict(run.allocation(r.trial)) for r in records]
            if set(goals.metrics) <= predictions[0].mean.keys():
                rows = np.array(
                    [[(p.mean[m], p.sd[m]) for m in goals.metrics] for p in predictions]
                )
                return rows[..., 0], rows[..., 1]
        seen = [
            (r.parameters, run.problem.as_searched(r.evaluation)) for r in records if r.evaluation
        ]
        history = history_of(goals, run.space, seen)
        groups = run.space.groups if len(run.space) <= SMALL else None
        model = OutcomeModel(
            history.x, history.y, history.stderr, groups, history.parts, history.categories
        )
        posterior = model.posterior(torch.tensor(history.x)[:, None])
        return posterior.mean[:, 0].numpy(), posterior.variance[:, 0].sqrt().numpy()


def trials_table(run: Run) -> pd.DataFrame:
    """A row for each ended trial: trial, status, generator, the metrics, the parameters."""
    records, noisy = run.ended, is_noisy(run) or run.problem.many_drops
    labels = pd.DataFrame(
        [(r.trial, r.status, r.generator) for r in records],
        columns=["trial", "status", "generator"],
    )
    extras = [
        _suffixed(run, r.evaluation.stderr if r.evaluation and noisy else {}, "stderr")
        | _suffixed(run, r.noiseless, "noiseless")
        | ({"field_rule": r.field_rule} if r.field_rule else {})
        | ({"reason": r.reason} if r.reason else {})
        for r in records
    ]
    return _table(run, labels, records, [r.metrics for r in records], extras)


def picks_table(run: Run, picks: Sequence[Pick]) -> pd.DataFrame:
    """The same for picks. Noise, or many drops, add `basis` and standard errors."""
    labels = pd.DataFrame(
        [(p.record.trial, p.record.generator) for p in picks], columns=["trial", "generator"]
    )
    noisy = is_noisy(run) or run.problem.many_drops
    extras = [
        _suffixed(run, p.stderr, "stderr") | {"basis": p.basis} if noisy else {} for p in picks
    ]
    return _table(run, labels, [p.record for p in picks], [p.metrics for p in picks], extras)


def _suffixed(run: Run, values: dict[str, float], suffix: str) -> dict[str, float | str]:
    return {
        f"{name}_{suffix}": values[name] for name in run.problem.goals.metrics if name in values
    }


def _table(
    run: Run,
    labels: pd.DataFrame,
    records: Sequence[Record],
    metrics: Sequence[dict[str, float]],
    extras: Sequence[dict[str, float | str]],
) -> pd.DataFrame:
    names = dict.fromkeys([*run.problem.goals.metrics, *(name for row in metrics for name in row)])
    points = [[record.parameters[name] for name in run.space.all_names] for record in records]
    parts = [
        labels,
        pd.DataFrame(metrics, columns=list(names), dtype=float),
        pd.DataFrame(points, columns=run.space.all_names),
        pd.DataFrame(extras),
    ]
    return pd.concat(parts, axis=1)
