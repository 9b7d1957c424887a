"""Leaving a local optimum: moving one knob of the best point to an end, or back to the middle.

A model can be sure, and wrong, about what one knob does beside the best point, since it learned
that elsewhere. Its acquisition function then never goes there, and so has no say in a probe.
"""

import numpy as np

from cf_ax.schemes.space import Space
from cf_ax.search.history import History

_WINDOW, _LEAST_GAIN = 3, 0.05
_CLOSE = 0.1  # of a knob's range: to an end, or to a value that was tried
_NEAR = 0.4  # the distance within which a trial can stand for a probe


def next_probe(
    space: Space, history: History, leaders: list[int], relevance: np.ndarray
) -> np.ndarray | None:
    """The next trial's point (d,), if a probe is due.

    One is due every other trial while the search gains little, after two trials for each knob.
    Of the moves that have not been tried, it is that of the knob with most `relevance` (d,).
    """
    taken = history.taken
    if len(history.x) <= 2 * len(space) or len(taken) % 2 or not _stalled(history):
        return None
    centre = history.x[leaders[history.gains()[leaders].prod(axis=1).argmax()]]
    values = np.where(np.abs(centre - centre.round()) < _CLOSE, 0.5, centre.round())
    points = space.repair(np.where(np.eye(len(space), dtype=bool), values, centre))
    gaps = np.abs(points - taken[:, None])  # (trials, knob moved, d)
    tried = (gaps.diagonal(axis1=1, axis2=2) < _CLOSE) & (np.linalg.norm(gaps, axis=2) < _NEAR)
    knobs = np.flatnonzero(~tried.any(axis=0) & (space.categories == 0))
    return points[knobs[relevance[knobs].argmax()]] if len(knobs) else None


def _stalled(history: History) -> bool:
    trace = history.progress()[-_WINDOW - 1 :]
    return bool(0 < trace[-1] < (1 + _LEAST_GAIN) * trace[0])
