"""The value of BoTorch's qLogNEHVI and its relatives, with the integral over the new point exact.

BoTorch samples the new point's outcomes. Ours are independent normals, so for one new point the
expected volume in each box of the undominated region has a closed form. The value is the same,
at a fraction of the cost, and stays accurate in the tail, where late improvements lie.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from cf_ax.search.boxes import Boxes
from cf_ax.search.conditional import Conditional


@dataclass(frozen=True, eq=False)
class LogImprovement:
    """The log of the hypervolume that a point should add, over s draws of the front.

    Attributes:
        signs: Of the o objectives, which are the first outcomes.
        limits: For each constraint its outcome, sign and bound, as in `goals.Constraint`.
        optimism: Multiplies the deviations of the objectives.
    """

    outcomes: Conditional
    boxes: Boxes
    signs: np.ndarray
    limits: list[tuple[int, float, float]]
    optimism: float = 1.0

    def __call__(self, points: np.ndarray, slopes: bool = False) -> tuple[np.ndarray, ...]:
        """Values (b,) of points (b, d), and with `slopes` their gradients (b, d)."""
        mean, sd, pull_back = self.outcomes(points)
        count, signs = len(self.signs), self.signs[:, None]
        volume, *derivatives = self.boxes.volume(
            mean[:, :count] * signs, sd[:count] * self.optimism, slopes
        )
        volume = volume.clip(1e-300)
        margins = [sign * (bound - mean[:, i]) / sd[i] for i, sign, bound in self.limits]
        chances = [special.log_ndtr(z) for z in margins]
        logs = sum(chances, np.log(volume))
        peak = logs.max(0)
        shares = np.exp(logs - peak)
        value = peak + np.log(shares.sum(0))
        if not slopes:
            return (value,)

        by_mean, by_sd = np.zeros((2, *mean.shape))
        by_mean[:, :count] = derivatives[0] / volume[:, None] * signs
        by_sd[:, :count] = derivatives[1] / volume[:, None] * self.optimism
        for (i, sign, _), z, chance in zip(self.limits, margins, chances, strict=True):
            hazard = np.exp(z * z / -2 - chance) / (math.sqrt(2 * math.pi) * sd[i])
            by_mean[:, i] -= sign * hazard
            by_sd[:, i] -= z * hazard
        shares = (shares / shares.sum(0))[:, None]
        return value, pull_back(by_mean * shares, (by_sd * shares).sum(0))
