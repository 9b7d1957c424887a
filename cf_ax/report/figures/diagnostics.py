"""Ax's cross-validation and sensitivity, for spaces small enough to model whole."""

import numpy as np
import plotly.graph_objects as go
from ax.adapter.torch import TorchAdapter
from ax.analysis.plotly.cross_validation import CrossValidationPlot
from ax.analysis.plotly.plotly_analysis import PlotlyAnalysisCard
from ax.utils.common.random import with_rng_seed
from ax.utils.sensitivity.sobol_measures import ax_parameter_sens
from ax.utils.stats.model_fit_stats import coefficient_of_determination

from cf_ax.report import wording
from cf_ax.report.digest import Digest
from cf_ax.report.figures import style
from cf_ax.report.parts import Panel, Section
from cf_ax.scenario.start import SMALL

_FEWEST_TRIALS, _MOST_TRIALS = 10, 500
_MOST_BARS = 12
_SAMPLES = 1024  # a tenth of what Ax's own plot draws, which takes seconds for each metric
_GOOD_FIT = 0.5


def diagnostics_section(digest: Digest) -> Section:
    key, title = "model", "Cross-validation and sensitivity"
    if why := _obstacle(digest):
        return Section(key, title, [f"Not drawn: {why}."])
    names = [
        name
        for name in digest.goals.names
        if len({record.metrics[name] for record in digest.run.completed}) > 1
    ]
    if not names:
        return Section(key, title, ["Not drawn: every trial gave the same values."])
    try:
        with with_rng_seed(0):
            adapter = digest.mirror.adapter()
            assert isinstance(adapter, TorchAdapter)
            panels = [_sensitivity(digest, adapter, names), *_validation(digest, adapter, names)]
    except Exception as error:  # a model that will not fit must not cost a run its report
        why = digest.public(f"{type(error).__name__}: {error}")[:300]
        return Section(key, title, [f"Not drawn: Ax could not model these trials ({why})."])
    text = (
        "These come from Ax's default Gaussian-process model, fitted to the trials for this "
        "report. It is not the model that chose them."
    )
    return Section(key, title, [text], panels)


def _obstacle(digest: Digest) -> str | None:
    size, trials = len(digest.run.space), len(digest.run.completed)
    needed = max(_FEWEST_TRIALS, 2 * size)
    if size > SMALL:
        return f"they need a space of at most {SMALL} parameters, and this one has {size:,}"
    if trials < needed:
        return f"this space needs {needed} completed trials for them, and the run has {trials}"
    if trials > _MOST_TRIALS:
        return f"fitting more than {_MOST_TRIALS} trials is too slow for a report"
    return None


def _validation(digest: Digest, adapter: TorchAdapter, names: list[str]) -> list[Panel]:
    cards = CrossValidationPlot(names, untransform=True).compute(
        digest.mirror.experiment, adapter=adapter
    )
    panels = []
    for name, card in zip(names, cards.flatten(), strict=False):
        assert isinstance(card, PlotlyAnalysisCard)
        observed, predicted = (card.df[column].to_numpy() for column in ("observed", "predicted"))
        fit = coefficient_of_determination(observed, predicted)
        figure, axis = card.get_figure(), style.axis_title(name)
        bars = {"color": "rgba(0, 114, 178, 0.3)", "thickness": 1, "width": 0}
        figure.update_traces(marker_color=style.BLUE, error_x=bars, error_y=bars, hoverlabel=None)
        figure.update_xaxes(range=None, constrain=None).update_yaxes(range=None, scaleanchor=None)
        caption = f"R² = {fit:.2f}. Each trial is predicted from the others, with a 95% interval."
        if fit < _GOOD_FIT:
            caption += " The fit is poor, so do not lean on this metric's sensitivity."
        style.styled(figure, f"Observed: {axis}", "Predicted")
        title = f"Cross-validation of {wording.phrase(name)}"
        panels.append(Panel(f"cross_validation_{name}", title, figure, caption))
    return panels


def _sensitivity(digest: Digest, adapter: TorchAdapter, names: list[str]) -> Panel:
    indices = ax_parameter_sens(adapter, names, "total", signed=False, num_mc_samples=_SAMPLES)
    knobs = digest.run.space.knobs
    values = np.nan_to_num([[float(indices[name][k.name]) for k in knobs] for name in names])
    order = np.argsort(-values.sum(axis=0), kind="stable")[:_MOST_BARS]
    labels = [knobs[at].label for at in order]
    figure = go.Figure(layout={"showlegend": True, "yaxis": {"autorange": "reversed", "dtick": 1}})
    for position, name in enumerate(names):
        figure.add_bar(
            x=values[position, order].tolist(),
            y=labels,
            name=style.plain(wording.label(name)),
            orientation="h",
            marker_color=(style.BLUE, style.ORANGE, style.GREEN, style.PINK)[position % 4],
            hovertemplate="%{y}: %{x:.0%}",
        )
    style.styled(figure, "Share of the variance").update_xaxes(tickformat=".0%")
    caption = "Total Sobol indices over the whole space. Interactions count for each knob in them."
    return Panel("sensitivity", "Which knobs matter", figure, caption, wide=True)
