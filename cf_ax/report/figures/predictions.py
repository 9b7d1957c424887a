"""The emulator's predictions against what the simulator then said."""

from statistics import NormalDist

import numpy as np
import plotly.graph_objects as go

from cf_ax.report.figures import style
from cf_ax.storage.records import Record

_Z_90 = NormalDist().inv_cdf(0.95)
_ROUNDING = 1e-9


def prediction_figure(
    metric: str, title: str, records: list[Record]
) -> tuple[go.Figure, np.ndarray]:
    """The figure of trials with a prediction, and whether each lay in its 90% interval, (n,)."""
    trials = np.array([record.trial for record in records])
    observed = np.array([record.metrics[metric] for record in records])
    mean, sd = (np.array([r.predicted[metric][k] for r in records]) for k in ("mean", "sd"))
    stderr = [r.evaluation.stderr.get(metric, 0.0) for r in records if r.evaluation]
    reach = _Z_90 * np.hypot(sd, stderr)
    inside = np.abs(observed - mean) <= reach + _ROUNDING * np.abs(observed)

    ends = [min(observed.min(), mean.min()), max(observed.max(), mean.max())]
    # The first intervals, made before any call, are wide enough to flatten all the rest.
    margin = 0.1 * (ends[1] - ends[0]) + float(np.median(reach))
    view = {"range": [ends[0] - margin, ends[1] + margin]} if margin else {}
    figure = go.Figure(layout={"showlegend": True, "yaxis": view})
    line = {"color": style.GREY, "dash": "dot", "width": 1}
    figure.add_scatter(x=ends, y=ends, mode="lines", line=line, showlegend=False, hoverinfo="skip")
    kinds = (
        ("Within its interval", inside, style.BLUE, "circle"),
        ("Outside it", ~inside, style.VERMILION, "x"),
    )
    for name, chosen, colour, symbol in kinds:
        figure.add_scatter(
            x=observed[chosen].tolist(),
            y=mean[chosen].tolist(),
            error_y=style.error_bars(reach[chosen].tolist(), colour),
            name=name,
            mode="markers",
            marker={"color": colour, "symbol": symbol, "size": 8},
            text=[f"Trial {trial}" for trial in trials[chosen]],
            hovertemplate="%{text}<br>Observed %{x:.4g}<br>Predicted %{y:.4g}<extra></extra>",
        )
    return style.styled(figure, style.plain(f"Observed: {title}"), "Predicted"), inside
