"""Ax's Pareto plot, with the rivals, the solvers' results and the other runs laid over it."""

from collections.abc import Mapping, Sequence
from typing import Any

import plotly.graph_objects as go
from ax.analysis.plotly.scatter import ScatterPlot
from ax.analysis.plotly.utils import get_trial_trace_name
from ax.core.trial_status import TrialStatus
from plotly.graph_objects import Figure

from cf_ax.errors import InputError
from cf_ax.goals import Goals, Metrics, Objective
from cf_ax.report import readings, wording
from cf_ax.report.figures import style
from cf_ax.report.search_report import SearchReport
from cf_ax.report.wording import BUILT_IN
from cf_ax.scoring.estimates import comparable
from cf_ax.scoring.intervals import Z_95
from cf_ax.storage.search import Search
from cf_ax.study import results
from cf_ax.study.comparison import SchemeResult
from cf_ax.study.results import TrialEstimate
from cf_ax.study.solver_reference import TrueFront, true_front

Axes = tuple[str, str]
TRIAL = "trial"
"""Stands in for a second metric where there is none. No metric may have this name."""


def observed(search: Search) -> list[TrialEstimate]:
    """Every completed trial. One that has had only some of the drops stands at its estimate."""
    seen = comparable(search)
    return [
        TrialEstimate(record, seen[record.trial].metrics, {}, "estimated")
        if record.drops
        else TrialEstimate(record, record.metrics, record.evaluation.stderr, "observed")
        for record in search.ended
        if record.evaluation
    ]


def hover(report: SearchReport, title: str, metrics: Metrics, axes: Axes) -> str:
    words = report.words
    names = dict.fromkeys([*axes, "awake_aps"] if report.problem.scenario.access else axes)
    shown = (name for name in names if name != TRIAL and name in metrics)
    lines = [f"{words.label(name)}: {words.quantity(name, metrics[name])}" for name in shown]
    return "<br>".join(map(style.plain, [title, *lines]))


def add_points(
    figure: go.Figure,
    report: SearchReport,
    points: Sequence[tuple[str, Metrics, Mapping[str, float]]],
    axes: Axes,
    **trace: Any,
) -> None:
    """Each point is a hover title, metrics and standard errors. One that lacks an axis is left."""
    points = [point for point in points if set(axes) <= point[1].keys()]
    if not points:
        return
    for letter, metric in zip("xy", axes, strict=True):
        trace[letter] = [metrics[metric] for _, metrics, _ in points]
        if report.bars:
            errors = [Z_95 * stderr.get(metric, 0) for _, _, stderr in points]
            trace[f"error_{letter}"] = style.error_bars(errors, trace["marker"]["color"])
    text = [hover(report, title, metrics, axes) for title, metrics, _ in points]
    figure.add_scatter(text=text, **{"mode": "markers", "hoverinfo": "text+name"} | trace)


def add_picks(
    figure: go.Figure,
    report: SearchReport,
    picks: Sequence[TrialEstimate],
    axes: Axes,
    **trace: Any,
) -> None:
    """A trial that has had only some of the drops is hollow."""
    points = [(trial_title(p), p.metrics | {TRIAL: p.record.trial}, p.stderr) for p in picks]
    if any(pick.record.drops for pick in picks):
        symbol = trace["marker"].get("symbol", "circle")
        symbols = [f"{symbol}-open" if pick.record.drops else symbol for pick in picks]
        trace["marker"] = trace["marker"] | {"symbol": symbols}
    add_points(figure, report, points, axes, **trace)


def trial_title(pick: TrialEstimate) -> str:
    drops = pick.record.drops
    return f"Trial {pick.record.trial}" + (
        f", from {wording.counted(drops, 'drop')}" if drops else ""
    )


def outline(goals: Goals, points: Sequence[Metrics], axes: Axes) -> list[Metrics]:
    """Those of the points that are undominated on these two axes, in order."""
    pair = Goals(tuple(o for o in goals.objectives if o.metric in axes))
    return [points[position] for position in pair.front(points)]


def add_front(
    figure: go.Figure,
    goals: Goals,
    picks: Sequence[TrialEstimate],
    axes: Axes,
    line: Mapping[str, Any],
    **trace: Any,
) -> None:
    points = outline(goals, [pick.metrics for pick in picks], axes)
    if len(points) > 1:
        x, y = ([point[metric] for point in points] for metric in axes)
        figure.add_scatter(
            x=x, y=y, mode="lines", line=line, showlegend=False, hoverinfo="skip", **trace
        )


def pareto_figure(report: SearchReport, axes: Axes) -> go.Figure:
    """The searched values of two metrics."""
    if not any(layer.search.completed for layer in report.layers):
        return style.notice("There is nothing to plot yet.")
    figure = _trials(report, axes)
    _add_reference(figure, report, axes)
    _add_rivals(figure, report, axes)
    for position, layer in enumerate(report.layers[1:], len(report.run.design.rivals) + 1):
        group = {"name": style.plain(layer.label), "legendgroup": f"run{position}"}
        trials, marker = observed(layer.search), style.mark(position)
        faint = marker | {"size": 5, "opacity": 0.35}
        add_picks(figure, report, trials, axes, marker=faint, showlegend=False, **group)
        add_front(figure, report.goals, layer.front, axes, style.series(position), **group)
        add_picks(figure, report, layer.front, axes, marker=marker, legendrank=2, **group)

    name = style.plain(report.layers[0].label) if report.layers[1:] else "Pareto front"
    ours: dict[str, Any] = {
        "meta": {"label": report.problem.label, "knows": report.problem.scheme.knows}
    }
    ours |= {"customdata": [pick.record.trial for pick in report.front], "legendrank": 1}
    ours |= {"name": name, "showlegend": len(report.goals.names) > 1}
    add_picks(figure, report, report.front, axes, marker=style.mark(0), **ours)
    if report.suggested is not None:
        star = {"color": "#F0E442", "size": 17, "symbol": "star", "line": {"width": 1.2}}
        ours = {
            "name": report.suggestion.capitalize(),
            "customdata": [report.suggested.record.trial],
        }
        add_picks(figure, report, [report.suggested], axes, marker=star, legendrank=3, **ours)
    _add_bounds(figure, report, axes)
    figure.layout.meta = {"prefix": report.prefix}
    return _framed(figure, report, axes).update_layout(_close_view(figure, report, axes))


def fronts_figure(report: SearchReport, axes: Axes) -> go.Figure:
    """Each scheme's own front of two metrics, whether or not both are objectives."""
    figure = go.Figure()
    if (comparison := report.searched) is None:
        return _framed(figure, report, axes)
    for entry in readings.entries(comparison):
        look = style.scheme(comparison, entry)
        if front := _own_front(report, entry, axes):
            add_picks(figure, report, front, axes, mode="lines+markers", **look)
        else:
            point = entry.label, entry.on().metrics, entry.on().stderr
            add_points(figure, report, [point], axes, **look)
    return _framed(figure, report, axes)


def _framed(figure: go.Figure, report: SearchReport, axes: Axes) -> go.Figure:
    titles = ("Trial" if name == TRIAL else style.plain(report.words.titled(name)) for name in axes)
    style.styled(figure, *titles).update_layout(margin_t=8, width=820, showlegend=True)
    figure.update_layout(legend={"orientation": "v", "x": 1.02, "y": 1, "yanchor": "top"})
    own, partial = report.problem.conditions, report.search.has_partial_trials
    mean = wording.mean_of((name for name in axes if name != TRIAL), report.problem.definitions)
    where = f"{mean} of the conditions" if own[1:] else wording.condition(own[0].shown)
    hollow = "hollow points are estimates" if partial else ""
    style.noted(figure, report.on_drops("Searched drops"), hollow, where)
    # The legend stands beside the plot, and is as wide as its title.
    return figure.update_layout(
        legend_title_text=figure.layout.legend.title.text.replace("; ", ";<br>")
    )


def _trials(report: SearchReport, axes: Axes) -> go.Figure:
    """Ax's plot of the trials, which has a trace for each, in quieter colours."""
    goals, trials = report.goals, observed(report.search)
    # Ax's line joins the luckiest observations, and ignores the constraints.
    plain = not (goals.constraints or report.noisy or any(p.record.drops for p in trials))
    ax_line, line = plain and len(goals.names) > 1, style.series(0)
    if trials and TRIAL not in axes:
        figure = (
            ScatterPlot(
                *axes,
                use_model_predictions=False,
                trial_statuses=[TrialStatus.COMPLETED],
                show_pareto_frontier=ax_line,
            )
            .compute(report.mirror.experiment)
            .get_figure()
        )
    else:
        figure = go.Figure()
        for pick in trials:
            name = get_trial_trace_name(pick.record.trial)
            add_picks(figure, report, [pick], axes, name=name, marker={"color": style.GREY})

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
        symbol = ("circle" if feasible else "x") + ("-open" if pick.record.drops else "")
        trace.marker = {"color": "#9AA5B1", "size": 6, "symbol": symbol}
        trace.update(name=group, legendgroup=group, showlegend=group not in groups, legendrank=4)
        trace.update(text=[hover(report, trial_title(pick), pick.metrics, axes)])
        trace.customdata = [pick.record.trial]
        trace.error_x.width = trace.error_y.width = 0
        if not report.bars:
            trace.error_x = trace.error_y = None
        groups.add(group)
    if not ax_line:
        add_front(figure, goals, report.front, axes, line)
    return figure


def _add_reference(figure: go.Figure, report: SearchReport, axes: Axes) -> None:
    solved = report.solver_results
    name = "True front" if solved.exact else "Best known by solver"
    reference = outline(report.goals, solved.reference, axes)
    add_points(
        figure,
        report,
        [(name, point, {}) for point in reference],
        axes,
        name=name,
        marker={"color": style.INK, "size": 5},
        mode="lines" if solved.exact and len(reference) > 1 else "lines+markers",
        line={"color": style.INK, "width": 1},
    )


def _own_front(report: SearchReport, entry: SchemeResult, axes: Axes) -> list[TrialEstimate]:
    """A tuned scheme's best trials by these two metrics. Any other scheme has none."""
    search = report.run.searches.get(report.search.key._replace(scheme=entry.name))
    picks = [results.pick_of(search, r.trial) for r in search.completed] if search else []
    picks = [pick for pick in picks if set(axes) <= pick.metrics.keys()]
    pair = tuple(Objective(name, report.problem.minimizes(name)) for name in axes)
    front = Goals(pair, report.goals.constraints).front([pick.metrics for pick in picks])
    return [picks[position] for position in front]


def _add_rivals(figure: go.Figure, report: SearchReport, axes: Axes) -> None:
    """Mark each rival at the setting that is compared. A thin line is a tuned one's front."""
    if (comparison := report.searched) is None or TRIAL in axes:
        return
    for entry in comparison.scored:
        look = style.scheme(comparison, entry)
        if len(front := _own_front(report, entry, axes)) > 1:
            faint = look | {"line": look["line"] | {"width": 1}, "showlegend": False}
            add_picks(figure, report, front, axes, mode="lines", **faint)
        look["marker"] |= {"size": 12, "line": {"color": "white", "width": 1}}
        point = entry.label, entry.on().metrics, entry.on().stderr
        add_points(figure, report, [point], axes, customdata=[f"rival:{entry.name}"], **look)


def _add_bounds(figure: go.Figure, report: SearchReport, axes: Axes) -> None:
    goals = report.problem.goals
    kinds: dict[tuple[str, str], list[tuple[str, float]]] = {
        ("Threshold", style.GREY): list(report.search.scenario.search.thresholds.items()),
        ("Constraint", style.VERMILION): [(c.metric, c.bound) for c in goals.constraints],
    }
    for (name, colour), bounds in kinds.items():
        drawn = [(metric, at) for metric, at in bounds if metric in axes]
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


def _close_view(figure: go.Figure, report: SearchReport, axes: Axes) -> dict[str, Any]:
    """Axis ranges around the fronts and the solvers' results: poor trials would squeeze them."""
    solved, ranges = report.solver_results, {}
    if not report.front or solved.exact or not report.rivals or TRIAL in axes:
        return {}
    points = [pick.metrics for layer in report.layers for pick in layer.front] + solved.reference
    schemes = (trace for trace in figure.data if trace.meta)
    points += [
        dict(zip(axes, at, strict=True)) for t in schemes for at in zip(t.x, t.y, strict=True)
    ]
    points += [{c.metric: c.bound} for c in report.goals.constraints]
    points += [{name: at} for name, at in report.search.scenario.search.thresholds.items()]
    for letter, metric in zip("xy", axes, strict=True):
        values = [point[metric] for point in points if metric in point]
        error = report.bars * Z_95 * max(p.stderr.get(metric, 0) for p in report.front)
        if values and (margin := 0.07 * (max(values) - min(values))):
            low, high = min(values) - margin - error, max(values) + margin + error
            ranges[f"{letter}axis"] = {"range": [low, high]}
    return ranges if len(ranges) == len(axes) else {}


def fronts_by_iteration(runs: Sequence[Search], known: TrueFront | None = None) -> Figure:
    """A panel for each run, without any added noise. An iteration is one batch of trials.

    `known` is the true front of them all, if it has been worked out.
    """
    if not runs or len({frozenset(run.problem.goals.names) for run in runs}) > 1:
        raise InputError(
            "fronts by iteration need at least one run, and the same objectives in all"
        )
    names = runs[0].problem.goals.names
    titles: list[str] = [run.problem.strategy.name for run in runs]
    if len(set(titles)) < len(titles):
        titles = [f"{run.folder.name}: {title}" for run, title in zip(runs, titles, strict=True)]
    figure, places = style.grid(titles, *map(BUILT_IN.titled, (names[0], names[-1])))
    for position, (run, place) in enumerate(zip(runs, places, strict=True)):
        exact = known or true_front(run.problem)
        if exact is None:
            raise InputError(f"{run.folder.name} is not a single link whose true front is known")
        x, y = (exact.values[:, run.problem.goals.names.index(name)].tolist() for name in names)
        figure.add_scatter(
            x=x,
            y=y,
            name="True front",
            mode="lines" if len(x) > 1 else "markers",
            line={"color": style.VERMILION, "width": 2},
            marker={"symbol": "circle-open", "size": 16, "line": {"width": 2}},
            legendgroup="true",
            showlegend=position == 0,
            **place,
        )
        trials = [(record.trial, record.scored) for record in run.ended if record.scored]
        iterations = [trial // run.scenario.search.batch + 1 for trial, _ in trials]
        figure.add_scatter(
            x=[scored[names[0]] for _, scored in trials],
            y=[scored[names[1]] for _, scored in trials],
            name="Trials",
            mode="markers",
            marker={"color": iterations, "coloraxis": "coloraxis", "size": 8},
            text=[f"Trial {trial}" for trial, _ in trials],
            hovertemplate="%{text}<br>%{x:.4g}, %{y:.4g}<extra></extra>",
            showlegend=False,
            **place,
        )
    bar = {"title": {"text": "Iteration", "side": "right"}, "thickness": 10, "outlinewidth": 0}
    for place in places[1:]:
        figure.update_xaxes(matches="x", **place).update_yaxes(matches="y", **place)
    return figure.update_layout(coloraxis={"colorscale": style.SCALE, "colorbar": bar})
