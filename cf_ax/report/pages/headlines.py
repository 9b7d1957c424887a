"""The questions of the first screen, answered in words and numbers for the suggested trial."""

from collections.abc import Sequence
from dataclasses import dataclass

from cf_ax.report import wording
from cf_ax.report.digest import WEAKEST, Digest, beside
from cf_ax.report.pages.outlook import outlook
from cf_ax.report.wording import NO_VALUE, change, label, number, percent, phrase, quantity, unit

_GAIN = "What do I gain over the best of the field's rules?"
_ENOUGH_DROPS = 20  # with 5, an interval of the 5th percentile misses about one time in eight


@dataclass(frozen=True)
class Answer:
    """`headline` is a figure or a few words, which `subject` completes."""

    question: str
    headline: str
    subject: str = ""
    lines: Sequence[str] = ()


def answers(digest: Digest) -> list[Answer]:
    if digest.suggested is None:
        return [Answer("What did the run find?", "No answer yet", "", [digest.no_front])]
    trial, second = digest.suggested.record.trial, _second_metric(digest)
    rest = [name for name in digest.goals.names[1:] if name != second]
    found = [_first(digest, trial, rest)]
    if second is not None:
        found.append(_second(digest, trial, second))
    if digest.problem.many_drops:
        return [*found, _on_new_drops(digest, trial)]
    if digest.best_known:
        return [*found, _closeness(digest)]
    verdict, reason = outlook(digest)
    return [*found, Answer("Would more trials help?", verdict, "", [reason])]


def _second_metric(digest: Digest) -> str | None:
    """What a gain on the first objective is most likely to cost."""
    weakest = [WEAKEST] if digest.one_network and digest.problem.network.served.all() else []
    candidates = [*weakest, *digest.goals.names, "p5_ue_se", "mean_ue_se"]
    known = digest.standing.ours.metrics
    return next((name for name in candidates if name != digest.lead and name in known), None)


def _first(digest: Digest, trial: int, rest: Sequence[str]) -> Answer:
    (ours, rules, _), lead = digest.standing, digest.lead
    rule = digest.best_rule(rules, lead)
    if rule is None:
        values = ", ".join(f"{phrase(m)} = {quantity(m, ours.metrics[m])}" for m in rest)
        lines = [f"It also gives {values}."] * bool(rest) + [_why_no_rule(digest)]
        return _reached(digest, f"What does the {digest.suggestion} reach?", trial, lead, lines)
    theirs = rules[rule].metrics
    changes = ", ".join(f"{phrase(m)} {change(ours.metrics[m], theirs[m])}" for m in rest)
    lines = [f"Against the same rule: {changes}."] * bool(rest)
    return _against(digest, _GAIN, trial, lead, rule, lines + _single_minded(digest, rule))


def _single_minded(digest: Digest, rule: str) -> list[str]:
    """What the first objective comes to if the others do not count."""
    end, lead = digest.front[0], digest.lead
    ours, _, test = beside(digest.run, end)
    margin = digest.sign(lead) * (ours.metrics[lead] - digest.standing.ours.metrics[lead])
    if margin <= 0 or test != digest.standing.test:
        return []
    theirs = digest.standing.rules[rule].metrics
    first, second = (change(ours.metrics[m], theirs[m]) for m in digest.goals.names[:2])
    other = phrase(digest.goals.names[1])
    line = f"Trial {end.record.trial} reaches {first}, with {other} at {second}."
    return [line] * (NO_VALUE not in (first, second))


def _second(digest: Digest, trial: int, metric: str) -> Answer:
    question = (
        "What about the weakest UE?" if metric == WEAKEST else f"What about {phrase(metric)}?"
    )
    ours, rules, _ = digest.standing
    rule, overall = (digest.best_rule(rules, name) for name in (metric, digest.lead))
    if rule is None or overall is None:
        return _reached(digest, question, trial, metric, [])
    lines = []
    if (theirs := rules[overall].metrics.get(metric)) not in (None, rules[rule].metrics[metric]):
        assert theirs is not None
        lines = [f"Against {_named(digest, overall)}: {change(ours.metrics[metric], theirs)}."]
    return _against(digest, question, trial, metric, rule, lines)


def _against(
    digest: Digest, question: str, trial: int, metric: str, rule: str, more: Sequence[str]
) -> Answer:
    found = digest.gain(rule, metric)
    lines = [
        f"Trial {trial} gives {quantity(metric, found.ours)}{_where(digest)}. "
        f"{_named(digest, rule)}, the best rule at this, gives {number(found.theirs)}."
    ]
    if bounds := wording.interval(found.low, found.high):
        luck = ", so it may be luck" * (found.low < 1 < found.high)
        rough = " On so few drops, that is rough." * (digest.standing.ours.drops < _ENOUGH_DROPS)
        lines.insert(0, f"95% interval: {bounds}{luck}.{rough}")
    headline = change(found.ours, found.theirs)
    if headline == NO_VALUE:  # a ratio to zero, or to less, means nothing
        headline = f"{found.ours - found.theirs:+.3g} {unit(metric)}".strip()
    return Answer(question, headline, _subject(digest, metric), [*lines, *more])


def _reached(digest: Digest, question: str, trial: int, metric: str, more: Sequence[str]) -> Answer:
    ours = digest.standing.ours
    lines = [f"That is the result of trial {trial}{_where(digest)}."]
    if error := ours.stderr.get(metric):
        lines.insert(0, f"95% interval: ± {number(wording.Z_95 * error, 2)}.")
    headline = quantity(metric, ours.metrics[metric])
    return Answer(question, headline, _subject(digest, metric), [*lines, *more])


def _subject(digest: Digest, metric: str) -> str:
    return phrase(metric) + " (less is better)" * digest.problem.minimizes(metric)


def _named(digest: Digest, rule: str) -> str:
    allowed = digest.goals.feasible(digest.standing.rules[rule].metrics)
    return f"“{rule}”{'' if allowed else ' (which breaks a constraint)'}"


def _where(digest: Digest) -> str:
    many = digest.problem.many_drops
    return f" on {wording.drops(digest.problem, digest.standing.test)}" * many


def _why_no_rule(digest: Digest) -> str:
    if digest.problem.first is None:
        return "No gain is shown: without a network, the field's rules cannot be scored."
    if digest.run.scenario.simulator is not None:
        return "No gain is shown: your simulator has not scored any of the field's rules."
    return "No gain is shown yet: the field's rules are scored when the run ends."


def _on_new_drops(digest: Digest, trial: int) -> Answer:
    question, lead = "Does the gain hold on new drops?", digest.lead
    if not digest.standing.test:
        lines = ["These values come from the drops that the search saw, which flatters them."]
        if digest.problem.cases(test=True):
            lines.append(f"Trial {trial} is scored on the test drops when cf-ax resume ends.")
        else:
            lines.append("Set network.test_drops to score it on drops that it never saw.")
        return Answer(question, "Not tested", "", lines)
    searched, tested = (metrics[lead] for metrics in digest.retested[trial])
    seen, unseen = wording.drops(digest.problem, False), "drops that the search never saw"
    lines = [f"Trial {trial} gives {number(searched)} on {seen}, and {number(tested)} on {unseen}."]
    rule = digest.best_rule(digest.standing.rules, lead)
    if rule is None:
        return Answer(question, "Not known", "", lines)
    found, sign = digest.gain(rule, lead), digest.sign(lead)
    if rule in digest.retested:
        before, after = (
            change(searched, digest.retested[rule][0][lead]),
            change(tested, found.theirs),
        )
        lines.append(f"Its gain over “{rule}” goes from {before} to {after}.")
    if sign * (found.ours - found.theirs) <= 0:
        return Answer(question, "No gain", "on the test drops", lines)
    if (found.low > 1) if sign > 0 else (found.high < 1):
        return Answer(question, "Yes", "", lines)
    return Answer(question, "Not sure", "", [*lines, "More test drops would tell."])


def _closeness(digest: Digest) -> Answer:
    question = "How close is this to the best known?"
    sticks, entry, names = digest.yardsticks, digest.entries[0], digest.goals.names
    known = "exact" if sticks.exact else "best known"
    lines = []
    # In a trade-off, the least power on its own is simply none.
    for name in ([name for name in names if digest.sign(name) > 0] or names)[:3]:
        ours, best = digest.best_of(entry.scored, name), digest.best_of(digest.best_known, name)
        as_share = digest.sign(name) > 0 and best > 0
        ratio = percent(min(1.0, ours / best)) if as_share else change(ours, best)
        lines.append(
            f"{label(name)} at best: {number(ours)} against {quantity(name, best)}"
            + (f" ({ratio})." if as_share and names[1:] else ".")
        )
    lines.append(sticks.reference_note)
    if len(names) == 1:
        return Answer(
            question, ratio, f"{'of' if as_share else 'against'} the {known} value", lines
        )
    if digest.best_volume <= 0:
        return Answer(question, "Not known", "", ["Nothing known beats every threshold.", *lines])
    share = percent(digest.closeness(entry))
    return Answer(question, share, f"of the {known} front's hypervolume", lines)
