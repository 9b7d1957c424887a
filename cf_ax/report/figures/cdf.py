"""The distribution of SE over UEs, as the field draws it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.metrics import SE_UNIT
from cf_ax.report.figures import style
from cf_ax.report.wording import number

_LIKELY = 0.05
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
                x=[float(np.quantile(se, _LIKELY))],
                y=[_LIKELY],
                mode="markers",
                hovertemplate=f"%{{x:.3g}} {SE_UNIT}",
                showlegend=False,
                **look | {"meta": None, "name": f"95&#37;-likely SE: {_label(look)}"},
            )
    if marked:
        text = f"95%-likely SE of ours: {number(float(np.quantile(curves[0][1], _LIKELY)))}"
        level = {"color": style.GREY, "width": 0.6}
        label = {"text": text, "textposition": "end", "yanchor": "bottom", "font": {"size": 11}}
        figure.add_shape(type="line", xref="paper", x0=0, x1=1, y0=_LIKELY, y1=_LIKELY)
        figure.update_shapes(line=level, label=label)
    style.styled(figure, f"{axis} ({SE_UNIT})", "CDF")
    return figure.update_yaxes(range=[0, 1.02])
