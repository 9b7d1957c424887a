"""The questions of the first screen, answered in words and numbers for the suggested trial."""

from collections.abc import Sequence
from dataclasses import dataclass

from cf_ax.report import readings, wording
from cf_ax.report.digest import Digest
from cf_ax.report.pages.outlook import outlook
from cf_ax.report.wording import NO_VALUE, change, number, percent
from cf_ax.schemes.base import knows_more
from cf_ax.study import standings
from cf_ax.study.standings import Entry, Standing

_GAIN = "What do I gain over the strongest rival?"
_ALIKE = "And over the strongest that knows no more?"


@dataclass(frozen=True)
class Answer:
    """`headline` is a figure or a few words, which `subject` completes."""

    question: str
    headline: str
    subject: str = ""
    lines: Sequence[str] = ()


def answers(digests: Sequence[Digest]) -> list[Answer]:
    digest = digests[0]
    if (standing := digest.whole) is None:
        why = [f"{d.titled(d.no_front[:-1])}." for d in digests if d.suggested is None]
        return [Answer("What did the run find?", "No answer yet", "", why)]
    found = _gains(digest, standing)
    if (second := _second_metric(digest, standing)) is not None:
        found.append(_second(digest, standing, second))
    if standing.usual is not None:
        found.append(_tuning(digest, standing, standing.usual))
    if digest.problem.many_drops:
        return [*found, _on_new_drops(digest, standing)]
    if digest.best_known:
        return [*found, _closeness(digest)]
    verdict, reason = outlook(digest)
    return [*found, Answer("Would more trials help?", verdict, "", [reason])]


def _gains(digest: Digest, standing: Standing) -> list[Answer]:
    if standing.missing:
        lines = [*map(digest.public, standing.missing), "No gain is claimed until it is resumed."]
        return [Answer(_GAIN, "Not known", "as the run lacks a result", lines)]
    if (rival := standing.strongest()) is None:
        question = f"What does the {digest.suggestion} reach?"
        return [_reached(digest, standing, question, digest.lead, [_why_no_rival(digest)])]
    found = [_over_rival(digest, standing, _GAIN, rival, alike=False)]
    if (alike := standing.strongest(alike=True)) is not None and alike is not rival:
        found.append(_over_rival(digest, standing, _ALIKE, alike, alike=True))
    return found


def _over_rival(
    digest: Digest, standing: Standing, question: str, rival: Entry, alike: bool
) -> Answer:
    lines = []
    if knows_more(rival.knows, standing.ours.knows):
        lines.append(f"It knows the {rival.knows}, which ours does not.")
    if pair := readings.directions(standing):
        uplink, downlink = (readings.gain(standing, rival, name) for name in pair)
        summed = "Summed SE: u" if pair[0] == "ul_se" and digest.lead != "total_se" else "U"
        lines.append(f"{summed}plink {uplink}, downlink {downlink}.")
    if standing.conditions[1:]:
        best = [standing.strongest(at, alike=alike) for at in range(len(standing.conditions))]
        ratios = [standing.gain(e, digest.lead, at).ratio for at, e in enumerate(best) if e]
        if all(ratio >= 0 for ratio in ratios):
            span = f"{change(min(ratios), 1)} to {change(max(ratios), 1)}"
            lines.append(f"Over the strongest in each condition: {span}.")
    return _against(digest, standing, question, rival, digest.lead, lines)


def _second_metric(digest: Digest, standing: Standing) -> str | None:
    """What a gain on the first objective is most likely to cost."""
    served = digest.one_network and digest.problem.network.served.all()
    candidates = [*digest.goals.names, *["min_ue_se"] * bool(served), "p5_ue_se", "mean_ue_se"]
    known = standing.ours.on().metrics
    return next((name for name in candidates if name != digest.lead and name in known), None)


def _second(digest: Digest, standing: Standing, metric: str) -> Answer:
    question = f"What about {digest.words.phrase(metric)}?"
    if (best := standing.strongest(metric=metric)) is None:
        return _reached(digest, standing, question, metric, [])
    named = dict.fromkeys([standing.strongest(), standing.strongest(alike=True)])
    lines = ["That rival is the best at this."] + [
        f"Against “{rival.label}”: {readings.gain(standing, rival, metric)}."
        for rival in named
        if rival not in (None, best)
    ]
    return _against(digest, standing, question, best, metric, lines)


def _tuning(digest: Digest, standing: Standing, usual: Entry) -> Answer:
    found, lead = standing.gain(usual, digest.lead), digest.lead
    lines = ["Tuning added nothing to this."] * (
        digest.sign(lead) * (found.ours - found.theirs) <= 0
    )
    lines += [
        f"{digest.words.label(name)}: {readings.gain(standing, usual, name)}."
        for name in digest.goals.names[1:3]
    ]
    return _against(digest, standing, "What did tuning add?", usual, lead, lines)


def _against(
    digest: Digest,
    standing: Standing,
    question: str,
    other: Entry,
    metric: str,
    more: Sequence[str],
) -> Answer:
    found, words = standing.gain(other, metric), digest.words
    values = f"{number(found.ours)} against {words.quantity(metric, found.theirs)}"
    lines = [f"{values}{_where(standing) * (question == _GAIN)}."]
    if bounds := wording.interval(found.low, found.high):
        luck = ", so it may be luck" * (found.low < 1 < found.high)
        lines.insert(0, f"95% interval: {bounds}{luck}.")
    headline = change(found.ours, found.theirs)
    if headline == NO_VALUE:  # a ratio to zero, or to less, means nothing
        headline = f"{found.ours - found.theirs:+.3g} {words.unit(metric)}".strip()
    name = "the usual setting" if other is standing.usual else f"“{other.label}”"
    name += ", which breaks a constraint" * (not standing.feasible(other))
    return Answer(question, headline, f"{_subject(digest, metric)} against {name}", [*lines, *more])


def _reached(
    digest: Digest, standing: Standing, question: str, metric: str, more: Sequence[str]
) -> Answer:
    value, low, high = readings.estimate(standing, standing.ours, metric)
    lines = [f"95% interval: {number(low)} to {number(high)}."] * (high > low)
    subject = _subject(digest, metric) + _where(standing)
    return Answer(question, digest.words.quantity(metric, value), subject, [*lines, *more])


def _subject(digest: Digest, metric: str) -> str:
    return digest.words.phrase(metric) + " (less is better)" * digest.problem.minimizes(metric)


def _where(standing: Standing) -> str:
    count, drops = len(standing.conditions), readings.drops(standing)
    each = f" in each of {count} conditions, as a geometric mean" * (count > 1)
    return f", on {drops}{each}" * bool(drops)


def _why_no_rival(digest: Digest) -> str:
    if digest.search.run.lineup.rivals:
        return "No gain is shown: your simulator has not scored any rival."
    if digest.problem.first is None:
        return "No gain is shown: without a network, the field's rules cannot be scored."
    return "No gain is shown: the run has no rivals."


def _on_new_drops(digest: Digest, standing: Standing) -> Answer:
    question, lead = "Does the gain hold on new drops?", digest.lead
    flattered = "These values come from the drops that the search saw, which flatters them."
    if standing.failure:
        return Answer(question, "It failed", "on a test drop", [flattered])
    if not standing.test:
        remedy = "Set network.test_drops to score it on drops that it never saw."
        if digest.problem.drop_count(test=True):
            remedy = "It is scored on the test drops when cf-ax resume ends."
        return Answer(question, "Not tested", "", [flattered, remedy])
    before = standings.standing(standings.suggestions(digest.search.run) or {}, test=False)
    searched, tested = (number(each.ours.on().metrics[lead]) for each in (before, standing))
    seen = wording.drops(digest.problem, False)
    lines = [f"Ours gives {searched} on {seen}, and {tested} on those that it never saw."]
    if (rival := standing.strongest()) is None:
        return Answer(question, "Not known", "", lines)
    found, sign = standing.gain(rival, lead), digest.sign(lead)
    for then in (before.gain(e, lead) for e in before.scored if e.name == rival.name):
        changes = (change(each.ours, each.theirs) for each in (then, found))
        lines.append(f"Its gain over “{rival.label}” goes from {' to '.join(changes)}.")
    if sign * (found.ours - found.theirs) <= 0:
        return Answer(question, "No gain", "over the strongest rival", lines)
    if (found.low > 1) if sign > 0 else (found.high < 1):
        return Answer(question, "Yes", "", lines)
    return Answer(
        question, "Not sure", "over the strongest rival", [*lines, "More test drops would tell."]
    )


def _closeness(digest: Digest) -> Answer:
    question = "How close is this to the best known?"
    sticks, layer, names = digest.yardsticks, digest.layers[0], digest.goals.names
    label, quantity = digest.words.label, digest.words.quantity
    known = "exact" if sticks.exact else "best known"
    lines = []
    # In a trade-off, the least power on its own is simply none.
    for name in ([name for name in names if digest.sign(name) > 0] or names)[:3]:
        ours, best = digest.best_of(layer.scored, name), digest.best_of(digest.best_known, name)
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
    share = percent(digest.closeness(layer))
    return Answer(question, share, f"of the {known} front's hypervolume", lines)
