"""Points that no model chooses: spread evenly over what the constraints allow, and not repeated."""

from functools import cached_property

import numpy as np
import torch
from torch.quasirandom import SobolEngine

from cf_ax.schemes.space import Space

_SCREENED = 4096
_WALKERS = 32
_STEPS, _MOST_STEPS = 200, 5000  # of a walk: for each constrained knob, and in all


class Spread:
    """The feasible points of a scrambled Sobol sequence, then those of random walks.

    Ten shares that sum to at most 1 fill a 3,600,000th of their cube, so next to no Sobol point is
    feasible. Moved to the nearest feasible place, they would all lie on the constraint's edge.
    """

    def __init__(self, space: Space, seed: int) -> None:
        self._space, self._seed, most = space, seed, SobolEngine.MAXDIM
        self._engines = [
            SobolEngine(min(most, len(space) - start), scramble=True, seed=seed + start)
            for start in range(0, len(space), most)
        ]
        self._walked: dict[int, np.ndarray] = {}

    def point(self, position: int) -> np.ndarray:
        """The point (d,) at this place in the order."""
        if not self._space.constraints:
            return self._sobol(position, 1)[0]
        if position < len(self._feasible):
            return self._sobol(int(self._feasible[position]), 1)[0]
        block, place = divmod(position - len(self._feasible), _WALKERS)
        if block not in self._walked:
            starts = self._space.repair(self._sobol(_SCREENED + block * _WALKERS, _WALKERS))
            rng = np.random.default_rng([self._seed, block, _WALKERS])
            self._walked = {block: _walk(self._space, starts, rng)}
        return self._walked[block][place]

    @cached_property
    def _feasible(self) -> np.ndarray:
        return np.flatnonzero(self._space.feasible(self._sobol(0, _SCREENED)))

    def _sobol(self, start: int, count: int) -> np.ndarray:
        engines = (engine.reset().fast_forward(start) for engine in self._engines)
        blocks = [engine.draw(count, dtype=torch.float32) for engine in engines]
        return self._space.fold(np.concatenate(blocks, axis=1, dtype=float))


def untried(
    space: Space, point: np.ndarray, taken: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The point (d,) itself, or a random new one if it is among those taken (n, d) in a space of
    only integers and categories. When no new one is left, the point stays.
    """
    if not space.discrete.all() or not len(taken):
        return point
    tried = set(map(tuple, space.numbers(taken)))
    if tuple(space.numbers(space.repair(point))) not in tried:
        return point
    if space.grid is None:
        others = space.repair(rng.random((_SCREENED, len(space))))
    else:
        others = rng.permutation(space.grid)
    return next((other for other in others if tuple(space.numbers(other)) not in tried), point)


def _walk(whole: Space, starts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Feasible points (b, d), after Metropolis steps that make them uniform over the feasible set.

    A step moves one knob. In half of the steps another makes up for it in a constraint that has
    both, which is the only way to move along an equality.
    """
    tied = np.flatnonzero(whole.weights.any(axis=0))
    space = Space([whole.knobs[i] for i in tied], constraints=whole.constraints)
    widths = np.ptp(space.unit(space.reach + np.outer([-0.5, 0.5], space.discrete)), axis=0)
    points, count = starts[:, tied], len(starts)
    for _ in range(min(_STEPS * len(tied), _MOST_STEPS)):
        weights = space.weights[rng.integers(len(space.weights))]
        first, second = rng.choice(np.flatnonzero(weights), 2)
        moved, odds = points.copy(), np.ones(count)
        moved[:, first] += widths[first] * rng.normal(size=count) / (2 * len(tied)) ** rng.random()
        if first != second and rng.random() < 0.5:
            before, after = space.numbers(points), space.numbers(moved)
            after[:, second] -= (after - before)[:, first] * weights[first] / weights[second]
            inside = after.clip(space.low, space.high)
            moved[:, second] = space.unit(inside)[:, second]
            odds *= (inside == after)[:, second]
            if space.log[second]:
                odds *= before[:, second] / inside[:, second]
        accepted = (rng.random(count) < odds) & (np.abs(moved[:, first] - 0.5) <= 0.5)
        points = np.where((accepted & space.feasible(moved))[:, None], moved, points)
    ends = starts.copy()
    ends[:, tied] = points
    return ends
