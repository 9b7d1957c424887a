"""The three questions of the first screen, answered in words and numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

from cf_ax.report.digest import WEAKEST, Digest
from cf_ax.report.wording import NO_VALUE, change, number, percent, phrase, quantity, unit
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
    opening = f"The {digest.suggestion}, trial {pick.record.trial}, gives"
    lines = _against_heuristics(digest, pick, lead, opening)
    if others := [m for m in digest.goals.names if m in equal and m not in (lead, WEAKEST)]:
        changes = ", ".join(f"{phrase(m)} {change(values[m], equal[m])}" for m in others)
        lines.append(f"Also against equal power: {changes}.")
    elif (end := _end(digest, lead)) is not pick:
        most = digest.comparable(end)[lead]
        lines.append(
            f"Going for {phrase(lead)} alone, trial {end.record.trial} gives {number(most)} "
            f"({change(most, equal[lead])} against equal power)."
        )
    return _headed(digest, pick, lead, phrase(lead), lines)


def _cost(digest: Digest, pick: Pick) -> Answer:
    value, equal = digest.comparable(pick)[WEAKEST], digest.yardsticks.equal.metrics[WEAKEST]
    verdict = "Nothing: it gets" if value >= equal * (1 - 5e-4) else "It loses: it gets"
    lines = _against_heuristics(digest, pick, WEAKEST, verdict)
    lead = digest.lead
    if not digest.problem.network.served.all():
        lines = ["A UE that no AP serves gets nothing, whatever the powers."]
    elif lead not in (None, WEAKEST) and (end := _end(digest, lead)) is not pick:
        least = digest.comparable(end)[WEAKEST]
        lines.append(
            f"Going for {phrase(lead)} alone leaves it {number(least)} "
            f"({change(least, equal)} against equal power)."
        )
    return _headed(digest, pick, WEAKEST, "SE", lines)


def _headed(digest: Digest, pick: Pick, metric: str, noun: str, lines: Sequence[str]) -> Answer:
    value = digest.comparable(pick)[metric]
    where = ", in the twin" if digest.yardsticks.twin else ""
    headline = change(value, digest.yardsticks.equal.metrics[metric])
    if headline == NO_VALUE:
        return Answer(number(value), f"{unit(metric)} {noun}, up from none{where}", lines)
    return Answer(headline, f"{noun} against equal power{where}", lines)


def _against_heuristics(digest: Digest, pick: Pick, metric: str, opening: str) -> list[str]:
    value, equal = digest.comparable(pick)[metric], digest.yardsticks.equal.metrics
    name, rule = digest.best_heuristic(metric)

    def flag(allowed: bool) -> str:
        return "" if allowed else ", but breaks the constraints"

    first = (
        f"{opening} {quantity(metric, value)}; equal power gives "
        f"{number(equal[metric])}{flag(digest.allowed(equal))}."
    )
    if digest.yardsticks.twin and metric in pick.metrics:
        first += f" Your simulator measured {number(pick.metrics[metric])}."
    return [
        first,
        f"{change(value, rule.metrics[metric])} against the best heuristic for this: “{name}” "
        f"gives {number(rule.metrics[metric])}{flag(digest.allowed(rule.metrics))}.",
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
                f"{'Least' if least else 'Best'} {phrase(name)}: {number(ours)} against "
                f"{quantity(name, best)}{share}."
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
