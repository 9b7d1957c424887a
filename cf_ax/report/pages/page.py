"""The report of a run, as a page or as its figures. Each search of ours adds its own part."""

from collections.abc import Sequence
from pathlib import Path

from plotly.graph_objects import Figure

from cf_ax.report import method, readings, wording
from cf_ax.report.figures import paper
from cf_ax.report.pages import fitted_gains, model_checks, provenance, rankings, schemes
from cf_ax.report.pages.choices import choices
from cf_ax.report.pages.extras import extra_sections
from cf_ax.report.pages.importance import importance_section
from cf_ax.report.pages.outlook import convergence_section, pareto_panels, power_panel
from cf_ax.report.pages.output import Panel, Section, write_page
from cf_ax.report.result import Result, result_of
from cf_ax.report.search_report import SearchReport
from cf_ax.storage.run import Run
from cf_ax.study.comparison import Comparison
from cf_ax.torch_state import one_thread

_MOST_SEARCHES = 8  # whose fronts and progress are drawn, where each condition has its own


@one_thread()
def write_report(run: Run, others: Sequence[Run], path: Path, extra: object = ()) -> None:
    """Write one offline HTML file, with the `others` laid over the run."""
    run.require_outside(path)
    added = extra_sections(extra)
    reports = [SearchReport(run, search, others) for search in run.ours]
    first, every = reports[0], [choice for report in reports for choice in choices(report)]
    # A panel that any choice has gets a place on the page, which the others leave empty.
    following = list({p.key: p for c in reversed(every) for p in c.panels}.values())
    lead, *fronts = (panel for each in reports[:_MOST_SEARCHES] for panel in pareto_panels(each))
    sections, scenario = added + _sections(reports, fronts), first.run.scenario
    conditions = {choice.condition.number: choice.condition.shown for choice in every}
    result = result_of(first.verdict)
    write_page(
        path,
        "report.html.j2",
        [lead, *(panel for section in sections for panel in section.panels)],
        [(choice.data, choice.panels) for choice in every],
        title=first.public(scenario.name),
        description=first.public(scenario.description),
        facts=provenance.setting(reports),
        warnings=provenance.warnings(reports),
        result=result,
        about_result=_about_result(first, result),
        remarks=provenance.remarks(reports),
        public=first.public,
        lead=lead,
        following=following,
        views=every,
        conditions={number: wording.condition(shown) for number, shown in conditions.items()},
        sections=sections,
    )


@one_thread()
def figures(run: Run, others: Sequence[Run], style: str | None) -> dict[str, Figure]:
    """Return the figures for the suggested trial. "pareto" and "convergence" always exist."""
    paper.require_style(style)
    reports = [SearchReport(run, search, others) for search in run.ours]
    named = [
        (report.key(panel.key, choice.condition), panel)
        for report in reports
        for choice in choices(report, every=False)
        for panel in choice.panels
    ]
    fronts = [panel for report in reports[:_MOST_SEARCHES] for panel in pareto_panels(report)]
    named += [(p.key, p) for section in _sections(reports, fronts) for p in section.panels]
    found = {key: panel.figure for key, panel in named if panel.figure is not None}
    return {key: paper.restyled(each, style) for key, each in found.items()} if style else found


def _about_result(report: SearchReport, result: Result) -> str:
    """The caption of the first table."""
    if report.verdict is None:
        return ""
    comparison = report.verdict.comparison
    drops, lead = wording.drops(comparison), report.words.phrase(report.lead)
    notes = [f"Values are from {drops}." if drops else "", result.note]
    notes.append(f"The last column compares ours with each scheme in {lead}.")
    if any("[" in row.gain for row in result.rows):
        notes.append(readings.about_intervals(comparison))
    return " ".join(filter(None, [*notes, report.which_trial]))


def _method(report: SearchReport, comparison: Comparison) -> Section:
    text = report.public(method.paragraph(report.run, comparison))
    return Section("method", "The method, to paste into a paper", [text], link="Method")


def _sections(reports: Sequence[SearchReport], fronts: list[Panel]) -> list[Section]:
    first, drawn = reports[0], reports[:_MOST_SEARCHES]
    comparison = first.verdict.comparison if first.verdict else None
    costs = [panel for report in drawn if (panel := power_panel(report))]
    tables = [rankings.front_table(report) for report in reports if report.front]
    cut = (
        [f"Only the first {len(drawn)} conditions' searches are drawn."]
        if reports[len(drawn) :]
        else []
    )
    emulated = first.problem.strategy.emulates
    sections = [
        rankings.runs_section(first) if first.layers[1:] else None,
        schemes.sweep_section(first, comparison) if comparison else None,
        Section("power", "Coverage against power", panels=costs, link="Power") if costs else None,
        schemes.schemes_section(first, comparison) if comparison else None,
        Section("front", "The best trade-offs", cut, fronts, tables, "Front")
        if fronts or tables
        else None,
        _method(first, comparison) if comparison else None,
        rankings.overfitting_section(drawn),
        importance_section(drawn),
        convergence_section(drawn),
        model_checks.predictions_section(first) if emulated else None,
        fitted_gains.gains_section(first) if emulated else None,
        rankings.bounds_section(first),
        model_checks.diagnostics_section(first),
        provenance.failures_section(first),
        provenance.terms_section(),
        provenance.scenario_section(first),
    ]
    return [section for section in sections if section is not None]
