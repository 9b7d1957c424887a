"""The distribution of SE over UEs, as the field draws it."""

from collections.abc import Mapping
from itertools import cycle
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
_OTHER_RULES = (
    (style.GREY, "dot"),
    (style.GREEN, "dashdot"),
    (style.PINK, "dash"),
    (style.SKY, "dot"),
)


def ue_se(evaluation: Evaluation, direction: str = "") -> np.ndarray | None:
    """The SE (n,) of the UEs of all drops: in "ul", in "dl", or in both together."""
    if evaluation.se_ul is None or evaluation.se_dl is None:
        return None
    parts = {"ul": evaluation.se_ul, "dl": evaluation.se_dl}
    return np.ravel(parts[direction] if direction else parts["ul"] + parts["dl"])


def cdf_figure(curves: Mapping[str, np.ndarray], axis: str, solid: int) -> go.Figure:
    """From SEs (n,) by name: ours, then its rival. The first `solid` of them stand out."""
    figure = go.Figure(layout={"showlegend": True})
    colours = cycle([style.VERMILION, style.INK, style.ORANGE, style.PINK, style.GREEN])
    looks = [{"color": style.BLUE, "width": 3}]
    looks += [{"color": next(colours), "width": 2} for _ in range(solid - 1)]
    faint = ({"color": colour, "dash": dash, "width": 1.5} for colour, dash in cycle(_OTHER_RULES))
    for position, (name, se) in enumerate(curves.items()):
        line: dict[str, Any] = looks[position] if position < len(looks) else next(faint)
        ranks = np.unique(np.linspace(0, len(se) - 1, _MOST_POINTS).round().astype(int))
        shared: dict[str, Any] = {"name": style.plain(name), "legendgroup": str(position)}
        shared["zorder"] = len(curves) - position
        figure.add_scatter(
            x=np.sort(se)[np.r_[0, ranks]].round(6).tolist(),
            y=np.r_[0, (ranks + 1) / len(se)].round(6).tolist(),
            mode="lines",
            line=line | {"shape": "hv"},
            hovertemplate=f"%{{y:.0%}} of UEs have %{{x:.3g}} {SE_UNIT} or less",
            **shared,
        )
        if len(se) >= _FEWEST_TO_MARK:
            _mark(figure, float(np.quantile(se, _LIKELY)), line["color"], position, shared)
    if len(next(iter(curves.values()))) >= _FEWEST_TO_MARK:
        likely = [number(float(np.quantile(se, _LIKELY))) for se in curves.values()]
        text = f"95%-likely SE:<br>{' against '.join(likely[:2])}"
        level = {"color": style.GREY, "dash": "dot", "width": 1}
        label = {"text": text, "textposition": "end", "font": {"size": 11}}
        figure.add_hline(_LIKELY, line=level, label=label | {"yanchor": "bottom"})
    style.styled(figure, f"{axis} ({SE_UNIT})", "UEs with at most this SE")
    figure.update_yaxes(tickformat=".0%", range=[0, 1.02])
    return figure.update_layout(legend_font_size=11, legend_tracegroupgap=0)


def _mark(figure: go.Figure, se: float, colour: str, position: int, shared: dict[str, Any]) -> None:
    figure.add_scatter(
        x=[se],
        y=[_LIKELY],
        mode="markers",
        marker={
            "color": colour,
            "size": 7 if position > 1 else 11,
            "line": {"color": "white", "width": 1},
        },
        hovertemplate=f"95%-likely SE: %{{x:.3g}} {SE_UNIT}",
        showlegend=False,
        **shared,
    )
