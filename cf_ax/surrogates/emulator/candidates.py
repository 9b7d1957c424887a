"""Allocations worth a call: optima of the corrected twin, near and far from what was observed."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from cf_ax.policies.rules import heuristics
from cf_ax.radio.allocation import Allocation
from cf_ax.solvers.ascent import Schedule, Summit, ascend
from cf_ax.solvers.coordinates import Coordinates
from cf_ax.solvers.merit import Penalty, Smoother, Values, log_margins, trade_offs
from cf_ax.solvers.starts import blend, starts
from cf_ax.surrogates.emulator.model import Emulator

_SCHEDULE = Schedule(100, rate=(0.25, 0.002), temperature=(0.1, 0.01))
_TRADE_OFFS = 4
_RADII = (0.7, math.inf)  # trust regions, in log power
_FRESH_STARTS = 2


def candidates(emulator: Emulator, count: int, rng: np.random.Generator) -> list[Allocation]:
    """Feasible allocations, of which at least `count` are random and so certainly new.

    Each optimum comes with a half step towards it, since the correction is least sure there.
    """
    model = emulator.problem.model
    coordinates, rules = Coordinates(model.limits), list(heuristics(model).values())
    anchors, optima = _optima(emulator, coordinates, count, rng)
    best = coordinates.allocations(optima)
    damped = [
        blend(pair, np.ones(2)) for pair in zip(coordinates.allocations(anchors), best, strict=True)
    ]
    scattered = []
    for _ in range(count + 4):
        noise = rng.normal(0, 10 ** rng.uniform(-1.5, 0), (1, optima.shape[1]))
        moved = optima[rng.integers(len(optima))] + torch.from_numpy(noise)
        low, high = coordinates.box
        inside = (high - (high - moved).abs()).clamp_min(low)
        pair = coordinates.allocations(inside)[0], rules[0]
        scattered.append(blend(pair, np.array([1, 10 ** rng.uniform(-4, -1)])))
    quiet = replace(rules[0], p_ul_mw=rules[0].p_ul_mw / 10, p_dl_mw=rules[0].p_dl_mw / 10)
    return [*best, *damped, *scattered, *rules, quiet]


def _optima(
    emulator: Emulator, coordinates: Coordinates, count: int, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """Starts and their optima, (m, D) each, for several weights and trust regions in one batch."""
    model, goals = emulator.problem.model, emulator.problem.goals
    observed = [observation.allocation for observation in emulator.observations]
    fresh = starts(model, 8, rng)
    known = coordinates.points(observed or fresh)
    with torch.no_grad():
        values = emulator.expected(coordinates.powers(known), goals.metrics)
    results = [{n: float(values[n][i]) for n in goals.metrics} for i in range(len(known))]
    front = [results[i] for i in goals.front(results)] or results

    weights = torch.eye(len(goals.objectives), dtype=torch.float64)
    if len(weights) > 1:
        weights = torch.cat([weights, trade_offs(len(weights), max(_TRADE_OFFS, count), rng)])
    violation = Penalty(goals.constraints)(values, 1.0)[1].expand(len(known))
    leaders = [
        int(Summit(known, log_margins(goals, front, row, 0.1)(values), violation).ranking()[0])
        for row in weights
    ]
    # Row by row: each weight's leader within each radius, then fresh starts with no limit.
    extra = coordinates.points([fresh[i] for i in rng.permutation(len(fresh))[:_FRESH_STARTS]])
    extra_weights = weights[rng.integers(len(weights), size=_FRESH_STARTS)]
    anchors = torch.cat([known[leaders].repeat(len(_RADII), 1), extra])
    radii = torch.tensor([[r] for r in _RADII for _ in leaders] + [[math.inf]] * _FRESH_STARTS)
    low, high = coordinates.box
    box = (anchors - radii).clamp_min(low), (anchors + radii).clamp_max(high)
    smoother = Smoother(model.network.served)

    def measure(points: Tensor, temperature: float) -> Values:
        return emulator.expected(
            coordinates.powers(points),
            goals.metrics,
            lambda name, performance: smoother(name, performance, temperature),
        )

    utility = log_margins(goals, front, torch.cat([*[weights] * len(_RADII), extra_weights]), 0.1)
    return anchors, ascend(measure, utility, goals.constraints, anchors, box, _SCHEDULE).points
