"""The figures that compare schemes: sweeps over conditions, and the distribution of SE."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import plotly.graph_objects as go

from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.metrics import SE_UNIT
from cf_ax.report import readings, wording
from cf_ax.report.figures import style
from cf_ax.report.wording import number
from cf_ax.study.comparison import Comparison, SchemeResult

_MOST_TICKS = 8
_DODGE = 0.6  # of the distance between two categories, shared by the schemes


@dataclass(frozen=True)
class Sweep:
    """The conditions that differ only in one key.

    Attributes:
        held: The values of the other swept keys.
        points: The key's value, by the condition's position.
    """

    key: str
    held: dict[str, Any]
    points: dict[int, Any]


def sweeps(comparison: Comparison) -> list[Sweep]:
    """Along the key with most values, numbers first: one for each choice of the other keys."""
    rows = [condition.shown for condition in comparison.conditions]
    values = {key: {row[key] for row in rows} for key in rows[0]}
    swept = [key for key in values if len(values[key]) > 1]
    if not swept:
        return []
    key = max(swept, key=lambda k: (_are_numbers(list(values[k])), len(values[k])))
    found: dict[tuple[Any, ...], Sweep] = {}
    for position, row in enumerate(rows):
        held = {name: row[name] for name in swept if name != key}
        found.setdefault(tuple(held.values()), Sweep(key, held, {})).points[position] = row[key]
    return list(found.values())


def metric_figure(comparison: Comparison, sweep: Sweep, metric: str, title: str) -> go.Figure:
    def estimate(entry: SchemeResult, position: int) -> tuple[float, float, float]:
        return readings.estimate(comparison, entry, metric, position)

    known = [entry for entry in readings.entries(comparison) if metric in entry.on().metrics]
    return _figure(comparison, sweep, known, estimate, title)


def gain_figure(comparison: Comparison, sweep: Sweep, metric: str, title: str) -> go.Figure:
    """Ours over each rival: in per cent, or as differences if any ratio would mean nothing."""
    gains = {
        (e, at): comparison.gain(e, metric, at) for e in comparison.scored for at in sweep.points
    }
    as_ratio = all(found.as_ratio for found in gains.values())
    title += " (%)" if as_ratio else " (difference)"

    def estimate(entry: SchemeResult, position: int) -> tuple[float, float, float]:
        found = gains[entry, position]
        if not as_ratio:
            return found.difference, found.difference_low, found.difference_high
        return 100 * (found.ratio - 1), 100 * (found.low - 1), 100 * (found.high - 1)

    figure = _figure(comparison, sweep, comparison.scored, estimate, title)
    whose = f"{comparison.ours.label} over each rival"
    style.noted(figure, whose, wording.condition(sweep.held), wording.drops(comparison))
    return figure.update_yaxes(zeroline=True, zerolinecolor=style.INK, rangemode="tozero")


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _figure(
    comparison: Comparison,
    sweep: Sweep,
    entries: Sequence[SchemeResult],
    estimate: Callable[[SchemeResult, int], tuple[float, float, float]],
    title: str,
) -> go.Figure:
    """Numbers are joined by lines. Categories have no order, so their marks stand side by side."""
    numbers = _are_numbers(list(sweep.points.values()))
    positions = sorted(sweep.points, key=sweep.points.__getitem__ if numbers else None)
    x = [sweep.points[position] for position in positions]
    x = x if numbers else [style.wrapped(wording.without_paths(str(value))) for value in x]
    figure = go.Figure(layout={"showlegend": True})
    for entry in entries:
        rows, look = [estimate(entry, at) for at in positions], style.scheme(comparison, entry)
        figure.add_scatter(
            x=x,
            y=[value for value, _, _ in rows],
            error_y=style.interval_bars(rows, look["line"]["color"]),
            mode="lines+markers" if numbers else "markers",
            offsetgroup=look["legendgroup"],
            hovertemplate="%{x}: %{y:.4g}",
            **look,
        )
    style.styled(figure, style.plain(wording.key_title(sweep.key)), style.plain(title))
    if not numbers:
        figure.update_layout(scattermode="group", scattergap=1 - _DODGE, xaxis_type="category")
    elif len(x) <= _MOST_TICKS:
        figure.update_xaxes(tickvals=x)
    return style.noted(figure, wording.condition(sweep.held), wording.drops(comparison))


_PERCENTILE = 0.05
_MOST_POINTS = 1000
_FEWEST_TO_MARK = 20  # with fewer UEs, the 5th percentile is just the weakest


def ue_se(evaluation: Evaluation, direction: str = "") -> np.ndarray | None:
    """The SE (n,) of the UEs of all drops: in "ul", in "dl", or in both together."""
    if evaluation.se_ul is None or evaluation.se_dl is None:
        return None
    parts = {"ul": evaluation.se_ul, "dl": evaluation.se_dl}
    se = np.ravel(parts[direction] if direction else parts["ul"] + parts["dl"])
    return se[~np.isnan(se)]


def _label(look: dict[str, Any]) -> str:
    return style.plain(look["meta"]["label"]) if "meta" in look else str(look["name"])


def cdf_figure(curves: Sequence[tuple[dict[str, Any], np.ndarray]], axis: str) -> go.Figure:
    """From each curve's look and SEs (n,), ours first."""
    figure = go.Figure(layout={"showlegend": True})
    marked = len(curves[0][1]) >= _FEWEST_TO_MARK
    for look, se in curves:
        ranks = np.unique(np.linspace(0, len(se) - 1, _MOST_POINTS).round().astype(int))
        figure.add_scatter(
            x=np.sort(se)[np.r_[0, ranks]].round(6).tolist(),
            y=np.r_[0, (ranks + 1) / len(se)].round(6).tolist(),
            mode="lines",
            hovertemplate=f"%{{y:.0%}} of UEs have %{{x:.3g}} {SE_UNIT} or less",
            # Steps too small to see would only break up the dashes.
            **look | {"line": look["line"] | {"shape": "hv" if len(se) < 100 else "linear"}},
        )
        if marked:
            figure.add_scatter(
                x=[float(np.quantile(se, _PERCENTILE))],
                y=[_PERCENTILE],
                mode="markers",
                hovertemplate=f"%{{x:.3g}} {SE_UNIT}",
                showlegend=False,
                **look | {"meta": None, "name": f"5th percentile: {_label(look)}"},
            )
    if marked:
        text = f"5th percentile of ours: {number(float(np.quantile(curves[0][1], _PERCENTILE)))}"
        level = {"color": style.GREY, "width": 0.6}
        label = {"text": text, "textposition": "end", "yanchor": "bottom", "font": {"size": 11}}
        figure.add_shape(type="line", xref="paper", x0=0, x1=1, y0=_PERCENTILE, y1=_PERCENTILE)
        figure.update_shapes(line=level, label=label)
    style.styled(figure, f"{axis} ({SE_UNIT})", "CDF")
    # A last tick that moved the right margin could make the legend wrap and unwrap for ever.
    return figure.update_xaxes(automargin="bottom").update_yaxes(range=[0, 1.02])
