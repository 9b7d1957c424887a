"""The numbers behind the search: the front, the overfitting, the bounds and the overlaid runs."""

from collections.abc import Sequence

from cf_ax.goals import Metrics
from cf_ax.radio.metrics import SE_UNIT
from cf_ax.report import wording
from cf_ax.report.pages.choices import choice_of
from cf_ax.report.pages.model_checks import overfitting_figure
from cf_ax.report.pages.output import PageTable, Panel, Section
from cf_ax.report.search_report import SearchReport
from cf_ax.report.wording import NO_VALUE, change, number, percent
from cf_ax.scenario.start import ADDED, RULES
from cf_ax.scoring.intervals import Z_95
from cf_ax.solvers.maxmin import Certificate
from cf_ax.storage.records import Record

_MOST_PARAMETERS = 16


def front_table(report: SearchReport) -> PageTable:
    """Each trial of the front, with its parameters if they are few."""
    picks, space = list(report.front), report.search.space
    if report.suggested and all(pick.record is not report.suggested.record for pick in picks):
        picks.insert(0, report.suggested)
    metrics = [
        name
        for name in dict.fromkeys([*report.goals.metrics, *report.problem.cases.usual_metrics])
        if all(name in pick.metrics for pick in picks)
    ]
    names = space.names if len(space) <= _MOST_PARAMETERS else []
    based = any(pick.basis != "observed" for pick in picks)
    rows = []
    for pick in picks:
        record = pick.record
        rows.append([report.trial_name(record.trial), _origin(record)])
        if based:
            rows[-1].append(f"estimated from {record.drops} drops" if record.drops else pick.basis)
        for name in metrics:
            value, half = pick.metrics[name], report.bars * Z_95 * pick.stderr.get(name, 0)
            rows[-1].append(wording.measured(value, value - half, value + half))
        rows[-1] += [report.public(wording.setting(record.parameters[name])) for name in names]
    trials = [pick.record.trial for pick in picks]
    choices = [choice_of(report, n) if n in report.replays else None for n in trials]
    notes = [report.on_drops("Values are from the searched drops.")]
    if any(choices):
        notes.append(f"★ marks the {report.suggestion}.")
        notes.append(f"Click {'a row' if all(choices) else 'a row that is not grey'} to choose it.")
    if report.bars:
        notes.append("Brackets hold 95% intervals.")
    if report.noisy:
        notes.append("A confirmed value comes from a fresh evaluation.")
    header = ["Trial", "Chosen by", "Basis"] if based else ["Trial", "Chosen by"]
    titles = [*header, *map(report.words.titled, metrics), *names]
    caption = " ".join(filter(None, notes))
    return PageTable(report.titled("The front"), titles, rows, len(header), caption, choices)


def _origin(record: Record) -> str:
    return record.field_rule or {ADDED: "You", RULES: "The usual setting"}.get(
        record.generator, record.generator
    )


def overfitting_section(reports: Sequence[SearchReport]) -> Section | None:
    panels, rows, names = [], [], reports[0].goals.names
    for report in reports:
        pairs = _searched_and_tested(report)
        rows += [[wording.condition(own.shown)]] if pairs and (own := report.own_condition) else []
        for name, (a, b) in pairs.items():
            cells = [(number(a[m], 4), number(b[m], 4), change(b[m], a[m])) for m in names]
            rows.append([name, *(cell for triple in cells for cell in triple)])
        for m in names if pairs else ():
            values = {name: (a[m], b[m]) for name, (a, b) in pairs.items()}
            figure = overfitting_figure(values, report.words.titled(m))
            title = report.titled(report.words.label(m))
            panels.append(Panel(report.key(f"searched_and_test_{m}"), title, figure))
    if not rows:
        return None
    words = reports[0].words
    header = [text for m in names for text in (f"{words.label(m)}, searched", "Test", "Change")]
    text = (
        "The search never saw the test drops, and they had no part in choosing the suggested trial "
        "(★). Rivals with nothing to tune show how much the two sets of drops differ by chance. A "
        "trial that loses more than they do was fitted to the searched drops: search on more."
    )
    table = PageTable("", ["Scheme", *header], rows)
    return Section(
        "overfitting", "Searched against test drops", [text], panels, [table], "Overfitting"
    )


def _searched_and_tested(report: SearchReport) -> dict[str, tuple[Metrics, Metrics]]:
    """For each trial and rival that has both."""
    found: dict[str, tuple[Metrics, Metrics]] = {}
    for trial, replay in report.replays.items():
        if (tested := report.comparison(replay.pick)).test:
            name = f"{report.problem.label}, {report.trial_name(trial).lower()}"
            found[name] = replay.pick.metrics, tested.ours.on().metrics
    if report.suggested and (tested := report.comparison(report.suggested)).test:
        searched = {rival.name: rival.on().metrics for rival in report.rivals}
        for rival in (each for each in tested.scored if each.name in searched):
            found[rival.label] = searched[rival.name], rival.on().metrics
    return found


def bounds_section(report: SearchReport) -> Section | None:
    solved = report.solver_results
    if not report.one_network:
        return None
    notes = [note for note in (solved.reference_note, solved.certificate_note) if note]
    if report.best_known and report.front:
        notes.insert(0, _closeness(report))
    tables = [_certified(report)] if solved.certificates else []
    return Section("yardsticks", "What the solvers reach", notes, tables=tables)


def _closeness(report: SearchReport) -> str:
    """How near the search came to the best results that are known."""
    layer, names, words = report.layers[0], report.goals.names, report.words
    known, found = "exact" if report.solver_results.exact else "best known", []
    if names[1:] and report.best_volume > 0:
        share = percent(report.closeness(layer))
        found.append(f"This run has {share} of the {known} front's hypervolume.")
    elif names[1:]:
        found.append("Nothing that is known beats every threshold.")
    # In a trade-off, the least power on its own is simply none.
    for name in ([name for name in names if report.sign(name) > 0] or names)[:3]:
        ours, best = report.best_of(layer.scored, name), report.best_of(report.best_known, name)
        found.append(
            f"Its best {words.phrase(name)} is {number(ours)}, where the {known} value is "
            f"{words.quantity(name, best)}."
        )
    return " ".join(found)


def runs_section(report: SearchReport) -> Section:
    names, known = report.goals.names, bool(report.best_known)
    rows = [
        [
            layer.label,
            layer.search.problem.strategy.name,
            f"{len(layer.search.space):,}",
            str(layer.search.scenario.search.seed),
            str(len(layer.search.completed)),
            *(
                number(report.best_of(layer.scored, m), 4) if layer.front else NO_VALUE
                for m in names
            ),
            number(report.goals.hypervolume(layer.scored), 4),
            *[percent(report.closeness(layer))] * known,
        ]
        for layer in report.layers
    ]
    header = [
        "Run",
        "Strategy",
        "Parameters",
        "Seed",
        "Completed",
        *map(report.words.titled, names),
    ]
    caption = (
        f"Each objective at its best{report.on_drops(', on the searched drops')}. "
        f"Hypervolumes use the thresholds and constraints of “{report.layers[0].label}”, and the "
        "rest of this page is about that run."
    )
    table = PageTable("", [*header, "Hypervolume", *["Of best known"] * known], rows, 2, caption)
    return Section("runs", "The runs side by side", tables=[table])


def _certified(report: SearchReport) -> PageTable:
    stream = "UE" if report.problem.model.limits.joint else "link"

    def in_run(certificate: Certificate) -> str:
        seen = [record.scored or {} for record in report.search.completed]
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
        for certificate in report.solver_results.certificates
    ]
    values = [f"{name} ({SE_UNIT})" for name in ("Reached", "Upper bound")]
    header = ["Direction", "Method", "Time share", *values, "Gap", "Best in this run"]
    caption = (
        f"The most SE that the weakest {stream} can have in one direction, with this share of the "
        "time and nothing else asked for. No allocation exceeds the upper bound."
    )
    if stream == "link":
        caption += " Every link counts, even the faintest, so these values can be tiny."
    return PageTable("Certified max-min", header, rows, 2, caption)
