"""Our scheme beside its rivals, on the same drops and fading. It reads the ledger only."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cf_ax.goals import Objective
from cf_ax.radio.evaluation import Evaluation, combined
from cf_ax.scenario.code_tables import OURS
from cf_ax.scenario.conditions import Condition
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.start import RULES
from cf_ax.schemes.base import knows_more
from cf_ax.schemes.knobs import Parameters
from cf_ax.scoring import intervals
from cf_ax.scoring.scorer import Job
from cf_ax.scoring.trials import comparing_job, confirmation, trial_job
from cf_ax.storage.run import Run
from cf_ax.storage.search import Search
from cf_ax.study import assessment, constraints, results
from cf_ax.study.constraints import Violation
from cf_ax.study.costs import Cost, cost_of
from cf_ax.study.results import TrialEstimate

USUAL = "Ours, untuned"


@dataclass(frozen=True, eq=False)
class SchemeResult:
    """One scheme in a comparison. The sequences have an item for each of its conditions.

    Attributes:
        name: "ours", or the rival's key.
        label: With any mathematics as Unicode. `typed_label` is the label as the user typed it.
        knows: One of `KNOWLEDGE`, or None if it is not stated.
        results: Empty if it is `missing`.
        points: Its parameters, with those that a user's simulator got beside them.
        trials: The trial that each point is from; None for a rival with nothing to tune.
        certified: Whether a solver has proved its allocations optimal.
        missing: Why it has no result.
        costs: What it cost in each condition.
    """

    name: str
    label: str
    knows: str | None
    whole: Evaluation | None = None
    results: Sequence[Evaluation] = ()
    points: Sequence[Parameters] = ()
    trials: Sequence[int | None] = ()
    certified: Sequence[bool] = ()
    missing: str | None = None
    short_label: str | None = None
    costs: Sequence[Cost] = ()
    typed: str | None = None

    @property
    def typed_label(self) -> str:
        return self.typed or self.label

    @property
    def total_cost(self) -> Cost:
        """Its cost over all conditions. A training that they share counts once."""
        if not self.costs:
            return Cost()
        decisions_ms, trainings_s, calls = zip(*self.costs, strict=True)
        return Cost(float(np.median(decisions_ms)), sum(set(trainings_s)), sum(calls))

    def on(self, position: int | None = None) -> Evaluation:
        """Its result in one of the conditions, or else over them all."""
        assert self.whole is not None
        return self.whole if position is None else self.results[position]


@dataclass(frozen=True, eq=False)
class Comparison:
    """A `position` is that of one of `conditions`. None stands for all of them together.

    Attributes:
        test: Whether the results are from the test drops.
        usual: Our scheme at its untuned setting, if that was scored on these drops.
        failure: Why ours has no result on the test drops, if it failed there.
    """

    problem: Problem
    conditions: Sequence[Condition]
    test: bool
    ours: SchemeResult
    rivals: dict[str, SchemeResult] = field(default_factory=dict)
    usual: SchemeResult | None = None
    failure: str | None = None

    @property
    def is_over_drops(self) -> bool:
        """Whether the values are statistics over drops, be they ours or a simulator's own."""
        return self.problem.cases.is_sample or self.ours.on().drops > 1

    @property
    def scored(self) -> list[SchemeResult]:
        """The rivals that have a result."""
        return [entry for entry in self.rivals.values() if entry.missing is None]

    @property
    def missing(self) -> list[str]:
        """What is lacking, in sentences. While anything is, the best rival is not known."""
        lacking = [
            f"{e.label} has no result: {e.missing}" for e in self.rivals.values() if e.missing
        ]
        return [f"{text.rstrip('.')}." for text in (*filter(None, [self.failure]), *lacking)]

    def violations(self, entry: SchemeResult, position: int | None = None) -> list[Violation]:
        at = slice(None) if position is None else slice(position, position + 1)
        return [
            violation
            for condition, result in zip(self.conditions[at], entry.results[at], strict=True)
            for violation in constraints.violations(self.problem, [condition], result)
        ]

    def feasible(self, entry: SchemeResult, position: int | None = None) -> bool:
        return not self.violations(entry, position)

    def ranked(self, position: int | None = None, metric: str | None = None) -> list[SchemeResult]:
        """The scored rivals, strongest first: by the constraints, then by the first objective."""
        metric = metric or self.problem.goals.names[0]
        sign = Objective(metric, self.problem.minimizes(metric)).sign
        known = [entry for entry in self.scored if metric in entry.on(position).metrics]
        return sorted(
            known,
            key=lambda e: (not self.feasible(e, position), -sign * e.on(position).metrics[metric]),
        )

    def strongest(
        self, position: int | None = None, metric: str | None = None, alike: bool = False
    ) -> SchemeResult | None:
        """None while anything is missing. With `alike`, of those that know no more than ours."""
        ranked = [] if self.missing else self.ranked(position, metric)
        return next(
            (e for e in ranked if not (alike and knows_more(e.knows, self.ours.knows))), None
        )

    def main_rival(self, position: int | None = None) -> SchemeResult | None:
        """Return the strongest rival that knows no more than ours, or else the strongest."""
        return self.strongest(position, alike=True) or self.strongest(position)

    def gain(self, other: SchemeResult, metric: str, position: int | None = None) -> intervals.Gain:
        """Ours over another's, paired by drop."""
        ours, theirs = self.ours.on(position), other.on(position)
        signed = intervals.is_signed([self.ours.on(), other.on()], metric)
        return intervals.gain(ours, theirs, metric, self.problem.definitions, signed)

    def interval(
        self, entry: SchemeResult, metric: str, position: int | None = None
    ) -> tuple[float, float]:
        return intervals.interval(entry.on(position), metric, self.problem.definitions)


def comparison_of(run: Run, picks: Mapping[Search, TrialEstimate], test: bool = True) -> Comparison:
    """Compare these trials of ours on the test drops, or on the searched ones if untested."""
    first, failure = next(iter(picks)), None
    problem = first.problem
    test &= problem.cases.count(test=True) > 0
    if (ours := _entry(list(picks.items()), test)).missing is not None:
        failed = any(comparing_job(s, p.record.parameters, True).failure for s, p in picks.items())
        failure = (
            f"{ours.label} has no result on the test drops: {ours.missing}" if failed else None
        )
        test, ours = False, _entry(list(picks.items()), test=False)
    rivals = {}
    for name in run.design.rivals:
        searches = [run.search(name, search.key.condition) for search in picks]
        if searches[0].problem.is_tuned or run.design.scores_fixed_rivals(test):
            rivals[name] = _entry(
                [(search, results.suggested(search)) for search in searches], test
            )
    if run.scenario.rivals is None and not (test or problem.simulator.cheap) and len(picks) == 1:
        rivals |= _tried_rules(first)
    conditions = [condition for search in picks for condition in search.problem.conditions]
    usual = _usual(list(picks), test)
    if usual is None and not test and len(picks) == 1:
        usual = _tried_usual(first)
    return Comparison(problem, conditions, test, ours, rivals, usual, failure)


def _entry(chosen: Sequence[tuple[Search, TrialEstimate | None]], test: bool) -> SchemeResult:
    problem = chosen[0][0].problem
    found = [_result(search, pick, test) for search, pick in chosen]
    entry = SchemeResult(
        problem.name,
        problem.label,
        problem.scheme.knows,
        short_label=problem.short_label,
        typed=problem.scenario.label and problem.typed_label,
    )
    for reason in (each for each in found if isinstance(each, str)):
        return replace(entry, missing=reason)
    rows = [
        (s.problem, pick.record if pick else None, c)
        for s, pick in chosen
        for c in s.problem.conditions
    ]
    return replace(
        _with_results(entry, problem, [each for each in found if not isinstance(each, str)]),
        points=[
            {**p.simulator.extra_parameters, **(r.parameters if r else p.space.fixed)}
            for p, r, _ in rows
        ],
        trials=[record.trial if record else None for _, record, _ in rows],
        costs=[
            cost_of(search, condition, _timed_jobs(search, pick, test))
            for search, pick in chosen
            for condition in search.problem.conditions
        ],
        certified=[p.is_certified(condition) for p, _, condition in rows],
    )


def _timed_jobs(search: Search, pick: TrialEstimate | None, test: bool) -> Iterator[Job]:
    """Yield the jobs whose outcomes may have timed a scheme at the compared setting."""
    yield comparing_job(search, pick.record.parameters if pick else search.space.fixed, test)
    if pick is not None:
        yield trial_job(search, pick.record)


def _with_results(
    entry: SchemeResult, problem: Problem, found: Sequence[Evaluation]
) -> SchemeResult:
    """`found` has a result for each search, over that search's conditions."""
    count = len(problem.conditions)
    parts = [part for each in found for part in each.conditions or [each] * count]
    return replace(entry, whole=combined(found, (), problem.definitions), results=parts)


def _result(search: Search, pick: TrialEstimate | None, test: bool) -> Evaluation | str:
    """A scheme's result, or why it has none."""
    if not search.problem.is_tuned:
        job = comparing_job(search, search.space.fixed, test)
        told = [record.evaluation for record in search.completed if record.evaluation and not test]
        return told[-1] if told and job.missing else _from_ledger(job)
    failures = [record.reason for record in search.ended if record.status == "failed"]
    if search.key.scheme != OURS and (pick is None or not assessment.is_ready(search)):
        last = f". Its last failure: {failures[-1]}" if failures else ""
        return ("every trial failed" if failures and not pick else "its tuning has not ended") + (
            last or _remedy(search.problem)
        )
    assert pick is not None and pick.record.evaluation is not None
    if test:
        return _from_ledger(comparing_job(search, pick.record.parameters, test))
    if pick.basis == "observed":
        return pick.record.evaluation
    seen = confirmation(search, pick.record) or pick.record.evaluation
    return replace(seen, metrics=pick.metrics, stderr=pick.stderr)


def _from_ledger(job: Job) -> Evaluation | str:
    if (reason := job.failure) is not None:
        return f"it failed {reason if reason.startswith('on ') else f'with {reason}'}"
    return job.result or f"it has not been scored yet{_remedy(job.key.problem)}"


def _remedy(problem: Problem) -> str:
    if problem.simulator.cheap or problem.cases.is_sample or problem.scheme.calls_simulator:
        return ". Resume the run"
    return (
        ". Resume the run with the simulator, or ask and tell through "
        f"study.tuning({problem.name!r}), or with --rival"
    )


def _usual(searches: Sequence[Search], test: bool) -> SchemeResult | None:
    jobs = [job for search in searches if (job := assessment.untuned_job(search))]
    problem = searches[0].problem
    found = [result for job in jobs if job.cases[0].test == test and (result := job.result)]
    if len(found) < len(searches):
        return None
    points = [job.key.parameters for job in jobs for _ in job.key.problem.conditions]
    return _with_results(
        SchemeResult("usual", USUAL, problem.scheme.knows, points=points), problem, found
    )


def _tried_usual(search: Search) -> SchemeResult | None:
    """Our usual setting, where a user's simulator has scored it as a trial."""
    problem, count = search.problem, len(search.problem.conditions)
    for record in search.completed:
        if (
            record.generator == RULES
            and record.evaluation
            and not (record.field_rule or record.drops)
        ):
            points = [record.parameters] * count
            entry = SchemeResult("usual", USUAL, problem.scheme.knows, points=points)
            return _with_results(entry, problem, [record.evaluation])
    return None


def _tried_rules(search: Search) -> dict[str, SchemeResult]:
    """The rules that our search began with. They cost a user's simulator no further call."""
    problem, entries = search.problem, {}
    names = {p.label: key.scheme for key, p in search.store.design.problems.items()}
    for record in search.completed:
        if record.field_rule and record.evaluation and not record.drops:
            count, label = len(problem.conditions), record.field_rule
            points, trials = [record.parameters] * count, [record.trial] * count
            entry = SchemeResult(
                names.get(label, label), label, "gains", None, (), points, trials, [False] * count
            )
            result = replace(record.evaluation, metrics=record.noiseless or record.metrics)
            entries[entry.name] = _with_results(entry, problem, [result])
    return entries
