"""The runs of a report, with what every part of it needs worked out once."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cf_ax.ax_bridge.mirror import Mirror
from cf_ax.errors import InputError
from cf_ax.goals import Goals, Metrics
from cf_ax.report import wording
from cf_ax.report.replays import replays
from cf_ax.scenario.conditions import Condition
from cf_ax.scenario.identity import differences
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.slots import slots_of
from cf_ax.storage.run import Run
from cf_ax.storage.search import Search
from cf_ax.study import results
from cf_ax.study.comparison import Comparison, SchemeResult, comparison_of
from cf_ax.study.results import TrialEstimate
from cf_ax.study.solver_reference import solver_reference
from cf_ax.study.verdict import Verdict

_OF_THE_SCHEME = {"policy", "[access]", "[radio]", "training", "usual setting"}


@dataclass(frozen=True, eq=False)
class Layer:
    """One run's search in a plot. `alike` says that it shares our network and simulator."""

    run: Run
    search: Search
    label: str
    front: list[TrialEstimate]
    alike: bool

    @property
    def scored(self) -> list[dict[str, float]]:
        """The front's metrics, without any noise that cf-ax added."""
        return [pick.record.noiseless or pick.metrics for pick in self.front]


class SearchReport:
    """One search of ours, with those of other runs laid over it.

    Attributes:
        layers: Ours first.
        replays: The trials that the reader can choose between.
    """

    def __init__(self, run: Run, search: Search, others: Sequence[Run] = ()) -> None:
        """Another run adds its search of the same key, or else its first."""
        self.run, self.search, self.problem = run, search, search.problem
        self.words = wording.Words(self.problem.definitions)
        searches = [search, *(other.searches.get(search.key, other.main) for other in others)]
        for other in searches[1:]:
            _require_same_goals(search, other)
        self.layers = [
            Layer(own, each, name, results.front(each), _alike(self.problem, each.problem))
            for own, each, name in zip([run, *others], searches, _labels(searches), strict=True)
        ]
        self.front, self.suggested = self.layers[0].front, results.suggested(search)
        self.solver_results, self.replays = solver_reference(self.problem), replays(search)

    @cached_property
    def mirror(self) -> Mirror:
        return Mirror(self.run, self.search)

    @cached_property
    def goals(self) -> Goals:
        """The first run's, with every threshold set."""
        seen = [r.scored for layer in self.layers for r in layer.search.ended if r.scored]
        return self.problem.goals.anchored(seen)

    @property
    def lead(self) -> str:
        """The objective that matters most."""
        return self.goals.names[0]

    @property
    def one_network(self) -> bool:
        """Whether a trial is one allocation, which the page can show."""
        return self.problem.cases.only_model is not None

    def on_drops(self, text: str) -> str:
        """Return a remark about the searched drops, or nothing for a single case."""
        return text if self.problem.cases.is_sample else ""

    @cached_property
    def noisy(self) -> bool:
        return results.is_noisy(self.search)

    @cached_property
    def bars(self) -> bool:
        """Whether a trial's standard errors are those of noise alone, and not over drops."""
        over_drops = any(r.evaluation and r.evaluation.drops > 1 for r in self.search.ended)
        return self.noisy and not (over_drops or self.problem.cases.is_sample)

    @property
    def stall(self) -> str | None:
        """Words for it, if the search stopped for want of progress, and not of time."""
        reason = self.run.notes.stopped.get(self.search.name)
        return None if reason is None or "time budget" in reason else reason

    @property
    def no_front(self) -> str:
        """Why no trial is suggested, when none is."""
        if not self.search.completed:
            return "No trial has completed."
        if self.front:
            return "No trial of the front has had every drop yet."
        return f"No trial meets {' and '.join(self.search.scenario.search.constraints)}."

    def comparison(self, pick: TrialEstimate, test: bool = True) -> Comparison:
        return comparison_of(self.run, {self.search: pick}, test)

    @cached_property
    def searched(self) -> Comparison | None:
        """Of its suggested trial, on the searched drops."""
        return self.comparison(self.suggested, test=False) if self.suggested else None

    @property
    def rivals(self) -> list[SchemeResult]:
        """Those with a result on the searched drops."""
        return self.searched.scored if self.searched else []

    @cached_property
    def verdict(self) -> Verdict | None:
        """The verdict on the suggested trials of all our searches, if each has one."""
        return Verdict.of(self.run)

    @property
    def suggestion(self) -> str:
        """What the suggested point is called."""
        return "suggested trial" if len(self.goals.names) > 1 else "best trial"

    def trial_name(self, trial: int) -> str:
        suggested = self.suggested is not None and self.suggested.record.trial == trial
        return f"Trial {trial}{wording.STAR if suggested else ''}"

    @property
    def which_trial(self) -> str:
        """The label of each part of the page that does not follow the reader's choice."""
        if self.run.ours[1:] or self.suggested is None:
            return f"Ours is the {self.suggestion} of each condition, whichever trial you choose."
        trial = self.trial_name(self.suggested.record.trial).lower()
        return f"Ours is {trial} here, whichever trial you choose."

    @property
    def own_condition(self) -> Condition | None:
        """Its condition, where each is tuned apart."""
        return self.problem.conditions[0] if self.run.ours[1:] else None

    @property
    def prefix(self) -> str:
        """What sets its trials' numbers apart from those of our other searches."""
        return f"{self.search.key.condition}:" if self.search.key.condition else ""

    def key(self, name: str, condition: Condition | None = None) -> str:
        """A figure's name. That of a condition after the first ends with it, as in `cdf_ues_40`."""
        if (condition := condition or self.own_condition) is None or not condition.number:
            return name
        slugs = [slug(each.shown) for each in self.run.design.conditions]
        own = slugs[condition.number]
        return f"{name}_{own}_{condition.number}" if slugs.count(own) > 1 else f"{name}_{own}"

    def titled(self, title: str) -> str:
        own = self.own_condition
        return f"{title}, with {wording.condition(own.shown)}" if own else title

    @cached_property
    def best_known(self) -> list[Metrics]:
        """The front of the solver, the rivals and the runs together; empty with no solver."""
        solved = self.solver_results
        if solved.exact is not None or not solved.reference:
            return list(solved.reference)
        pool = [*solved.reference, *(rival.on().metrics for rival in self.rivals)]
        pool += [point for layer in self.layers if layer.alike for point in layer.scored]
        return [pool[position] for position in self.goals.front(pool)]

    @cached_property
    def best_volume(self) -> float:
        """The hypervolume of `best_known`: zero when there is nothing to measure against."""
        exact = self.solver_results.exact
        return exact.hypervolume if exact else self.goals.hypervolume(self.best_known)

    def closeness(self, layer: Layer) -> float:
        """A run's share of the best known hypervolume, or NaN."""
        if not layer.alike or self.best_volume <= 0:
            return np.nan
        return min(1.0, self.goals.hypervolume(layer.scored) / self.best_volume)

    def sign(self, metric: str) -> int:
        """What to multiply a metric by, so that more is better."""
        return -1 if self.problem.minimizes(metric) else 1

    def best_of(self, points: Sequence[Metrics], metric: str) -> float:
        return max((point[metric] for point in points), key=lambda x: self.sign(metric) * x)

    def public(self, text: str) -> str:
        """A user's text without the folders of the machine that it was made on."""
        return wording.without_paths(text, self._folders)

    @cached_property
    def _folders(self) -> list[str]:
        specs = slots_of(self.run.scenario).values()
        return [str(self.search.folder), *(spec.folder for spec in specs if spec.folder)]


def slug(values: Mapping[str, object]) -> str:
    """Swept keys with their values, as part of a file's name."""
    text = "_".join(f"{key.rpartition('.')[2]}_{value}" for key, value in values.items())
    return re.sub(r"[^\w.-]+", "-", wording.without_paths(text))[:100]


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

    def setting(problem: Problem) -> list[object]:
        return [
            (
                m.limits.joint,
                m.limits.split,
                m.limits.p_ul_max_mw,
                m.limits.p_dl_max_mw,
                m.processing,
            )
            for m in problem.cases.models[:1]
        ]

    unlike = set(differences(ours, theirs)) - _OF_THE_SCHEME
    return not unlike and setting(ours) == setting(theirs)


def _labels(runs: Sequence[Search]) -> list[str]:
    """Each run's folder name, numbered where two share one."""
    names = [run.folder.name for run in runs]
    return [n if names.count(n) == 1 else f"{n} ({i + 1})" for i, n in enumerate(names)]
