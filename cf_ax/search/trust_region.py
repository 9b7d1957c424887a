"""Choosing points in a large space: score a set of random moves away from the front.

With thousands of parameters and tens of trials, no model knows the whole space. As in MORBO,
candidates stay in a box around a point of the front and change only some coordinates. The box is
worked out from the history, so there is no state to save.
"""

from dataclasses import replace

import numpy as np

from cf_ax.policies.space import Space
from cf_ax.search.history import History
from cf_ax.search.scoring import Scorer
from cf_ax.search.whole_space import score

_CANDIDATES = 256
_LONGEST, _SHORTEST = 1.5, 0.02
_PATIENCE = 4


def radius(history: History) -> float:
    """Half the side of the box: doubled by a gain in hypervolume, halved by a run of misses."""
    trace = history.goals.hypervolume_trace(history.results())
    length, misses = _LONGEST, 0
    for gained in np.diff(trace) > 1e-3 * trace[:-1]:
        misses = 0 if gained else misses + 1
        if gained:
            length = min(2 * length, _LONGEST)
        elif misses % _PATIENCE == 0:
            length = length / 2 if length > _SHORTEST else _LONGEST
    return length


def propose(space: Space, history: History, strategy: str, rng: np.random.Generator) -> np.ndarray:
    """The best candidate (d,) by the strategy's acquisition function."""
    known = np.vstack([history.x, history.failed, history.pending])
    origin = known.mean(axis=0)
    basis = np.linalg.qr((known - origin).T)[0]

    def embed(points: np.ndarray) -> np.ndarray:
        """(n, d) to (n, known + 1). Distances to known points, all that the kernel sees, stay."""
        inside = (points - origin) @ basis
        outside = np.square(points - origin).sum(axis=1) - np.square(inside).sum(axis=1)
        return np.c_[inside, np.sqrt(outside.clip(0))]

    small = replace(history, x=embed(history.x), failed=embed(history.failed))
    scorer = Scorer(small, rng, groups=None)
    centres = rng.choice(scorer.leaders, _CANDIDATES)
    uphill = scorer.uphill(centres)[:, :-1] @ basis.T
    candidates = space.repair(history.x[centres] + radius(history) * _moves(space, uphill, rng))
    embedded = embed(candidates)
    fresh = np.abs(embedded[:, None] - embed(known)).max(axis=-1).min(axis=1) > 1e-4
    values = score(scorer.acquisition(strategy, embed(history.pending)), embedded)
    return candidates[np.where(fresh, values, -np.inf).argmax()]


def _moves(space: Space, uphill: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Steps (n, d) within [-1, 1], each on a random subset of the coordinates.

    A step adds noise, a drift that is common to each quantity, and some of the model's slope
    `uphill` (n, d). Subsets run from a fifth of the coordinates to all: within tens of trials,
    smaller ones moved too little to beat random search.
    """
    count, size = uphill.shape
    part = np.exp(rng.uniform(np.log(0.2), 0, (count, 1)))
    _, quantity = np.unique([knob.direction for knob in space.knobs], return_inverse=True)
    drift = rng.uniform(-1, 1, (count, 3))[:, quantity]
    slope = uphill / np.sqrt(np.square(uphill).mean(axis=1, keepdims=True)).clip(1e-300)
    steps = rng.uniform(-1, 1, (count, size)) + drift + rng.random((count, 1)) * slope
    return steps.clip(-1, 1) * (rng.random((count, size)) < part)
