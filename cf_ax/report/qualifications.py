"""The warnings that stand before a result, in the terminal and in the report alike."""

from collections.abc import Sequence

from cf_ax.goals import Constraint
from cf_ax.report import caveats, readings, wording
from cf_ax.report.wording import counted, listed
from cf_ax.scenario.start import ADDED
from cf_ax.scoring.intervals import LEAST_DROPS
from cf_ax.storage.run import Run
from cf_ax.storage.search import Search
from cf_ax.study import constraints, results
from cf_ax.study.comparison import Comparison, SchemeResult
from cf_ax.study.constraints import Violation
from cf_ax.study.verdict import Verdict

_MOST_NAMED = 3


def warnings(run: Run, searches: Sequence[Search], verdict: Verdict | None) -> list[str]:
    """Return the sentences that qualify the result of these searches."""
    lacking = (search for search in searches if results.suggested(search) is None)
    found = [note for search in lacking if (note := _no_suggestion(search))]
    if verdict is not None:
        found += [*verdict.comparison.missing, *_broken(verdict), *_untested(run, verdict)]
        found += [*_unfair(run, verdict), *_beaten(verdict), *_single_drops(verdict.comparison)]
    return list(dict.fromkeys(found + caveats.caveats(run, searches)))


def _broken(verdict: Verdict) -> list[str]:
    comparison, found = verdict.comparison, []
    drops = wording.drops(comparison)
    subject = f"On {drops}, the suggested trial" if drops else "The suggested trial"
    if broken := comparison.violations(comparison.ours):
        found.append(f"{subject} breaks {_described(broken)}.")
    if missed := verdict.missed_thresholds:
        found.append(f"{subject} misses the threshold {_described(missed)}.")
        if not verdict.some_trial_meets_thresholds:
            found.append("No trial meets all the thresholds, so they had no part in the choice.")
    return found


def _untested(run: Run, verdict: Verdict) -> list[str]:
    """Why the drops cannot show that a gain holds on others."""
    comparison, found = verdict.comparison, []
    if not wording.drops(comparison):
        return []
    if comparison.test and run.repeated_test_drops:
        found.append(repeated_drops(run))
    if not comparison.test and comparison.failure is None:
        remedy = "Set network.test_drops to test it on others."
        if comparison.problem.cases.count(test=True):
            remedy = "Resume the run to test it."
        found.append(f"The search saw these drops, which flatters its result. {remedy}")
    if comparison.ours.on().drops < LEAST_DROPS:
        found.append(f"An interval needs {LEAST_DROPS} drops or more.")
    return found


def _unfair(run: Run, verdict: Verdict) -> list[str]:
    """Where a rival did not compete on the same terms as ours."""
    found = [_left_out(verdict, rival) for rival in verdict.left_out[:_MOST_NAMED]]
    for search in verdict.picks:
        found += _unequal_tuning(run, search)
    if others := [p.label for p in run.design.problems.values() if p.solves_another_model]:
        found.append(
            f"{listed(dict.fromkeys(others))}: a per-drop optimiser solves the built-in model and "
            "not your simulator, so its result is not the best that your simulator allows."
        )
    return found + caveats.rival_settings(verdict.comparison)


def _beaten(verdict: Verdict) -> list[str]:
    """What a gain over one rival, in one objective and over all conditions, would hide."""
    comparison, found = verdict.comparison, []
    if comparison.missing or not comparison.feasible(comparison.ours):
        return []
    if rule := next(iter(verdict.picks.values())).record.field_rule:
        found.append(f"The suggested trial is itself one of the field's rules: “{rule}”.")
    elif (rival := verdict.dominating_rival) and comparison.problem.goals.names[1:]:
        found.append(f"“{rival.label}” beats the suggested trial on every objective.")
    losses = [
        f"“{rival.label}” with {wording.condition(comparison.conditions[at].shown)}, at "
        + readings.gain(comparison, rival, verdict.lead, at)
        for at, rival in verdict.lost_conditions
    ]
    if losses:
        more = f", and in {len(losses) - _MOST_NAMED} more" if losses[_MOST_NAMED:] else ""
        found.append(f"In some conditions ours is behind: {'; '.join(losses[:_MOST_NAMED])}{more}.")
    return found


def repeated_drops(run: Run) -> str:
    total = len(run.design.conditions) * run.main.problem.cases.count(test=True)
    return (
        f"{run.repeated_test_drops} of the {counted(total, 'test drop')} repeat a drop that was "
        "searched or trained on, so they cannot show that a gain holds on new drops. Check that "
        "the file's set-ups differ, or that the function uses its seed."
    )


def _no_suggestion(search: Search) -> str | None:
    """Say why a search that has results has no trial to suggest."""
    whole = [record for record in search.completed if not record.drops]
    if not whole:
        return "No trial has had every drop, so none is suggested." if search.completed else None
    problem = search.problem
    broken = {
        record.trial: constraints.violations(problem, problem.conditions, record.evaluation)
        for record in whole
        if record.evaluation
    }
    trial = min(broken, key=lambda trial: sum(each.relative for each in broken[trial]))
    nearest = f" The nearest, trial {trial}, breaks {_described(broken[trial])}."
    return "No trial meets the constraints." + (nearest if broken[trial] else "")


def _described(violations: list[Violation]) -> str:
    parts = []
    for each in violations[:_MOST_NAMED]:
        bound, where = each.constraint, f" with {each.condition}" if each.condition else ""
        amount = wording.percent(each.relative) if bound.bound else f"{each.excess:.3g}"
        parts.append(f"{_shown(bound)}{where}, by {amount} (it has {each.value:.4g})")
    if more := len(violations[_MOST_NAMED:]):
        parts.append(f"{more} more")
    return "; and ".join(parts)


def _shown(constraint: Constraint) -> str:
    return str(constraint).removesuffix(".0")


def _left_out(verdict: Verdict, rival: SchemeResult) -> str:
    comparison, lead = verdict.comparison, verdict.lead
    ours, theirs = (entry.on().metrics[lead] for entry in (comparison.ours, rival))
    return (
        f"{rival.label} gives {lead} {theirs:.4g}, where ours gives {ours:.4g}. It is not counted "
        f"as the strongest rival, as it breaks {_described(comparison.violations(rival))}."
    )


def _unequal_tuning(run: Run, search: Search) -> list[str]:
    """Points from a warm start or `add` are help that no rival gets."""

    def effort(each: Search) -> str:
        drops = counted(each.calls + results.given_drops(each), "scored drop")
        return f"{counted(len(each.records), 'trial')} with {drops}"

    rivals = [run.search(name, search.key.condition) for name in run.design.rivals]
    tuned = [f"{rival.problem.label} had {effort(rival)}" for rival in rivals if rival.space.knobs]
    added = sum(record.generator == ADDED for record in search.completed)
    if not (added and tuned):
        return []
    return [
        f"The tuning was not equal: ours got {counted(added, 'trial')} from a warm start or add, "
        f"and no rival did. Ours had {effort(search)} in all, and {listed(tuned[:_MOST_NAMED])}."
    ]


def _single_drops(comparison: Comparison) -> list[str]:
    """A constraint over drops reads as a guarantee for each one, which it is not."""
    found, noun = [], comparison.problem.cases.noun
    which = f"test {noun}s" if comparison.test else f"searched {noun}s"
    for constraint, share in constraints.violating_shares(comparison.problem, comparison.ours.on()):
        mean = constraint.metric in comparison.ours.on(0).by_drop
        over = f"the mean over {noun}s" if mean else f"the UEs of all {noun}s together"
        found.append(
            f"The constraint {_shown(constraint)} is on {over}. Taken one by one, "
            f"{wording.percent(share)} of the {which} break it."
        )
    return found
