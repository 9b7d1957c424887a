"""Keeping a search from spending its trials in the corners of the space."""

from dataclasses import dataclass

import numpy as np

from cf_ax.search.scoring import Acquisition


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
