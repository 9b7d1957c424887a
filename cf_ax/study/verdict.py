"""What a study concludes. The terminal, the notebook and the report only put it into words."""

import math
from collections.abc import Mapping
from typing import Literal

from cf_ax.goals import Constraint, Goals
from cf_ax.schemes.base import knows_more
from cf_ax.scoring.intervals import SAME, Z_95
from cf_ax.storage.run import Run
from cf_ax.storage.search import Search
from cf_ax.study import results
from cf_ax.study.comparison import SchemeResult, comparison_of
from cf_ax.study.constraints import Violation
from cf_ax.study.results import TrialEstimate

Outcome = Literal["gain", "loss", "unsure", "level"]


class Verdict:
    """Our suggested trials against the rivals.

    Attributes:
        lead: The first objective.
        strongest: The strongest rival. It is None if there is none, or while a result is missing.
        rival: The strongest rival that knows no more than ours, or failing that the strongest.
    """

    def __init__(self, run: Run, picks: Mapping[Search, TrialEstimate]) -> None:
        self._run, self.picks, self.comparison = run, picks, comparison_of(run, picks)
        self.lead = self.comparison.problem.goals.names[0]
        self.strongest = self.comparison.strongest()
        self.rival = self.comparison.main_rival()

    @classmethod
    def of(cls, run: Run, searches: list[Search] | None = None) -> "Verdict | None":
        """Return the verdict on these searches of ours, or None if one has no trial to suggest."""
        searches = searches or run.ours
        picks = {search: pick for search in searches if (pick := results.suggested(search))}
        return cls(run, picks) if len(picks) == len(searches) else None

    def knows_more(self, rival: SchemeResult) -> bool:
        return knows_more(rival.knows, self.comparison.ours.knows)

    def is_ahead(self, other: SchemeResult, position: int | None = None) -> bool:
        """Return whether ours has the better value of the first objective, be it by luck."""
        sign = self.comparison.problem.goals.objectives[0].sign
        return sign * self.comparison.gain(other, self.lead, position).difference > 0

    def outcome(self, other: SchemeResult, position: int | None = None) -> Outcome:
        """Judge ours against another scheme, by the first objective.

        A gain on drops that the search has seen is never sure.
        """
        comparison = self.comparison
        gain = comparison.gain(other, self.lead, position)
        if math.isclose(gain.ours, gain.theirs, rel_tol=SAME):
            return "level"
        ahead = self.is_ahead(other, position)
        if comparison.is_over_drops:
            unseen = comparison.test and not self._run.repeated_test_drops
            sure = gain.is_sure and (unseen or not ahead)
        else:
            errors = (e.on(position).stderr.get(self.lead, 0) for e in (comparison.ours, other))
            margin = Z_95 * math.hypot(*errors)
            exact = not any(map(results.is_noisy, self.picks))
            sure = abs(gain.difference) > margin if margin else exact
        return "unsure" if not sure else "gain" if ahead else "loss"

    @property
    def lost_conditions(self) -> list[tuple[int, SchemeResult]]:
        """Where ours is not behind overall, each condition in which a like rival surely wins."""
        comparison = self.comparison
        if self.rival is None or not comparison.conditions[1:] or not self.is_ahead(self.rival):
            return []
        best = (
            (at, comparison.strongest(at, alike=True)) for at in range(len(comparison.conditions))
        )
        return [(at, rival) for at, rival in best if rival and self.outcome(rival, at) == "loss"]

    @property
    def dominating_rival(self) -> SchemeResult | None:
        """A rival within the constraints that beats ours on every objective, if there is one."""
        comparison, goals = self.comparison, self.comparison.problem.goals
        for rival in filter(comparison.feasible, comparison.ranked()):
            lead = goals.scores([rival.on().metrics]) - goals.scores([comparison.ours.on().metrics])
            if (lead >= 0).all() and lead.any():
                return rival
        return None

    @property
    def left_out(self) -> list[SchemeResult]:
        """The rivals that would be the strongest but for a constraint, the best first."""
        comparison, sign = self.comparison, self.comparison.problem.goals.objectives[0].sign
        if self.strongest is None:
            return []
        bar = sign * self.strongest.on().metrics[self.lead]
        return [e for e in comparison.ranked() if sign * e.on().metrics[self.lead] > bar]

    @property
    def missed_thresholds(self) -> list[Violation]:
        """The scenario's thresholds that ours misses. Each search is judged over its conditions."""
        comparison, found = self.comparison, []
        apart = [(c.label, comparison.ours.on(at)) for at, c in enumerate(comparison.conditions)]
        together = "the conditions together" if comparison.conditions[1:] else apart[0][0]
        for label, result in apart if len(self.picks) > 1 else [(together, comparison.ours.on())]:
            found += [Violation(bar, result.metrics[bar.metric], label) for bar in self._thresholds]
        return [violation for violation in found if violation.excess > 0]

    @property
    def some_trial_meets_thresholds(self) -> bool:
        """Whether each search has one. If it has, its suggested trial is one of them."""
        return all(Goals((), self._thresholds).feasible(p.metrics) for p in self.picks.values())

    @property
    def _thresholds(self) -> tuple[Constraint, ...]:
        problem = self.comparison.problem
        stated = problem.scenario.search.thresholds.items()
        return tuple(Constraint(name, problem.minimizes(name), bound) for name, bound in stated)
