"""The three questions of the first screen, answered in words and numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

from cf_ax.goals import Metrics
from cf_ax.report.digest import WEAKEST, Digest
from cf_ax.report.wording import NO_VALUE, SAME, change, label, number, percent, phrase, quantity
from cf_ax.study.results import Pick

_QUESTIONS = (
    "What can I gain over the usual power control?",
    "What does it cost the weakest user?",
    "How close is this to the best known?",
)


@dataclass(frozen=True)
class Answer:
    """`headline` is a figure or a few words, which `subject` completes."""

    headline: str
    subject: str = ""
    lines: Sequence[str] = ()


def answers(digest: Digest) -> dict[str, Answer]:
    """By question. The first two are about the suggested point."""
    pick = digest.suggested
    if pick is None:
        return dict.fromkeys(_QUESTIONS, Answer("No answer yet", "", [digest.no_front]))
    found = _gain(digest, pick), _cost(digest, pick), _closeness(digest)
    return dict(zip(_QUESTIONS, found, strict=True))


def _gain(digest: Digest, pick: Pick) -> Answer:
    lead = digest.lead
    if lead is None:
        reached = ", ".join(f"{name} {number(pick.metrics[name])}" for name in digest.goals.names)
        lines = [
            f"Trial {pick.record.trial}, the {digest.suggestion}, reaches {reached}.",
            "Only your simulator knows these metrics, so the heuristics have no value for them.",
        ]
        return Answer("No yardstick", "", lines)
    values, equal = digest.comparable(pick), digest.yardsticks.equal.metrics
    names = [name for name in digest.goals.names if name in equal and name != WEAKEST] or [lead]
    # The headline goes to the first objective that gains, and the others follow it.
    first, *others = sorted(names, key=lambda m: digest.sign(m) * (values[m] - equal[m]) <= 0)
    lines = _against_heuristics(digest, pick, first, f"Suggested trial {pick.record.trial} has")
    if others:
        changes = ", ".join(f"{phrase(m)} {change(values[m], equal[m])}" for m in others)
        lines.append(f"With it: {changes}.")
    else:
        lines += _single_minded(digest, pick, first, first)
    headline = change(values[first], equal[first])
    if headline == NO_VALUE:
        return Answer(number(values[first]), f"{phrase(first)}, from none{_where(digest)}", lines)
    return Answer(headline, f"{phrase(first)} against equal power{_where(digest)}", lines)


def _cost(digest: Digest, pick: Pick) -> Answer:
    if not digest.problem.network.served.all():
        return Answer("Not known", "", ["A UE that no AP serves gets nothing at any power."])
    value, equal = digest.comparable(pick)[WEAKEST], digest.yardsticks.equal.metrics[WEAKEST]
    lines = _against_heuristics(digest, pick, WEAKEST, "The weakest UE has")
    if (lead := digest.lead) is not None:
        lines += _single_minded(digest, pick, WEAKEST, lead)
    against = f"against equal power{_where(digest)}"
    if value < equal * (1 - SAME):
        return Answer(percent(1 - value / equal), f"of its SE, {against}", lines)
    return Answer("Nothing", f"{change(value, equal)} SE {against}", lines)


def _where(digest: Digest) -> str:
    return ", in the twin" if digest.yardsticks.twin else ""


def _against_heuristics(digest: Digest, pick: Pick, metric: str, opening: str) -> list[str]:
    value, equal = digest.comparable(pick)[metric], digest.yardsticks.equal.metrics
    name, rule = digest.best_heuristic(metric)

    def flag(metrics: Metrics) -> str:
        return "" if digest.allowed(metrics) else ", which breaks a constraint"

    lines = [
        f"{opening} {quantity(metric, value)}, against {number(equal[metric])}{flag(equal)}.",
        f"{change(value, rule.metrics[metric])} against the best heuristic "
        f"({name}{flag(rule.metrics)}).",
    ]
    if digest.yardsticks.twin and metric in pick.metrics:
        lines.append(f"Your simulator measured {quantity(metric, pick.metrics[metric])}.")
    return lines


def _single_minded(digest: Digest, pick: Pick, metric: str, goal: str) -> list[str]:
    """What `metric` comes to at the end of the front that is best by `goal`."""
    if digest.yardsticks.twin:
        return []
    end = max(digest.front, key=lambda each: digest.sign(goal) * each.metrics[goal])
    value, equal = digest.comparable(end)[metric], digest.yardsticks.equal.metrics[metric]
    line = f"Going for {phrase(goal)} alone gives {number(value)} ({change(value, equal)})."
    return [] if end is pick else [line]


def _closeness(digest: Digest) -> Answer:
    sticks, entry, names = digest.yardsticks, digest.entries[0], digest.goals.names
    if not digest.best_known:
        return Answer("Not known", "", [sticks.reference_note])
    known = "exact" if sticks.exact else "best known"
    lines = []
    # In a trade-off, the least power on its own is simply none.
    for name in [name for name in names if digest.sign(name) > 0] or names:
        ours, best = digest.best_of(entry.scored, name), digest.best_of(digest.best_known, name)
        as_share = digest.sign(name) > 0 and best > 0
        ratio = percent(min(1.0, ours / best)) if as_share else change(ours, best)
        lines.append(
            f"{label(name)} at best: {number(ours)} against {quantity(name, best)}"
            + (f" ({ratio})." if as_share and names[1:] else ".")
        )
    lines.append(sticks.reference_note)
    if len(names) == 1:
        return Answer(ratio, f"{'of' if as_share else 'against'} the {known} value", lines)
    if digest.best_volume <= 0:
        return Answer("Not known", "", ["Nothing known beats every threshold.", *lines])
    return Answer(percent(digest.closeness(entry)), f"of the {known} front's hypervolume", lines)
