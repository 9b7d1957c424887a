"""The exact fronts of one link.

There, each direction's SE depends only on its own power and share, rises with the power, and is
the same concave function of it in both directions.
"""

from dataclasses import dataclass

import numpy as np
import torch

from cf_ax.radio.allocation import Powers
from cf_ax.radio.metrics import METRICS
from cf_ax.scenario.problem import Problem

_POINTS = 20_001


@dataclass(frozen=True, eq=False)
class TrueFront:
    """`values` (n, 2) are the objectives along the front, in the scenario's order."""

    values: np.ndarray
    hypervolume: float


def true_front(problem: Problem) -> TrueFront | None:
    """None unless the problem is one link in closed form, with a pair of objectives known here."""
    if problem.first is None:
        return None
    goals, limits, vary = problem.goals, problem.limits, problem.scenario.search.vary
    if not problem.closed_form or limits.links.size != 1 or goals.constraints:
        return None
    free = set(vary or ("p_ul_mw", "p_dl_mw", "w_ul"))
    shares_vary = limits.share_shape is not None and bool(free & {"w_ul", "w_dl"})
    sweep, full = np.linspace(0, 1, _POINTS), np.ones(_POINTS)
    if set(goals.names) == {"ul_se", "dl_se"}:
        share = sweep if shares_vary else limits.default_share * full
        p_ul_mw, p_dl_mw = limits.p_ul_max_mw * full, limits.p_dl_max_mw * full
    elif set(goals.names) == {"total_se", "transmit_power_mw"} and not shares_vary:
        if not free >= {"p_ul_mw", "p_dl_mw"}:
            return None
        # Water-filling over two like channels gives them one power, up to their limits.
        share, level_mw = limits.default_share * full, max(limits.p_ul_max_mw, limits.p_dl_max_mw)
        p_ul_mw, p_dl_mw = (
            np.minimum(level_mw * sweep**4, most)
            for most in (limits.p_ul_max_mw, limits.p_dl_max_mw)
        )
    else:
        return None
    stream = (-1, *limits.streams.shape)
    parts = (p_ul_mw, stream), (p_dl_mw, (-1, 1, 1)), (share, stream), (1 - share, stream)
    powers = Powers(*(torch.tensor(values).reshape(shape) for values, shape in parts))
    performance = problem.model.performance(powers, problem.model.closed_form(powers))
    values = np.stack([METRICS[name](performance).numpy() for name in goals.names], axis=1)

    margins = (values * [o.sign for o in goals.objectives] - goals.reference([])).clip(0)
    x, y = margins[np.lexsort((-margins[:, 1], margins[:, 0]))].T
    return TrueFront(np.unique(values[::100], axis=0), float(x[0] * y[0] + np.trapezoid(y, x)))
