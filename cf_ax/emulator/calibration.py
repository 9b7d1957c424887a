"""Fitting each link's gain to the SEs that the simulator returned, with the fit's uncertainty.

The log gains have a normal prior around the scenario's. Gauss-Newton steps find the most probable
ones, and the curvature there gives a normal posterior (Laplace's approximation). Between steps,
the prior's width and the noise are estimated by MacKay's updates of the marginal likelihood.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy import stats
from scipy.linalg import lapack
from torch import Tensor

from cf_ax.emulator.corrections import stacked_se
from cf_ax.emulator.sensitivity import Sensitivity
from cf_ax.emulator.twin import Twin
from cf_ax.radio.allocation import Powers
from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.network import Network

DB = 10 / math.log(10)
"""Decibels in one unit of natural logarithm."""

_MOST_LINKS = 1200  # a step's time grows with the square of this
_FEWEST_PER_UE = 6
_MOST_VALUES = 4000  # the SEs that one fit takes
_STEPS = (4, 3, 3)  # before each run of steps, the twin is set up on the gains found so far
_SE_FLOOR = 0.1  # keeps the logarithm of a small SE from counting too much
_FREEDOM = 4  # of the residuals' Student's t, so that a wild answer counts little
_T_PEAK = float(stats.t.logpdf(0, _FREEDOM))
_LONGEST_STEP, _FURTHEST = 2.5, 14.0  # in log gain

# Each standard deviation is estimated from a typical value, which counts as a few observations.
_TYPICAL_GAIN, _TYPICAL_OFFSET, _TYPICAL_NOISE, _TYPICAL_COUNT = 4 / DB, 0.1, 0.02, 2
_FIRST_NOISE, _LEAST_NOISE = 0.2, 0.002
_COMMON_OFFSET = 0.3
_NOTICED = 3.0  # a change in the calls' SEs, in noise deviations
# A Monte Carlo twin meets the same realisations in every call, so its sampling error does not
# average out as the fit assumes. The posterior takes the noise to be this many times larger.
_SAMPLED_NOISE = 2.0


@dataclass(frozen=True, eq=False)
class _Unknowns:
    """The P numbers that set the log gains.

    They are one for each of the UEs' strongest links, and two for all links together: a shift, and
    a slope against the scenario's log gain, as a wrong path-loss exponent would cause.

    Attributes:
        links: The first kind, as indices into a flat (L, K).
        common: What the other two add to each link, (L, K, 2).
    """

    links: Tensor
    common: Tensor

    @classmethod
    def of(cls, network: Network) -> "_Unknowns":
        rank = np.argsort(-network.gain, axis=0, kind="stable").argsort(axis=0)
        fitted = (rank < max(_FEWEST_PER_UE, _MOST_LINKS // network.ues)) & (network.gain > 0)
        level = np.log(network.gain.clip(network.gain[fitted].min()))
        level = (level - level[fitted].mean()) / max(level[fitted].std(), 1.0)
        common = np.stack([np.ones_like(level), level], axis=-1) / 4
        return cls(torch.from_numpy(np.flatnonzero(fitted)), torch.from_numpy(common))

    def __len__(self) -> int:
        return len(self.links) + 2

    def shift(self, values: Tensor) -> Tensor:
        """The change of each log gain, (L, K, ...), from (P, ...)."""
        flat = (self.common.flatten(0, 1) @ values[-2:]).index_add(0, self.links, values[:-2])
        return flat.unflatten(0, self.common.shape[:2])

    def slopes(self, by_gain: Tensor) -> Tensor:
        """Derivatives in the unknowns, (..., P), from those in the log gains, (..., L, K)."""
        flat = by_gain.flatten(-2)
        return torch.cat([flat[..., self.links], flat @ self.common.flatten(0, 1)], dim=-1)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The posterior of the gains.

    Attributes:
        twin: On the most probable gains.
        moved_db: How far those lie above the scenario's, (L, K).
        uncertainty_db: The prior's standard deviation, as given or as estimated.
        noise: The relative deviation of the SEs that neither the gains nor stated errors explain.
        root: `R` (P, any) such that `R @ R.T` is the covariance of the unknowns.
        exposure: How far a unit of each unknown moves the calls' SEs, in noise deviations, (P,).
        fitted: Which of the calls' SEs the fit has used, (2, K, n).
        log_evidence: The log of their marginal density under this model.
    """

    twin: Twin
    moved_db: np.ndarray
    uncertainty_db: float
    noise: float
    unknowns: _Unknowns
    root: Tensor
    exposure: Tensor
    fitted: Tensor
    log_evidence: float

    @cached_property
    def sd_db(self) -> np.ndarray:
        """The standard deviation of each gain, (L, K)."""
        unknowns = self.unknowns
        common = unknowns.common.flatten(0, 1)
        shared = self.root[-2:]
        variance = (common @ (shared @ shared.T) * common).sum(-1) + (self.uncertainty_db / DB) ** 2
        variance[unknowns.links] = self.link_root.square().sum(-1)
        return DB * variance.sqrt().view(self.moved_db.shape).numpy()

    @cached_property
    def link_root(self) -> Tensor:
        """The same as `root`, for the log gains of `unknowns.links`."""
        return (
            self.root[:-2]
            + self.unknowns.common.flatten(0, 1)[self.unknowns.links] @ self.root[-2:]
        )

    def draws(self, count: int, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """Deviations of the unknowns, and what they add beyond the linear term, (P, count) each.

        Interference grows with a gain, not with its logarithm. So a link that the calls have barely
        heard can do far more harm than its slope says. It can be as strong as would have escaped
        notice, and the part of the excess that the calls would have shown is taken out again.
        """
        normal = torch.from_numpy(rng.normal(size=(self.root.shape[1], count)))
        linear, links = self.root @ normal, len(self.unknowns.links)
        unnoticed = torch.minimum(linear[:links], (_NOTICED / self.exposure[:links, None]).log1p())
        excess = (unnoticed.expm1() - unnoticed) / (self.uncertainty_db / DB) ** 2
        return linear, self.root @ (self.root[:links].T @ excess)

    def slopes(self, powers: Powers, *, of_log_se: bool = False) -> Tensor:
        """Derivatives (2, K, m, P) of each UE's log SINR, or of the log SE that the fit reads."""
        ues, rows = self.moved_db.shape[1], []
        zeros = torch.zeros(self.moved_db.shape).double(), torch.zeros(2, ues).double()
        for call in Sensitivity.each(self.twin, powers):
            se, by_gain, by_sinr = call.slopes(*zeros)
            unit = se + _SE_FLOOR if of_log_se else by_sinr.clamp_min(1e-100)
            rows.append(self.unknowns.slopes(by_gain) / unit[..., None])
        return torch.stack(rows, dim=2)


def calibrate(
    twin: Twin, powers: Powers, evaluations: Sequence[Evaluation], uncertainty_db: float | None
) -> Calibration:
    """Fit a twin's gains to the per-UE SEs of n calls. Without `uncertainty_db`, estimate that."""
    network = twin.model.network
    half, calls = max(4, _MOST_VALUES // (4 * network.ues)), range(len(evaluations))
    kept = sorted({*calls[:half], *calls[-half:]})
    powers, evaluations = Powers(*(x[kept] for x in powers)), [evaluations[i] for i in kept]
    fit, current = _Fit(network, evaluations, uncertainty_db), twin
    for steps in _STEPS:
        fit.improve(Sensitivity.each(current, powers), steps)
        current = twin.rescaled(fit.shift)
    fitted = torch.zeros(len(calls), 2, network.ues, dtype=torch.bool)
    fitted[kept] = fit.usable.view(-1, 2, network.ues)
    root, exposure = fit.posterior(1.0 if twin.model.exact else _SAMPLED_NOISE)
    return Calibration(
        twin=current,
        moved_db=DB * fit.shift.numpy(),
        uncertainty_db=DB * fit.gain_sd,
        noise=fit.noise,
        unknowns=fit.unknowns,
        root=root[: len(fit.unknowns)],
        exposure=exposure[: len(fit.unknowns)],
        fitted=fitted.movedim(0, -1),
        log_evidence=fit.log_evidence,
    )


def _covariance_root(curvature: Tensor) -> Tensor:
    """Return a triangular `R` such that `R @ R.T` is the inverse of the identity plus this."""
    precision = curvature.clone()
    precision.diagonal().add_(1)
    inverse = lapack.dtrtri(torch.linalg.cholesky(precision).numpy(), lower=True)[0]
    return torch.from_numpy(inverse).T


class _Fit:
    """The state of the iteration.

    After the P unknowns, `values` has an offset in log SINR for each UE and direction, and one for
    each direction. They keep the errors of other processing or hardware out of the gains.
    """

    def __init__(
        self, network: Network, evaluations: Sequence[Evaluation], uncertainty_db: float | None
    ) -> None:
        self.unknowns, ues = _Unknowns.of(network), network.ues
        se, stderr = (stacked_se(evaluations, x, ues).movedim(-1, 0) for x in ("", "_stderr"))
        # An SE of zero may be an outage or a rate below the lowest that a modem offers.
        self.usable = (se > 0).flatten()
        self._targets = (se.clamp_min(0) + _SE_FLOOR).log().flatten()
        self._stated = (stderr.nan_to_num(0) / (se.abs() + _SE_FLOOR)).square().flatten()
        self._sizes = [len(self.unknowns), 2 * ues, 2]
        self._estimates_width = uncertainty_db is None
        self.gain_sd = _TYPICAL_GAIN if uncertainty_db is None else uncertainty_db / DB
        self.offset_sd, self.noise = _TYPICAL_OFFSET, _FIRST_NOISE
        self.values = torch.zeros(sum(self._sizes), dtype=torch.float64)
        self._curvature = self._prior_sd = torch.empty(0)
        self.log_evidence = -math.inf

    @property
    def shift(self) -> Tensor:
        return self._parts(self.values)[0]

    def improve(self, calls: Sequence[Sensitivity], steps: int) -> None:
        """Take some steps. The calls' twin must have the present gains."""
        anchor = self.shift
        for _ in range(steps):
            self._step(calls, anchor)

    def posterior(self, noise_factor: float) -> tuple[Tensor, Tensor]:
        """Return a `Calibration`'s root and exposure for all values, with the noise scaled."""
        curvature, prior_sd = self._curvature / noise_factor**2, self._prior_sd
        return prior_sd[:, None] * _covariance_root(curvature), curvature.diag().sqrt() / prior_sd

    def _parts(self, values: Tensor) -> tuple[Tensor, Tensor]:
        gains, own, common = values.split(self._sizes)
        shift = self.unknowns.shift(gains).clamp(-_FURTHEST, _FURTHEST)
        return shift, own.view(2, -1) + common[:, None]

    def _step(self, calls: Sequence[Sensitivity], anchor: Tensor) -> None:
        deviations = torch.tensor([self.gain_sd, self.offset_sd, _COMMON_OFFSET]).double()
        prior_sd = deviations.repeat_interleave(torch.tensor(self._sizes))
        variance = self.noise**2 + self._stated

        def cost(values: Tensor, residual: Tensor) -> float:
            misfit = (residual.square() / (_FREEDOM * variance)).log1p()[self.usable].sum()
            return float((_FREEDOM + 1) * misfit + (values / prior_sd).square().sum())

        residual, jacobian = self._linearised(calls, anchor)
        robust = self.usable * (_FREEDOM + 1) / (_FREEDOM + residual.square() / variance)
        weight = (robust / variance).sqrt()
        scaled = (jacobian * weight[:, None]).mul_(prior_sd)
        # NumPy sees that the product is symmetric, and does half of PyTorch's work.
        self._curvature = torch.from_numpy(scaled.numpy().T @ scaled.numpy())
        self._prior_sd, root = prior_sd, _covariance_root(self._curvature)
        gradient = (weight * residual) @ scaled - self.values / prior_sd
        move = prior_sd * (root @ (gradient @ root))

        aim, least = self.values + move, cost(self.values, residual)
        left = robust.sqrt() * (residual - jacobian @ move)
        for length in (1, 0.5, 0.2, 0.05):
            values = self.values + (length * move).clamp(-_LONGEST_STEP, _LONGEST_STEP)
            if (new := cost(values, self._residual(calls, anchor, values))) < least:
                self.values, least = values, new
                break
        # The density of an SE is that of its logarithm, over the SE.
        peaks = _T_PEAK - variance.log() / 2 - self._targets
        self.log_evidence = (
            float(peaks[self.usable].sum() + root.diagonal().log().sum()) - least / 2
        )
        determined = 1 - root.square().sum(-1)
        self._estimate_deviations(aim, determined, left, self.noise**2 / variance)

    def _estimate_deviations(
        self, values: Tensor, determined: Tensor, residual: Tensor, unstated: Tensor
    ) -> None:
        """MacKay's updates: a sum of squares, over how many of its terms the data determine.

        Args:
            determined: For each value, the part of its prior variance that the data remove.
            unstated: For each residual, the part of its variance that is `noise`.
        """

        def deviation(squares: Tensor, count: Tensor, typical: float) -> float:
            total = squares.sum() + _TYPICAL_COUNT * typical**2
            return float(total / (count.sum().clamp_min(0) + _TYPICAL_COUNT)) ** 0.5

        (gains, offsets, _), counts = values.split(self._sizes), determined.split(self._sizes)
        if self._estimates_width:
            self.gain_sd = min(deviation(gains.square(), counts[0], _TYPICAL_GAIN), 30 / DB)
        self.offset_sd = deviation(offsets.square(), counts[1], _TYPICAL_OFFSET / 3)
        free = 1 - determined.sum() / self.usable.sum().clamp_min(1)
        unstated = unstated * self.usable
        noise = deviation((residual * unstated).square(), free * unstated, _TYPICAL_NOISE)
        # Lowering the noise slowly keeps the early steps, whose slopes are poor, from overfitting.
        self.noise = max(noise, self.noise / 2, _LEAST_NOISE)

    def _residual(self, calls: Sequence[Sensitivity], anchor: Tensor, values: Tensor) -> Tensor:
        shift, offset = self._parts(values)
        se = torch.stack([call.se(shift - anchor, offset) for call in calls])
        return self._targets - (se + _SE_FLOOR).log().flatten()

    def _linearised(self, calls: Sequence[Sensitivity], anchor: Tensor) -> tuple[Tensor, Tensor]:
        """The residuals (N,), and the derivatives of the model's log SEs, (N, values)."""
        (shift, offset), logs, rows = self._parts(self.values), [], []
        for call in calls:
            se, by_gain, by_sinr = call.slopes(shift - anchor, offset)
            by_own = by_sinr.flatten().diag()
            by_common = by_own.unflatten(1, (2, -1)).sum(-1)
            row = torch.cat([self.unknowns.slopes(by_gain).flatten(0, 1), by_own, by_common], 1)
            rows.append(row.div_(se.view(-1, 1) + _SE_FLOOR))
            logs.append((se + _SE_FLOOR).log().flatten())
        return self._targets - torch.cat(logs), torch.cat(rows)
