"""Access rules that choose which APs sleep. Pilots and clusters are then chosen anew."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from cf_ax.deployments.streams import Stream
from cf_ax.radio.network import Network
from cf_ax.schemes.knobs import Knob, Parameters

_NEED = 0.5
"""A UE's need of more APs goes as its estimated SINR to minus this power."""
_LEAKAGE = 0.65
"""An AP suppresses strong interference most, so a UE does harm as its SNR to this power."""
_NOISE = 2.0
"""Noise, and as much again for what an imperfect channel estimate adds to it."""


class AccessRule(ABC):
    """Keeps the share `awake_share` of the APs awake, to the nearest AP and at least one."""

    label: ClassVar[str]

    def knobs(self) -> list[Knob]:
        return [Knob("awake_share", 0, 1, "Share of the APs that stay awake", usual=0.5)]

    def select(self, network: Network, parameters: Parameters, seed: int) -> dict[str, Any]:
        asleep = network.aps - max(1, round(parameters["awake_share"] * network.aps))
        snr = network.pilot_power_mw * network.gain / network.noise_mw
        awake = np.ones(network.aps, dtype=bool)
        awake[self._sleepers(snr, asleep, seed)] = False
        return {"awake": awake}

    @abstractmethod
    def _sleepers(self, snr: np.ndarray, count: int, seed: int) -> np.ndarray:
        """The numbers of `count` APs, from each link's large-scale SNR, (L, K)."""


class Sleep(AccessRule):
    """Switches off, one at a time, the AP whose loss adds least to the UEs' summed need.

    A UE's SINR is estimated as the sum of those at the awake APs, so a crowded AP counts for less.
    """

    label = "sleep by need"

    def _sleepers(self, snr: np.ndarray, count: int, seed: int) -> np.ndarray:
        snr, awake = snr[:, snr.any(axis=0)], np.arange(len(snr))
        harm = snr**_LEAKAGE
        sinr = snr / (harm.sum(axis=1, keepdims=True) - harm + _NOISE)
        for _ in range(count):
            without = (sinr[awake].sum(axis=0) - sinr[awake]).clip(1e-20)
            awake = np.delete(awake, (without**-_NEED).sum(axis=1).argmin())
        return np.setdiff1d(np.arange(len(snr)), awake)


class RandomSleep(AccessRule):
    label = "random sleep"

    def _sleepers(self, snr: np.ndarray, count: int, seed: int) -> np.ndarray:
        return Stream(seed).uniform(0, 1, len(snr)).argsort()[:count]


class LeastGainSleep(AccessRule):
    """The APs with the least gain, summed over the UEs, sleep."""

    label = "sleep by least gain"

    def _sleepers(self, snr: np.ndarray, count: int, seed: int) -> np.ndarray:
        return snr.sum(axis=1).argsort(kind="stable")[:count]
