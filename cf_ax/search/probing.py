"""Leaving a local optimum: changing one knob of the best point to a value that has been neglected.

A model that has seen a knob at only one or two values of late can be sure, and wrong, about the
values between. Its acquisition function then never goes there.
"""

import numpy as np
from scipy.spatial import distance

from cf_ax.policies.space import Space
from cf_ax.search.history import History

_WINDOW, _LEAST_GAIN = 3, 0.05
_VALUES = np.linspace(0, 1, 21)
_BOUND = 0.15  # the most that a bound counts as neglected: acquisitions go there by themselves
_GAP = 0.3  # from the knob's recent values, and from every trial


def probes(space: Space, history: History, leaders: list[int]) -> np.ndarray:
    """Points (any, d) for the next trial to choose from. There are none unless a probe is due.

    One is due every other trial while the search gains little, after two trials for each knob.
    """
    taken = history.taken
    if len(history.x) <= 2 * len(space) or len(taken) % 2 or not _stalled(history):
        return taken[:0]
    centre = history.x[leaders[history.gains()[leaders].prod(axis=1).argmax()]]
    recent = np.vstack([history.x[-len(history.x) // 3 :], history.failed, history.pending])
    gaps = np.abs(_VALUES[:, None, None] - recent).min(axis=1)
    gaps = np.minimum(gaps, _BOUND + np.minimum(_VALUES, 1 - _VALUES)[:, None])
    points = np.where(np.eye(len(space), dtype=bool), _VALUES[gaps.argmax(axis=0)], centre)
    points = space.repair(points[(gaps.max(axis=0) >= _GAP) & (space.categories == 0)])
    return points[distance.cdist(points, taken).min(axis=1) >= _GAP]


def _stalled(history: History) -> bool:
    trace = history.progress()[-_WINDOW - 1 :]
    return bool(0 < trace[-1] < (1 + _LEAST_GAIN) * trace[0])
