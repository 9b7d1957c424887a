"""How a run improved with its trials."""

from collections import Counter

import numpy as np
import plotly.graph_objects as go

from cf_ax.radio.metrics import METRICS
from cf_ax.report import wording
from cf_ax.report.digest import Digest
from cf_ax.report.figures import style
from cf_ax.report.figures.over_seeds import LOG_DIFFERENCE
from cf_ax.storage.search import Search
from cf_ax.study import comparison

_MOST_MARKERS = 6


def _best_so_far(digest: Digest, run: Search) -> np.ndarray:
    goals, scored = digest.goals, [record.scored for record in run.ended]
    if len(goals.names) > 1:
        return goals.hypervolume_trace(scored)
    (only,) = goals.objectives
    values = [only.sign * s[only.metric] if s and goals.feasible(s) else np.nan for s in scored]
    return only.sign * np.fmax.accumulate(values)


def _add_curve(figure: go.Figure, digest: Digest, position: int, values: np.ndarray) -> None:
    figure.add_scatter(
        x=list(range(1, len(values) + 1)),
        y=values.tolist(),
        name=style.plain(digest.entries[position].label) if digest.entries[1:] else "This run",
        mode="lines" if len(values) > _MOST_MARKERS else "lines+markers",
        line=style.series(position) | {"shape": "hv"},
    )


def _add_level(figure: go.Figure, digest: Digest, name: str, value: float) -> None:
    figure.add_scatter(
        x=[0, max(len(entry.run.ended) for entry in digest.entries)],
        y=[value, value],
        name=name,
        mode="lines",
        line={"color": style.INK, "dash": "dash", "width": 1.5},
    )


def progress_figure(digest: Digest) -> go.Figure:
    if not any(entry.run.completed for entry in digest.entries):
        return style.notice(digest.no_front)
    names, figure = digest.goals.names, go.Figure(layout={"showlegend": True})
    for position, entry in enumerate(digest.entries):
        if entry.run.ended:
            _add_curve(figure, digest, position, _best_so_far(digest, entry.run))
    if digest.best_known:
        best = digest.best_volume if names[1:] else digest.best_of(digest.best_known, names[0])
        _add_level(figure, digest, "Exact" if digest.yardsticks.exact else "Best known", best)
    elif not names[1:] and (rule := digest.best_rule(digest.rules, names[0])):
        _add_level(figure, digest, "Best rule", digest.rules[rule].metrics[names[0]])
    powers = Counter(filter(None, map(wording.unit, names)))
    units = " · ".join(f"({u})<sup>{n}</sup>" if n > 1 else u for u, n in powers.items())
    title = f"Hypervolume, in {units}" if units and set(names) <= METRICS.keys() else "Hypervolume"
    return style.styled(figure, "Trials", title if names[1:] else style.axis_title(names[0]))


def difference_figure(digest: Digest) -> go.Figure:
    """How far each run is from the exact hypervolume of a single link."""
    figure = go.Figure()
    for position, entry in enumerate(digest.entries):
        if entry.alike and entry.run.completed:
            curve = comparison.curves([entry.run], [], len(entry.run.ended))
            _add_curve(figure, digest, position, curve["log_hv_difference"].to_numpy())
    return style.styled(figure, "Trials", LOG_DIFFERENCE)
