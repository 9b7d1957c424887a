"""Allocations worth a call: optima of the corrected twin, near and far from what was observed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from cf_ax.emulator.emulation import Emulator
from cf_ax.emulator.optima import optima
from cf_ax.radio.allocation import Allocation
from cf_ax.radio.power_rules import heuristics
from cf_ax.solvers.coordinates import Coordinates
from cf_ax.solvers.starts import blend


def candidates(
    emulator: Emulator, count: int, pending: Sequence[Allocation], rng: np.random.Generator
) -> list[Allocation]:
    """Feasible allocations, of which at least `count` are random and so certainly new.

    Each optimum comes with a half step towards it, since the correction is least sure there.
    """
    model = emulator.problem.model
    coordinates, rules = Coordinates(model.limits), list(heuristics(model).values())
    anchors, ends = optima(emulator, count, pending, rng)
    best = coordinates.allocations(ends)
    damped = [
        blend(pair, np.ones(2)) for pair in zip(coordinates.allocations(anchors), best, strict=True)
    ]
    scattered = []
    for _ in range(count + (4 if model.exact else 2)):
        noise = rng.normal(0, 10 ** rng.uniform(-1.5, 0), (1, ends.shape[1]))
        moved = ends[rng.integers(len(ends))] + torch.from_numpy(noise)
        low, high = coordinates.box
        inside = (high - (high - moved).abs()).clamp_min(low)
        pair = coordinates.allocations(inside)[0], rules[0]
        scattered.append(blend(pair, np.array([1, 10 ** rng.uniform(-4, -1)])))
    quiet = replace(rules[0], p_ul_mw=rules[0].p_ul_mw / 10, p_dl_mw=rules[0].p_dl_mw / 10)
    return [*best, *damped, *scattered, *rules, quiet]
