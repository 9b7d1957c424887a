"""Choosing points in a small space, by maximising the acquisition function over all of it."""

import numpy as np

from cf_ax.scenario.strategies import Strategy
from cf_ax.schemes.space import Space
from cf_ax.search.ascent import climb, fresh
from cf_ax.search.edges import WaryOfEdges
from cf_ax.search.history import History, Proposal
from cf_ax.search.probing import next_probe
from cf_ax.search.scoring import Acquisition, Scorer, score

_RAW = 256
_STARTS = 3
_LISTED = 2048  # up to this many points, every one is scored


def propose(
    space: Space, history: History, strategy: Strategy, rng: np.random.Generator
) -> Proposal:
    """The point that is not yet taken and promises most, unless a probe is due."""
    scorer = Scorer(history, rng, space.groups, strategy.plain)
    taken, front = history.taken, history.x[scorer.leaders]
    points = space.grid if (space.size or np.inf) <= _LISTED else None
    if points is None and not strategy.plain:
        probe = next_probe(space, history, scorer.leaders, scorer.model.relevance)
        if probe is not None:
            return Proposal(probe, "Probe")
    acquisition = scorer.acquisition(strategy.acquisition, history.pending)
    if not strategy.plain:
        acquisition = WaryOfEdges(acquisition, front, space.categories == 0)
    if points is None:
        kinds = _scattered(space, front, rng)
        starts = np.vstack([_best(acquisition, kind, taken, _STARTS) for kind in kinds])
        points = np.vstack([climb(space, acquisition, starts, taken), starts])
    return Proposal(_best(acquisition, points, taken, 1)[0])


def _best(
    acquisition: Acquisition, points: np.ndarray, taken: np.ndarray, count: int
) -> np.ndarray:
    return points[np.lexsort((-score(acquisition, points), ~fresh(points, taken)))[:count]]


def _scattered(space: Space, front: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Three kinds of points: near the front, on it but for a few knobs, and anywhere."""
    centres = front[rng.integers(len(front), size=_RAW)]
    steps = rng.normal(size=centres.shape) * np.exp(rng.uniform(-4, -0.7, size=(_RAW, 1)))
    near = centres + steps * (rng.random(centres.shape) < 0.6) * (space.categories == 0)
    reach = np.where(space.categories, 0, 0.25)  # good settings are often at a bound
    anywhere = rng.uniform(-reach, 1 + reach, centres.shape)
    mixed = np.where(rng.random(centres.shape) < 0.3, anywhere, centres)
    return [np.unique(space.repair(kind), axis=0) for kind in (near, mixed, anywhere)]
