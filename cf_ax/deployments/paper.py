"""Where the APs and UEs stand, and the large-scale channel between them."""

from typing import Any

import numpy as np

from cf_ax.errors import InputError
from cf_ax.radio import checks
from cf_ax.radio.correlation import bearings_rad
from cf_ax.radio.network import Network

MIN_AP_AP_M = 100.0
MIN_AP_UE_M = 40.0
MIN_UE_UE_M = 5.0
NEAREST_M = 1.0
"""Path loss stops falling below this distance."""
SHADOWING_DB = 7.0
_DRAWS_PER_UNIT = 2000


def place(
    aps: int, ues: int, side_m: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Uniform positions in a square that keep the least distances: (L, 2) and (K, 2), in m."""
    ap_m = _scatter("AP", aps, side_m, MIN_AP_AP_M, np.empty((0, 2)), rng)
    return ap_m, _scatter("UE", ues, side_m, MIN_UE_UE_M, ap_m, rng)


def _scatter(
    kind: str, count: int, side_m: float, gap_m: float, ap_m: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    placed_m = np.empty((count, 2))
    for index in range(count):
        for _ in range(_DRAWS_PER_UNIT):
            spot_m = rng.uniform(0, side_m, 2)
            apart = np.linalg.norm(placed_m[:index] - spot_m, axis=1) >= gap_m
            if apart.all() and (np.linalg.norm(ap_m - spot_m, axis=1) >= MIN_AP_UE_M).all():
                placed_m[index] = spot_m
                break
        else:
            from_aps = f" and {MIN_AP_UE_M:g} m from every AP" if len(ap_m) else ""
            raise InputError(
                f"impossible placement: only {index} of {count} {kind}s fit in a square of "
                f"side_m = {side_m:g}, at least {gap_m:g} m apart{from_aps}. "
                f"Raise side_m or use fewer {kind}s"
            )
    return placed_m


def path_gain_db(distance_m: np.ndarray) -> np.ndarray:
    """`-148.1 - 37.6 log10(d / 1 km)`, without shadowing."""
    return -148.1 - 37.6 * np.log10(distance_m / 1000.0)


def distances_m(ap_m: np.ndarray, ue_m: np.ndarray) -> np.ndarray:
    """Distances (L, K), from positions (L, D) and (K, D)."""
    return np.asarray(np.linalg.norm(ue_m[None] - ap_m[:, None], axis=-1))


def shadowed_gain(
    ap_m: np.ndarray, ue_m: np.ndarray, shadowing_db: float, rng: np.random.Generator
) -> np.ndarray:
    """Linear gain (L, K) with independent log-normal shadowing, from (L, D) and (K, D) in m."""
    distance_m = distances_m(ap_m, ue_m).clip(NEAREST_M)
    gain_db = path_gain_db(distance_m) + shadowing_db * rng.standard_normal(distance_m.shape)
    return 10 ** (gain_db / 10)


def draw_network(
    aps: int,
    ues: int,
    antennas: int,
    side_m: float,
    seed: int,
    shadowing_db: float = SHADOWING_DB,
    **settings: Any,
) -> Network:
    """A random drop. `settings` go to `Network.from_arrays`."""
    checks.check_size(aps, ues, antennas)
    rng = np.random.default_rng(seed)
    ap_m, ue_m = place(aps, ues, side_m, rng)
    return Network.from_arrays(
        shadowed_gain(ap_m, ue_m, shadowing_db, rng),
        antennas=antennas,
        angle_rad=bearings_rad(ap_m, ue_m),
        ap_positions_m=ap_m,
        ue_positions_m=ue_m,
        **settings,
    )
