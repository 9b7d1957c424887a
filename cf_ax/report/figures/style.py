"""The look that every figure shares. The colours are Okabe and Ito's, for colour-blind readers."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from cf_ax.report import wording

BLUE, ORANGE, GREEN, PINK = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, VERMILION, INK, GREY = "#56B4E9", "#D55E00", "#1F2933", "#7B8794"
SCALE = "Viridis"
STRATEGY_COLOURS = {
    "nehvi": BLUE,
    "ehvi": ORANGE,
    "parego": GREEN,
    "sobol": GREY,
    "emulator": PINK,
    "model-free": SKY,
    "ax": VERMILION,
}

_SERIES = (BLUE, PINK, GREEN, ORANGE, SKY, VERMILION)
_DASHES = ("solid", "dash", "dot", "dashdot")
_COLUMNS = 3
_AXIS = {
    "gridcolor": "#EBEEF2",
    "linecolor": "#B8C2CC",
    "showline": True,
    "zeroline": False,
    "automargin": True,
    "title": {"standoff": 8},
}
_TEMPLATE = go.layout.Template(
    layout={
        "font": {"family": "Helvetica, Arial, sans-serif", "size": 12, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "xaxis": _AXIS,
        "yaxis": _AXIS,
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "font": {"color": INK}, "namelength": -1},
    }
)


def plain(text: str) -> str:
    """Text that Plotly shows as typed, not as markup, a template or TeX."""
    return html.escape(text, quote=False).replace("%", "&#37;").replace("$", "&#36;")


def wrapped(text: str) -> str:
    """Plain text in lines short enough for a tick label on a phone."""
    return "<br>".join(map(plain, textwrap.wrap(text, 28)))


def axis_title(metric: str) -> str:
    return plain(wording.titled(metric))


def series(position: int) -> dict[str, Any]:
    """The line of the nth series. Once the colours run out, they come back dashed."""
    lap, step = divmod(position, len(_SERIES))
    return {"color": _SERIES[step], "dash": _DASHES[lap % len(_DASHES)], "width": 2}


def styled(figure: go.Figure, x: str | None = None, y: str | None = None) -> go.Figure:
    """The same figure in our look, with these axis titles and its legend on top."""
    figure.layout.template = _TEMPLATE
    figure.layout.margin = {"l": 56, "r": 16, "t": 24, "b": 44}
    figure.layout.legend = {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"}
    return figure.update_layout(xaxis_title_text=x, yaxis_title_text=y)


def notice(text: str) -> go.Figure:
    """A figure that only says why it is empty."""
    figure = styled(go.Figure()).update_layout(xaxis_visible=False, yaxis_visible=False)
    return figure.add_annotation(text=plain(text), xref="paper", yref="paper", showarrow=False)


def grid(titles: Sequence[str], x: str, y: str) -> tuple[go.Figure, list[dict[str, int]]]:
    """A figure with a titled panel for each of `titles`, and the `row` and `col` of each."""
    columns = 2 if len(titles) == 4 else min(len(titles), _COLUMNS)
    rows = -(-len(titles) // columns)
    figure = make_subplots(
        rows, columns, subplot_titles=[plain(t) for t in titles], vertical_spacing=0.3 / rows
    )
    styled(figure).update_annotations(font_size=13)
    figure.update_layout(width=max(700, 380 * columns), height=60 + 320 * rows, margin_t=60)
    figure.update_layout(legend_y=1 + 0.1 / rows)
    figure.update_xaxes(title_text=x).update_yaxes(title_text=y, col=1)
    return figure, [{"row": i // columns + 1, "col": i % columns + 1} for i in range(len(titles))]


def error_bars(lengths: Sequence[float], colour: str) -> dict[str, Any] | None:
    if not any(lengths):
        return None
    return {"type": "data", "array": list(lengths), "color": colour, "thickness": 1, "width": 0}
