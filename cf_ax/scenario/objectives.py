"""A scenario's goals, with the default threshold of each objective."""

from cf_ax.goals import Goals, Objective
from cf_ax.radio.allocation import Limits
from cf_ax.radio.metrics import METRICS
from cf_ax.scenario.spec import Scenario, parse_constraint


def goals_of(scenario: Scenario, limits: Limits | None) -> Goals:
    """`limits` are the widest that a trial may have on the first drop; None without a network."""
    search = scenario.search
    objectives = [
        Objective(
            name,
            minimizes(scenario, name),
            search.thresholds.get(name, _threshold(scenario, limits, name)),
        )
        for name in search.objectives
    ]
    return Goals(tuple(objectives), tuple(map(parse_constraint, search.constraints)))


def minimizes(scenario: Scenario, metric: str) -> bool:
    if scenario.simulator is not None and metric in scenario.simulator.metrics:
        return scenario.simulator.metrics[metric] == "min"
    return metric in METRICS and METRICS[metric].minimize


def _threshold(scenario: Scenario, limits: Limits | None, metric: str) -> float | None:
    """No better than any feasible allocation, so that no front is empty; None if not known."""
    if scenario.simulator is not None and metric in scenario.simulator.metrics:
        return None
    if limits is None:
        return None if METRICS[metric].minimize else 0.0
    if metric == "transmit_power_mw":
        uplink_mw = limits.streams.sum() * limits.p_ul_max_mw
        downlink_mw = limits.links.any(axis=1).sum() * limits.p_dl_max_mw
        share = limits.split
        return 1.05 * float(
            uplink_mw + downlink_mw
            if isinstance(share, str)
            else share * uplink_mw + (1 - share) * downlink_mw
        )
    # A metric that is stuck at zero would zero the hypervolume of the others.
    unserved = not limits.links.any(axis=0).all()
    stuck = (unserved and metric.startswith(("min_ue", "p5", "geomean"))) or (
        (limits.split == 0 and "ul_se" in metric) or (limits.split == 1 and "dl_se" in metric)
    )
    return -1.0 if stuck else 0.0
