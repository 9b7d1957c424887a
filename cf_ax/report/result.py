"""A study's result in one sentence and one small table, for the terminal and the report alike."""

from dataclasses import dataclass

from cf_ax.report import readings, wording
from cf_ax.report.wording import number
from cf_ax.study.comparison import Comparison, SchemeResult
from cf_ax.study.verdict import Outcome, Verdict

_MOST_RIVALS = 5
_MOST_METRICS = 3
_KNOWS_MORE = "\N{NO-BREAK SPACE}†"
_VERBS = {"gain": "is ahead of", "loss": "is behind", "level": "is level with"}


@dataclass(frozen=True)
class Row:
    """One scheme. `gain` and `outcome` are those of ours against it, by the first objective."""

    name: str
    values: list[str]
    gain: str = ""
    outcome: Outcome | None = None


@dataclass(frozen=True)
class Result:
    """What a reader sees first. The table has no rows if ours is compared with nothing.

    Attributes:
        outcome: That of the sentence's comparison, if it makes one.
        metrics: The titles of the rows' values.
        note: What the table's marks and values mean.
    """

    sentence: str
    outcome: Outcome | None = None
    metrics: tuple[str, ...] = ()
    rows: tuple[Row, ...] = ()
    note: str = ""


def result_of(verdict: Verdict | None) -> Result:
    """Return the result, where None stands for a study with no trial to suggest."""
    if verdict is None:
        return Result("The study has no result yet, as there is no trial to suggest.")
    comparison = verdict.comparison
    other = None if comparison.missing else verdict.rival or comparison.usual
    sentence = _reached(verdict) if other is None else _against(verdict, other)
    outcome = None if other is None else verdict.outcome(other)
    if not (comparison.rivals or comparison.usual):
        return Result(sentence, outcome)
    metrics, rivals = _metrics(comparison), _shown_rivals(verdict)
    others = [*rivals, comparison.usual] if comparison.usual else rivals
    rows = [Row(_our_name(verdict), _values(comparison.ours, metrics))]
    rows += [_row(verdict, entry, metrics) for entry in others]
    # The sentence gives the first objective's unit.
    words = wording.Words(comparison.problem.definitions)
    unit = words.unit(verdict.lead)
    titles = tuple(words.label(m) if words.unit(m) == unit else words.titled(m) for m in metrics)
    return Result(sentence, outcome, titles, tuple(rows), _note(verdict, rivals))


def _subject(comparison: Comparison) -> str:
    return "The suggested trial" if comparison.ours.label == "Ours" else comparison.ours.label


def _against(verdict: Verdict, other: SchemeResult) -> str:
    comparison, lead = verdict.comparison, verdict.lead
    words, gain = wording.Words(comparison.problem.definitions), comparison.gain(other, lead)
    unsure = "may be ahead of" if verdict.is_ahead(other) else "may be behind"
    verb = _VERBS.get(verdict.outcome(other), unsure)
    metric = words.phrase(lead)
    if comparison.problem.minimizes(lead):
        metric += " (less is better)"
    amount = wording.gain(gain) if gain.as_ratio else f"a difference of {wording.gain(gain)}"
    if bounds := wording.interval(gain):
        amount += f" (95% interval {bounds})"
    return (
        f"{_subject(comparison)} {verb} {_described(verdict, other)} in {metric}: "
        f"{number(gain.ours)} against {words.quantity(lead, gain.theirs)}, or {amount}"
        f"{wording.where(comparison)}."
    )


def _described(verdict: Verdict, other: SchemeResult) -> str:
    if other is verdict.comparison.usual:
        return "the untuned setting"
    role = "the strongest rival"
    if verdict.knows_more(other):
        role += f", which knows the {other.knows}"
    elif other is not verdict.strongest:
        role += " that needs no more information"
    if not verdict.comparison.feasible(other):
        role += ", though it breaks a constraint"
    return f"“{other.label}”, {role},"


def _reached(verdict: Verdict) -> str:
    comparison = verdict.comparison
    words, values = wording.Words(comparison.problem.definitions), []
    for name in comparison.problem.goals.names[:_MOST_METRICS]:
        value, low, high = readings.estimate(comparison, comparison.ours, name)
        bounds = f" (95% interval {number(low)} to {number(high)})" if high > low else ""
        values.append(f"{words.quantity(name, value)} in {words.phrase(name)}{bounds}")
    end = ", but no gain is claimed while a result is missing" if comparison.missing else ""
    return (
        f"{_subject(comparison)} reaches {wording.listed(values)}{wording.where(comparison)}{end}."
    )


def _metrics(comparison: Comparison) -> list[str]:
    """The objectives, then what a gain in a single objective is most likely to cost."""
    problem = comparison.problem
    names = problem.goals.metrics[:_MOST_METRICS]
    if not names[1:]:
        names = readings.metrics(comparison)[:2]
    if problem.scenario.access and "awake_aps" in comparison.ours.on().metrics:
        names = [*names, "awake_aps"]
    return list(dict.fromkeys(names))


def _shown_rivals(verdict: Verdict) -> list[SchemeResult]:
    """Those with no result, then the strongest, and always the one that the sentence names."""
    comparison = verdict.comparison
    lacking = [entry for entry in comparison.rivals.values() if entry.missing]
    shown = [*lacking, *comparison.ranked()][:_MOST_RIVALS]
    if verdict.rival is not None and verdict.rival not in shown:
        shown[-1] = verdict.rival
    return shown


def _our_name(verdict: Verdict) -> str:
    first, *others = (pick.record.trial for pick in verdict.picks.values())
    label = verdict.comparison.ours.label
    return label if others else f"{label}, trial {first}"


def _values(entry: SchemeResult, metrics: list[str]) -> list[str]:
    known = {} if entry.missing else entry.on().metrics
    return [number(known[name]) if name in known else wording.NO_VALUE for name in metrics]


def _row(verdict: Verdict, entry: SchemeResult, metrics: list[str]) -> Row:
    comparison = verdict.comparison
    name = entry.label + (_KNOWS_MORE if verdict.knows_more(entry) else "")
    if comparison.missing:
        return Row(name, _values(entry, metrics), "no result" if entry.missing else "")
    if not comparison.feasible(entry):
        name += " (breaks a constraint)"
    gain = readings.gain(comparison, entry, verdict.lead)
    return Row(name, _values(entry, metrics), gain, verdict.outcome(entry))


def _note(verdict: Verdict, shown: list[SchemeResult]) -> str:
    comparison, notes = verdict.comparison, []
    if any(map(verdict.knows_more, shown)):
        notes.append("A scheme with † needs more information than ours.")
    if comparison.conditions[1:]:
        mean = wording.mean_of(_metrics(comparison), comparison.problem.definitions)
        notes.append(f"Each value is the {mean} over the conditions.")
    if more := len(comparison.rivals) - len(shown):
        notes.append(f"The table leaves out {wording.counted(more, 'other rival')}.")
    return " ".join(notes)
