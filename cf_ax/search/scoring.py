"""Each strategy's BoTorch acquisition function, built on a fitted process."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from botorch.acquisition.logei import qLogExpectedImprovement, qLogNoisyExpectedImprovement
from botorch.acquisition.multi_objective import logei
from botorch.acquisition.multi_objective.logei import (
    qLogExpectedHypervolumeImprovement,
    qLogNoisyExpectedHypervolumeImprovement,
)
from botorch.acquisition.multi_objective.objective import WeightedMCMultiOutputObjective
from botorch.acquisition.multi_objective.parego import qLogNParEGO
from botorch.acquisition.objective import GenericMCObjective
from botorch.sampling.normal import SobolQMCNormalSampler
from botorch.utils.multi_objective.box_decompositions.non_dominated import (
    FastNondominatedPartitioning,
)
from torch import Tensor

from cf_ax.search.history import History
from cf_ax.search.hypervolume import LogEHVI, LogNEHVI
from cf_ax.surrogates.outcomes import OutcomeModel

_FASTER: dict[type, type] = {
    qLogExpectedHypervolumeImprovement: LogEHVI,
    qLogNoisyExpectedHypervolumeImprovement: LogNEHVI,
}
_BASELINE = 24  # NEHVI's cost grows with the cube of the observed points that it samples jointly
_EHVI_PENDING = 4  # and EHVI's doubles with each pending point


def acquisition_class(strategy: str, objectives: int) -> type:
    """With one objective, a hypervolume improvement is a plain improvement."""
    if objectives == 1:
        return qLogExpectedImprovement if strategy == "ehvi" else qLogNoisyExpectedImprovement
    return {
        "nehvi": qLogNoisyExpectedHypervolumeImprovement,
        "ehvi": qLogExpectedHypervolumeImprovement,
        "parego": qLogNParEGO,
    }[strategy]


class Scorer:
    """A process fitted to a history, in units of each metric's spread.

    Attributes:
        leaders: Positions of the completed trials on the front, by posterior mean.
    """

    def __init__(
        self, history: History, rng: np.random.Generator, groups: np.ndarray | None
    ) -> None:
        no_compile()
        goals = self._goals = history.goals
        spread = np.where(np.ptp(history.y, axis=0) > 0, history.y.std(axis=0), 1.0)
        self._rng, self._x = rng, torch.tensor(history.x)
        self._y = torch.tensor(history.y / spread)
        self._signs = torch.tensor([o.sign for o in goals.objectives], dtype=torch.float64)
        self._reference = torch.tensor(
            goals.reference(history.results()) / spread[: len(self._signs)]
        )
        self._constraints = [
            _violation(column, c.sign, c.bound / spread[column])
            for c in goals.constraints
            for column in [goals.metrics.index(c.metric)]
        ]
        self.model = _fit(history, spread, groups)
        posterior = self.model.posterior(self._x[:, None])
        self._mean = posterior.mean[:, 0]
        self.leaders = history.leaders(self._mean.numpy() * spread)
        self._baseline = self._x[self._contenders(posterior.variance[:, 0].sqrt())]

    def _scores(self, y: Tensor) -> Tensor:
        return y[..., : len(self._signs)] * self._signs

    def _first_score(self, samples: Tensor, X: Tensor | None = None) -> Tensor:
        return self._scores(samples)[..., 0]

    def _feasible(self, y: Tensor) -> Tensor:
        feasible = torch.ones(y.shape[:-1], dtype=torch.bool)
        for violation in self._constraints:
            feasible &= violation(y) <= 0
        return feasible

    def _contenders(self, sd: Tensor) -> list[int]:
        """The leaders, then the trials that are most often on the front of a posterior sample."""
        normals = torch.tensor(self._rng.standard_normal((16, *self._y.shape)))
        samples = self._mean + sd * normals
        scores, feasible = self._scores(samples), self._feasible(samples)
        beaten = ((scores[:, :, None] > scores[:, None]).all(-1) & feasible[..., None]).any(1)
        wins = (feasible & ~beaten).sum(0)
        others = [i for i in wins.argsort(descending=True, stable=True).tolist() if wins[i] > 0]
        return list(dict.fromkeys(self.leaders + others))[: max(_BASELINE, len(self.leaders))]

    def uphill(self, trials: np.ndarray) -> np.ndarray:
        """At each of n trials, the slope (n, d) of a random blend of the objectives' means."""
        points = self._x[trials].requires_grad_()
        weights = torch.tensor(self._rng.dirichlet(np.ones(len(self._signs)), len(trials)))
        blend = self._scores(self.model.posterior(points[:, None]).mean[:, 0]) * weights
        return torch.autograd.grad(blend.sum(), points)[0].numpy()

    def acquisition(self, strategy: str, pending: np.ndarray) -> Callable[[Tensor], Tensor]:
        """The log acquisition value (b,) of points (b, 1, d), given the pending points (p, d)."""
        kind = acquisition_class(strategy, len(self._signs))
        seed = int(self._rng.integers(2**31))
        if strategy == "ehvi":
            pending = pending[-_EHVI_PENDING:]
        # NEHVI samples only the front, and the others the new point too.
        samples = 16 if kind is qLogNoisyExpectedHypervolumeImprovement else 128
        settings: dict[str, Any] = {
            "sampler": SobolQMCNormalSampler(torch.Size([samples]), seed=seed),
            "constraints": self._constraints or None,
            "X_pending": torch.tensor(pending) if len(pending) else None,
            "eta": 0.01,
            "objective": GenericMCObjective(self._first_score)
            if len(self._signs) == 1
            else WeightedMCMultiOutputObjective(self._signs, list(range(len(self._signs)))),
        }
        observed = self._scores(self._y)
        feasible = observed[self._feasible(self._y)]
        if kind is qLogExpectedImprovement:
            settings["best_f"] = feasible.max() if len(feasible) else observed.min() - 1
        elif kind is qLogExpectedHypervolumeImprovement:
            settings["partitioning"] = FastNondominatedPartitioning(self._reference, feasible)
        elif kind is qLogNParEGO:
            weights = torch.tensor(self._rng.dirichlet(np.ones(len(self._signs))))
            settings |= {"scalarization_weights": weights, "cache_root": False}
            # ParEGO scales each objective by its range over the baseline: add the worst trials.
            worst = self._x[self._scores(self._mean).argmin(0)]
            settings["X_baseline"] = torch.cat([self._baseline, worst]).unique(dim=0)
        else:
            settings |= {"X_baseline": self._baseline, "cache_root": False, "prune_baseline": False}
        if "Hypervolume" in kind.__name__:
            settings["ref_point"] = self._reference
        return _FASTER.get(kind, kind)(self.model, **settings)


def no_compile() -> None:
    """Keep qLogEHVI and qLogNEHVI on their PyTorch path.

    Their first call would compile an extension for about 50 s, in silence. Results would also
    depend on whether a compiler is installed, so a moved run would not resume alike.
    """
    logei._load_attempted = True


def _violation(column: int, sign: float, bound: float) -> Callable[[Tensor], Tensor]:
    return lambda y: sign * (y[..., column] - bound)


def _fit(history: History, spread: np.ndarray, groups: np.ndarray | None) -> OutcomeModel:
    """A process in which each failure is a vague observation of the worst values seen.

    Left out, a failed point would keep its promise, and the search would return to its side.
    """
    goals, y = history.goals, history.y / spread
    more = {c.metric: not c.upper for c in goals.constraints}
    more |= {o.metric: not o.minimize for o in goals.objectives}
    worst = np.where([more[name] for name in goals.metrics], y.min(axis=0), y.max(axis=0))
    failures = np.ones((len(history.failed), 1))
    parts = {
        column: np.vstack([values, failures * values.min(axis=0)]) / spread[column]
        for column, values in history.parts.items()
    }
    return OutcomeModel(
        np.vstack([history.x, history.failed]),
        np.vstack([y, failures * worst]),
        np.vstack([history.stderr / spread, failures * np.full(len(spread), 0.3)]),
        groups,
        parts,
    )
