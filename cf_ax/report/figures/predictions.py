"""The emulator's predictions against what the simulator then said."""

from statistics import NormalDist

import numpy as np
import plotly.graph_objects as go

from cf_ax.report import wording
from cf_ax.report.digest import Digest
from cf_ax.report.figures import style
from cf_ax.report.parts import Panel, Section
from cf_ax.storage.records import Record

_Z_90 = NormalDist().inv_cdf(0.95)
_ROUNDING = 1e-9


def predictions_section(digest: Digest) -> Section:
    key, title = "emulator", "The emulator's predictions"
    completed = digest.run.completed
    if not any(record.predicted for record in completed):
        return Section(key, title, ["Not drawn: no completed trial has a prediction."])
    panels = [
        _panel(metric, [record for record in completed if metric in record.predicted])
        for metric in digest.goals.metrics
    ]
    text = (
        "Each prediction was made before its simulator call. Its 90% interval is for the noiseless "
        "value, so it is widened here by the observation's standard error, where that is known."
    )
    if digest.problem.closed_form:
        text += " The simulator is the emulator's own closed form, so agreement proves nothing."
    return Section(key, title, [text], panels)


def _panel(metric: str, records: list[Record]) -> Panel:
    key, title = f"predicted_{metric}", f"Predicted and observed {wording.phrase(metric)}"
    if not records:
        return Panel(key, title, None, "The emulator made no prediction of this metric.")
    trials = np.array([record.trial for record in records])
    observed = np.array([record.metrics[metric] for record in records])
    mean, sd = (np.array([r.predicted[metric][k] for r in records]) for k in ("mean", "sd"))
    stderr = [r.evaluation.stderr.get(metric, 0.0) for r in records if r.evaluation]
    reach = _Z_90 * np.hypot(sd, stderr)
    held = np.abs(observed - mean) <= reach + _ROUNDING * np.abs(observed)

    ends = [min(observed.min(), mean.min()), max(observed.max(), mean.max())]
    # The first intervals, made before any call, are wide enough to flatten all the rest.
    margin = 0.1 * (ends[1] - ends[0]) + float(np.median(reach))
    view = {"range": [ends[0] - margin, ends[1] + margin]} if margin else {}
    figure = go.Figure(layout={"showlegend": True, "yaxis": view})
    line = {"color": style.GREY, "dash": "dot", "width": 1}
    figure.add_scatter(x=ends, y=ends, mode="lines", line=line, showlegend=False, hoverinfo="skip")
    kinds = ("Interval held", held, style.BLUE, "circle"), ("Missed", ~held, style.VERMILION, "x")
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
    caption = (
        f"The 90% interval held in {held.sum()} of {wording.counted(len(held), 'trial')} "
        f"({wording.percent(held.mean())}). The median error is "
        f"{wording.quantity(metric, float(np.median(np.abs(observed - mean))))}."
    )
    style.styled(figure, f"Observed: {style.axis_title(metric)}", "Predicted")
    return Panel(key, title, figure, caption)
