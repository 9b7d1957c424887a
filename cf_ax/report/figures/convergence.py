"""How a run improved with its trials, and how strategies did over seeds."""

from collections import Counter

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import hex_to_rgb
from plotly.graph_objects import Figure

from cf_ax.errors import InputError
from cf_ax.report.figures import style
from cf_ax.report.search_report import SearchReport
from cf_ax.report.wording import BUILT_IN, without_paths
from cf_ax.scoring import estimates
from cf_ax.storage.search import Search
from cf_ax.study.convergence import log_difference

_MOST_MARKERS = 6
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def _best_so_far(report: SearchReport, run: Search) -> np.ndarray:
    goals, scored = report.goals, estimates.scored(run)
    if len(goals.names) > 1:
        return goals.hypervolume_trace(scored)
    (only,) = goals.objectives
    values = [only.sign * s[only.metric] if s and goals.feasible(s) else np.nan for s in scored]
    return only.sign * np.fmax.accumulate(values)


def _add_curve(figure: go.Figure, report: SearchReport, position: int, values: np.ndarray) -> None:
    figure.add_scatter(
        x=list(range(1, len(values) + 1)),
        y=values.tolist(),
        name=style.plain(report.layers[position].label) if report.layers[1:] else "This run",
        meta=None if report.layers[1:] else {"label": report.problem.label},
        mode="lines" if len(values) > _MOST_MARKERS else "lines+markers",
        line=style.series(position) | {"shape": "hv"},
    )


def _add_level(figure: go.Figure, report: SearchReport, name: str, value: float) -> None:
    figure.add_scatter(
        x=[0, max(len(layer.search.ended) for layer in report.layers)],
        y=[value, value],
        name=name,
        mode="lines",
        line={"color": style.INK, "width": 1},
    )


def progress_figure(report: SearchReport) -> go.Figure:
    if not any(layer.search.completed for layer in report.layers):
        return style.notice(report.no_front)
    names, figure = report.goals.names, go.Figure(layout={"showlegend": True})
    for position, layer in enumerate(report.layers):
        if layer.search.ended:
            _add_curve(figure, report, position, _best_so_far(report, layer.search))
    if report.best_known:
        best = report.best_volume if names[1:] else report.best_of(report.best_known, names[0])
        _add_level(figure, report, "Exact" if report.solver_results.exact else "Best known", best)
    elif not names[1:] and report.searched and (rival := report.searched.strongest()):
        _add_level(figure, report, style.plain(rival.label), rival.on().metrics[names[0]])
    powers = Counter(filter(None, map(report.words.unit, names)))
    raised = {unit: str(n).translate(_RAISED) for unit, n in powers.items() if n > 1}
    units = " · ".join(f"({u}){raised[u]}" if u in raised else u for u in powers)
    known = units and set(names) <= report.problem.definitions.keys()
    title = f"Hypervolume, in {units}" if known else "Hypervolume"
    return style.styled(
        figure, "Trials", title if names[1:] else style.plain(report.words.titled(names[0]))
    )


def difference_figure(report: SearchReport) -> go.Figure:
    """How far each run is from the exact hypervolume of a single link."""
    figure = go.Figure()
    for position, layer in enumerate(report.layers):
        if layer.alike and layer.search.completed:
            reached = _best_so_far(report, layer.search)
            _add_curve(figure, report, position, log_difference(report.best_volume, reached))
    return style.styled(figure, "Trials", LOG_DIFFERENCE)


LOG_DIFFERENCE = "log₁₀ hypervolume difference"

_AXES = {
    "log_hv_difference": LOG_DIFFERENCE,
    "total_se": BUILT_IN.titled("total_se"),
    "total_se_share": "Total SE, share of the best known",
}


def comparison_figures(curves: pd.DataFrame) -> dict[str, Figure]:
    """From the table of `study.convergence.curves`, with a panel for each scenario."""
    if curves.empty:
        raise InputError("the comparison has no trials to draw")
    figures = {column: _figure(curves, column, axis) for column, axis in _AXES.items()}
    figures["total_se_share"].update_yaxes(tickformat=".0%", range=[0, 1.03])
    return figures


def objective_figure(curves: pd.DataFrame) -> Figure:
    """The best value so far of each scenario's first objective."""
    first, *others = curves["objective"].unique()
    title = "First objective" if others else BUILT_IN.titled(first)
    return _figure(curves, "best", style.plain(title))


def _figure(curves: pd.DataFrame, column: str, axis: str) -> Figure:
    if curves[column].isna().all():
        return style.notice("No feasible trial recorded this metric.")
    scenarios = list(curves["scenario"].unique())
    titles = [without_paths(str(scenario)) for scenario in scenarios]
    figure, places = style.grid(titles, "Trials", axis)
    spaces, named = curves.groupby("strategy")["space"].nunique(), set()
    series = curves.groupby(["scenario", "strategy", "space"], sort=False)
    for (scenario, strategy, space), rows in series:
        # A run that stopped early keeps its last value.
        by_seed = rows.pivot(index="trials", columns="seed", values=column).ffill()
        quartiles = by_seed.quantile([0.25, 0.5, 0.75], axis=1).T.dropna()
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
