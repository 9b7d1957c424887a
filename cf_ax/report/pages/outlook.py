"""The plots of a search: its front, how it converged, and whether more trials would help."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from cf_ax.report import wording
from cf_ax.report.figures.convergence import difference_figure, progress_figure
from cf_ax.report.figures.pareto import (
    TRIAL,
    Axes,
    fronts_by_iteration,
    fronts_figure,
    pareto_figure,
)
from cf_ax.report.pages.output import Panel, Section
from cf_ax.report.search_report import SearchReport
from cf_ax.scenario.start import start_trials
from cf_ax.scoring import estimates

_MOST_PAIRS = 10
_POWER = "consumed_power_w"


def pareto_panels(report: SearchReport) -> list[Panel]:
    """With many objectives, the first against each other; with one, against another metric."""
    lead, *others = names = report.goals.names
    pairs = list(combinations(names, 2)) or [_lone_axes(report)]
    if len(pairs) > _MOST_PAIRS:
        pairs = [(lead, other) for other in others]
    return [
        Panel(
            report.key(f"pareto_{x}_{y}" if position else "pareto"),
            _title(report, (x, y)),
            pareto_figure(report, (x, y)),
            "" if position else _caption(report),
            wide=len(pairs) == 1,
        )
        for position, (x, y) in enumerate(pairs)
    ]


def power_panel(report: SearchReport) -> Panel | None:
    """With an access rule, what each scheme's coverage costs."""
    if report.suggested is None or not report.search.scenario.access:
        return None
    known = report.suggested.metrics
    gains = [name for name in (*report.goals.metrics, "p5_ue_se") if report.sign(name) > 0]
    coverage = next((name for name in gains if name in known), None)
    if coverage is None or _POWER not in known:
        return None
    caption = "Up and left is better. A line joins a tuned scheme's best trade-offs."
    figure = fronts_figure(report, axes := (_POWER, coverage))
    return Panel(report.key("power_front"), _title(report, axes), figure, caption, wide=True)


def _title(report: SearchReport, axes: Axes) -> str:
    return report.titled(f"{report.words.label(axes[1])} against {report.words.phrase(axes[0])}")


def _lone_axes(report: SearchReport) -> Axes:
    objective, *constrained = report.goals.metrics
    for other in (*constrained, *reversed(report.problem.cases.usual_metrics)):
        recorded = all(other in record.metrics for record in report.search.completed)
        if other != objective and other in report.mirror.experiment.metrics and recorded:
            return objective, other
    return TRIAL, objective


def _caption(report: SearchReport) -> str:
    if not report.front:
        return report.no_front
    objectives, notes = len(report.goals.names), []
    if objectives == 1:
        notes.append("With one objective, the front is the best trial alone.")
    else:
        notes.append("The front is the trials that no other trial beats on every objective.")
    if objectives > 2:
        notes.append("A line joins the best on these two alone.")
    if report.problem.cases.is_sample:
        tested = report.verdict is not None and report.verdict.comparison.test
        differ = ", so they differ from those on the test drops" if tested else ""
        notes.append(f"Values are from the searched drops{differ}.")
    if report.bars:
        notes.append("Bars are 95% intervals.")
    if report.noisy:
        notes.append("A model that averages out the noise picked the front.")
    return " ".join(notes + _choosing(report))


def _choosing(report: SearchReport) -> list[str]:
    """Say which points a click chooses. A page holds only some of a long front."""
    whole = [pick.record.trial for pick in report.front if not pick.record.drops]
    if len(report.replays) < 2:
        return []
    if not set(whole) <= report.replays.keys():
        return [f"The list below offers {len(report.replays)} of the front's trials."]
    point = "a point" if len(whole) == len(report.front) else "a filled point"
    return [f"Click {point} of our front to choose it."]


_FEWEST_GUIDED = 6
_VERDICTS = ((0.05, "Probably"), (0.01, "A little, perhaps"), (0, "Probably not"))
_NEAR = 0.97


class Outlook(NamedTuple):
    """The answer to "would more trials help?", and its reason."""

    verdict: str
    reason: str


def convergence_section(reports: Sequence[SearchReport]) -> Section:
    texts = [
        f"{report.titled(outlook(report).verdict)}. {outlook(report).reason}" for report in reports
    ]
    panels = [panel for report in reports for panel in _panels(report)]
    return Section("progress", "Would more trials help?", texts, panels, link="Progress")


def _panels(report: SearchReport) -> list[Panel]:
    several = len(report.goals.names) > 1
    title = "Hypervolume by trial" if several else "Best value by trial"
    caption = ""
    if several:
        caption = (
            "Hypervolume is the size of the region between the front and the worst values of "
            "interest. It grows whenever the front improves."
        )
    if report.search.scenario.search.noise:
        caption += " Trials are scored without the added noise."
    elif report.noisy:
        caption += " It follows the observed values, which luck flatters a little."
    if report.search.has_partial_trials:
        caption += " Trials that had only some of the drops count by their estimates."
    figure = progress_figure(report)
    panels = [Panel(report.key("convergence"), report.titled(title), figure, caption.strip())]
    runs = [layer.search for layer in report.layers if layer.alike and layer.search.completed]
    if report.solver_results.exact is not None and report.search.completed:
        distance = difference_figure(report)
        fronts = fronts_by_iteration(runs, report.solver_results.exact)
        panels += [
            Panel("log_hv_difference", "Distance from the exact hypervolume", distance),
            Panel("link_fronts", "Trials by iteration", fronts, wide=len(runs) > 1),
        ]
    return panels


def outlook(report: SearchReport) -> Outlook:
    """A rule of thumb from the last third of the trials, and from the gap to the best known."""
    run, goals = report.search, report.goals
    if not run.space.knobs:
        return Outlook("No", "The scheme has nothing to tune.")
    if not report.front:
        advice = " Check that it can be met." if run.completed else ""
        return Outlook("Perhaps", report.no_front + advice)
    trace = goals.hypervolume_trace(estimates.scored(run))
    share = report.closeness(report.layers[0])
    if share >= 0.995:
        return Outlook("Probably not", "The run is within 0.5% of the best known.")
    if report.stall:
        return Outlook("Probably not", f"{report.stall.capitalize()}.")
    unguided = start_trials(run.problem)
    if len(run.completed) < unguided + _FEWEST_GUIDED:
        return Outlook("Probably", "The search has barely begun.")
    if trace[-1] <= 0:
        return Outlook("Perhaps", "No trial beats every threshold. They may be too high.")
    recent = len(trace) // 3
    gain = max(0.0, 1 - trace[-recent - 1] / trace[-1])
    what = "hypervolume" if len(goals.names) > 1 else "margin over the worst value of interest"
    reason = f"The last {recent} trials brought {wording.percent(gain)} of the {what}."
    search = run.scenario.search
    if not run.problem.strategy.learns:
        reason += " The sobol strategy does not learn from its results; the others do."
    elif share < _NEAR and not run.problem.strategy.emulates:
        if search.policy != "links":
            reason += " A policy cannot express every allocation, so it may stop short."
        reason += " To close the gap, try the emulator strategy or cf-ax solve."
    return Outlook(next(words for least, words in _VERDICTS if gain >= least), reason)
