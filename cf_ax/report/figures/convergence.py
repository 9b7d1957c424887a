"""How a run improved with its trials, and whether more of them are likely to help."""

from collections import Counter

import numpy as np
import plotly.graph_objects as go

from cf_ax.radio.metrics import METRICS
from cf_ax.report import wording
from cf_ax.report.digest import Digest
from cf_ax.report.figures import style
from cf_ax.report.figures.link_fronts import fronts_by_iteration
from cf_ax.report.pages.strategies import LOG_DIFFERENCE
from cf_ax.report.parts import Panel, Section
from cf_ax.scenario.start import sobol_trials
from cf_ax.storage.run import Run
from cf_ax.study import comparison, results

_FEWEST_GUIDED = 6
_VERDICTS = ((0.05, "are likely to help"), (0.01, "may help a little"), (0, "are unlikely to help"))
_NEAR = 0.97


def convergence_section(digest: Digest) -> Section:
    several = len(digest.goals.names) > 1
    title = "Hypervolume by trial" if several else "Best value by trial"
    caption = "Hypervolume is how much the front dominates beyond the thresholds." * several
    if digest.run.scenario.search.noise:
        caption += " Trials are scored without the added noise."
    elif results.is_noisy(digest.run):
        caption += " It follows the observed values, which luck flatters a little."
    panels = [Panel("convergence", title, _progress(digest), caption.strip())]
    runs = [entry.run for entry in digest.entries if entry.alike and entry.run.completed]
    if digest.yardsticks.exact is not None and digest.run.completed:
        panels += [
            Panel("log_hv_difference", "Distance from the exact hypervolume", _difference(digest)),
            Panel(
                "link_fronts", "Trials by iteration", fronts_by_iteration(runs), wide=len(runs) > 1
            ),
        ]
    return Section("progress", "Convergence", [outlook(digest)], panels)


def outlook(digest: Digest) -> str:
    """A rule of thumb from the last third of the trials, and from the gap to the best known."""
    run, goals = digest.run, digest.goals
    if not digest.front:
        advice = " More trials may find one; check that it can be met." * bool(run.completed)
        return digest.no_front + advice
    trace = goals.hypervolume_trace([record.scored for record in run.ended])
    share = digest.closeness(digest.entries[0])
    if share >= 0.995:
        return "More trials are unlikely to help: the run is within 0.5% of the best known."
    if len(run.completed) < sobol_trials(run.problem) + _FEWEST_GUIDED:
        return "More trials are likely to help: the search has barely begun."
    if trace[-1] <= 0:
        return "No trial beats every threshold. More trials may, or the thresholds are too high."
    recent = len(trace) // 3
    gain = max(0.0, 1 - trace[-recent - 1] / trace[-1])
    what = "hypervolume" if len(goals.names) > 1 else "margin over the threshold"
    verdict = next(words for least, words in _VERDICTS if gain >= least)
    text = (
        f"More trials {verdict}: the last {recent} brought {wording.percent(gain)} of the {what}."
    )
    search = run.scenario.search
    if search.strategy == "sobol":
        text += " Sobol does not learn from its results; the other strategies do."
    elif share < _NEAR and search.strategy != "emulator":
        if search.space == "policy":
            text += " A policy cannot express every allocation, so it may stop short."
        text += " To close the gap, try the emulator strategy or cf-ax solve."
    return text


def _best_so_far(digest: Digest, run: Run) -> np.ndarray:
    goals, scored = digest.goals, [record.scored for record in run.ended]
    if len(goals.names) > 1:
        return goals.hypervolume_trace(scored)
    (only,) = goals.objectives
    values = [only.sign * s[only.metric] if s and goals.feasible(s) else np.nan for s in scored]
    return only.sign * np.fmax.accumulate(values)


def _add_curve(figure: go.Figure, digest: Digest, position: int, values: np.ndarray) -> None:
    figure.add_scatter(
        x=list(range(1, len(values) + 1)),
        y=values.tolist(),
        name=style.plain(digest.entries[position].label) if digest.entries[1:] else "This run",
        mode="lines" if len(values) > _FEWEST_GUIDED else "lines+markers",
        line=style.series(position) | {"shape": "hv"},
    )


def _progress(digest: Digest) -> go.Figure:
    if not any(entry.run.completed for entry in digest.entries):
        return style.notice(digest.no_front)
    names, figure = digest.goals.names, go.Figure(layout={"showlegend": True})
    for position, entry in enumerate(digest.entries):
        if entry.run.ended:
            _add_curve(figure, digest, position, _best_so_far(digest, entry.run))
    if digest.best_known:
        best = digest.best_volume if names[1:] else digest.best_of(digest.best_known, names[0])
        figure.add_scatter(
            x=[0, max(len(entry.run.ended) for entry in digest.entries)],
            y=[best, best],
            name="Exact" if digest.yardsticks.exact else "Best known",
            mode="lines",
            line={"color": style.INK, "dash": "dash", "width": 1.5},
        )
    powers = Counter(filter(None, map(wording.unit, names)))
    units = " · ".join(f"({u})<sup>{n}</sup>" if n > 1 else u for u, n in powers.items())
    title = f"Hypervolume, in {units}" if units and set(names) <= METRICS.keys() else "Hypervolume"
    return style.styled(figure, "Trials", title if names[1:] else style.axis_title(names[0]))


def _difference(digest: Digest) -> go.Figure:
    figure = go.Figure()
    for position, entry in enumerate(digest.entries):
        if entry.alike and entry.run.completed:
            curve = comparison.curves([entry.run], [], len(entry.run.ended))
            _add_curve(figure, digest, position, curve["log_hv_difference"].to_numpy())
    return style.styled(figure, "Trials", LOG_DIFFERENCE)
