"""A trial against the field's rules, on the same drops and fading, and the trial to suggest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cf_ax.errors import InputError
from cf_ax.goals import Goals, Objective
from cf_ax.radio.evaluation import Evaluation, bootstrap
from cf_ax.storage.run import Run
from cf_ax.study import results
from cf_ax.study.results import Pick

_RESAMPLES = 2000


@dataclass(frozen=True)
class Gain:
    """One metric of ours and of a rule.

    Attributes:
        low, high: The 95% interval of `ratio`, from resampling the drops of both together. NaN
            on one drop.
    """

    ours: float
    theirs: float
    ratio: float
    low: float
    high: float


def gain(ours: Evaluation, theirs: Evaluation, metric: str, resamples: int = _RESAMPLES) -> Gain:
    values = np.array([[ours.metrics[metric]], [theirs.metrics[metric]]])
    paired = ours.drops == theirs.drops > 1 and ours.knows(metric) and theirs.knows(metric)
    if paired:
        picks = bootstrap(ours.drops, resamples)
        values = np.c_[values, [ours.resampled(metric, picks), theirs.resampled(metric, picks)]]
    ratios = values[0] / np.where(values[1] > 0, values[1], np.nan)
    low, high = np.quantile(ratios[1:], [0.025, 0.975]) if paired else (np.nan, np.nan)
    return Gain(*map(float, (*values[:, 0], ratios[0], low, high)))


def rule_results(run: Run, test: bool) -> dict[str, Evaluation]:
    """By label, what the run's own simulator gave the field's rules on these drops."""
    assessed = {
        a.subject: a.evaluation
        for a in run.assessments.values()
        if isinstance(a.subject, str) and a.test == test
    }
    tried = {r.field_rule: r.evaluation for r in run.ended if r.field_rule and r.evaluation}
    return assessed if assessed or test else tried


def best_rule(goals: Goals, rules: dict[str, Evaluation]) -> str:
    """The label of the best by the first objective, among those within the constraints if any."""
    lead = goals.objectives[0]

    def merit(label: str) -> tuple[bool, float]:
        return goals.feasible(rules[label].metrics), lead.sign * rules[label].metrics[lead.metric]

    return max(rules, key=merit)


def suggested(run: Run) -> Pick | None:
    """The point of the front to deploy, judged on the searched drops alone.

    It is the best by the first objective among those that are no worse than the best rule on any
    objective, if possible beyond doubt. Failing that, it has the most hypervolume on its own.
    """
    front, goals, rules = results.front(run), run.problem.goals, rule_results(run, test=False)
    if not front:
        return None
    if rules:
        rule = rules[best_rule(goals, rules)]
        even = [
            p for p in front if (goals.scores([p.metrics]) >= goals.scores([rule.metrics])).all()
        ]
        sure = (p for p in even if all(_surely_even(p, rule, o) for o in goals.objectives))
        if even:
            return next(sure, even[0])
    everything = [pick.metrics for pick in front]
    loose = Goals(tuple(Objective(o.metric, o.minimize) for o in goals.objectives))
    judges = goals.anchored(everything), loose.anchored(everything)
    return max(front, key=lambda pick: [judge.hypervolume([pick.metrics]) for judge in judges])


def _surely_even(pick: Pick, rule: Evaluation, objective: Objective) -> bool:
    assert pick.record.evaluation is not None
    found = gain(pick.record.evaluation, rule, objective.metric, resamples=200)
    return found.high <= 1 if objective.minimize else found.low >= 1


def compared(run: Run, trial: int) -> tuple[Evaluation, dict[str, Evaluation], bool]:
    """A trial's result, the rules' on the same drops, and whether those are the test drops."""
    tested, rules = run.assessments.get((trial, True)), rule_results(run, test=True)
    if tested is not None and rules:
        return tested.evaluation, rules, True
    searched = run.record(trial).evaluation
    if searched is None:
        raise InputError(f"trial {trial} has no result: it is {run.record(trial).status}")
    return searched, rule_results(run, test=False), False


def table(run: Run, trial: int) -> pd.DataFrame:
    """A row for each rule and objective, the best rule first."""
    (ours, rules, test), goals = compared(run, trial), run.problem.goals
    if not rules:
        raise InputError("this run has not scored the field's rules, so it has no gain over them")
    rows = [
        {"rule": label, "metric": name, "drops": "test" if test else "searched"}
        | vars(gain(ours, rules[label], name))
        for label in dict.fromkeys([best_rule(goals, rules), *rules])
        for name in goals.names
    ]
    return pd.DataFrame(rows)
