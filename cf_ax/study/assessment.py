"""After a search over many drops: scoring the field's rules, and the chosen points on test drops.

Everything is saved as it is scored, so reports and exports simulate nothing.
"""

import warnings
from collections.abc import Mapping, Sequence

from cf_ax.errors import CfAxWarning
from cf_ax.execution.dispatch import Dispatcher, Job
from cf_ax.execution.tasks import Contender, Outcome
from cf_ax.scenario.parameters import SEARCHABLE
from cf_ax.scenario.start import usual_point
from cf_ax.schemes.field import TUNED_RULE, fractional_grid, fractional_rule, usual_rules
from cf_ax.storage.records import Assessment
from cf_ax.storage.run import Run
from cf_ax.study import gains, results
from cf_ax.study.progress import progress_bar

_TESTED_POINTS = 4
_Subjects = dict[int | str, Contender]


def is_due(run: Run) -> bool:
    return _needs_tuning(run) or any(_due(run, test) for test in (False, True))


def assess(run: Run, dispatcher: Dispatcher, progress: bool) -> None:
    if _needs_tuning(run):
        _tune(run, dispatcher, progress)
    for test in (False, True):
        for subject, reason in score(run, dispatcher, _due(run, test), test, progress).items():
            name = f"trial {subject}" if isinstance(subject, int) else repr(subject)
            warnings.warn(f"{name} could not be scored: {reason}", CfAxWarning, stacklevel=2)


def score(
    run: Run, dispatcher: Dispatcher, subjects: _Subjects, test: bool, progress: bool
) -> dict[int | str, str | None]:
    """Save the score of each subject, and return why any have none."""
    # A user's simulator is slow, so each result is saved before the next is begun.
    alone = run.scenario.simulator is not None
    groups = [[subject] for subject in subjects] if alone else [list(subjects)] * bool(subjects)
    failures = {}
    for group in groups:
        contenders = [subjects[subject] for subject in group]
        what = "testing" if test else "scoring the rules"
        outcomes = _outcomes(run, dispatcher, contenders, test, what, progress)
        for subject, outcome in zip(group, outcomes, strict=True):
            if outcome.evaluation is None:
                failures[subject] = outcome.reason
            else:
                setting = _tuned_setting(run) if subject == TUNED_RULE else {}
                run.assess(Assessment(subject, test, outcome.evaluation, dict(setting)))
    return failures


def _due(run: Run, test: bool) -> _Subjects:
    """A user's simulator gets no further calls on the searched drops."""
    problem = run.problem
    spared = not test and run.scenario.simulator is not None
    if not (problem.many_drops and problem.drop_list(test) and run.completed) or spared:
        return {}
    rules = usual_rules(problem.model)
    if setting := _tuned_setting(run):
        rules[TUNED_RULE] = fractional_rule(setting)
    own = {name: v for name, v in usual_point(problem).items() if name not in SEARCHABLE}
    subjects: _Subjects = {label: Contender(own, rule) for label, rule in rules.items()}
    if test and (pick := gains.suggested(run)) is not None:
        chosen = [pick.record, *results.spread(run, _TESTED_POINTS)]
        subjects = {record.trial: Contender(record.parameters) for record in chosen} | subjects
    return {name: each for name, each in subjects.items() if (name, test) not in run.assessments}


def _needs_tuning(run: Run) -> bool:
    built_in = run.scenario.simulator is None
    return run.problem.many_drops and built_in and bool(run.completed) and not _tuned_setting(run)


def _tuned_setting(run: Run) -> Mapping[str, float]:
    tuned = run.assessments.get((TUNED_RULE, False))
    return {} if tuned is None else tuned.setting


def _tune(run: Run, dispatcher: Dispatcher, progress: bool) -> None:
    """Give the fractional rule the same drops to be tuned on as the search had."""
    grid = fractional_grid(run.problem.model)
    contenders = [Contender(rule=fractional_rule(setting)) for setting in grid]
    outcomes = _outcomes(run, dispatcher, contenders, False, "tuning the fractional rule", progress)
    scored = {str(at): each.evaluation for at, each in enumerate(outcomes) if each.evaluation}
    if scored:
        best = gains.best_rule(run.problem.goals, scored)
        run.assess(Assessment(TUNED_RULE, False, scored[best], grid[int(best)]))


def _outcomes(
    run: Run,
    dispatcher: Dispatcher,
    contenders: Sequence[Contender],
    test: bool,
    what: str,
    progress: bool,
) -> list[Outcome]:
    drops = run.problem.drop_list(test)
    with progress_bar(what, "drop", 0, len(drops), progress) as bar:
        return dispatcher.run(Job(contenders, drops, run.scenario.search.seed, on_drop=bar.update))
