"""What every search space is: a box of named parameters whose points are allocations."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cf_ax.radio.allocation import Allocation


@dataclass(frozen=True)
class Knob:
    """One parameter.

    Attributes:
        label: What it does, in radio terms.
        direction: "ul" or "dl" if it changes the SE of only that direction.
        log: Whether it is searched by ratio.
    """

    name: str
    low: float
    high: float
    label: str = ""
    direction: str = ""
    log: bool = False


class Space(ABC):
    """Optimisers work in the unit cube; Ax and the user see the parameters in their own units.

    Attributes:
        pairs: (n, 2) positions of the parameters that may sum to 1 at most.
    """

    def __init__(self, knobs: Sequence[Knob], pairs: np.ndarray | None = None) -> None:
        self.knobs = tuple(knobs)
        self.names = [knob.name for knob in knobs]
        self.pairs = np.zeros((0, 2), dtype=int) if pairs is None else pairs
        self._log = np.array([knob.log for knob in knobs])
        self.low = np.array([knob.low for knob in knobs], dtype=float)
        self.high = np.array([knob.high for knob in knobs], dtype=float)
        self._origin = self._warp(self.low)
        self._span = self._warp(self.high) - self._origin

    def __len__(self) -> int:
        return len(self.knobs)

    @property
    def groups(self) -> np.ndarray:
        """Masks (g, d) of all parameters, those that uplink SE depends on, and those of downlink.

        A UE's SE is an uplink term plus a downlink term, and a kernel of that form learns faster.
        """
        directions = np.array([knob.direction for knob in self.knobs])
        masks = np.array([np.ones(len(self), dtype=bool), directions != "dl", directions != "ul"])
        return np.unique(masks[masks.any(axis=1)], axis=0)[::-1]

    @abstractmethod
    def allocation(self, parameters: Mapping[str, float]) -> Allocation:
        """The feasible allocation at a point."""

    def vector(self, parameters: Mapping[str, float]) -> np.ndarray:
        return np.array([parameters[name] for name in self.names], dtype=float)

    def to_unit(self, parameters: Mapping[str, float]) -> np.ndarray:
        return (self._warp(self.vector(parameters)) - self._origin) / self._span

    def from_unit(self, point: np.ndarray) -> dict[str, float]:
        values = self._origin + self.repair(point) * self._span
        values[self._log] = np.exp(values[self._log])
        return dict(zip(self.names, values.clip(self.low, self.high).tolist(), strict=True))

    def repair(self, points: np.ndarray) -> np.ndarray:
        """Points (..., d) moved to the nearest place in the cube where the pairs fit."""
        points = points.clip(0, 1)
        first, second = self.pairs.T
        excess = (points[..., first] + points[..., second] - 1).clip(0)
        points[..., first] -= excess / 2
        points[..., second] = np.minimum(points[..., second], 1 - points[..., first])
        return points

    def fold(self, points: np.ndarray) -> np.ndarray:
        """Uniform points (..., d) of the cube, mirrored so as to be uniform where the pairs fit."""
        points = points.copy()
        pair = points[..., self.pairs]
        points[..., self.pairs] = np.where(pair.sum(-1, keepdims=True) > 1, 1 - pair, pair)
        return points

    def _warp(self, values: np.ndarray) -> np.ndarray:
        return np.log(values, out=values.copy(), where=self._log)
