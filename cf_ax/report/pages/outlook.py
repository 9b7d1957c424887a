"""How a run converged, and whether more trials are likely to help."""

from collections.abc import Sequence
from typing import NamedTuple

from cf_ax.report import wording
from cf_ax.report.digest import Digest
from cf_ax.report.figures.convergence import difference_figure, progress_figure
from cf_ax.report.figures.link_fronts import fronts_by_iteration
from cf_ax.report.pages.parts import Panel, Section
from cf_ax.scenario.start import rule_points, sobol_trials
from cf_ax.scoring import estimates

_FEWEST_GUIDED = 6
_VERDICTS = ((0.05, "Probably"), (0.01, "A little, perhaps"), (0, "Probably not"))
_NEAR = 0.97


class Outlook(NamedTuple):
    """The answer to "would more trials help?", and its reason."""

    verdict: str
    reason: str


def convergence_section(digests: Sequence[Digest]) -> Section:
    texts = [
        f"{digest.titled(outlook(digest).verdict)}. {outlook(digest).reason}" for digest in digests
    ]
    panels = [panel for digest in digests for panel in _panels(digest)]
    return Section("progress", "Would more trials help?", texts, panels, link="Progress")


def _panels(digest: Digest) -> list[Panel]:
    several = len(digest.goals.names) > 1
    title = "Hypervolume by trial" if several else "Best value by trial"
    caption = several * (
        "Hypervolume is the size of the region between the front and the worst values of "
        "interest. It grows whenever the front improves."
    )
    if digest.search.scenario.search.noise:
        caption += " Trials are scored without the added noise."
    elif digest.noisy:
        caption += " It follows the observed values, which luck flatters a little."
    if digest.search.has_partial_trials:
        caption += " Trials that had only some of the drops count by their estimates."
    figure = progress_figure(digest)
    panels = [Panel(digest.key("convergence"), digest.titled(title), figure, caption.strip())]
    runs = [layer.search for layer in digest.layers if layer.alike and layer.search.completed]
    if digest.yardsticks.exact is not None and digest.search.completed:
        distance, fronts = (
            difference_figure(digest),
            fronts_by_iteration(runs, digest.yardsticks.exact),
        )
        panels += [
            Panel("log_hv_difference", "Distance from the exact hypervolume", distance),
            Panel("link_fronts", "Trials by iteration", fronts, wide=len(runs) > 1),
        ]
    return panels


def outlook(digest: Digest) -> Outlook:
    """A rule of thumb from the last third of the trials, and from the gap to the best known."""
    run, goals = digest.search, digest.goals
    if not run.space.knobs:
        return Outlook("No", "The scheme has nothing to tune.")
    if not digest.front:
        advice = " Check that it can be met." * bool(run.completed)
        return Outlook("Perhaps", digest.no_front + advice)
    trace = goals.hypervolume_trace(estimates.scored(run))
    share = digest.closeness(digest.layers[0])
    if share >= 0.995:
        return Outlook("Probably not", "The run is within 0.5% of the best known.")
    if digest.stall:
        return Outlook("Probably not", f"{digest.stall.capitalize()}.")
    unguided = len(rule_points(run.problem)) + sobol_trials(run.problem)
    if len(run.completed) < unguided + _FEWEST_GUIDED:
        return Outlook("Probably", "The search has barely begun.")
    if trace[-1] <= 0:
        return Outlook("Perhaps", "No trial beats every threshold. They may be too high.")
    recent = len(trace) // 3
    gain = max(0.0, 1 - trace[-recent - 1] / trace[-1])
    what = "hypervolume" if len(goals.names) > 1 else "margin over the worst value of interest"
    reason = f"The last {recent} trials brought {wording.percent(gain)} of the {what}."
    search = run.scenario.search
    if search.strategy == "sobol":
        reason += " The sobol strategy does not learn from its results; the others do."
    elif share < _NEAR and search.strategy != "emulator":
        if search.policy != "links":
            reason += " A policy cannot express every allocation, so it may stop short."
        reason += " To close the gap, try the emulator strategy or cf-ax solve."
    return Outlook(next(words for least, words in _VERDICTS if gain >= least), reason)
