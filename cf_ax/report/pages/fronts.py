"""The plots of the front: one for each pair of objectives."""

from itertools import combinations

from cf_ax.report import wording
from cf_ax.report.digest import WEAKEST, Digest
from cf_ax.report.figures.pareto import pareto_figure
from cf_ax.report.figures.scatter import TRIAL, Axes
from cf_ax.report.pages.parts import Panel

_MOST_PAIRS = 10


def pareto_panels(digest: Digest) -> list[Panel]:
    """With many objectives, the first against each other; with one, against another metric."""
    lead, *others = names = digest.goals.names
    pairs = list(combinations(names, 2)) or [_lone_axes(digest)]
    if len(pairs) > _MOST_PAIRS:
        pairs = [(lead, other) for other in others]
    return [
        Panel(
            f"pareto_{x}_{y}" if position else "pareto",
            f"{wording.label(y)} against {wording.phrase(x)}",
            pareto_figure(digest, (x, y)),
            "" if position else _caption(digest),
            wide=len(pairs) == 1,
        )
        for position, (x, y) in enumerate(pairs)
    ]


def _lone_axes(digest: Digest) -> Axes:
    objective, *constrained = digest.goals.metrics
    usual = (WEAKEST, "total_se") if digest.one_network else ("mean_ue_se", "p5_ue_se")
    for other in (*constrained, *usual):
        recorded = all(other in record.metrics for record in digest.run.completed)
        if other != objective and other in digest.mirror.experiment.metrics and recorded:
            return objective, other
    return TRIAL, objective


def _caption(digest: Digest) -> str:
    if not digest.front:
        return digest.no_front
    text = "With one objective, the front is one point."
    if len(digest.goals.names) > 1:
        text = "The front is the trials that no other beats on every objective."
        text += " A line joins the best on these two alone." * (len(digest.goals.names) > 2)
        text += " Click one to see its allocation." * digest.one_network
    text += " Values are from the searched drops." * digest.problem.many_drops
    if digest.noisy:
        text += " Bars are 95% intervals. A model that averages out the noise picked the front."
    return text
