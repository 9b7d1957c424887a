"""The numbers behind the search: the front, the overfitting, the bounds and the overlaid runs."""

from collections.abc import Sequence

from cf_ax.goals import Metrics
from cf_ax.radio.metrics import SE_UNIT
from cf_ax.report import wording
from cf_ax.report.digest import Digest
from cf_ax.report.figures.overfitting import overfitting_figure
from cf_ax.report.pages.choices import choice_of
from cf_ax.report.pages.parts import Panel, Section, Table
from cf_ax.report.wording import NO_VALUE, change, number, percent
from cf_ax.scenario.start import ADDED, RULES
from cf_ax.solvers.maxmin import Certificate
from cf_ax.storage.records import Record

_MOST_PARAMETERS = 16


def front_table(digest: Digest) -> Table:
    """Each trial of the front, with its parameters if they are few."""
    picks, space = list(digest.front), digest.search.space
    if digest.suggested and all(pick.record is not digest.suggested.record for pick in picks):
        picks.insert(0, digest.suggested)
    usual = ("total_se", "min_ue_se") if digest.one_network else ("p5_ue_se", "mean_ue_se")
    metrics = [
        name
        for name in dict.fromkeys([*digest.goals.metrics, *usual])
        if all(name in pick.metrics for pick in picks)
    ]
    names = space.names if len(space) <= _MOST_PARAMETERS else []
    based = any(pick.basis != "observed" for pick in picks)
    rows = []
    for pick in picks:
        record = pick.record
        basis = pick.basis + f" from {record.drops} drops" * bool(record.drops)
        rows.append([digest.trial_name(record.trial), _origin(record), *[basis] * based])
        for name in metrics:
            value, half = pick.metrics[name], digest.bars * wording.Z_95 * pick.stderr.get(name, 0)
            rows[-1].append(wording.measured(value, value - half, value + half))
        rows[-1] += [digest.public(wording.setting(record.parameters[name])) for name in names]
    trials = [pick.record.trial for pick in picks]
    choices = [choice_of(digest, n) if n in digest.replays else None for n in trials]
    caption = f"★ is the {digest.suggestion}. Click a row to choose it." * any(choices)
    caption += " A grey row is not held by this page." * (any(choices) and not all(choices))
    caption += " Values are from the searched drops." * digest.problem.many_drops
    caption += " Brackets hold 95% intervals." * digest.bars
    caption += " A confirmed value comes from a fresh evaluation." * digest.noisy
    header = ["Trial", "Chosen by", *["Basis"] * based, *map(digest.words.titled, metrics), *names]
    return Table(digest.titled("The front"), header, rows, 2 + based, caption.strip(), choices)


def _origin(record: Record) -> str:
    return record.field_rule or {ADDED: "You", RULES: "The usual setting"}.get(
        record.generator, record.generator
    )


def overfitting_section(digests: Sequence[Digest]) -> Section | None:
    panels, rows, names = [], [], digests[0].goals.names
    for digest in digests:
        pairs = _searched_and_tested(digest)
        rows += [[wording.condition(own.shown)]] if pairs and (own := digest.own_condition) else []
        for name, (a, b) in pairs.items():
            cells = [(number(a[m], 4), number(b[m], 4), change(b[m], a[m])) for m in names]
            rows.append([name, *(cell for triple in cells for cell in triple)])
        for m in names if pairs else ():
            values = {name: (a[m], b[m]) for name, (a, b) in pairs.items()}
            figure = overfitting_figure(values, digest.words.titled(m))
            title = digest.titled(digest.words.label(m))
            panels.append(Panel(digest.key(f"searched_and_test_{m}"), title, figure))
    if not rows:
        return None
    words = digests[0].words
    header = [text for m in names for text in (f"{words.label(m)}, searched", "Test", "Change")]
    text = (
        "The search never saw the test drops, and they had no part in choosing the suggested trial "
        "(★). Rivals with nothing to tune show how much the two sets of drops differ by chance. A "
        "trial that loses more than they do was fitted to the searched drops: search on more."
    )
    table = Table("", ["Scheme", *header], rows)
    return Section(
        "overfitting", "Searched against test drops", [text], panels, [table], "Overfitting"
    )


def _searched_and_tested(digest: Digest) -> dict[str, tuple[Metrics, Metrics]]:
    """For each trial and rival that has both."""
    found: dict[str, tuple[Metrics, Metrics]] = {}
    for trial, replay in digest.replays.items():
        if (tested := digest.standing(replay.pick)).test:
            name = f"{digest.problem.label}, {digest.trial_name(trial).lower()}"
            found[name] = replay.pick.metrics, tested.ours.on().metrics
    if digest.suggested and (tested := digest.standing(digest.suggested)).test:
        searched = {rival.name: rival.on().metrics for rival in digest.rivals}
        for rival in (each for each in tested.scored if each.name in searched):
            found[rival.label] = searched[rival.name], rival.on().metrics
    return found


def bounds_section(digest: Digest) -> Section | None:
    sticks = digest.yardsticks
    if not digest.one_network:
        return None
    notes = [note for note in (sticks.reference_note, sticks.certificate_note) if note]
    tables = [_certified(digest)] if sticks.certificates else []
    return Section("yardsticks", "What the solvers reach", notes, tables=tables)


def runs_section(digest: Digest) -> Section:
    names, known = digest.goals.names, bool(digest.best_known)
    rows = [
        [
            layer.label,
            layer.search.scenario.search.strategy,
            f"{len(layer.search.space):,}",
            str(layer.search.scenario.search.seed),
            str(len(layer.search.completed)),
            *(
                number(digest.best_of(layer.scored, m), 4) if layer.front else NO_VALUE
                for m in names
            ),
            number(digest.goals.hypervolume(layer.scored), 4),
            *[percent(digest.closeness(layer))] * known,
        ]
        for layer in digest.layers
    ]
    header = [
        "Run",
        "Strategy",
        "Parameters",
        "Seed",
        "Completed",
        *map(digest.words.titled, names),
    ]
    caption = (
        f"Each objective at its best{', on the searched drops' * digest.problem.many_drops}. "
        f"Hypervolumes use the thresholds and constraints of “{digest.layers[0].label}”, and the "
        "rest of this page is about that run."
    )
    table = Table("", [*header, "Hypervolume", *["Of best known"] * known], rows, 2, caption)
    return Section("runs", "The runs side by side", tables=[table])


def _certified(digest: Digest) -> Table:
    stream = "UE" if digest.problem.limits.joint else "link"

    def in_run(certificate: Certificate) -> str:
        seen = [record.scored or {} for record in digest.search.completed]
        values = [point[m] for point in seen for m in certificate.metrics[:1] if m in point]
        return number(max(values), 4) if values else NO_VALUE

    rows = [
        [
            {"ul": "Uplink", "dl": "Downlink"}[certificate.direction],
            certificate.method,
            f"{certificate.share:g}",
            number(certificate.lower, 4),
            number(certificate.upper, 4),
            f"{certificate.gap:.2%}",
            in_run(certificate),
        ]
        for certificate in digest.yardsticks.certificates
    ]
    values = [f"{name} ({SE_UNIT})" for name in ("Reached", "Upper bound")]
    header = ["Direction", "Method", "Time share", *values, "Gap", "Best in this run"]
    caption = (
        f"The most SE that the weakest {stream} can have in one direction, with this share of the "
        "time and nothing else asked for. No allocation exceeds the upper bound."
    )
    if stream == "link":
        caption += " Every link counts, even the faintest, so these values can be tiny."
    return Table("Certified max-min", header, rows, 2, caption)
