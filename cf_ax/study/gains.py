"""A trial against the field's rules, on the same drops and fading, and the trial to suggest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from cf_ax.errors import InputError
from cf_ax.goals import Goals, Objective
from cf_ax.radio.evaluation import Evaluation, bootstrap
from cf_ax.radio.power_rules import heuristics
from cf_ax.scenario.problem import Problem
from cf_ax.schemes.field import TUNED_RULE
from cf_ax.storage.run import Run
from cf_ax.study import results
from cf_ax.study.results import Pick
from cf_ax.threads import one_thread

_RESAMPLES = 1000
_SCREENING_RESAMPLES = 200

_modelled: WeakKeyDictionary[Problem, dict[str, Evaluation]] = WeakKeyDictionary()
_samples: WeakKeyDictionary[Evaluation, dict[tuple[str, int], np.ndarray]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Gain:
    """One metric of ours and of a rule.

    Attributes:
        ratio: NaN unless the rule's value is positive.
        low, high: The 95% interval of `ratio`, from resampling the drops of both together. NaN
            on one drop.
    """

    ours: float
    theirs: float
    ratio: float
    low: float
    high: float


class Standing(NamedTuple):
    """A trial's result, the rules' by label on the same drops, and whether those are test drops."""

    ours: Evaluation
    rules: dict[str, Evaluation]
    test: bool


def gain(ours: Evaluation, theirs: Evaluation, metric: str) -> Gain:
    point = [[ours.metrics[metric]], [theirs.metrics[metric]]]
    values = np.c_[point, _paired(ours, theirs, metric, _RESAMPLES)]
    ratio, *samples = values[0] / np.where(values[1] > 0, values[1], np.nan)
    low, high = np.quantile(samples, [0.025, 0.975]) if samples else (np.nan, np.nan)
    return Gain(*map(float, (*values[:, 0], ratio, low, high)))


def _paired(ours: Evaluation, theirs: Evaluation, metric: str, resamples: int) -> np.ndarray:
    """The metric of both (2, n) on the same n samples of the drops; n is 0 if there are none."""
    if not (ours.drops == theirs.drops > 1 and ours.knows(metric) and theirs.knows(metric)):
        return np.empty((2, 0))
    return np.array([_resampled(each, metric, resamples) for each in (ours, theirs)])


def _resampled(evaluation: Evaluation, metric: str, resamples: int) -> np.ndarray:
    known = _samples.setdefault(evaluation, {})
    if (metric, resamples) not in known:
        picks = bootstrap(evaluation.drops, resamples)
        known[metric, resamples] = evaluation.resampled(metric, picks)
    return known[metric, resamples]


def rule_results(run: Run, test: bool) -> dict[str, Evaluation]:
    """By label, what the run's own simulator gave the field's rules on these drops.

    Only the built-in simulator is ever called for this, and only on a single network.
    """
    assessed = {
        a.subject: a.evaluation
        # The tuned rule comes last, so that a tie with it goes to the rule that needs no tuning.
        for a in sorted(run.assessments.values(), key=lambda a: a.subject == TUNED_RULE)
        if isinstance(a.subject, str) and a.test == test
    }
    if test:
        return assessed
    tried = {
        r.field_rule: replace(r.evaluation, metrics=r.noiseless or r.metrics)
        for r in run.ended
        if r.field_rule and r.evaluation
    }
    return assessed or tried | _on_one_network(run.problem)


def _on_one_network(problem: Problem) -> dict[str, Evaluation]:
    if problem.scenario.simulator is not None or problem.many_drops:
        return {}
    if problem not in _modelled:
        with one_thread():
            rules = heuristics(problem.model)
            _modelled[problem] = {name: problem.model.evaluate(rules[name]) for name in rules}
    return _modelled[problem]


def best_rule(goals: Goals, rules: Mapping[str, Evaluation], by: Objective | None = None) -> str:
    """The label of the best `by` an objective, or the first; within the constraints if any is."""
    lead = by or goals.objectives[0]

    def merit(label: str) -> tuple[bool, float]:
        metrics = rules[label].metrics
        return goals.feasible(metrics), lead.sign * metrics[lead.metric]

    return max(rules, key=merit)


def suggested(run: Run, front: Sequence[Pick] | None = None) -> Pick | None:
    """The point of the front to deploy, judged on the searched drops alone.

    Points that beat every threshold come first. Of those, it is the best by the first objective
    among the points that are no worse than the best rule on any objective, if possible beyond
    doubt. Failing that, it has the most hypervolume on its own.
    """
    front, goals = results.front(run) if front is None else front, run.problem.goals
    if not front:
        return None
    everything = [pick.metrics for pick in front]
    loose = Goals(tuple(Objective(o.metric, o.minimize) for o in goals.objectives))
    judges = goals.anchored(everything), loose.anchored(everything)
    wanted = [pick for pick in front if judges[0].hypervolume([pick.metrics]) > 0] or front
    if rules := rule_results(run, test=False):
        rule = rules[best_rule(goals, rules)]
        floor = goals.scores([rule.metrics])
        even = [pick for pick in wanted if (goals.scores([pick.metrics]) >= floor).all()]
        sure = (p for p in even if all(_surely_even(p, rule, o) for o in goals.objectives))
        if even:
            return next(sure, even[0])
    return max(wanted, key=lambda pick: [judge.hypervolume([pick.metrics]) for judge in judges])


def _surely_even(pick: Pick, rule: Evaluation, objective: Objective) -> bool:
    assert pick.record.evaluation is not None
    ours, theirs = _paired(pick.record.evaluation, rule, objective.metric, _SCREENING_RESAMPLES)
    return bool(len(ours) and np.quantile(objective.sign * (ours - theirs), 0.025) >= 0)


def standing(run: Run, pick: Pick) -> Standing:
    """On the test drops, if the trial has been scored there."""
    trial = pick.record.trial
    if tested := run.assessments.get((trial, True)):
        return Standing(tested.evaluation, rule_results(run, test=True), True)
    again = run.confirmations.get(trial)
    seen = (again and again.evaluation) or pick.record.evaluation
    if seen is None:
        raise InputError(f"trial {trial} has no result: it is {pick.record.status}")
    ours = replace(seen, metrics=pick.metrics, stderr=pick.stderr)
    return Standing(ours, rule_results(run, test=False), False)


def table(run: Run, trial: int) -> pd.DataFrame:
    """A row for each rule and objective, the best rule first."""
    record, goals = run.record(trial), run.problem.goals
    picks = {pick.record.trial: pick for pick in results.front(run)}
    ours, rules, test = standing(
        run, picks.get(trial, Pick(record, record.metrics, {}, "observed"))
    )
    if not rules:
        raise InputError("this run has not scored the field's rules, so it has no gain over them")
    rows = [
        {"rule": label, "metric": name, "drops": "test" if test else "searched"}
        | vars(gain(ours, rules[label], name))
        for label in dict.fromkeys([best_rule(goals, rules), *rules])
        for name in goals.names
    ]
    return pd.DataFrame(rows)
