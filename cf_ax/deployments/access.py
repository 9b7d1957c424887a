"""Which pilot each UE gets, and which APs serve it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cf_ax.deployments.presets import Deployment
from cf_ax.deployments.streams import Draws
from cf_ax.radio.network import Network, require_data_symbols, strongest_links


def _textbook_pilots(network: Network, tau_p: int, draws: Draws) -> np.ndarray:
    """Once every pilot is taken, a UE picks the one that is heard least at its strongest AP."""
    pilots, heard = np.arange(network.ues), np.zeros((tau_p, network.aps))
    for ue, gain in enumerate(network.gain.T):
        if ue >= tau_p:
            pilots[ue] = heard[:, gain.argmax()].argmin()
        heard[pilots[ue]] += gain
    return pilots


def _textbook_links(gain: np.ndarray, pilots: np.ndarray) -> np.ndarray:
    """An AP serves its strongest UE on each pilot, and every UE whose strongest AP it is."""
    links = np.arange(len(gain))[:, None] == gain.argmax(axis=0)
    for pilot in np.unique(pilots):
        links[np.arange(len(gain)), np.where(pilots == pilot, gain, -1).argmax(axis=1)] = True
    return links


PILOT_ASSIGNMENTS: dict[str, Callable[[Network, int, Draws], np.ndarray]] = {
    "similarity": lambda network, tau_p, _: network.pilots_by_similarity(tau_p),
    "textbook": _textbook_pilots,
    "random": lambda network, tau_p, draws: draws.uniform(0, tau_p, network.ues).astype(int),
}
AP_SELECTIONS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "all": lambda gain, _: gain > 0,
    "textbook": _textbook_links,
}


def with_pilots(network: Network, deployment: Deployment, tau_p: int, draws: Draws) -> Network:
    """The network with `tau_p` pilots, assigned anew by the deployment's rule."""
    require_data_symbols(tau_p, network.tau_c)
    pilots = PILOT_ASSIGNMENTS[deployment.pilot_assignment](network, tau_p, draws)
    return replace(network, pilots=pilots, tau_p=tau_p)


def with_links(network: Network, deployment: Deployment, among: np.ndarray) -> Network:
    """The network with the links that the deployment selects from the candidates (L, K)."""
    gain = network.gain * among
    links = AP_SELECTIONS[deployment.ap_selection](gain, network.pilots) & (gain > 0)
    if deployment.serving_aps is not None:
        links = strongest_links(gain, links, deployment.serving_aps)
    return replace(network, connectivity=links)
