"""Keeping a short search from spending its trials in the corners of the space."""

from dataclasses import dataclass

import numpy as np

from cf_ax.search.scoring import Acquisition

_COST = 0.5  # of taking one knob from the middle to an end, in logs of the expected gain


@dataclass(frozen=True, eq=False)
class WaryOfEdges:
    """An acquisition function, less a cost for each knob that is nearer an end than any leader's.

    A model is least sure at the ends of the ranges, so it would send many knobs there at once, and
    learn little about any. Yet the best setting is often at an end, so one that paid off is free.

    Attributes:
        front: The leading points, (n, d).
        ordered: Which coordinates have ends, as categories do not, (d,).
    """

    acquisition: Acquisition
    front: np.ndarray
    ordered: np.ndarray

    def __call__(self, points: np.ndarray, slopes: bool = False) -> tuple[np.ndarray, ...]:
        """Log values (b,) of points (b, d), and with `slopes` their gradients (b, d)."""
        centred, front = (2 * points - 1) * self.ordered, 2 * self.front - 1
        free = centred.clip(front.min(axis=0, initial=0), front.max(axis=0, initial=0))
        values, *gradients = self.acquisition(points, slopes)
        values = values - _COST * (centred**4 - free**4).sum(axis=1)
        return values, *(part - 8 * _COST * centred**3 * (centred != free) for part in gradients)
