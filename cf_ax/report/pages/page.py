"""The report of a run, as a page or as its figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from plotly.graph_objects import Figure

from cf_ax.report.digest import Digest
from cf_ax.report.pages import decision, model_checks, provenance, rankings
from cf_ax.report.pages.choices import allocation_panels, choices, embedded
from cf_ax.report.pages.fronts import pareto_panels
from cf_ax.report.pages.headlines import answers
from cf_ax.report.pages.outlook import convergence_section
from cf_ax.report.pages.output import write_page
from cf_ax.report.pages.parts import Panel, Section
from cf_ax.storage.search import Search
from cf_ax.threads import one_thread


@dataclass(frozen=True, eq=False)
class _Body:
    """`lead` is on the first screen, and `allocation` follows the reader's choice of a point."""

    lead: Panel
    allocation: list[Panel]
    sections: list[Section]

    @property
    def panels(self) -> list[Panel]:
        below = [panel for section in self.sections for panel in section.panels]
        return [self.lead, *self.allocation, *below]


def write_report(runs: Sequence[Search], path: Path) -> None:
    """One offline HTML file about the first run, with the others laid over it.

    Raises:
        InputError: If the runs have different objectives, or the file cannot be written.
    """
    with one_thread():
        digest = Digest(runs)
        body, pick, scenario = _body(digest), digest.suggested, digest.run.scenario
        write_page(
            path,
            "report.html.j2",
            body.panels,
            {"choices": choices(digest), "suggested": pick and pick.record.trial},
            title=digest.public(scenario.name),
            description=digest.public(scenario.description),
            facts=provenance.setting(digest),
            answers=answers(digest),
            warnings=provenance.warnings(digest),
            recipe=decision.recipe(digest),
            body=body,
        )


def figures(runs: Sequence[Search]) -> dict[str, Figure]:
    """The report's figures, for the suggested point. "pareto" and "convergence" always exist."""
    with one_thread():
        panels = _body(Digest(runs)).panels
    return {panel.key: panel.figure for panel in panels if panel.figure is not None}


def _body(digest: Digest) -> _Body:
    """One network leads with its front, and anything else with its CDF if it has one."""
    pick, fronts = digest.suggested, pareto_panels(digest)
    lead = (None if digest.one_network else decision.cdf_panel(digest)) or fronts.pop(0)
    tables = [rankings.front_table(digest)] if digest.front else []
    emulated = digest.run.scenario.search.strategy == "emulator"
    sections = [
        rankings.runs_section(digest) if digest.entries[1:] else None,
        rankings.rules_section(digest),
        decision.overfitting_section(digest),
        None if digest.one_network else decision.directions_section(digest),
        Section("front", "The best trade-offs", (), fronts, tables) if fronts or tables else None,
        convergence_section(digest),
        model_checks.predictions_section(digest) if emulated else None,
        rankings.bounds_section(digest),
        model_checks.diagnostics_section(digest),
        provenance.failures_section(digest),
        provenance.terms_section(),
        provenance.scenario_section(digest),
    ]
    allocation = allocation_panels(digest, pick) if pick and pick in embedded(digest) else []
    return _Body(lead, allocation, [section for section in sections if section is not None])
