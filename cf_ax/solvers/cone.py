"""Max-min SINR of the joint downlink, by bisection over second-order cone programs.

With `x` the links' amplitudes over the root of an AP's budget, UE k has an SINR of `t^2` or more
exactly when `|A_k x + e| <= s_k x / t`, where `e` is the noise's unit vector.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import torch
from scipy import sparse

from cf_ax.radio.model import RadioModel
from cf_ax.solvers.balance import Bracket, balance, direction_sinr

_MAX_PROGRAMS = 30


def joint_downlink_max_min(model: RadioModel, start_mw: np.ndarray, tolerance: float) -> Bracket:
    """Narrow the bounds from powers (L, K). Near the optimum, one program moves both far.

    Neither bound trusts the cone solver. The lower one is the model's SINR at the powers returned.
    The upper one is weak duality, checked here, which holds for any multipliers however inexact.
    """
    limits, cones = model.limits, _Cones.of(model)
    power_mw, lower, _ = balance(model, "dl", start_mw, tolerance, 200)
    upper = float(cones.signal.sum(axis=1).min() ** 2)  # every AP's budget, and no interference
    reach = 1e-3  # how far above the lower bound to look: a good start is already close
    for _ in range(_MAX_PROGRAMS):
        if upper <= lower * (1 + tolerance) or lower == 0:
            break
        target = np.sqrt(lower * min(upper, lower * (1 + reach)))
        reach *= 10
        answer = cones.solve(target, np.sqrt(power_mw[limits.links] / limits.p_dl_max_mw))
        if answer is None:
            break
        found_mw = np.zeros_like(power_mw)
        found_mw[limits.links] = limits.p_dl_max_mw * answer[0].clip(0) ** 2
        found_mw = limits.within_budget(found_mw)
        sinr = direction_sinr(model, "dl", torch.from_numpy(found_mw)).numpy()
        reached, bound = float(sinr[limits.streams].min()), cones.bound(answer[1], lower, upper)
        if reached <= lower and bound >= upper:
            break
        if reached > lower:
            power_mw, lower = found_mw, reached
        upper = bound
    return Bracket(power_mw, lower, max(lower, upper))


@dataclass(frozen=True, eq=False)
class _Cones:
    """The cones of the U served UEs, over the N links.

    Attributes:
        signal: Each `s_k`, (U, N).
        interference: Each `A_k`, (rows, N); the noise is one more row after them.
        aps: Each link's AP, (N,).
    """

    signal: np.ndarray
    interference: list[sparse.csr_array]
    aps: np.ndarray

    @classmethod
    def of(cls, model: RadioModel) -> "_Cones":
        moments, root = model.moments, np.sqrt(model.limits.p_dl_max_mw)
        aps, ues = np.nonzero(model.limits.links)
        own, shared, b = (x.numpy()[aps, ues] for x in (moments.own, moments.shared, moments.b))
        served = np.unique(ues)
        interference = []
        for ue in served:
            heard = (shared * (moments.sharers.numpy()[ues] == ue)).sum(axis=1)
            coherent = heard * (ues == np.unique(ues[heard != 0])[:, None])
            parts = [sparse.diags_array(np.sqrt(b[:, ue])), coherent.real, coherent.imag]
            interference.append(root * sparse.vstack([sparse.csr_array(part) for part in parts]))
        return cls(root * own * (ues == served[:, None]), interference, aps)

    def solve(self, target: float, near: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]] | None:
        """The amplitudes (N,) with the widest margin at an SINR, and each cone's multipliers.

        Each cone is scaled by its size at the amplitudes `near`. None if the solver fails.
        """
        import cvxpy as cp  # takes a second, and only this solver needs it

        x, margin = cp.Variable(len(near), nonneg=True), cp.Variable()
        sizes = [np.hypot(np.linalg.norm(rows @ near), 1) for rows in self.interference]
        cones = [
            cp.SOC(
                signal / (size * np.sqrt(target)) @ x - margin,
                cp.hstack([(rows / size) @ x, np.array([1 / size])]),
            )
            for signal, rows, size in zip(self.signal, self.interference, sizes, strict=True)
        ]
        budgets = [cp.norm(x[self.aps == ap]) <= 1 for ap in np.unique(self.aps)]
        program = cp.Problem(cp.Maximize(margin), [*cones, *budgets])
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                # Clarabel's default factorisation is three times slower on these long cones.
                program.solve(solver=cp.CLARABEL, direct_solve_method="qdldl")
        except cp.SolverError:
            return None
        if x.value is None:
            return None
        pairs = zip(cones, sizes, strict=True)
        return x.value, [-np.ravel(cone.dual_value[1]) / size for cone, size in pairs]

    def bound(self, multipliers: list[np.ndarray], lower: float, upper: float) -> float:
        """The least SINR up to `upper` that multipliers `u_k` prove out of reach.

        By Cauchy-Schwarz, feasible amplitudes have `sum_k |u_k| s_k x / t - u_k A_k x >=
        sum_k u_k e`. The left side is linear in `x`, so its maximum over the budgets is known.
        """
        wanted = np.array([np.linalg.norm(u) for u in multipliers]) @ self.signal
        pairs = zip(multipliers, self.interference, strict=True)
        leaked = np.sum([u[:-1] @ rows for u, rows in pairs], axis=0)
        noise = sum(u[-1] for u in multipliers)
        for _ in range(60):
            middle = np.sqrt(lower * upper)
            slope = (wanted / np.sqrt(middle) - leaked).clip(0)
            if np.sqrt(np.bincount(self.aps, slope**2)).sum() < noise:
                upper = float(middle)
            else:
                lower = float(middle)
        return upper
