"""Values on the searched drops beside those on the test drops."""

from collections.abc import Mapping

import plotly.graph_objects as go

from cf_ax.report.figures import style


def overfitting_figure(values: Mapping[str, tuple[float, float]], title: str) -> go.Figure:
    """A row for each name, with its searched value joined to its test value."""
    names = [style.wrapped(name) for name in values]
    figure = go.Figure(layout={"yaxis": {"autorange": "reversed", "type": "category", "dtick": 1}})
    figure.add_scatter(
        x=[x for pair in values.values() for x in (*pair, None)],
        y=[y for name in names for y in (name, name, None)],
        mode="lines",
        line={"color": style.GREY, "width": 1.5},
        hoverinfo="skip",
        showlegend=False,
    )
    for at, (name, fill) in enumerate([("Searched drops", "white"), ("Test drops", style.BLUE)]):
        figure.add_scatter(
            x=[pair[at] for pair in values.values()],
            y=names,
            name=name,
            mode="markers",
            marker={"color": fill, "size": 10, "line": {"color": style.BLUE, "width": 1.5}},
            hovertemplate="%{y}: %{x:.4g}",
        )
    return style.styled(figure, style.plain(title))
