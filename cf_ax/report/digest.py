"""The runs of a report, with what every part of it needs worked out once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cf_ax.errors import InputError
from cf_ax.goals import Goals, Metrics
from cf_ax.radio.evaluation import Evaluation
from cf_ax.report import wording
from cf_ax.report.yardsticks import yardsticks_of
from cf_ax.scenario.problem import Problem
from cf_ax.scoring import intervals
from cf_ax.storage.search import Search
from cf_ax.study import results, standings
from cf_ax.study.results import Pick

if TYPE_CHECKING:
    from cf_ax.ax_bridge.mirror import Mirror

WEAKEST = "min_ue_se"


class Beside(NamedTuple):
    """A trial's result, the rivals' by label on the same drops, and whether they are test drops."""

    ours: Evaluation
    rules: dict[str, Evaluation]
    test: bool


def beside(search: Search, pick: Pick, test: bool = True) -> Beside:
    found = standings.standing({search: pick}, test)
    rivals = [] if found.missing else found.scored
    return Beside(found.ours.on(), {entry.label: entry.on() for entry in rivals}, found.test)


@dataclass(frozen=True, eq=False)
class Entry:
    """A run with its front. `alike` says that it shares the first run's network and simulator."""

    run: Search
    label: str
    front: list[Pick]
    alike: bool

    @property
    def scored(self) -> list[dict[str, float]]:
        """The front's metrics, without any noise that cf-ax added."""
        return [pick.record.noiseless or pick.metrics for pick in self.front]


class Digest:
    """The report is about the first run; the others overlay it.

    Attributes:
        rules: By label, the field's rules on the searched drops, where the run has scored them.
    """

    def __init__(self, runs: Sequence[Search]) -> None:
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
        pick = results.suggested(self.run)
        self.suggested = next((p for p in self.front if pick and p.record is pick.record), pick)
        self.rules = beside(self.run, pick, test=False).rules if pick else {}
        self._gains: dict[tuple[str, str], intervals.Gain] = {}

    @cached_property
    def mirror(self) -> "Mirror":
        from cf_ax.ax_bridge.mirror import Mirror

        return Mirror(self.run)

    @cached_property
    def goals(self) -> Goals:
        """The first run's, with every threshold set."""
        seen = [r.scored for entry in self.entries for r in entry.run.ended if r.scored]
        return self.problem.goals.anchored(seen)

    @property
    def lead(self) -> str:
        """The objective that matters most."""
        return self.goals.names[0]

    @property
    def one_network(self) -> bool:
        """Whether a trial is one allocation, which the page can show."""
        return self.problem.first is not None and not self.problem.many_drops

    @cached_property
    def noisy(self) -> bool:
        return results.is_noisy(self.run)

    @cached_property
    def stall(self) -> str | None:
        """Words for it, if the search stopped early."""
        return self.run.run.notes.stopped.get(self.run.name)

    @property
    def no_front(self) -> str:
        """Why the front is empty, when it is."""
        if not self.run.completed:
            return "No trial has completed."
        return f"No trial meets {' and '.join(self.run.scenario.search.constraints)}."

    @cached_property
    def standing(self) -> Beside:
        """The suggested trial beside the rules. There must be such a trial."""
        assert self.suggested is not None
        return beside(self.run, self.suggested)

    def gain(self, rule: str, metric: str) -> intervals.Gain:
        """The suggested trial's gain over one of the rules of `standing`."""
        if (rule, metric) not in self._gains:
            ours, rules, _ = self.standing
            self._gains[rule, metric] = intervals.gain(
                ours, rules[rule], metric, self.problem.definitions
            )
        return self._gains[rule, metric]

    @cached_property
    def retested(self) -> dict[int | str, tuple[Metrics, Metrics]]:
        """By trial of the front or rule's label, the searched and the test metrics."""
        found: dict[int | str, tuple[Metrics, Metrics]] = {}
        for pick in dict.fromkeys(filter(None, [*self.front, self.suggested])):
            if (tested := beside(self.run, pick)).test:
                found[pick.record.trial] = pick.metrics, tested.ours.metrics
        for label, rule in self.standing.rules.items() if found else ():
            if label in self.rules:
                found[label] = self.rules[label].metrics, rule.metrics
        return found

    @property
    def suggestion(self) -> str:
        """What the suggested point is called."""
        return "suggested trial" if len(self.goals.names) > 1 else "best trial"

    @cached_property
    def best_known(self) -> list[Metrics]:
        """The front of the solver, the rules and the runs together; empty with no solver."""
        sticks = self.yardsticks
        if sticks.exact is not None or not sticks.reference:
            return list(sticks.reference)
        pool = [*sticks.reference, *(rule.metrics for rule in self.rules.values())]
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

    def best_rule(self, rules: dict[str, Evaluation], metric: str) -> str | None:
        """The label of the best of these rules by a metric, if any has a value for it."""
        known = {label: rule for label, rule in rules.items() if metric in rule.metrics}
        merit = {
            k: (self.goals.feasible(r.metrics), self.sign(metric) * r.metrics[metric])
            for k, r in known.items()
        }
        return max(known, key=merit.__getitem__, default=None)

    def public(self, text: str) -> str:
        """A user's text without the folders of the machine that it was made on."""
        specs = self.run.scenario.simulator, self.run.scenario.policy
        folders = [str(self.run.folder), *(spec.folder for spec in specs if spec and spec.folder)]
        return wording.without_paths(text, folders)


def _require_same_goals(first: Search, other: Search) -> None:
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
    """Whether both score an allocation the same, whichever policy made it."""

    def setting(problem: Problem) -> tuple[object, ...]:
        if (model := problem.first) is None:
            return ()
        limits = model.limits
        return limits.joint, limits.split, limits.p_ul_max_mw, limits.p_dl_max_mw, model.processing

    unlike = set(ours.differences(theirs)) - {"policy", "[radio]"}
    return not unlike and setting(ours) == setting(theirs)


def _labels(runs: Sequence[Search]) -> list[str]:
    """Each run's folder name, numbered where two share one."""
    names = [run.folder.name for run in runs]
    return [n if names.count(n) == 1 else f"{n} ({i + 1})" for i, n in enumerate(names)]
