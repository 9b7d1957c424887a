"""The plots of the front: one for each pair of objectives, and that of coverage against power."""

from itertools import combinations

from cf_ax.report.digest import Digest
from cf_ax.report.figures.pareto import fronts_figure, pareto_figure
from cf_ax.report.figures.scatter import TRIAL, Axes
from cf_ax.report.pages.parts import Panel

_MOST_PAIRS = 10
_POWER = "consumed_power_w"


def pareto_panels(digest: Digest) -> list[Panel]:
    """With many objectives, the first against each other; with one, against another metric."""
    lead, *others = names = digest.goals.names
    pairs = list(combinations(names, 2)) or [_lone_axes(digest)]
    if len(pairs) > _MOST_PAIRS:
        pairs = [(lead, other) for other in others]
    return [
        Panel(
            digest.key(f"pareto_{x}_{y}" if position else "pareto"),
            _title(digest, (x, y)),
            pareto_figure(digest, (x, y)),
            "" if position else _caption(digest),
            wide=len(pairs) == 1,
        )
        for position, (x, y) in enumerate(pairs)
    ]


def power_panel(digest: Digest) -> Panel | None:
    """With an access rule, what each scheme's coverage costs."""
    if digest.suggested is None or not digest.search.scenario.access:
        return None
    known = digest.suggested.metrics
    gains = [name for name in (*digest.goals.metrics, "p5_ue_se") if digest.sign(name) > 0]
    coverage = next((name for name in gains if name in known), None)
    if coverage is None or _POWER not in known:
        return None
    caption = "Up and left is better. A line joins a tuned scheme's best trade-offs."
    figure = fronts_figure(digest, axes := (_POWER, coverage))
    return Panel(digest.key("power_front"), _title(digest, axes), figure, caption, wide=True)


def _title(digest: Digest, axes: Axes) -> str:
    return digest.titled(f"{digest.words.label(axes[1])} against {digest.words.phrase(axes[0])}")


def _lone_axes(digest: Digest) -> Axes:
    objective, *constrained = digest.goals.metrics
    usual = ("min_ue_se", "total_se") if digest.one_network else ("mean_ue_se", "p5_ue_se")
    for other in (*constrained, *usual):
        recorded = all(other in record.metrics for record in digest.search.completed)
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
        text += " Click one to choose it."
    text += " Values are from the searched drops." * digest.problem.many_drops
    if digest.noisy:
        text += " Bars are 95% intervals." * digest.bars
        text += " A model that averages out the noise picked the front."
    return text
