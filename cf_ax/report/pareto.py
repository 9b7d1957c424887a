"""Ax's Pareto plot, with the yardsticks and the other runs laid over it."""

from collections.abc import Mapping, Sequence
from itertools import combinations, cycle
from typing import Any

import plotly.graph_objects as go
from ax.analysis.plotly.scatter import ScatterPlot
from ax.analysis.plotly.utils import get_trial_trace_name
from ax.core.trial_status import TrialStatus

from cf_ax.goals import Goals, Metrics
from cf_ax.report import style, wording
from cf_ax.report.digest import WEAKEST, Digest
from cf_ax.report.parts import Panel
from cf_ax.study import results
from cf_ax.study.records import Record
from cf_ax.study.results import Pick

Axes = tuple[str, str]

_MOST_PAIRS = 10
_TRIAL = "trial"  # stands in for a second metric where there is none; no metric may be named so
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
            "" if position else _caption(digest),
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
    return _TRIAL, objective


def _caption(digest: Digest) -> str:
    if not digest.front:
        return digest.no_front
    text = "Click a point of the front to see its allocation."
    if len(digest.goals.names) == 1:
        text = "With one objective, the front is one point."
    if results.is_noisy(digest.run):
        text += " Bars are 95% intervals. The front is picked by posterior mean, then confirmed."
    if digest.yardsticks.twin:
        text += " The twin's heuristics are hidden until you click them in the legend."
    return text


def _figure(digest: Digest, axes: Axes) -> go.Figure:
    figure = _trials(digest, axes)
    _add_yardsticks(figure, digest, axes)
    for position, entry in enumerate(digest.entries[1:], 1):
        colour = style.series(position)["color"]
        trials = [_observed(record) for record in entry.run.completed]
        faint = {"color": colour, "size": 5, "opacity": 0.35}
        group = {"legendgroup": f"run{position}"}
        _add_picks(figure, trials, axes, entry.label, faint, showlegend=False, **group)
        _add_front(figure, digest.goals, entry.front, axes, style.series(position), **group)
        marker = {"color": colour, "size": 8, "symbol": "diamond"}
        _add_picks(figure, entry.front, axes, entry.label, marker, **group)

    name = digest.entries[0].label if len(digest.entries) > 1 else "Pareto front"
    marker = {"color": style.BLUE, "size": 10, "line": {"color": "white", "width": 1}}
    chosen = {"meta": "front", "customdata": [pick.record.trial for pick in digest.front]}
    _add_picks(figure, digest.front, axes, name, marker, legendrank=1, **chosen)
    if digest.suggested is not None:
        star = marker | {"color": style.VERMILION, "size": 17, "symbol": "star"}
        chosen = {"meta": "front", "customdata": [digest.suggested.record.trial]}
        name = digest.suggestion.capitalize()
        _add_picks(figure, [digest.suggested], axes, name, star, legendrank=2, **chosen)
    _add_bounds(figure, digest, axes)
    titles = ("Trial" if name == _TRIAL else style.axis_title(name) for name in axes)
    style.styled(figure, *titles).update_layout(_close_view(digest, axes), margin_t=8, width=820)
    figure.layout.legend = {"x": 1.02, "y": 1, "font": {"size": 11}, "tracegroupgap": 0}
    return figure.update_layout(showlegend=True)


def _trials(digest: Digest, axes: Axes) -> go.Figure:
    """Ax's plot of the observed values, which has a trace for each trial, in quieter colours."""
    goals, trials = digest.goals, [_observed(record) for record in digest.run.completed]
    # Ax's line joins the luckiest observations, and ignores the constraints.
    ax_line = len(goals.names) > 1 and not goals.constraints and not results.is_noisy(digest.run)
    line = style.series(0)
    if trials and _TRIAL not in axes:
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
            _add_picks(figure, [pick], axes, get_trial_trace_name(pick.record.trial), {})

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
        trace.update(name=group, legendgroup=group, showlegend=group not in groups, legendrank=3)
        trace.update(text=[_hover(f"Trial {pick.record.trial}", pick.metrics, pick.stderr, axes)])
        trace.error_x.width = trace.error_y.width = 0
        groups.add(group)
    if not ax_line:
        _add_front(figure, goals, digest.front, axes, line)
    return figure


def _observed(record: Record) -> Pick:
    return Pick(record, record.metrics, record.evaluation.stderr if record.evaluation else {}, "")


def _hover(title: str, metrics: Metrics, stderr: Mapping[str, float], axes: Axes) -> str:
    lines = [
        f"{wording.label(m)}: {wording.measured(m, metrics, stderr)} {wording.unit(m)}"
        for m in axes
        if m != _TRIAL
    ]
    return "<br>".join(map(style.plain, [title, *lines]))


def _add_points(
    figure: go.Figure,
    points: Sequence[tuple[str, Metrics, Mapping[str, float]]],
    axes: Axes,
    name: str,
    marker: Mapping[str, Any],
    **trace: Any,
) -> None:
    """Each point is a hover title, metrics and standard errors. One that lacks an axis is left."""
    points = [point for point in points if set(axes) <= point[1].keys()]
    if not points:
        return
    for letter, metric in zip("xy", axes, strict=True):
        errors = [wording.Z_95 * stderr.get(metric, 0) for _, _, stderr in points]
        trace[letter] = [metrics[metric] for _, metrics, _ in points]
        trace[f"error_{letter}"] = style.error_bars(errors, marker.get("color", style.GREY))
    text = [_hover(*point, axes) for point in points]
    trace = {"mode": "markers", "hoverinfo": "text"} | trace
    figure.add_scatter(name=style.plain(name), marker=marker, text=text, **trace)


def _add_picks(
    figure: go.Figure,
    picks: Sequence[Pick],
    axes: Axes,
    name: str,
    marker: Mapping[str, Any],
    **trace: Any,
) -> None:
    points = [
        (f"{name}: trial {p.record.trial}", p.metrics | {_TRIAL: p.record.trial}, p.stderr)
        for p in picks
    ]
    _add_points(figure, points, axes, name, marker, **trace)


def _outline(goals: Goals, points: Sequence[Metrics], axes: Axes) -> list[Metrics]:
    """Those of the points that are undominated on these two axes, in order."""
    pair = Goals(tuple(o for o in goals.objectives if o.metric in axes))
    return [points[position] for position in pair.front(points)]


def _add_front(
    figure: go.Figure,
    goals: Goals,
    picks: Sequence[Pick],
    axes: Axes,
    line: Mapping[str, Any],
    **trace: Any,
) -> None:
    points = _outline(goals, [pick.metrics for pick in picks], axes)
    if len(points) > 1:
        x, y = ([point[metric] for point in points] for metric in axes)
        figure.add_scatter(
            x=x, y=y, mode="lines", line=line, showlegend=False, hoverinfo="skip", **trace
        )


def _add_yardsticks(figure: go.Figure, digest: Digest, axes: Axes) -> None:
    sticks = digest.yardsticks
    name = "True front" if sticks.exact else "Best known by solver"
    reference = _outline(digest.goals, sticks.reference, axes)
    _add_points(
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
        _add_points(
            figure, [(name, rule.metrics, rule.stderr)], axes, name, marker, visible=visible
        )


def _add_bounds(figure: go.Figure, digest: Digest, axes: Axes) -> None:
    goals = digest.problem.goals
    kinds = {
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
    if not digest.front or sticks.exact or _TRIAL in axes:
        return {}
    points = [pick.metrics for entry in digest.entries for pick in entry.front] + sticks.reference
    points += [] if sticks.twin else [rule.metrics for rule in sticks.heuristics.values()]
    points += [{c.metric: c.bound} for c in digest.goals.constraints]
    points += [{name: at} for name, at in digest.run.scenario.search.thresholds.items()]
    for letter, metric in zip("xy", axes, strict=True):
        values = [point[metric] for point in points if metric in point]
        error = max(wording.Z_95 * pick.stderr.get(metric, 0) for pick in digest.front)
        if margin := 0.07 * (max(values) - min(values)):
            low, high = min(values) - margin - error, max(values) + margin + error
            ranges[f"{letter}axis"] = {"range": [low, high]}
    return ranges if len(ranges) == len(axes) and not sticks.twin else {}
