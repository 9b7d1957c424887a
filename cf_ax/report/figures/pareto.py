"""Ax's Pareto plot, with the yardsticks and the other runs laid over it."""

from itertools import combinations, cycle
from typing import Any

import plotly.graph_objects as go
from ax.analysis.plotly.scatter import ScatterPlot
from ax.analysis.plotly.utils import get_trial_trace_name
from ax.core.trial_status import TrialStatus

from cf_ax.report import wording
from cf_ax.report.digest import WEAKEST, Digest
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
from cf_ax.report.parts import Panel
from cf_ax.study import results

_MOST_PAIRS = 10
_RULE_SYMBOLS = ("square", "triangle-up", "triangle-down", "diamond", "cross", "hexagram")


def pareto_panels(digest: Digest) -> list[Panel]:
    """One for each pair of objectives, or for the only objective against another metric."""
    names = digest.goals.names
    pairs = list(combinations(names, 2)) or [_lone_axes(digest)]
    panels = [
        Panel(
            f"pareto_{x}_{y}" if position else "pareto",
            f"{wording.label(y)} against {wording.phrase(x)}",
            _figure(digest, (x, y)),
            "" if position else _caption(digest, (x, y)),
        )
        for position, (x, y) in enumerate(pairs[:_MOST_PAIRS])
    ]
    if len(pairs) > _MOST_PAIRS:
        why = f"Only {_MOST_PAIRS} of the {len(pairs)} pairs are drawn; the table has every value."
        panels.append(Panel("pareto_rest", "Other pairs", None, why))
    return panels


def _lone_axes(digest: Digest) -> Axes:
    objective, *constrained = digest.goals.metrics
    for other in (*constrained, WEAKEST, "total_se"):
        recorded = all(other in record.metrics for record in digest.run.completed)
        if other != objective and other in digest.mirror.experiment.metrics and recorded:
            return objective, other
    return TRIAL, objective


def _caption(digest: Digest, axes: Axes) -> str:
    if not digest.front:
        return digest.no_front
    text = "Click a point of the front to see its allocation."
    if len(digest.goals.names) == 1:
        text = "With one objective, the front is one point."
    if results.is_noisy(digest.run):
        text += " Bars are 95% intervals. The front is picked by posterior mean."
    if digest.yardsticks.twin and set(axes) <= digest.yardsticks.equal.metrics.keys():
        text += " The twin's heuristics are hidden until you click them in the legend."
    return text


def _figure(digest: Digest, axes: Axes) -> go.Figure:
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
    titles = ("Trial" if name == TRIAL else style.axis_title(name) for name in axes)
    style.styled(figure, *titles).update_layout(_close_view(digest, axes), margin_t=8, width=820)
    figure.layout.legend = {"x": 1.02, "y": 1, "font": {"size": 11}, "tracegroupgap": 0}
    return figure.update_layout(showlegend=True)


def _trials(digest: Digest, axes: Axes) -> go.Figure:
    """Ax's plot of the observed values, which has a trace for each trial, in quieter colours."""
    goals, trials = digest.goals, [observed(record) for record in digest.run.completed]
    # Ax's line joins the luckiest observations, and ignores the constraints.
    ax_line = len(goals.names) > 1 and not goals.constraints and not results.is_noisy(digest.run)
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
    for (label, rule), symbol in zip(sticks.heuristics.items(), cycle(_RULE_SYMBOLS)):
        name = f"{label} (twin)" if sticks.twin else label
        edge = {"color": style.INK, "width": 1}
        marker = {"color": style.ORANGE, "size": 10, "symbol": symbol, "line": edge}
        visible = "legendonly" if sticks.twin else True
        add_points(figure, [(name, rule.metrics, rule.stderr)], axes, name, marker, visible=visible)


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
    if not digest.front or sticks.exact or sticks.twin:
        return {}
    points = [pick.metrics for entry in digest.entries for pick in entry.front] + sticks.reference
    points += [rule.metrics for rule in sticks.heuristics.values()]
    points += [{c.metric: c.bound} for c in digest.goals.constraints]
    points += [{name: at} for name, at in digest.run.scenario.search.thresholds.items()]
    for letter, metric in zip("xy", axes, strict=True):
        values = [point[metric] for point in points if metric in point]
        error = max(wording.Z_95 * pick.stderr.get(metric, 0) for pick in digest.front)
        if margin := 0.07 * (max(values) - min(values)):
            low, high = min(values) - margin - error, max(values) + margin + error
            ranges[f"{letter}axis"] = {"range": [low, high]}
    return ranges if len(ranges) == len(axes) else {}
