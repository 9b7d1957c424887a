"""The look that every figure shares. The colours are Okabe and Ito's, for colour-blind readers."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from cf_ax.report import readings
from cf_ax.study.comparison import Comparison, SchemeResult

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

_SERIES = (BLUE, VERMILION, INK, GREEN, ORANGE, PINK, SKY, GREY)
# Each pattern repeats within a legend's short sample.
_DASHES = ("", "7,3", "1.5,2", "8,2,1.5,2", "3.5,3.5", "13,3", "6,2,1.5,2,1.5,2", "1.5,5")
_SYMBOLS = ("circle", "square", "triangle-up", "diamond", "triangle-down", "x", "cross", "pentagon")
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


def series(position: int) -> dict[str, Any]:
    """The line of the nth series. No two have the same dashes, so they differ without colour."""
    lap, step = divmod(position, len(_SERIES))
    lengths = _DASHES[step] if not lap else f"{3 + 4 * lap},2" + ",3,2" * (step + 1)
    dash = ",".join(f"{length}px" for length in lengths.split(",")) if lengths else "solid"
    return {"color": _SERIES[step], "dash": dash, "width": 1.8 if position else 2.6}


def mark(position: int) -> dict[str, Any]:
    lap, step = divmod(position, len(_SERIES))
    return {"color": _SERIES[step], "symbol": _SYMBOLS[(step + lap) % len(_SYMBOLS)], "size": 9}


def scheme(
    comparison: Comparison, entry: SchemeResult, position: int | None = None
) -> dict[str, Any]:
    """A scheme's trace, with the same look in every figure. Its name says what it must know."""
    order = 1 + list(comparison.rivals).index(entry.name) if entry.name in comparison.rivals else 0
    certified = readings.is_certified(entry, position)
    notes = [f"knows {entry.knows}"] if entry.knows else []
    if certified:
        notes.append("certified")
    return {
        "name": plain(f"{entry.label} [{'; '.join(notes)}]" if notes else entry.label),
        "meta": {
            "label": entry.label,
            "short_label": entry.short_label,
            "knows": entry.knows,
            "certified": certified,
        },
        "line": series(order),
        "marker": mark(order),
        "legendgroup": f"scheme{order}",
    }


def noted(figure: go.Figure, *notes: str) -> go.Figure:
    """With what its values are of above its legend, so that a saved figure still says so."""
    return figure.update_layout(legend_title_text=plain("; ".join(filter(None, notes))))


def styled(figure: go.Figure, x: str | None = None, y: str | None = None) -> go.Figure:
    """The same figure in our look, with these axis titles and its legend on top."""
    figure.layout.template = _TEMPLATE
    figure.layout.margin = {"l": 56, "r": 16, "t": 24, "b": 44}
    figure.layout.legend = {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"}
    figure.update_layout(legend={"font_size": 11, "traceorder": "normal", "title_side": "top"})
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


def interval_bars(rows: Sequence[tuple[float, float, float]], colour: str) -> dict[str, Any]:
    """From each point's value and bounds. Bounds of NaN draw nothing."""
    bars = {"array": [high - at for at, _, high in rows], "symmetric": False}
    bars["arrayminus"] = [at - low for at, low, _ in rows]
    return bars | {"type": "data", "color": colour, "thickness": 1, "width": 3}


def error_bars(lengths: Sequence[float], colour: str) -> dict[str, Any] | None:
    if not any(lengths):
        return None
    return {"type": "data", "array": list(lengths), "color": colour, "thickness": 1, "width": 0}
