"""Choosing points in a small space, by gradient ascent on the acquisition function."""

from collections.abc import Callable

import numpy as np
import torch
from scipy import optimize
from torch import Tensor

from cf_ax.search.gp import T
from cf_ax.search.history import History
from cf_ax.search.scoring import Scorer
from cf_ax.search.space import Space

_RAW = T.get("raw", 256)
_STARTS = T.get("starts", 9)
_ITERATIONS = T.get("it", 30)


def propose(space: Space, history: History, strategy: str, rng: np.random.Generator) -> np.ndarray:
    """The point (d,) that maximises the strategy's acquisition function, and is not yet taken."""
    scorer = Scorer(history, rng, space.groups if T.get("add", 1) else space.groups[:1])
    acquisition = scorer.acquisition(strategy, history.pending)
    starts = _starts(space, acquisition, history.x[scorer.leaders], rng)
    points = np.vstack([_ascend(space, acquisition, starts), starts, _uniform(space, 1, rng)])
    taken = np.vstack([history.x, history.failed, history.pending])
    fresh = np.abs(points[:, None] - taken).max(axis=-1).min(axis=1) > 1e-6
    return points[np.where(fresh, score(acquisition, points), -np.inf).argmax()]


@torch.no_grad()
def score(acquisition: Callable[[Tensor], Tensor], points: np.ndarray) -> np.ndarray:
    """Values (n,) of points (n, d), in chunks that bound the memory."""
    values = [acquisition(chunk) for chunk in torch.tensor(points)[:, None].split(128)]
    return torch.cat(values).nan_to_num(-1e300).numpy()


def _uniform(space: Space, count: int, rng: np.random.Generator) -> np.ndarray:
    return space.fold(rng.random((count, len(space))))


def _starts(
    space: Space,
    acquisition: Callable[[Tensor], Tensor],
    front: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The best of some points near the front, and the best of some points anywhere."""
    centres = front[rng.integers(len(front), size=_RAW)]
    steps = rng.normal(size=centres.shape) * np.exp(rng.uniform(-4, -0.7, size=(_RAW, 1)))
    near = space.repair(centres + steps * (rng.random(centres.shape) < 0.6))
    groups = ((near, _STARTS * 2 // 3), (_uniform(space, _RAW, rng), _STARTS // 3))
    return np.vstack([x[np.argsort(-score(acquisition, x))[:count]] for x, count in groups])


def _ascend(
    space: Space, acquisition: Callable[[Tensor], Tensor], starts: np.ndarray
) -> np.ndarray:
    """L-BFGS-B from all starts at once. A pair's second member moves as a part of what is left."""
    first, second = space.pairs.T

    def place(box: Tensor) -> Tensor:
        points = box.clone()
        points[:, second] = box[:, second] * (1 - box[:, first])
        return points

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        box = torch.tensor(flat.reshape(starts.shape), requires_grad=True)
        total = -acquisition(place(box)[:, None]).sum()
        (gradient,) = torch.autograd.grad(total, box)
        return total.item(), gradient.nan_to_num(0, 0, 0).numpy().ravel()

    box = starts.copy()
    box[:, second] /= (1 - starts[:, first]).clip(1e-12)
    options = {"maxiter": _ITERATIONS, "maxfun": _ITERATIONS * 3 // 2, "ftol": 1e-5}
    bounds = optimize.Bounds(0, 1)
    found = optimize.minimize(loss, box.ravel(), jac=True, bounds=bounds, options=options)
    return space.repair(place(torch.tensor(found.x.reshape(starts.shape))).numpy())
