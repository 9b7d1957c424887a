"""How a run improved with its trials."""

from collections import Counter

import numpy as np
import plotly.graph_objects as go

from cf_ax.report.digest import Digest
from cf_ax.report.figures import style
from cf_ax.report.figures.over_seeds import LOG_DIFFERENCE
from cf_ax.scoring import estimates
from cf_ax.storage.search import Search
from cf_ax.study.comparison import log_difference

_MOST_MARKERS = 6
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def _best_so_far(digest: Digest, run: Search) -> np.ndarray:
    goals, scored = digest.goals, estimates.scored(run)
    if len(goals.names) > 1:
        return goals.hypervolume_trace(scored)
    (only,) = goals.objectives
    values = [only.sign * s[only.metric] if s and goals.feasible(s) else np.nan for s in scored]
    return only.sign * np.fmax.accumulate(values)


def _add_curve(figure: go.Figure, digest: Digest, position: int, values: np.ndarray) -> None:
    figure.add_scatter(
        x=list(range(1, len(values) + 1)),
        y=values.tolist(),
        name=style.plain(digest.layers[position].label) if digest.layers[1:] else "This run",
        meta=None if digest.layers[1:] else {"label": digest.problem.label},
        mode="lines" if len(values) > _MOST_MARKERS else "lines+markers",
        line=style.series(position) | {"shape": "hv"},
    )


def _add_level(figure: go.Figure, digest: Digest, name: str, value: float) -> None:
    figure.add_scatter(
        x=[0, max(len(layer.search.ended) for layer in digest.layers)],
        y=[value, value],
        name=name,
        mode="lines",
        line={"color": style.INK, "width": 1},
    )


def progress_figure(digest: Digest) -> go.Figure:
    if not any(layer.search.completed for layer in digest.layers):
        return style.notice(digest.no_front)
    names, figure = digest.goals.names, go.Figure(layout={"showlegend": True})
    for position, layer in enumerate(digest.layers):
        if layer.search.ended:
            _add_curve(figure, digest, position, _best_so_far(digest, layer.search))
    if digest.best_known:
        best = digest.best_volume if names[1:] else digest.best_of(digest.best_known, names[0])
        _add_level(figure, digest, "Exact" if digest.yardsticks.exact else "Best known", best)
    elif not names[1:] and digest.searched and (rival := digest.searched.strongest()):
        _add_level(figure, digest, style.plain(rival.label), rival.on().metrics[names[0]])
    powers = Counter(filter(None, map(digest.words.unit, names)))
    raised = {unit: str(n).translate(_RAISED) for unit, n in powers.items() if n > 1}
    units = " · ".join(f"({u}){raised[u]}" if u in raised else u for u in powers)
    known = units and set(names) <= digest.problem.definitions.keys()
    title = "Hypervolume" + f", in {units}" * bool(known)
    return style.styled(
        figure, "Trials", title if names[1:] else style.plain(digest.words.titled(names[0]))
    )


def difference_figure(digest: Digest) -> go.Figure:
    """How far each run is from the exact hypervolume of a single link."""
    figure = go.Figure()
    for position, layer in enumerate(digest.layers):
        if layer.alike and layer.search.completed:
            reached = _best_so_far(digest, layer.search)
            _add_curve(figure, digest, position, log_difference(digest.best_volume, reached))
    return style.styled(figure, "Trials", LOG_DIFFERENCE)
