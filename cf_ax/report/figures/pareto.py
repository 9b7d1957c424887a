"""Ax's Pareto plot, with the yardsticks and the other runs laid over it."""

from itertools import cycle
from typing import Any

import plotly.graph_objects as go
from ax.analysis.plotly.scatter import ScatterPlot
from ax.analysis.plotly.utils import get_trial_trace_name
from ax.core.trial_status import TrialStatus

from cf_ax.report import wording
from cf_ax.report.digest import Digest
from cf_ax.report.figures import style
from cf_ax.report.figures.scatter import (
    TRIAL,
    Axes,
    add_front,
    add_picks,
    add_points,
    hover,
    observed,
    outline,
)

_RULE_SYMBOLS = ("square", "triangle-up", "triangle-down", "diamond", "cross", "hexagram")


def pareto_figure(digest: Digest, axes: Axes) -> go.Figure:
    """The searched values of two metrics."""
    if not any(entry.run.completed for entry in digest.entries):
        return style.notice("There is nothing to plot yet.")
    figure = _trials(digest, axes)
    _add_yardsticks(figure, digest, axes)
    for position, entry in enumerate(digest.entries[1:], 1):
        colour = style.series(position)["color"]
        trials = [observed(record) for record in entry.run.completed]
        faint = {"color": colour, "size": 5, "opacity": 0.35}
        group = {"legendgroup": f"run{position}"}
        add_picks(figure, trials, axes, entry.label, faint, showlegend=False, **group)
        add_front(figure, digest.goals, entry.front, axes, style.series(position), **group)
        marker = {"color": colour, "size": 8, "symbol": "diamond"}
        add_picks(figure, entry.front, axes, entry.label, marker, legendrank=2, **group)

    name = digest.entries[0].label if len(digest.entries) > 1 else "Pareto front"
    marker = {"color": style.BLUE, "size": 10, "line": {"color": "white", "width": 1}}
    trial_numbers = [pick.record.trial for pick in digest.front]
    chosen: dict[str, Any] = {"meta": "front", "customdata": trial_numbers}
    chosen["showlegend"] = len(digest.goals.names) > 1
    add_picks(figure, digest.front, axes, name, marker, legendrank=1, **chosen)
    if digest.suggested is not None:
        star = marker | {"color": style.VERMILION, "size": 17, "symbol": "star"}
        chosen = {"meta": "front", "customdata": [digest.suggested.record.trial]}
        name = digest.suggestion.capitalize()
        add_picks(figure, [digest.suggested], axes, name, star, legendrank=3, **chosen)
    _add_bounds(figure, digest, axes)
    if not digest.noisy:  # an error over shared drops says nothing of differences between trials
        figure.update_traces(error_x=None, error_y=None)
    titles = ("Trial" if name == TRIAL else style.axis_title(name) for name in axes)
    style.styled(figure, *titles).update_layout(_close_view(digest, axes), margin_t=8, width=820)
    figure.layout.legend = {"x": 1.02, "y": 1, "font": {"size": 11}, "tracegroupgap": 0}
    return figure.update_layout(showlegend=True)


def _trials(digest: Digest, axes: Axes) -> go.Figure:
    """Ax's plot of the observed values, which has a trace for each trial, in quieter colours."""
    goals, trials = digest.goals, [observed(record) for record in digest.run.completed]
    # Ax's line joins the luckiest observations, and ignores the constraints.
    ax_line = len(goals.names) > 1 and not goals.constraints and not digest.noisy
    line = style.series(0)
    if trials and TRIAL not in axes:
        figure = (
            ScatterPlot(
                *axes,
                use_model_predictions=False,
                trial_statuses=[TrialStatus.COMPLETED],
                show_pareto_frontier=ax_line,
            )
            .compute(digest.mirror.experiment)
            .get_figure()
        )
    else:
        figure = go.Figure()
        for pick in trials:
            add_picks(figure, [pick], axes, get_trial_trace_name(pick.record.trial), {})

    by_name = {get_trial_trace_name(pick.record.trial): pick for pick in trials}
    figure.data = [trace for trace in figure.data if trace.name in by_name or trace.mode == "lines"]
    groups = set()
    for trace in figure.data:
        if trace.mode == "lines":
            trace.update(line=line | {"shape": "linear"}, showlegend=False, hoverinfo="skip")
            continue
        pick = by_name[trace.name]
        feasible = goals.feasible(pick.metrics)
        group = "Trials" if feasible else "Breaks a constraint"
        trace.marker = {"color": "#9AA5B1", "size": 6, "symbol": "circle" if feasible else "x"}
        trace.update(name=group, legendgroup=group, showlegend=group not in groups, legendrank=4)
        trace.update(text=[hover(f"Trial {pick.record.trial}", pick.metrics, pick.stderr, axes)])
        trace.customdata = [pick.record.trial]
        trace.error_x.width = trace.error_y.width = 0
        groups.add(group)
    if not ax_line:
        add_front(figure, goals, digest.front, axes, line)
    return figure


def _add_yardsticks(figure: go.Figure, digest: Digest, axes: Axes) -> None:
    sticks = digest.yardsticks
    name = "True front" if sticks.exact else "Best known by solver"
    reference = outline(digest.goals, sticks.reference, axes)
    add_points(
        figure,
        [(name, point, {}) for point in reference],
        axes,
        name,
        {"color": style.INK, "size": 6},
        mode="lines" if sticks.exact and len(reference) > 1 else "lines+markers",
        line={"color": style.INK, "dash": "dash", "width": 1.5},
    )
    for (label, rule), symbol in zip(digest.rules.items(), cycle(_RULE_SYMBOLS)):
        edge = {"color": style.INK, "width": 1}
        marker = {"color": style.ORANGE, "size": 13, "symbol": symbol, "line": edge}
        add_points(figure, [(label, rule.metrics, rule.stderr)], axes, label, marker)


def _add_bounds(figure: go.Figure, digest: Digest, axes: Axes) -> None:
    goals = digest.problem.goals
    kinds: dict[tuple[str, str], list[tuple[str, float | None]]] = {
        ("Threshold", style.GREY): [(o.metric, o.threshold) for o in goals.objectives],
        ("Constraint", style.VERMILION): [(c.metric, c.bound) for c in goals.constraints],
    }
    for (name, colour), bounds in kinds.items():
        drawn = [(metric, at) for metric, at in bounds if metric in axes and at is not None]
        for position, (metric, at) in enumerate(drawn):
            along, across = "xy" if metric == axes[0] else "yx"
            figure.add_shape(
                {f"{along}0": at, f"{along}1": at, f"{across}0": 0, f"{across}1": 1}
                | {f"{across}ref": "paper", "line": {"color": colour, "dash": "dot", "width": 1.5}},
                type="line",
                name=f"{name} ({', '.join(wording.number(at) for _, at in drawn)})",
                legendgroup=name,
                showlegend=position == 0,
            )


def _close_view(digest: Digest, axes: Axes) -> dict[str, Any]:
    """Axis ranges around the fronts and the yardsticks: poor trials would squeeze them."""
    sticks, ranges = digest.yardsticks, {}
    if not digest.front or sticks.exact or not digest.rules or TRIAL in axes:
        return {}
    points = [pick.metrics for entry in digest.entries for pick in entry.front] + sticks.reference
    points += [rule.metrics for rule in digest.rules.values()]
    points += [{c.metric: c.bound} for c in digest.goals.constraints]
    points += [{name: at} for name, at in digest.run.scenario.search.thresholds.items()]
    for letter, metric in zip("xy", axes, strict=True):
        values = [point[metric] for point in points if metric in point]
        error = digest.noisy * wording.Z_95 * max(p.stderr.get(metric, 0) for p in digest.front)
        if values and (margin := 0.07 * (max(values) - min(values))):
            low, high = min(values) - margin - error, max(values) + margin + error
            ranges[f"{letter}axis"] = {"range": [low, high]}
    return ranges if len(ranges) == len(axes) else {}
