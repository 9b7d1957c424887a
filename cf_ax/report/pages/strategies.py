"""Strategies over seeds: medians with interquartile bands, as figures and as a page."""

from pathlib import Path

import pandas as pd
from plotly.colors import hex_to_rgb
from plotly.graph_objects import Figure

from cf_ax.errors import InputError
from cf_ax.report.figures import style
from cf_ax.report.pages.output import write_page
from cf_ax.report.parts import Panel, Section, Table
from cf_ax.report.wording import counted, number, percent, titled, without_paths

LOG_DIFFERENCE = "log₁₀ hypervolume difference"

_COLUMNS = {
    "log_hv_difference": (
        LOG_DIFFERENCE,
        "Distance from the reference front",
        "Lower is better: a step of 1 is ten times closer.",
    ),
    "total_se": (titled("total_se"), "Total SE", "The best feasible trial so far."),
    "total_se_share": (
        "Total SE, share of the best known",
        "Total SE, normalised",
        "As a share of each network's best known total SE, so that the networks share one scale.",
    ),
}


def comparison_figures(curves: pd.DataFrame) -> dict[str, Figure]:
    """From the table of `study.comparison.curves`, with a panel for each scenario."""
    if curves.empty:
        raise InputError("the comparison has no trials to draw")
    figures = {column: _figure(curves, column) for column in _COLUMNS}
    figures["total_se_share"].update_yaxes(tickformat=".0%", range=[0, 1.03])
    return figures


def write_comparison(curves: pd.DataFrame, summary: pd.DataFrame, path: Path) -> None:
    """One offline HTML file."""
    panels = [
        Panel(column, _COLUMNS[column][1], figure, _COLUMNS[column][2], wide=True)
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


def _figure(curves: pd.DataFrame, column: str) -> Figure:
    if curves[column].isna().all():
        return style.notice("No feasible trial recorded this metric.")
    scenarios = list(curves["scenario"].unique())
    titles = [without_paths(str(scenario)) for scenario in scenarios]
    figure, places = style.grid(titles, "Trials", _COLUMNS[column][0])
    spaces, named = curves.groupby("strategy")["space"].nunique(), set()
    series = curves.groupby(["scenario", "strategy", "space"], sort=False)
    for (scenario, strategy, space), rows in series:
        quartiles = rows.groupby("trials")[column].quantile([0.25, 0.5, 0.75]).unstack().dropna()
        trials, (low, median, high) = quartiles.index.tolist(), quartiles.to_numpy().T.tolist()
        both = spaces[strategy] > 1
        name = style.plain(f"{strategy}, {space}" if both else strategy)
        colour = style.STRATEGY_COLOURS.get(strategy, style.INK)
        shared = {"name": name, "legendgroup": name, **places[scenarios.index(scenario)]}
        figure.add_scatter(
            x=trials + trials[::-1],
            y=high + low[::-1],
            mode="none",
            fill="toself",
            fillcolor="rgba({}, {}, {}, 0.16)".format(*hex_to_rgb(colour)),
            hoverinfo="skip",
            showlegend=False,
            **shared,
        )
        dash = "dash" if both and space == "links" else "solid"
        figure.add_scatter(
            x=trials,
            y=median,
            mode="lines" if len(trials) > 1 else "markers",
            line={"color": colour, "width": 2, "dash": dash},
            showlegend=bool(trials) and name not in named,
            **shared,
        )
        named |= {name} if trials else set()
    return figure.update_layout(showlegend=True)
