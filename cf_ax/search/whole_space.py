"""Choosing points in a small space, by maximising the acquisition function over all of it.

A model can be sure and wrong, and then polishes a low hill for ever. So while our own search gains
little, every other trial is optimistic: it multiplies the model's deviations, and looks either
at single moves of one knob from the best trial (probes), or over the whole space.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import distance

from cf_ax.schemes.space import Space
from cf_ax.search.acquisition import OwnSurrogate
from cf_ax.search.ascent import climb, fresh
from cf_ax.search.history import History, Proposal
from cf_ax.search.outcomes import Encoding
from cf_ax.search.surrogate import Acquisition, score

_RAW = 256
_STARTS = 3
_LISTED = 2048  # up to this many points, every one is scored

_LEAST_GAIN = 0.05
_PROBE_AFTER, _EDGES_UNTIL, _EXPLORE_AFTER = 2, 3, 4  # trials for each knob
_PROBE_OPTIMISM, _EXPLORE_OPTIMISM = 6.0, 12.0
_EARLY_EDGE_COST, _EXPLORE_EDGE_COST = 0.5, 2.0
_MOST_OWN_TERMS, _OWN_TERMS_UNTIL = 12, 100  # knobs, and trials
_NEAR = 0.2  # to an end or to a trial, in the unit cube


def propose(space: Space, history: History, rng: np.random.Generator) -> Proposal:
    """The point that is not yet taken and promises most."""
    stalled = _stalled(history)
    surrogate = OwnSurrogate(history, rng, _terms(space, history, stalled))
    taken, front = history.taken, history.x[surrogate.leaders]
    per_knob = len(taken) / len(space)

    def gain(optimism: float = 1.0) -> Acquisition:
        return surrogate.acquisition(history.pending, optimism)

    def best(acquisition: Acquisition, edge_cost: float) -> np.ndarray:
        if edge_cost:
            acquisition = EdgePenalty(acquisition, front, edge_cost * (space.categories == 0))
        return maximum(space, acquisition, front, taken, rng)

    if per_knob > _PROBE_AFTER and len(taken) % 2 == 0 and stalled:
        # Where the trials are too few to cover the space, a look far from the front is wasted.
        covered = per_knob >= max(_EXPLORE_AFTER, len(space))
        probes = _probes(space, history, surrogate.leaders)
        if len(probes) and not (covered and len(taken) % 4):
            return Proposal(_best(gain(_PROBE_OPTIMISM), probes, taken, 1)[0], "Probe")
        if covered:
            return Proposal(best(gain(_EXPLORE_OPTIMISM), _EXPLORE_EDGE_COST), "Explore")
    return Proposal(best(gain(), _EARLY_EDGE_COST * (per_knob <= _EDGES_UNTIL)))


def _terms(space: Space, history: History, stalled: bool) -> np.ndarray:
    """Return the masks (T, d) of the kernel's terms. A stalled search adds one for each knob.

    A knob's own term shows a second hill along it from trials anywhere in the space. The terms
    cost time, so large spaces and long searches go without.
    """
    if not stalled or len(space) > _MOST_OWN_TERMS or len(history.x) > _OWN_TERMS_UNTIL:
        return space.groups
    return np.vstack([space.groups, np.eye(len(space), dtype=bool)])


def _stalled(history: History) -> bool:
    """A climb towards one best value misses more often than one that fills a front.

    In a race, a lucky estimate stands for many trials, and pauses say nothing.
    """
    if history.racing:
        return False
    window = 5 if len(history.goals.objectives) == 1 else 3
    trace = history.progress()[-window - 1 :]
    return bool(0 < trace[-1] < (1 + _LEAST_GAIN) * trace[0])


def _probes(space: Space, history: History, leaders: list[int]) -> np.ndarray:
    """The best trial with one knob moved to its nearer end, or from an end to the middle, (any, d).

    Those that lie near a trial are left out, so no move is made twice.
    """
    centre = history.x[leaders[history.gains()[leaders].prod(axis=1).argmax()]]
    values = np.where(np.abs(centre - 0.5) > 0.5 - _NEAR, 0.5, centre.round())
    moved = np.eye(len(space), dtype=bool)[space.categories == 0]
    points = space.repair(np.where(moved, values, centre))
    gaps = distance.cdist(*map(Encoding(space.categories).features, (points, history.taken)))
    return np.asarray(points[gaps.min(axis=1) > _NEAR])


def maximum(
    space: Space,
    acquisition: Acquisition,
    front: np.ndarray,
    taken: np.ndarray,
    rng: np.random.Generator,
    raw: int = _RAW,
) -> np.ndarray:
    """Return the best point (d,) that is not `taken` (n, d).

    The climbs start from the best of `raw` points of each kind that `_scattered` gives.
    """
    points = space.grid if (space.size or np.inf) <= _LISTED else None
    if points is None:
        kinds = _scattered(space, front, rng, raw)
        starts = np.vstack([_best(acquisition, kind, taken, _STARTS) for kind in kinds])
        points = np.vstack([climb(space, acquisition, starts, taken), starts])
    return np.asarray(_best(acquisition, points, taken, 1)[0])


def _best(
    acquisition: Acquisition, points: np.ndarray, taken: np.ndarray, count: int
) -> np.ndarray:
    return points[np.lexsort((-score(acquisition, points), ~fresh(points, taken)))[:count]]


def _scattered(
    space: Space, front: np.ndarray, rng: np.random.Generator, raw: int
) -> list[np.ndarray]:
    """Three kinds of points: near the front, on it but for a knob or a few, and anywhere."""
    centres = front[rng.integers(len(front), size=raw)]
    steps = rng.normal(size=centres.shape) * np.exp(rng.uniform(-4, -0.7, size=(raw, 1)))
    near = centres + steps * (rng.random(centres.shape) < 0.6) * (space.categories == 0)
    reach = np.where(space.categories, 0, 0.25)  # good settings are often at a bound
    anywhere = rng.uniform(-reach, 1 + reach, centres.shape)
    moved = np.arange(len(space)) == rng.integers(len(space), size=(raw, 1))
    moved |= rng.random(centres.shape) < 0.1
    mixed = np.where(moved, rng.uniform(-2 * reach, 1 + 2 * reach, centres.shape), centres)
    return [np.unique(space.repair(kind), axis=0) for kind in (near, mixed, anywhere)]


@dataclass(frozen=True, eq=False)
class EdgePenalty:
    """An acquisition function, less a cost for each knob that is nearer an end than any leader's.

    A model is least sure at the ends of the ranges, so it would send many knobs there at once, and
    learn little about any. Yet the best setting is often at an end, so one that paid off is free.

    Attributes:
        front: The leading points, (n, d).
        costs: Of taking each knob from the middle to an end, in logs of the expected gain, (d,).
    """

    acquisition: Acquisition
    front: np.ndarray
    costs: np.ndarray

    def __call__(self, points: np.ndarray, slopes: bool = False) -> tuple[np.ndarray, ...]:
        """Log values (b,) of points (b, d), and with `slopes` their gradients (b, d)."""
        centred, front = 2 * points - 1, 2 * self.front - 1
        free = centred.clip(front.min(axis=0, initial=0), front.max(axis=0, initial=0))
        values, *gradients = self.acquisition(points, slopes)
        values = values - (centred**4 - free**4) @ self.costs
        return values, *(g - 8 * self.costs * centred**3 * (centred != free) for g in gradients)
