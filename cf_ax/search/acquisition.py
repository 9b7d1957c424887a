"""Our own NEHVI: the expected gain in hypervolume under our model, integrated exactly."""

import numpy as np
from scipy import special
from torch import Tensor

from cf_ax.scenario.schedule import EXACT_OBJECTIVES
from cf_ax.search.boxes import Boxes, LogImprovement
from cf_ax.search.conditional import Conditional
from cf_ax.search.history import History
from cf_ax.search.outcomes import OutcomeModel
from cf_ax.search.surrogate import Acquisition, Surrogate

_BOXES = 512
_DRAWS = 16
_BASELINE = 24  # the observed points whose values are drawn, unless the front has more
_LONG_FRONT = 64  # a longer one is taken at its posterior means


def acquisition_name(objectives: int) -> str:
    """With one objective, a hypervolume improvement is a plain improvement."""
    if objectives == 1:
        return "NEI"
    return "SampledNEHVI" if objectives > EXACT_OBJECTIVES else "NEHVI"


class OwnSurrogate(Surrogate):
    """An `OutcomeModel` of the history. See that for `groups`."""

    def __init__(
        self, history: History, rng: np.random.Generator, groups: np.ndarray | None = None
    ) -> None:
        super().__init__(history, rng)
        failures = np.ones((len(history.failed), 1))
        parts = {
            column: np.vstack([values, failures * values.min(axis=0)]) / self._spread[column]
            for column, values in history.parts.items()
        }
        self.model = OutcomeModel(*self._training_data(history), groups, parts, history.categories)
        self._mean, sd = (part[: len(history.x)] for part in self.model.at_trials())
        self.leaders = history.leaders(self._mean * self._spread)
        self._baseline = self._x[self._candidates(sd)]

    def mean(self, points: Tensor) -> Tensor:
        return self.model.posterior(points[:, None]).mean[:, 0]

    def acquisition(self, pending: np.ndarray, optimism: float = 1.0) -> Acquisition:
        """See `LogImprovement` for `optimism`."""
        if len(self.leaders) > _LONG_FRONT:
            observed, drawn = self._mean[self.leaders], pending
        else:
            observed, drawn = self._y[:0], np.vstack([self._baseline, pending])
        many = len(self._signs) > EXACT_OBJECTIVES
        draws = _DRAWS // min(2 ** max(len(self._signs) - 2, 0), 4) if len(drawn) else 1
        draws = min(draws, max(_DRAWS * _LONG_FRONT // len(self.leaders), 1))
        outcomes = Conditional(
            self.model, drawn, self._normals(draws, self._y.shape[1], len(drawn))
        )
        values = np.concatenate([np.tile(observed, (draws, 1, 1)), outcomes.draws], axis=1)
        fronts = np.where(self._feasible(values)[..., None], self._scores(values), self._reference)
        boxes = Boxes(fronts, self._reference, self._rng, _BOXES if many else None)
        return LogImprovement(outcomes, boxes, self._signs, self._limits, optimism)

    def _normals(self, draws: int, *shape: int) -> np.ndarray:
        """(draws, *shape), as a Latin hypercube: a few draws then cover each value's range."""
        strata = self._rng.random((draws, *shape)).argsort(axis=0)
        return special.ndtri((strata + self._rng.uniform(1e-9, 1 - 1e-9, strata.shape)) / draws)

    def _candidates(self, sd: np.ndarray) -> list[int]:
        """The leaders, then the trials that they least often beat in a posterior sample."""
        if len(self.leaders) >= _BASELINE:
            return self.leaders
        samples = self._mean + sd * self._rng.standard_normal((64, *self._y.shape))
        scores, feasible = self._scores(samples), self._feasible(samples)
        ahead = (scores[:, self.leaders, None] > scores[:, None]).all(-1)
        wins = (feasible & ~(ahead & feasible[:, self.leaders, None]).any(1)).sum(0)
        others = [i for i in np.argsort(-wins, kind="stable").tolist() if wins[i] > 0]
        return list(dict.fromkeys(self.leaders + others))[:_BASELINE]
