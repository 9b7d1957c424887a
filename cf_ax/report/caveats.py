"""What a reader must know about the model and the course of a search, in sentences."""

from collections import Counter
from collections.abc import Sequence

from cf_ax.report import wording
from cf_ax.report.replays import replay
from cf_ax.scenario.parameters import SEARCHABLE
from cf_ax.scenario.problem import key_values
from cf_ax.scenario.schedule import EXACT_OBJECTIVES
from cf_ax.storage.run import Run
from cf_ax.storage.search import Search
from cf_ax.study import constraints, racing, results
from cf_ax.study.code_changes import REMEDY
from cf_ax.study.comparison import Comparison
from cf_ax.study.tables import setting_text

_STARVED = 0.1


def rival_settings(comparison: Comparison) -> list[str]:
    """The values that rivals ran with, where ours were searched and theirs were not."""
    problem, used = comparison.problem, {}
    theirs = [entry.points[0] for entry in comparison.scored]
    for knob in problem.space.knobs:
        if knob.name in SEARCHABLE and any(knob.name not in point for point in theirs):
            used[knob.name] = key_values(problem.conditions[0])[knob.name]
        elif problem.simulator.label and knob.name in problem.scenario.parameters:
            used[knob.name] = theirs[0].get(knob.name) if theirs else None
    remedy = "To choose otherwise, give the rival its own parameters"
    if used.keys() - set(SEARCHABLE):
        remedy += ", or the parameter a usual value"
    partly = any(name in point for name in used.keys() & set(SEARCHABLE) for point in theirs)
    who, only = ("Some rivals", "") if partly else ("Rivals", "only ")
    said = f"{who} ran with {setting_text(used)}, which {only}ours tuned. {remedy}."
    return [said] if used and theirs else []


def fewer_drops(run: Run) -> str:
    cases = run.main.problem.cases
    return (
        f"The search uses the first {cases.count()} of the {run.notes.offered_drops} {cases.noun}s"
        ", as more would leave its budget too few trials. To use them all, start a run with a "
        "larger budget, or with trials."
    )


def caveats(run: Run, searches: Sequence[Search]) -> list[str]:
    """Return what qualifies any result of these searches: the model, and the run's history."""
    notes = [note for s in searches for note in s.problem.cases.caveats]
    notes += [fewer_drops(run)] if run.notes.offered_drops else []
    for search in searches:
        notes += [_where(search) + note for note in (*_unfinished(search), *_starved(search))]
    if stale := sum(len(search.stale) for search in run.searches.values()):
        notes.append(
            f"{wording.counted(stale, 'trial')} ran before your code was changed. {REMEDY}."
        )
    for search in run.searches.values():
        failed = [record for record in search.ended if record.status == "failed"]
        if failed and (search in searches or search.completed):
            count = f"{len(failed)} of the {len(search.records)} trials of {search.problem.label}"
            effect = "" if search in searches else ", so it was tuned less"
            reason, times = Counter(record.reason for record in failed[::-1]).most_common(1)[0]
            which = (
                "The last" if times == 1 else "All" if times == len(failed) else f"{times} of them"
            )
            notes.append(f"{count} failed{effect}. {which}: {reason}")
        if (better := results.better_partial_trial(search)) and not racing.is_open(search):
            missing = len(search.problem.cases.all()) - better.calls
            notes.append(
                f"Trial {better.trial} of {search.problem.label} looks better than the one that is "
                f"compared, but has had only {better.drops} drops. To give it all, resume with a "
                f"budget of {search.calls + missing}."
            )
    if searches[0].problem.emulates_itself:
        notes.append(
            "The emulator's model is the simulator itself: this is not a black-box result."
        )
    return list(dict.fromkeys(notes))


def remarks(run: Run, searches: Sequence[Search]) -> list[str]:
    """Return what is worth knowing about the searches, but does not qualify their result."""
    keys = searches[0].scenario.search
    notes = [note for search in searches for note in _constraints(search)]
    notes += [
        f"The search stopped early: {run.notes.stopped[s.name]}."
        for s in searches
        if s.name in run.notes.stopped
    ]
    if keys.strategy == "nehvi" and len(keys.objectives) > EXACT_OBJECTIVES:
        notes.append(
            f"With more than {EXACT_OBJECTIVES} objectives, the search estimates each point's gain "
            "in hypervolume from a sample, as the exact gain takes too long."
        )
    return list(dict.fromkeys(notes))


def _where(search: Search) -> str:
    own = search.problem.conditions
    apart = len(own) < len(search.store.design.conditions)
    return f"With {wording.condition(own[0].shown)}: " if apart else ""


def _unfinished(search: Search) -> list[str]:
    schedule = search.problem.schedule
    if not (search.spent and racing.is_open(search)):
        return []
    return [f"Only {search.spent} of the {schedule.total} planned {schedule.unit}s have ended."]


def _starved(search: Search) -> list[str]:
    """Objectives that add the directions up do not mind if one of them gets no time."""
    problem, pick = search.problem, results.suggested(search)
    if pick is None or not problem.cases.models or problem.model.limits.share_shape is None:
        return []
    limits, share = problem.model.limits, pick.record.parameters.get("ul_share")
    if problem.scheme.policy is not None and limits.split == "network" and share is not None:
        shares = [float(share), 1 - float(share)]
    elif (allocation := replay(search, pick).allocation) is not None:
        shares = [float(w[limits.streams].max()) for w in (allocation.w_ul, allocation.w_dl)]
    else:
        return []
    return [
        f"The suggested trial gives the {direction} at most {wording.percent(most)} of the time, "
        f"where the field's rules give it half. For more, constrain {key}_se or fix the split."
        for direction, key, most in zip(("uplink", "downlink"), ("ul", "dl"), shares, strict=True)
        if most < _STARVED
    ]


def _constraints(search: Search) -> list[str]:
    """The relative constraints' bounds, and how many trials broke a constraint."""
    problem, notes = search.problem, []
    whole, own = sum(not record.drops for record in search.completed), problem.conditions
    where = f" for {own[0].label}" if len(own) < len(search.store.design.conditions) else ""
    if problem.goals.relative and whole:
        if (baseline := search.baseline) is None:
            return [f"The usual setting{where} has no result, so the constraints have no bounds."]
        bounds = [
            f"{each} has the bound {each.bound:.4g}"
            for each in constraints.stated(problem)
            if each.factor is not None
        ]
        notes.append(f"The baseline{where} is trial {baseline.trial}, so {wording.listed(bounds)}.")
    if problem.goals.constraints and whole:
        trials = wording.counted(whole, "trial")
        trials += " with every drop" if search.has_partial_trials else ""
        broken = len(constraints.breaking_trials(search))
        notes.append(f"{broken} of {trials}{where} broke a constraint.")
    return notes
