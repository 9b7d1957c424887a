"""Choosing the next calls: candidate allocations, ranked by expected hypervolume improvement."""

from collections.abc import Sequence
from dataclasses import replace

import moocore
import numpy as np
import torch
from scipy.spatial.distance import cdist

from cf_ax.emulator.emulation import Emulator
from cf_ax.emulator.optima import optima
from cf_ax.errors import InputError
from cf_ax.radio.allocation import Allocation, Limits
from cf_ax.radio.power_rules import heuristics
from cf_ax.solvers.merit import Penalty
from cf_ax.solvers.starts import Coordinates, blend

_DRAWS = 128
_SAME = 1e-7  # allocations closer than this are one
_FAR = 0.3  # how far a failure is felt when no success is nearer
_LEAST_SAFETY = 0.5


def propose(
    emulator: Emulator,
    count: int,
    seed: int,
    pending: Sequence[Allocation] = (),
    avoid: Sequence[Allocation] = (),
) -> list[Allocation]:
    """`count` new, feasible allocations, chosen greedily; the same for the same arguments.

    Args:
        pending: Calls under way. They count as made, with unknown results.
        avoid: Calls that failed. Proposals keep nearer to a success than to these.
    """
    if count < 1 or seed < 0:
        raise InputError(
            f"count is {count} and seed is {seed}: count must be 1 or more, and seed 0 or more"
        )
    observed = [observation.allocation for observation in emulator.observations]
    rng = np.random.default_rng([seed, len(observed), len(pending), len(avoid)])
    limits, options = emulator.twin.model.limits, candidates(emulator, count, pending, rng)
    everything = [*observed, *pending, *options]
    made = len(everything) - len(options)
    scores, shortfall = _draw_scores(emulator, everything, rng)
    fallback = np.tanh(scores).mean(axis=(0, 2)) / 1e6 - shortfall.mean(axis=0)
    volumes = np.where(shortfall[..., None] > 0, 0, scores)

    distance = _distances(limits, options, [*everything, *avoid])
    to_failure = distance[:, len(everything) :]
    to_success = distance[:, : len(observed)].min(axis=1, initial=_FAR, keepdims=True)
    safety = np.prod(to_failure**2 / (to_failure**2 + to_success**2 + _SAME**2), axis=1)
    taken = list(range(made))
    for _ in range(count):
        new = np.hstack([distance[:, taken], to_failure]).min(axis=1, initial=1) > _SAME
        allowed = np.flatnonzero(new & (safety >= min(_LEAST_SAFETY, 0.8 * safety[new].max())))
        gain = _improvement(volumes[:, taken], volumes[:, made + allowed]) * safety[allowed]
        taken.append(made + allowed[np.lexsort((fallback[made + allowed], gain))[-1]])
    return [everything[index] for index in taken[made:]]


def _draw_scores(
    emulator: Emulator, allocations: Sequence[Allocation], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Joint draws of the margins over the thresholds, (S, m, objectives), on a common scale.

    With them comes how far each draw misses the constraints and thresholds, (S, m).
    """
    goals = emulator.problem.goals
    draws = emulator.sample(allocations, goals.metrics, _DRAWS, rng)
    means = [
        {n: float(draws[n][:, i].mean()) for n in goals.names} for i in range(len(allocations))
    ]
    signed = torch.stack([o.sign * draws[o.metric] for o in goals.objectives], dim=-1).numpy()
    margins = signed - goals.reference(means)
    margins /= np.abs(margins).max(axis=(0, 1)).clip(1e-100)
    violation = Penalty(goals.constraints)(draws, 1.0)[1].numpy()
    return margins, violation - margins.clip(max=0).sum(axis=-1)


def _improvement(baseline: np.ndarray, options: np.ndarray) -> np.ndarray:
    """The mean volume (m,) that each option adds, from draws (S, n, d) and (S, m, d) over zero."""
    if options.shape[-1] == 1:
        return (options - baseline.max(axis=1, initial=0, keepdims=True)).clip(0).mean(axis=(0, 2))
    origin = np.zeros(options.shape[-1])
    gain = np.zeros(options.shape[:2])
    for row, known, points in zip(gain, baseline, options, strict=True):
        front = moocore.filter_dominated(np.vstack([known, origin]), maximise=True)
        for index in np.flatnonzero((points[:, None] > front).any(axis=2).all(axis=1)):
            covered = np.minimum(front, points[index])
            row[index] = points[index].prod() - moocore.hypervolume(covered, origin, maximise=True)
    return gain.mean(axis=0)


def _distances(
    limits: Limits, left: Sequence[Allocation], right: Sequence[Allocation]
) -> np.ndarray:
    """Between allocations, (m, n): about 1 from silence to full power in one direction."""

    def place(allocation: Allocation) -> np.ndarray:
        streams, aps = allocation.p_ul_mw.size, len(allocation.p_dl_mw)
        parts = (
            np.sqrt(allocation.p_ul_mw / limits.p_ul_max_mw / streams),
            np.sqrt(allocation.p_dl_mw / limits.p_dl_max_mw / aps),
            allocation.w_ul / np.sqrt(streams),
        )
        return np.concatenate([part.ravel() for part in parts])

    return cdist([place(a) for a in left], [place(a) for a in right])


def candidates(
    emulator: Emulator, count: int, pending: Sequence[Allocation], rng: np.random.Generator
) -> list[Allocation]:
    """Feasible allocations, of which at least `count` are random and so certainly new.

    Each optimum comes with a half step towards it, since the correction is least sure there.
    """
    model = emulator.twin.model
    coordinates, rules = Coordinates(model.limits), list(heuristics(model).values())
    anchors, ends = optima(emulator, count, pending, rng)
    best = coordinates.allocations(ends)
    moves = zip(coordinates.allocations(anchors), best, (anchors != ends).any(-1), strict=True)
    damped = [blend([start, end], np.ones(2)) for start, end, moved in moves if moved]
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
