"""The runs of a report, with what every part of it needs worked out once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cf_ax.errors import InputError
from cf_ax.goals import Goals, Metrics
from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.metrics import METRICS
from cf_ax.report import wording
from cf_ax.report.yardsticks import yardsticks_of
from cf_ax.scenario.problem import Problem
from cf_ax.storage.run import Run
from cf_ax.study import results
from cf_ax.study.results import Pick

if TYPE_CHECKING:
    from cf_ax.study.mirror import Mirror

WEAKEST = "min_ue_se"


@dataclass(frozen=True, eq=False)
class Entry:
    """A run with its front. `alike` says that it shares the first run's network and simulator."""

    run: Run
    label: str
    front: list[Pick]
    alike: bool

    @property
    def scored(self) -> list[dict[str, float]]:
        """The front's metrics, without any noise that cf-ax added."""
        return [pick.record.noiseless or pick.metrics for pick in self.front]


class Digest:
    """The report is about the first run; the others overlay it."""

    def __init__(self, runs: Sequence[Run]) -> None:
        if not runs:
            raise InputError("a report needs at least one run")
        self.run, self.problem = runs[0], runs[0].problem
        for other in runs[1:]:
            _require_same_goals(self.run, other)
        self.entries = [
            Entry(run, name, results.front(run), _alike(self.problem, run.problem))
            for run, name in zip(runs, _labels(runs), strict=True)
        ]
        self.front = self.entries[0].front
        self.yardsticks = yardsticks_of(self.problem)
        self._modelled: dict[int, Evaluation] = {}

    @cached_property
    def mirror(self) -> "Mirror":
        from cf_ax.study.mirror import Mirror

        return Mirror(self.run)

    @cached_property
    def goals(self) -> Goals:
        """The first run's, with every threshold set."""
        seen = [r.scored for entry in self.entries for r in entry.run.ended if r.scored]
        return self.problem.goals.anchored(seen)

    @property
    def lead(self) -> str | None:
        """The first objective that the heuristics have a value for."""
        return next((name for name in self.goals.names if name in METRICS), None)

    @property
    def no_front(self) -> str:
        """Why the front is empty, when it is."""
        if not self.run.completed:
            return "No trial has completed."
        return f"No trial meets {' and '.join(self.run.scenario.search.constraints)}."

    @cached_property
    def suggested(self) -> Pick | None:
        """The point with the most hypervolume on its own, among the safest.

        The safest are no worse than any heuristic on any objective; failing that, than equal power.
        """
        if not self.front:
            return None
        unset = tuple(replace(o, threshold=None) for o in self.goals.objectives)
        loose = Goals(unset).anchored([pick.metrics for pick in self.front])

        def merit(pick: Pick) -> tuple[bool, bool, bool, float, float]:
            volume = self.goals.hypervolume([pick.metrics])
            rules = self.yardsticks.heuristics.values()
            matched = [self.matches(pick.metrics, rule.metrics) for rule in rules]
            return volume > 0, all(matched), matched[0], volume, loose.hypervolume([pick.metrics])

        return max(self.front, key=merit)

    def matches(self, ours: Metrics, theirs: Metrics) -> bool:
        """Whether a point is as good as another on every objective. A twin cannot tell."""
        if self.yardsticks.twin:
            return False
        first, second = self.goals.scores([ours, theirs])
        return bool((first >= second).all())

    @property
    def suggestion(self) -> str:
        """What the suggested point is called."""
        return "suggested compromise" if len(self.goals.names) > 1 else "best trial"

    @cached_property
    def best_known(self) -> list[Metrics]:
        """The front of the solver, the heuristics and the runs together; empty with no solver."""
        sticks = self.yardsticks
        if sticks.exact is not None or not sticks.reference:
            return list(sticks.reference)
        pool = [*sticks.reference, *(rule.metrics for rule in sticks.heuristics.values())]
        pool += [point for entry in self.entries if entry.alike for point in entry.scored]
        return [pool[position] for position in self.goals.front(pool)]

    @cached_property
    def best_volume(self) -> float:
        """The hypervolume of `best_known`: zero when there is nothing to measure against."""
        exact = self.yardsticks.exact
        return exact.hypervolume if exact else self.goals.hypervolume(self.best_known)

    def closeness(self, entry: Entry) -> float:
        """A run's share of the best known hypervolume, or NaN."""
        if not entry.alike or self.best_volume <= 0:
            return np.nan
        return min(1.0, self.goals.hypervolume(entry.scored) / self.best_volume)

    def sign(self, metric: str) -> int:
        """What to multiply a metric by, so that more is better."""
        return -1 if self.problem.minimizes(metric) else 1

    def best_of(self, points: Sequence[Metrics], metric: str) -> float:
        return max((point[metric] for point in points), key=lambda x: self.sign(metric) * x)

    def best_heuristic(self, metric: str) -> tuple[str, Evaluation]:
        """The best rule but equal power by a metric, among those within the constraints if any."""
        sign, rules = self.sign(metric), list(self.yardsticks.heuristics.items())[1:]
        return max(rules, key=lambda r: (self.allowed(r[1].metrics), sign * r[1].metrics[metric]))

    def allowed(self, metrics: Metrics) -> bool:
        """Whether a heuristic keeps the constraints that the built-in model can judge."""
        known = tuple(c for c in self.goals.constraints if c.metric in metrics)
        return Goals((), known).feasible(metrics)

    def modelled(self, pick: Pick) -> Evaluation:
        """A point as the yardsticks' model scores it."""
        trial = pick.record.trial
        if trial not in self._modelled:
            self._modelled[trial] = self.yardsticks.model.evaluate(self.run.allocation(trial))
        return self._modelled[trial]

    def comparable(self, pick: Pick) -> Mapping[str, float]:
        """A point's metrics on the same footing as the heuristics'."""
        if self.yardsticks.twin:
            return self.modelled(pick).metrics
        if pick.metrics.keys() >= METRICS.keys():
            return pick.metrics
        return self.modelled(pick).metrics | pick.metrics

    def public(self, text: str) -> str:
        """A user's text without the folders of the machine that it was made on."""
        simulator = self.run.scenario.simulator
        folders = [str(self.run.folder), (simulator and simulator.folder) or ""]
        return wording.without_paths(text, folders)


def _require_same_goals(first: Run, other: Run) -> None:
    ours, theirs = (
        {(o.metric, o.minimize) for o in run.problem.goals.objectives} for run in (first, other)
    )
    if ours != theirs:
        names = [" and ".join(run.problem.goals.names) for run in (first, other)]
        raise InputError(
            f"the runs cannot share a report: {first.folder.name} optimises {names[0]}, "
            f"but {other.folder.name} optimises {names[1]}"
        )
    needed = set(first.problem.goals.metrics)
    for record in other.completed:
        if missing := needed - record.metrics.keys():
            raise InputError(
                f"the runs cannot share a report: {other.folder.name} did not record "
                f"{', '.join(sorted(missing))}, which {first.folder.name} constrains"
            )


def _alike(ours: Problem, theirs: Problem) -> bool:
    def setting(problem: Problem) -> tuple[object, ...]:
        limits, model, simulator = problem.limits, problem.model, problem.scenario.simulator
        source = simulator and (simulator.python, simulator.command)
        powers = limits.p_ul_max_mw, limits.p_dl_max_mw
        return limits.joint, limits.split, powers, model.processing, model.energy, source

    return setting(ours) == setting(theirs) and ours.network.same_as(theirs.network)


def _labels(runs: Sequence[Run]) -> list[str]:
    """Each run's folder name, numbered where two share one."""
    names = [run.folder.name for run in runs]
    return [n if names.count(n) == 1 else f"{n} ({i + 1})" for i, n in enumerate(names)]
