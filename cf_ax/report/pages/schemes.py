"""Our scheme beside its rivals: the sweeps, and the tables of values, gains and settings."""

from collections.abc import Iterator
from dataclasses import replace

from cf_ax.report import readings, wording
from cf_ax.report.figures.sweep import gain_figure, metric_figure, sweeps
from cf_ax.report.pages.output import PageTable, Panel, Section
from cf_ax.report.search_report import SearchReport, slug
from cf_ax.study.comparison import Comparison, SchemeResult
from cf_ax.study.tables import setting_text

_MOST_SWEEP_PANELS = 48


def sweep_section(report: SearchReport, comparison: Comparison) -> Section | None:
    if not (every := sweeps(comparison)):
        return None
    words, lead = report.words, report.lead
    metrics = dict.fromkeys([*readings.metrics(comparison), *readings.directions(comparison)])
    drawn, panels = every[: max(1, _MOST_SWEEP_PANELS // (len(metrics) + 1))], []
    slugs = [slug(sweep.held) for sweep in drawn]
    caption = report.which_trial
    for at, sweep in enumerate(drawn):
        end = f"_{slugs[at]}" if at else ""
        if at and slugs.count(slugs[at]) > 1:
            end += f"_{at}"
        held = f", with {wording.condition(sweep.held)}" if sweep.held else ""
        for name in metrics:
            figure = metric_figure(comparison, sweep, name, words.titled(name))
            panels.append(Panel(f"sweep_{name}{end}", words.label(name) + held, figure, caption))
            if name == lead and comparison.scored:
                title = f"Gain in {words.phrase(lead)}"
                figure = gain_figure(comparison, sweep, lead, title)
                panels.append(
                    Panel(f"gain_{lead}{end}", f"{title} over each rival{held}", figure, caption)
                )
    text = readings.about_intervals(comparison).replace("Brackets hold", "Bars are")
    if drawn != every:
        text += f" Of {len(every)} sweeps, the first {len(drawn)} are drawn. The tables have all."
    return Section("sweep", "Across the conditions", [text], panels, link="Sweep")


def schemes_section(report: SearchReport, comparison: Comparison) -> Section:
    tables = [schemes_table(comparison)]
    tables += [_gains_table(report, comparison)] if comparison.scored or comparison.usual else []
    tables += filter(None, [_settings_table(report, comparison), _costs_table(comparison)])
    tables = [replace(t, caption=f"{t.caption} {report.which_trial}".strip()) for t in tables]
    texts = list(map(report.public, comparison.missing))
    if comparison.rivals and report.problem.simulator.label:
        texts.append("Your simulator scored every scheme.")
    return Section("schemes", "The schemes side by side", texts, tables=tables, link="Schemes")


def schemes_table(comparison: Comparison, brief: bool = False) -> PageTable:
    """The values of `study.table()`, strongest rivals first. A `brief` one fits a column."""
    words, rows = wording.Words(comparison.problem.definitions), []
    metrics = readings.metrics(comparison, asked=brief)

    def about(entry: SchemeResult, position: int | None) -> list[str]:
        mark, certified = _mark(comparison, entry, position), readings.is_certified(entry, position)
        if brief:
            return [readings.tagged(entry.typed_label + mark, entry.knows, certified)]
        return [entry.label + mark, readings.knows(entry), "yes" if certified else "no"]

    for position, heading in _groups(comparison):
        rows += heading
        for entry in (comparison.ours, *comparison.ranked(position)):
            values = [readings.estimate(comparison, entry, name, position) for name in metrics]
            rows.append(about(entry, position) + [wording.measured(*each) for each in values])
        for entry in (entry for entry in comparison.rivals.values() if entry.missing):
            rows.append(about(entry, position) + ["no result"] * len(metrics))
    drops, every = wording.drops(comparison), [comparison.ours, *comparison.rivals.values()]
    notes = [f"Values are from {drops}." if drops else "", readings.about_intervals(comparison)]
    if brief:
        notes.append(readings.key([e.knows for e in every], any(any(e.certified) for e in every)))
    header = ["Scheme"] if brief else ["Scheme", "Must know", "Certified"]
    caption = " ".join(filter(None, notes))
    return PageTable("Values", [*header, *map(words.titled, metrics)], rows, len(header), caption)


def _gains_table(report: SearchReport, comparison: Comparison) -> PageTable:
    metrics = list(dict.fromkeys([*readings.metrics(comparison), *readings.directions(comparison)]))
    rows = []
    for position, heading in _groups(comparison):
        rows += heading
        for entry in (*comparison.ranked(position), *filter(None, [comparison.usual])):
            name = entry.label + _mark(comparison, entry, position)
            gains = [readings.gain(comparison, entry, metric, position) for metric in metrics]
            rows.append([name, readings.knows(entry), *gains])
    caption = readings.about_intervals(comparison) if comparison.ours.on().drops > 1 else ""
    if any("[" in cell for row in rows for cell in row[2:]):
        caption += (
            " They compare two schemes drop by drop, so the luck of the drops mostly cancels."
        )
    if any(not comparison.gain(e, m).as_ratio for e in comparison.scored for m in metrics):
        caption += " A gain with no % sign is a difference, as a ratio would mean nothing."
    header = ["Ours against", "Must know", *map(report.words.label, metrics)]
    return PageTable("Paired gains", header, rows, 2, caption)


def _settings_table(report: SearchReport, comparison: Comparison) -> PageTable | None:
    rows, apart = [], report.own_condition is not None
    for position, condition in enumerate(
        comparison.conditions if apart else comparison.conditions[:1]
    ):
        if apart:
            rows.append([wording.condition(condition.shown)])
        for entry in (*readings.entries(comparison), *filter(None, [comparison.usual])):
            if text := report.public(setting_text(entry.points[position])):
                rows.append([entry.label, text])
    header = ["Scheme", "Parameters"]
    return PageTable("Settings", header, rows, 2) if any(row[1:] for row in rows) else None


def _costs_table(comparison: Comparison) -> PageTable:
    rows = []
    for entry in readings.entries(comparison):
        cost = entry.total_cost
        times = (wording.number(time) for time in (cost.decision_ms, cost.training_s))
        rows.append([entry.label, f"{cost.simulator_calls:,}", *times])
    caption = (
        "The calls are those of the whole study. A decision is for one drop, without the "
        "simulator's time. The times are from the machine that ran the study."
    )
    header = ["Scheme", "Simulator calls", "Decision (ms)", "Training (s)"]
    return PageTable("Costs", header, rows, 1, caption)


def _groups(comparison: Comparison) -> Iterator[tuple[int | None, list[list[str]]]]:
    """Each condition's position with its heading, if it needs one, and then all together."""
    for position, condition in enumerate(comparison.conditions):
        yield position, [[wording.condition(condition.shown)]] if condition.values else []
    if comparison.conditions[1:]:
        mean = wording.mean_of(readings.metrics(comparison), comparison.problem.definitions)
        yield None, [[f"{mean[0].upper()}{mean[1:]} over the conditions"]]


def _mark(comparison: Comparison, entry: SchemeResult, position: int | None) -> str:
    within = entry.missing or comparison.feasible(entry, position)
    return "" if within else " (breaks a constraint)"
