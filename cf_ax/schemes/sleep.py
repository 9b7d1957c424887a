"""Access rules that choose which APs sleep. Pilots and clusters are then chosen anew."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from cf_ax.deployments.streams import Stream
from cf_ax.radio.network import Network
from cf_ax.schemes.knobs import Knob, Parameters

_NEED = 0.3
"""A UE's need of more gain goes as its summed gain to minus this power."""


class AccessRule(ABC):
    """Keeps the share `awake_share` of the APs awake, to the nearest AP and at least one."""

    label: ClassVar[str]

    def knobs(self) -> list[Knob]:
        return [Knob("awake_share", 0, 1, "Share of the APs that stay awake", usual=0.5)]

    def select(self, network: Network, parameters: Parameters, seed: int) -> dict[str, Any]:
        asleep = network.aps - max(1, round(parameters["awake_share"] * network.aps))
        awake = np.ones(network.aps, dtype=bool)
        awake[self._sleepers(network.gain, asleep, seed)] = False
        return {"awake": awake}

    @abstractmethod
    def _sleepers(self, gain: np.ndarray, count: int, seed: int) -> np.ndarray:
        """The numbers of `count` APs, from the gains (L, K)."""


class Sleep(AccessRule):
    """Switches off, one at a time, the AP whose loss adds least to the UEs' summed need."""

    label = "sleep by need"

    def _sleepers(self, gain: np.ndarray, count: int, seed: int) -> np.ndarray:
        gain, awake = gain[:, gain.any(axis=0)] / gain.max(), np.arange(len(gain))
        for _ in range(count):
            without = (gain[awake].sum(axis=0) - gain[awake]).clip(1e-30)
            awake = np.delete(awake, (without**-_NEED).sum(axis=1).argmin())
        return np.setdiff1d(np.arange(len(gain)), awake)


class RandomSleep(AccessRule):
    label = "random sleep"

    def _sleepers(self, gain: np.ndarray, count: int, seed: int) -> np.ndarray:
        return Stream(seed).uniform(0, 1, len(gain)).argsort()[:count]


class LeastGainSleep(AccessRule):
    """The APs with the least gain, summed over the UEs, sleep."""

    label = "sleep by least gain"

    def _sleepers(self, gain: np.ndarray, count: int, seed: int) -> np.ndarray:
        return gain.sum(axis=1).argsort(kind="stable")[:count]
