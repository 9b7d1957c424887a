"""Our scheme beside its rivals: the sweeps, and the tables of values, gains and settings."""

from collections.abc import Iterator

from cf_ax.report import readings, wording
from cf_ax.report.digest import Digest, slug
from cf_ax.report.figures.sweep import gain_figure, metric_figure, sweeps
from cf_ax.report.pages.parts import Panel, Section, Table
from cf_ax.study.standings import Entry, Standing
from cf_ax.study.tables import setting_text

_MOST_SWEEP_PANELS = 48


def sweep_section(digest: Digest, standing: Standing) -> Section | None:
    if not (every := sweeps(standing)):
        return None
    words, lead = digest.words, digest.lead
    metrics = dict.fromkeys([*readings.metrics(standing), *readings.directions(standing)])
    drawn, panels = every[: max(1, _MOST_SWEEP_PANELS // (len(metrics) + 1))], []
    slugs = [slug(sweep.held) for sweep in drawn]
    for at, sweep in enumerate(drawn):
        end = (f"_{slugs[at]}" + f"_{at}" * (slugs.count(slugs[at]) > 1)) * bool(at)
        held = f", with {wording.condition(sweep.held)}" * bool(sweep.held)
        for name in metrics:
            figure = metric_figure(standing, sweep, name, words.titled(name))
            panels.append(Panel(f"sweep_{name}{end}", words.label(name) + held, figure))
            if name == lead and standing.scored:
                title = f"Gain in {words.phrase(lead)}"
                figure = gain_figure(standing, sweep, lead, f"{title} (%)")
                panels.append(Panel(f"gain_{lead}{end}", f"{title} over each rival{held}", figure))
    text = readings.about_intervals(standing).replace("Brackets hold", "Bars are")
    if drawn != every:
        text += f" Of {len(every)} sweeps, the first {len(drawn)} are drawn. The tables have all."
    return Section("sweep", "Across the conditions", [text], panels, link="Sweep")


def schemes_section(digest: Digest, standing: Standing) -> Section:
    tables = [schemes_table(standing)]
    tables += [_gains_table(digest, standing)] if standing.scored or standing.usual else []
    tables += filter(None, [_settings_table(digest, standing)])
    texts = list(map(digest.public, standing.missing))
    if standing.rivals and digest.problem.scenario.simulator is not None:
        texts.append("Your simulator scored every scheme.")
    return Section("schemes", "The schemes side by side", texts, tables=tables, link="Schemes")


def schemes_table(standing: Standing, brief: bool = False) -> Table:
    """The values of `study.table()`, strongest rivals first. A `brief` one fits a column."""
    words, rows = wording.Words(standing.problem.definitions), []
    metrics = readings.metrics(standing, asked=brief)

    def about(entry: Entry, position: int | None) -> list[str]:
        name, certified = _named(standing, entry, position), readings.is_certified(entry, position)
        if brief:
            return [readings.tagged(name, entry.knows, certified)]
        return [name, readings.knows(entry), "yes" if certified else "no"]

    for position, heading in _groups(standing):
        rows += heading
        for entry in (standing.ours, *standing.ranked(position)):
            values = [readings.estimate(standing, entry, name, position) for name in metrics]
            rows.append(about(entry, position) + [wording.measured(*each) for each in values])
        for entry in (entry for entry in standing.rivals.values() if entry.missing):
            rows.append(about(entry, position) + ["no result"] * len(metrics))
    drops, every = readings.drops(standing), [standing.ours, *standing.rivals.values()]
    notes = [f"Values are from {drops}." * bool(drops), readings.about_intervals(standing)]
    notes += [readings.key([e.knows for e in every], any(any(e.certified) for e in every)) * brief]
    header = ["Scheme", *["Must know", "Certified"] * (not brief)]
    caption = " ".join(filter(None, notes))
    return Table("Values", [*header, *map(words.titled, metrics)], rows, len(header), caption)


def _gains_table(digest: Digest, standing: Standing) -> Table:
    metrics = list(dict.fromkeys([*readings.metrics(standing), *readings.directions(standing)]))
    rows = []
    for position, heading in _groups(standing):
        rows += heading
        for entry in (*standing.ranked(position), *filter(None, [standing.usual])):
            name = "Ours, untuned" if entry is standing.usual else _named(standing, entry, position)
            gains = [readings.gain(standing, entry, metric, position) for metric in metrics]
            rows.append([name, readings.knows(entry), *gains])
    caption = readings.about_intervals(standing) * (standing.ours.on().drops > 1)
    if any("[" in cell for row in rows for cell in row[2:]):
        caption += (
            " They compare two schemes drop by drop, so the luck of the drops mostly cancels."
        )
    header = ["Ours against", "Must know", *map(digest.words.label, metrics)]
    return Table("Paired gains", header, rows, 2, caption)


def _settings_table(digest: Digest, standing: Standing) -> Table | None:
    rows, apart = [], digest.own_condition is not None
    for position, condition in enumerate(standing.conditions if apart else standing.conditions[:1]):
        rows += [[wording.condition(condition.shown)]] * apart
        for entry in (*readings.entries(standing), *filter(None, [standing.usual])):
            if text := digest.public(setting_text(entry.points[position])):
                rows.append(["Ours, untuned" if entry is standing.usual else entry.label, text])
    header = ["Scheme", "Parameters"]
    return Table("Settings", header, rows, 2) if any(row[1:] for row in rows) else None


def _groups(standing: Standing) -> Iterator[tuple[int | None, list[list[str]]]]:
    """Each condition's position with its heading, if it needs one, and then all together."""
    for position, condition in enumerate(standing.conditions):
        yield position, [[wording.condition(condition.shown)]] * bool(condition.values)
    if standing.conditions[1:]:
        yield None, [["Geometric mean over the conditions"]]


def _named(standing: Standing, entry: Entry, position: int | None) -> str:
    within = entry.missing or standing.feasible(entry, position)
    return entry.label + " (breaks a constraint)" * (not within)
