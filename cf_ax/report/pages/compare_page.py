"""The page that sets strategies side by side, over seeds."""

from pathlib import Path

import pandas as pd

from cf_ax.report.figures.over_seeds import comparison_figures
from cf_ax.report.pages.output import write_page
from cf_ax.report.pages.parts import Panel, Section, Table
from cf_ax.report.wording import counted, number, percent, titled, without_paths

_WORDS = {
    "log_hv_difference": (
        "Distance from the reference front",
        "Lower is better: a step of 1 is ten times closer.",
    ),
    "total_se": ("Total SE", "The best feasible trial so far."),
    "total_se_share": (
        "Total SE, normalised",
        "As a share of each network's best known total SE, so that the networks share one scale.",
    ),
}


def write_comparison(curves: pd.DataFrame, summary: pd.DataFrame, path: Path) -> None:
    """One offline HTML file."""
    panels = [
        Panel(column, _WORDS[column][0], figure, _WORDS[column][1], wide=True)
        for column, figure in comparison_figures(curves).items()
    ]
    text = (
        "Lines are medians over the seeds, and bands span the quartiles. Trials are scored without "
        "any added noise. The reference is exact on one link. Elsewhere it is the best known: the "
        "front of the gradient solver, where that applies, and of all the runs together."
    )
    sections = [
        Section("summary", "At the last trial", tables=[_table(summary)]),
        Section("curves", "By trial", [text], panels),
    ]
    facts = [
        counted(summary["scenario"].nunique(), "scenario"),
        counted(summary.seeds.max(), "seed"),
    ]
    write_page(
        path,
        "comparison.html.j2",
        panels,
        {},
        title="Strategies compared",
        description=", ".join(summary["strategy"].unique()),
        facts=facts,
        sections=sections,
    )


def _table(summary: pd.DataFrame) -> Table:
    rows = [
        [
            without_paths(str(row.scenario)),
            *map(str, (row.space, row.strategy, row.reference, row.seeds, row.trials)),
            percent(row.hypervolume_share),
            f"{percent(row.share_q25)} to {percent(row.share_q75)}",
            f"{row.log_hv_difference:.2f}",
            number(row.total_se, 4),
            percent(row.total_se_share),
        ]
        for row in summary.itertuples()
    ]
    header = ["Scenario", "Space", "Strategy", "Reference", "Seeds", "Trials"]
    header += ["Hypervolume, of reference", "Quartiles", "log₁₀ difference"]
    header += [titled("total_se"), "Of best known"]
    return Table("", header, rows, 4, "Medians over the seeds.")
