"""Choosing points in a small space, by gradient ascent on the acquisition function."""

from collections.abc import Callable

import numpy as np
import torch
from scipy import optimize
from torch import Tensor

from cf_ax.policies.space import Space
from cf_ax.search.history import History
from cf_ax.search.scoring import Scorer

_RAW = 256
_ITERATIONS = 30


def propose(space: Space, history: History, strategy: str, rng: np.random.Generator) -> np.ndarray:
    """The point (d,) that maximises the strategy's acquisition function, and is not yet taken."""
    scorer = Scorer(history, rng, space.groups)
    acquisition = scorer.acquisition(strategy, history.pending)
    starts = _starts(space, acquisition, history.x[scorer.leaders], rng)
    spare = space.fold(rng.random((1, len(space))))
    points = np.vstack([_ascend(space, acquisition, starts), starts, spare])
    taken = np.vstack([history.x, history.failed, history.pending])
    fresh = np.abs(points[:, None] - taken).max(axis=-1).min(axis=1) > 1e-6
    return points[np.where(fresh, score(acquisition, points), -np.inf).argmax()]


@torch.no_grad()
def score(acquisition: Callable[[Tensor], Tensor], points: np.ndarray) -> np.ndarray:
    """Values (n,) of points (n, d), in chunks that bound the memory."""
    values = [acquisition(chunk) for chunk in torch.tensor(points)[:, None].split(128)]
    return torch.cat(values).nan_to_num(-1e300).numpy()


def _starts(
    space: Space,
    acquisition: Callable[[Tensor], Tensor],
    front: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The best three of each kind: near the front, on it but for a few knobs, and anywhere."""
    centres = front[rng.integers(len(front), size=_RAW)]
    steps = rng.normal(size=centres.shape) * np.exp(rng.uniform(-4, -0.7, size=(_RAW, 1)))
    near = centres + steps * (rng.random(centres.shape) < 0.6)
    anywhere = rng.uniform(-0.25, 1.25, centres.shape)  # good settings are often at a bound
    mixed = np.where(rng.random(centres.shape) < 0.3, anywhere, centres)
    kinds = map(space.repair, (near, mixed, anywhere))
    return np.vstack([x[np.argsort(-score(acquisition, x))[:3]] for x in kinds])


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
