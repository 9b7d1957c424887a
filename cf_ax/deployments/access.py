"""Which pilot each UE gets, which APs serve it, and which APs are awake."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cf_ax.deployments.presets import Deployment
from cf_ax.deployments.streams import Draws
from cf_ax.errors import InputError, unknown
from cf_ax.radio import checks
from cf_ax.radio.network import Network, require_data_symbols, strongest_links

DECISIONS = ("pilots", "connectivity", "awake", "tau_p")
"""What an access rule may choose."""


def _textbook_pilots(network: Network, tau_p: int, draws: Draws) -> np.ndarray:
    """Once every pilot is taken, a UE picks the one that is heard least at its strongest AP."""
    pilots, heard = np.arange(network.ues), np.zeros((tau_p, network.aps))
    for ue, gain in enumerate(network.gain.T * network.awake):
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
    gain = network.gain * among * network.awake[:, None]
    links = AP_SELECTIONS[deployment.ap_selection](gain, network.pilots) & (gain > 0)
    if deployment.serving_aps is not None:
        links = strongest_links(gain, links, deployment.serving_aps)
    return replace(network, connectivity=links)


def candidates(network: Network, deployment: Deployment) -> np.ndarray:
    """The links (L, K) to select from. Those that no rule selected are a file's own, and all.

    A sleeping AP has lost its links, and may have any once it wakes.
    """
    selected = deployment.ap_selection != "all" or deployment.serving_aps is not None
    return np.asarray(network.connectivity | selected | ~network.awake[:, None])


def decided(network: Network, deployment: Deployment, decision: Any, draws: Draws) -> Network:
    """The network as an access rule has set it. The deployment's rules fill in what it leaves open.

    Raises:
        InputError: If the decision cannot work.
    """
    given, before = _given(decision), network
    tau_p = checks.count("tau_p", given.get("tau_p", network.tau_p))
    require_data_symbols(tau_p, network.tau_c)
    awake = _flags("awake", given.get("awake", network.awake), (network.aps,), "AP")
    if not awake.any():
        raise InputError("the array awake leaves every AP asleep")
    network = replace(network, asleep=~awake)
    if "pilots" in given:
        pilots = checks.shaped("pilots", given["pilots"], (network.ues,), "UE")
        wrong = (pilots < 0) | (pilots >= tau_p) | (pilots % 1 != 0)
        why = f"a pilot is a whole number from 0, and below tau_p = {tau_p}"
        checks.refuse("pilots", pilots, wrong, why)
        network = replace(network, pilots=pilots.astype(int), tau_p=tau_p)
    elif tau_p != network.tau_p or ("awake" in given and _pilots_follow_aps(before, deployment)):
        network = with_pilots(network, deployment, tau_p, draws)
    if "connectivity" in given:
        links = _flags("connectivity", given["connectivity"], network.gain.shape, "AP, UE")
        for ap, ue in np.argwhere(links & ~awake[:, None])[:1]:
            raise InputError(f"connectivity links UE {ue} to AP {ap}, which is asleep")
        network = replace(network, connectivity=links & (network.gain > 0))
    elif given:
        network = with_links(network, deployment, candidates(before, deployment))
    if not network.connectivity.any():
        raise InputError("the decision leaves no link: no AP that is awake serves any UE")
    return network


def _given(decision: Any) -> dict[str, Any]:
    if not isinstance(decision, Mapping):
        found = "None" if decision is None else f"a {type(decision).__name__}"
        raise InputError(f"it is {found}, not a dictionary with any of {', '.join(DECISIONS)}")
    for name in decision.keys() - set(DECISIONS):
        raise InputError(unknown("key", str(name), DECISIONS))
    return {name: value for name, value in decision.items() if value is not None}


def _pilots_follow_aps(network: Network, deployment: Deployment) -> bool:
    """Whether the pilots come from a rule that looks at the APs. A file's own stay as they are."""
    if deployment.pilot_assignment != "similarity":
        return deployment.pilot_assignment == "textbook"
    shared = network.tau_p < network.ues
    return shared and np.array_equal(network.pilots, network.pilots_by_similarity(network.tau_p))


def decision_of(network: Network) -> dict[str, Any]:
    """The whole decision that a network holds."""
    return {name: np.asarray(getattr(network, name)) for name in DECISIONS}


def _flags(name: str, values: Any, shape: tuple[int, ...], axes: str) -> np.ndarray:
    flags = checks.shaped(name, values, shape, axes)
    checks.refuse(name, flags, (flags != 0) & (flags != 1), "it must be true or false")
    return np.asarray(flags == 1)
