"""Random numbers that are the same under every NumPy version.

NumPy keeps the raw output of a bit generator fixed, but not the methods of `Generator`. A run
saves only the seed of its drops, so what is drawn here is part of the run format.
"""

from typing import Any, Protocol

import numpy as np
from scipy.special import ndtri


class Draws(Protocol):
    """A `Stream`, or a NumPy `Generator`."""

    def uniform(self, low: float, high: float, size: Any) -> np.ndarray: ...

    def standard_normal(self, size: Any) -> np.ndarray: ...


class Stream:
    """Streams with different keys are independent."""

    def __init__(self, seed: int, *key: int) -> None:
        self._bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key))

    def uniform(self, low: float, high: float, size: Any) -> np.ndarray:
        """Strictly between the bounds."""
        return low + (high - low) * ((self._bits.random_raw(size) >> 12) + 0.5) / 2**52

    def standard_normal(self, size: Any) -> np.ndarray:
        return np.asarray(ndtri(self.uniform(0, 1, size)))
