"""Ax's cross-validation and sensitivity of its default model."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go
from ax.adapter.torch import TorchAdapter
from ax.analysis.plotly.cross_validation import CrossValidationPlot
from ax.analysis.plotly.plotly_analysis import PlotlyAnalysisCard
from ax.core.experiment import Experiment
from ax.utils.sensitivity.sobol_measures import ax_parameter_sens
from ax.utils.stats.model_fit_stats import coefficient_of_determination

from cf_ax.policies.knobs import Knob
from cf_ax.report import wording
from cf_ax.report.figures import style

_MOST_BARS = 12
_SAMPLES = 1024  # a tenth of what Ax's own plot draws, which takes seconds for each metric


def validation_figures(
    experiment: Experiment, adapter: TorchAdapter, names: list[str]
) -> dict[str, tuple[go.Figure, float]]:
    """By metric, each trial predicted from the others, and the R² of those predictions."""
    cards = CrossValidationPlot(names, untransform=True).compute(experiment, adapter=adapter)
    found = {}
    for name, card in zip(names, cards.flatten(), strict=False):
        assert isinstance(card, PlotlyAnalysisCard)
        observed, predicted = (card.df[column].to_numpy() for column in ("observed", "predicted"))
        figure = card.get_figure()
        bars = {"color": "rgba(0, 114, 178, 0.3)", "thickness": 1, "width": 0}
        figure.update_traces(marker_color=style.BLUE, error_x=bars, error_y=bars, hoverlabel=None)
        figure.update_xaxes(range=None, constrain=None).update_yaxes(range=None, scaleanchor=None)
        style.styled(figure, f"Observed: {style.axis_title(name)}", "Predicted")
        found[name] = figure, coefficient_of_determination(observed, predicted)
    return found


def sensitivity_figure(adapter: TorchAdapter, names: list[str], knobs: Sequence[Knob]) -> go.Figure:
    """The total Sobol index of each parameter, for each metric."""
    indices = ax_parameter_sens(adapter, names, "total", signed=False, num_mc_samples=_SAMPLES)
    values = np.nan_to_num([[float(indices[name][k.name]) for k in knobs] for name in names])
    order = np.argsort(-values.sum(axis=0), kind="stable")[:_MOST_BARS]
    figure = go.Figure(layout={"showlegend": True, "yaxis": {"autorange": "reversed", "dtick": 1}})
    for position, name in enumerate(names):
        figure.add_bar(
            x=values[position, order].tolist(),
            y=[style.wrapped(knobs[at].label or knobs[at].name) for at in order],
            name=style.plain(wording.label(name)),
            orientation="h",
            marker_color=style.series(position)["color"],
            hovertemplate="%{y}: %{x:.0%}",
        )
    figure.update_layout(height=max(340, 100 + len(order) * max(32, 8 * len(names))))
    return style.styled(figure, "Share of the variance").update_xaxes(tickformat=".0%")
