"""The report of a run, as a page or as its figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from plotly.graph_objects import Figure

from cf_ax.report.digest import Digest
from cf_ax.report.figures.allocation import allocation_panels
from cf_ax.report.figures.convergence import convergence_section
from cf_ax.report.figures.diagnostics import diagnostics_section
from cf_ax.report.figures.pareto import pareto_panels
from cf_ax.report.figures.predictions import predictions_section
from cf_ax.report.pages import provenance, tables
from cf_ax.report.pages.choices import choices
from cf_ax.report.pages.headlines import answers
from cf_ax.report.pages.output import write_page
from cf_ax.report.parts import Panel, Section
from cf_ax.storage.run import Run
from cf_ax.threads import one_thread


@dataclass(frozen=True, eq=False)
class _Body:
    pareto: list[Panel]
    allocation: list[Panel]
    sections: list[Section]

    @property
    def panels(self) -> list[Panel]:
        below = [panel for section in self.sections for panel in section.panels]
        return [*self.pareto, *self.allocation, *below]


def write_report(runs: Sequence[Run], path: Path) -> None:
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
            no_front=digest.no_front,
            body=body,
        )


def figures(runs: Sequence[Run]) -> dict[str, Figure]:
    """The report's figures, for the suggested point. "pareto" and "convergence" always exist."""
    with one_thread():
        panels = _body(Digest(runs)).panels
    return {panel.key: panel.figure for panel in panels if panel.figure is not None}


def _body(digest: Digest) -> _Body:
    sections = [tables.runs_section(digest)] if digest.entries[1:] else []
    sections += [tables.front_section(digest), convergence_section(digest)]
    if digest.run.scenario.search.strategy == "emulator":
        sections.append(predictions_section(digest))
    sections += [
        tables.yardsticks_section(digest),
        diagnostics_section(digest),
        provenance.failures_section(digest),
        provenance.scenario_section(digest),
    ]
    allocation = allocation_panels(digest, digest.suggested) if digest.suggested else []
    return _Body(pareto_panels(digest), allocation, sections)
