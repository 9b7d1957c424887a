"""From what a file gives to a whole network, with the keys and the deployment filling in."""

from dataclasses import replace

import numpy as np

from cf_ax.deployments import building, placement, propagation
from cf_ax.files.messages import Unsettled, doubt, note
from cf_ax.files.networks.load import fading
from cf_ax.files.networks.load.parts import Parts, check_size, has_channel, sizes_of
from cf_ax.files.read_options import ReadOptions
from cf_ax.radio import checks
from cf_ax.radio.network import Network

_NO_ANTENNAS = "gains alone do not say how many antennas an AP has: set antennas"
_DEFAULTED = ("noise_mw", "pilot_power_mw", "tau_c")
_MODEL_KEYS = (
    "path_loss",
    "shadowing_db",
    "shadowing_decorrelation_m",
    "angular_spread_deg",
    "rician_factor",
    "wrap_around",
    "ap_height_m",
    "ue_height_m",
)


def assembled(parts: Parts, drop: int, options: ReadOptions) -> Network:
    """`parts` has a channel, or both sides' positions. `drop` varies whatever is drawn."""
    parts = parts | options.model_dump(include={"antennas", "correlation"}, exclude_none=True)
    check_size(*sizes_of(parts), None)
    if has_channel(parts):
        parts = fading.faded(parts, options)
        for key in (key for key in _MODEL_KEYS if getattr(options, key) is not None):
            doubt(f"{key} has no effect, as the gains are given")
    else:
        parts |= _modelled_channel(parts, drop, options)
        parts.pop("shadow_db", None)
    if "pilots" in parts and options.tau_p is not None and parts["pilots"].max() >= options.tau_p:
        del parts["pilots"]
        doubt(f"its pilots do not fit tau_p = {options.tau_p}, so they were assigned anew")
    deployment, ues = options.resolved(), sizes_of(parts)[1]
    if "gain" in parts and "antennas" not in parts:
        raise Unsettled(_NO_ANTENNAS, {"antennas": 1})
    tau_c = int(options.tau_c or parts.get("tau_c", deployment.tau_c))
    if "pilots" not in parts and "tau_p" not in parts and not deployment.tau_p and ues >= tau_c:
        raise Unsettled(
            f"a pilot for each of {ues} UEs leaves no data symbols in a block of tau_c = {tau_c}: "
            "set tau_p, or a larger tau_c; or ues_per_drop, if they are not all active at once",
            {"tau_p": max(tau_c // 10, 1)},
            {"tau_c": 2 * ues},
            {"ues_per_drop": max(tau_c // 10, 1)},
        )
    if "pilots" not in parts:
        rule = deployment.pilot_assignment.replace("similarity", "covariance similarity")
        note(f"No pilots are given, so they are assigned by {rule}.")
    unset = [key for key in _DEFAULTED if key not in parts and getattr(options, key) is None]
    if defaults := [f"{key} = {getattr(deployment, key):.4g}" for key in unset]:
        note(f"By default, {', '.join(defaults)}.")
    return building.equipped(parts, options, drop)


def _modelled_channel(parts: Parts, drop: int, options: ReadOptions) -> Parts:
    """The channel by the deployment's model, for a network that has only positions."""
    flat = [checks.numeric(key, parts[key]) for key in ("ap_positions_m", "ue_positions_m")]
    deployment = options.resolved()
    if "antennas" in parts:
        deployment = replace(deployment, antennas=checks.count("antennas", parts["antennas"]))
    elif options.deployment in (None, "paper"):
        raise Unsettled(_NO_ANTENNAS, {"antennas": 1})
    heights_m = deployment.ap_height_m, deployment.ue_height_m
    if flat[0].shape[1] != flat[1].shape[1]:
        side = int(flat[0].shape[1] == 3)
        note(f"The {('AP', 'UE')[side]}s stand at height {heights_m[side]:g}.")
    ap_m, ue_m = (
        np.pad(points, ((0, 0), (0, 3 - points.shape[1])), constant_values=height_m)
        for points, height_m in zip(flat, heights_m, strict=True)
    )
    apart_m = np.linalg.norm(placement.offsets_m(ap_m, ue_m, None), axis=-1)
    if close := int((apart_m < propagation.NEAREST_M).sum()):
        doubt(f"{close} AP-UE pairs under {propagation.NEAREST_M:g} m apart count as that far")
    if deployment.wrap_around and (side_m := deployment.side_m) is not None:
        note(f"The area wraps around every {side_m:g} m.")
        if (span_m := np.ptp(np.vstack([ap_m, ue_m])[:, :2], axis=0).max()) > side_m:
            doubt(
                f"the positions span {span_m:.0f} m, but the area wraps around every {side_m:g} m. "
                "Set wrap_around = false, or side_m"
            )
    drawn = f"shadowing_db = {deployment.shadowing_db:g} and seed = {deployment.seed}"
    note(
        "The gains follow from the positions by the path-loss model, with "
        f"{'the given shadowing' if 'shadow_db' in parts else drawn}."
    )
    draws = building.channel_draws(options, drop)
    channel = building.channel_at(flat[0], flat[1], deployment, draws, parts.get("shadow_db"))
    return {key: parts.get(key, value) for key, value in channel.items()}
