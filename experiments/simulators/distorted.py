"""An example simulator: MR with distortion in the radio hardware, which cf-ax does not model.

As a function, it is named in function.toml. As a program, in command.toml:

    python distorted.py ALLOCATION.npz NETWORK.npz RESULT.npz
"""

import sys
from types import SimpleNamespace
from typing import Any

import numpy as np

DISTORTION = 0.02  # its power, relative to the wanted signal


def simulate(allocation: Any, network: Any) -> dict[str, np.ndarray]:
    """SE per UE, with its time share: joint transmission, white antennas, no shared pilot."""
    snr = network.gain / network.noise_mw
    pilot_snr = network.tau_p * network.pilot_power_mw * snr
    gain = network.antennas * snr * pilot_snr / (pilot_snr + 1) * network.connectivity
    p_ul_mw, p_dl_mw = allocation.p_ul_mw, allocation.p_dl_mw
    uplink = p_ul_mw * (gain / (snr @ p_ul_mw + 1)[:, None]).sum(axis=0)
    downlink = np.sqrt(p_dl_mw * gain).sum(axis=0) ** 2 / (p_dl_mw.sum(axis=1) @ snr + 1)

    def se(sinr: np.ndarray, share: np.ndarray) -> np.ndarray:
        prelog = share * (1 - network.tau_p / network.tau_c)
        return prelog * np.log2(1 + sinr / (1 + DISTORTION * sinr))

    return {"se_ul": se(uplink, allocation.w_ul), "se_dl": se(downlink, allocation.w_dl)}


if __name__ == "__main__":
    inputs = [SimpleNamespace(**np.load(path)) for path in sys.argv[1:3]]
    np.savez(sys.argv[3], **simulate(*inputs))
