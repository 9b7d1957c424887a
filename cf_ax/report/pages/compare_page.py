"""The page that sets strategies side by side, over seeds."""

from pathlib import Path

import pandas as pd

from cf_ax.report.figures.over_seeds import comparison_figures, objective_figure
from cf_ax.report.pages.output import write_page
from cf_ax.report.pages.parts import Panel, Section, Table
from cf_ax.report.wording import BUILT_IN, change, counted, number, percent, without_paths

_WORDS = {
    "best": ("The first objective", "The best trial so far, within any constraints."),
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
    figures = comparison_figures(curves)
    if set(curves["objective"]) != {"total_se"}:
        figures = {"best": objective_figure(curves)} | figures
    panels = [
        Panel(column, _WORDS[column][0], figure, _WORDS[column][1], wide=True)
        for column, figure in figures.items()
        if not column.startswith("total_se") or curves[column].notna().any()
    ]
    text = (
        "Hypervolume is the size of the region that a run's best trade-offs cover. "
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
        title="Strategies compared",
        description=", ".join(summary["strategy"].unique()),
        facts=facts,
        sections=sections,
    )


def _table(summary: pd.DataFrame) -> Table:
    columns = {
        "Scenario": summary["scenario"].astype(str).map(without_paths),
        "Space": summary["space"],
        "Strategy": summary["strategy"],
        "First objective": summary["objective"].map(BUILT_IN.label),
        "Its best value": summary["best"].map(lambda value: number(value, 4)),
    }
    caption = "Medians over the seeds."
    if "ratio_to_best_rule" in summary:
        columns["Against the best rule"] = summary["ratio_to_best_rule"].map(lambda r: change(r, 1))
        caption += (
            " “Against the best rule” is for each run's suggested trial, on the test drops if the "
            "scenario has any. All else is from the searched drops."
        )
    quartiles = summary["share_q25"].map(percent) + " to " + summary["share_q75"].map(percent)
    columns |= {
        "Seeds": summary["seeds"],
        "Trials": summary["trials"],
        "Reference": summary["reference"],
        "Hypervolume, of reference": summary["hypervolume_share"].map(percent),
        "Quartiles": quartiles,
        "log₁₀ difference": summary["log_hv_difference"].map("{:.2f}".format),
    }
    if summary["total_se"].notna().any():
        columns[BUILT_IN.titled("total_se")] = summary["total_se"].map(
            lambda value: number(value, 4)
        )
        columns["Of best known"] = summary["total_se_share"].map(percent)
    rows = [list(map(str, row)) for row in zip(*columns.values(), strict=True)]
    return Table("", list(columns), rows, 4, caption)
