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
    lines = _against_heuristics(digest, pick, lead, f"Suggested trial {pick.record.trial}")
    if others := [m for m in digest.goals.names if m in equal and m not in (lead, WEAKEST)]:
        changes = ", ".join(f"{phrase(m)} {change(values[m], equal[m])}" for m in others)
        lines.append(f"Also against equal power: {changes}.")
    else:
        lines += _single_minded(digest, pick, lead)
    headline = change(values[lead], equal[lead])
    if headline == NO_VALUE:
        return Answer(number(values[lead]), f"{phrase(lead)}, up from none{_where(digest)}", lines)
    return Answer(headline, f"{phrase(lead)} against equal power{_where(digest)}", lines)


def _cost(digest: Digest, pick: Pick) -> Answer:
    if not digest.problem.network.served.all():
        return Answer("Not known", "", ["A UE that no AP serves gets nothing at any power."])
    value, equal = digest.comparable(pick)[WEAKEST], digest.yardsticks.equal.metrics[WEAKEST]
    lines = _against_heuristics(digest, pick, WEAKEST, "Its SE")
    lines += _single_minded(digest, pick, WEAKEST)
    against = f"against equal power{_where(digest)}"
    if value < equal * (1 - SAME):
        return Answer(percent(1 - value / equal), f"of its SE, {against}", lines)
    return Answer("Nothing", f"{change(value, equal)} SE {against}", lines)


def _where(digest: Digest) -> str:
    return ", in the twin" if digest.yardsticks.twin else ""


def _against_heuristics(digest: Digest, pick: Pick, metric: str, subject: str) -> list[str]:
    value, equal = digest.comparable(pick)[metric], digest.yardsticks.equal.metrics
    name, rule = digest.best_heuristic(metric)

    def worth(metrics: Metrics) -> str:
        return number(metrics[metric]) + ", outside the constraints" * (not digest.allowed(metrics))

    lines = [
        f"{subject}: {quantity(metric, value)} against {worth(equal)}.",
        f"{change(value, rule.metrics[metric])} against the best heuristic for it, “{name}” "
        f"({worth(rule.metrics)}).",
    ]
    if digest.yardsticks.twin and metric in pick.metrics:
        lines.append(f"Your simulator measured {quantity(metric, pick.metrics[metric])}.")
    return lines


def _single_minded(digest: Digest, pick: Pick, metric: str) -> list[str]:
    """What `metric` comes to at the end of the front that is best by the leading objective."""
    lead = digest.lead
    if lead is None or digest.yardsticks.twin or (end := _end(digest, lead)) is pick:
        return []
    value, equal = digest.comparable(end)[metric], digest.yardsticks.equal.metrics[metric]
    return [
        f"With the best {phrase(lead)} (trial {end.record.trial}): {number(value)}, "
        f"{change(value, equal)} against equal power."
    ]


def _end(digest: Digest, metric: str) -> Pick:
    sign = -1 if digest.problem.minimizes(metric) else 1
    return max(digest.front, key=lambda pick: sign * pick.metrics[metric])


def _closeness(digest: Digest) -> Answer:
    sticks, entry, names = digest.yardsticks, digest.entries[0], digest.goals.names
    if not digest.best_known:
        return Answer("Not known", "", [sticks.reference_note])
    known = "exact" if sticks.exact else "best known"
    lines, ratios = [], []
    for name in names:
        ours, best = digest.best_of(entry.scored, name), digest.best_of(digest.best_known, name)
        least = digest.problem.minimizes(name)
        small, large = (best, ours) if least else (ours, best)
        ratios.append(min(1.0, small / large) if large > 0 else 1.0)
        if len(names) <= 2:
            share = "" if least else f" ({percent(ratios[-1])})"
            lines.append(
                f"{label(name)} at best: {number(ours)} against {quantity(name, best)}{share}."
            )
    if len(names) > 2:
        shares = zip(names, ratios, strict=True)
        kept = [f"{phrase(n)} {percent(r)}" for n, r in shares if not digest.problem.minimizes(n)]
        lines.append(f"Each at its best: {', '.join(kept)}.")
    lines.append(sticks.reference_note)
    if len(names) == 1:
        return Answer(percent(ratios[0]), f"of the way to the {known} {phrase(names[0])}", lines)
    if digest.best_volume <= 0:
        return Answer("Not known", "", ["Nothing known beats every threshold.", *lines])
    return Answer(percent(digest.closeness(entry)), f"of the {known} front's hypervolume", lines)
