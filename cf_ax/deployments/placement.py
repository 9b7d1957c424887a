"""Where the APs and UEs stand, and how they lie to each other."""

import numpy as np

from cf_ax.deployments.streams import Draws
from cf_ax.errors import InputError

MIN_AP_AP_M = 100.0
MIN_AP_UE_M = 40.0
MIN_UE_UE_M = 5.0
_DRAWS_PER_UNIT = 2000


def place(
    aps: int,
    ues: int,
    side_m: float,
    least_distances: bool,
    draws: Draws,
    ap_m: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Uniform positions in a square: (L, 2) and (K, 2), in m. With `ap_m`, the APs stay there."""
    if not least_distances:
        ap_m = draws.uniform(0, side_m, (aps, 2)) if ap_m is None else ap_m
        return ap_m, draws.uniform(0, side_m, (ues, 2))
    if ap_m is None:
        ap_m = _scatter("AP", aps, side_m, MIN_AP_AP_M, np.empty((0, 2)), draws)
    return ap_m, _scatter("UE", ues, side_m, MIN_UE_UE_M, ap_m, draws)


def offsets_m(from_m: np.ndarray, to_m: np.ndarray, wrap_m: float | None) -> np.ndarray:
    """Vectors (A, B, D) from points (A, D) to the nearest images of points (B, D).

    `wrap_m` is the side of a square that wraps around, or None. Heights do not wrap.
    """
    offset_m = to_m[None] - from_m[:, None]
    if wrap_m is not None:
        offset_m[..., :2] -= wrap_m * np.round(offset_m[..., :2] / wrap_m)
    return offset_m


def _scatter(
    kind: str, count: int, side_m: float, gap_m: float, ap_m: np.ndarray, draws: Draws
) -> np.ndarray:
    placed_m = np.empty((count, 2))
    for index in range(count):
        for _ in range(_DRAWS_PER_UNIT):
            spot_m = draws.uniform(0, side_m, 2)
            apart = np.linalg.norm(placed_m[:index] - spot_m, axis=1) >= gap_m
            if apart.all() and (np.linalg.norm(ap_m - spot_m, axis=1) >= MIN_AP_UE_M).all():
                placed_m[index] = spot_m
                break
        else:
            from_aps = f" and {MIN_AP_UE_M:g} m from every AP" if len(ap_m) else ""
            raise InputError(
                f"impossible placement: only {index} of {count} {kind}s fit in a square of "
                f"side_m = {side_m:g}, at least {gap_m:g} m apart{from_aps}. Raise side_m, use "
                f"fewer {kind}s, or set least_distances = false or deployment = 'textbook'"
            )
    return placed_m
