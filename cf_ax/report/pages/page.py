"""The report of a run, as a page or as its figures. There is a digest for each search of ours."""

from collections.abc import Sequence
from pathlib import Path

from plotly.graph_objects import Figure

from cf_ax.report import method, wording
from cf_ax.report.digest import Digest
from cf_ax.report.pages import model_checks, provenance, rankings, schemes
from cf_ax.report.pages.choices import choices
from cf_ax.report.pages.fronts import pareto_panels, power_panel
from cf_ax.report.pages.headlines import answers
from cf_ax.report.pages.outlook import convergence_section
from cf_ax.report.pages.output import write_page
from cf_ax.report.pages.parts import Panel, Section
from cf_ax.study.standings import Standing

_MOST_SEARCHES = 8  # whose fronts and progress are drawn, where each condition has its own


def write_report(digests: Sequence[Digest], path: Path) -> None:
    """One offline HTML file.

    Raises:
        InputError: If the file cannot be written.
    """
    first, every = digests[0], [choice for digest in digests for choice in choices(digest)]
    # A panel that any choice has gets a place on the page, which the others leave empty.
    following = list({p.key: p for c in reversed(every) for p in c.panels}.values())
    leads = not first.one_network and any(panel.key == "cdf" for panel in following)
    fronts = [panel for digest in digests[:_MOST_SEARCHES] for panel in pareto_panels(digest)]
    lead = following.pop([p.key for p in following].index("cdf")) if leads else fronts.pop(0)
    sections, scenario = _sections(digests, fronts), first.search.run.scenario
    conditions = {choice.condition.number: choice.condition.shown for choice in every}
    write_page(
        path,
        "report.html.j2",
        [lead] * (not leads) + [panel for section in sections for panel in section.panels],
        [(choice.data, choice.panels) for choice in every],
        title=first.public(scenario.name),
        description=first.public(scenario.description),
        facts=provenance.setting(digests),
        answers=answers(digests),
        warnings=provenance.warnings(digests),
        lead=lead,
        following=following,
        views=every,
        conditions={number: wording.condition(shown) for number, shown in conditions.items()},
        sections=sections,
    )


def figures(digests: Sequence[Digest]) -> dict[str, Figure]:
    """The report's figures, for the suggested trial. "pareto" and "convergence" always exist."""
    named = [
        (digest.key(panel.key, choice.condition), panel)
        for digest in digests
        for choice in choices(digest, every=False)
        for panel in choice.panels
    ]
    fronts = [panel for digest in digests[:_MOST_SEARCHES] for panel in pareto_panels(digest)]
    named += [(p.key, p) for section in _sections(digests, fronts) for p in section.panels]
    return {key: panel.figure for key, panel in named if panel.figure is not None}


def _method(digest: Digest, standing: Standing) -> Section:
    text = digest.public(method.paragraph(digest.search.run, standing))
    return Section("method", "The method, to paste into a paper", [text], link="Method")


def _sections(digests: Sequence[Digest], fronts: list[Panel]) -> list[Section]:
    first, standing, drawn = digests[0], digests[0].whole, digests[:_MOST_SEARCHES]
    costs = [panel for digest in drawn if (panel := power_panel(digest))]
    tables = [rankings.front_table(digest) for digest in digests if digest.front]
    cut = [f"Only the first {len(drawn)} conditions' searches are drawn."] * (drawn != digests)
    emulated = first.search.scenario.search.strategy == "emulator"
    sections = [
        rankings.runs_section(first) if first.layers[1:] else None,
        schemes.sweep_section(first, standing) if standing else None,
        Section("power", "Coverage against power", panels=costs, link="Power") if costs else None,
        schemes.schemes_section(first, standing) if standing else None,
        Section("front", "The best trade-offs", cut, fronts, tables, "Front")
        if fronts or tables
        else None,
        _method(first, standing) if standing else None,
        rankings.overfitting_section(drawn),
        convergence_section(drawn),
        model_checks.predictions_section(first) if emulated else None,
        rankings.bounds_section(first),
        model_checks.diagnostics_section(first),
        provenance.failures_section(first),
        provenance.terms_section(),
        provenance.scenario_section(first),
    ]
    return [section for section in sections if section is not None]
