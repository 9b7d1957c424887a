"""What a search knows when it chooses its next points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cf_ax.goals import Goals
from cf_ax.radio.model import Evaluation
from cf_ax.search.space import Space

Parameters = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class History:
    """Points are in the unit cube, and the columns of the values follow `goals.metrics`.

    Attributes:
        x, y: The completed trials in order, (n, d) and (n, m).
        stderr: (n, m); NaN for noise of unknown size.
        pending, failed: Points being evaluated, and points that gave no result, (..., d).
    """

    goals: Goals
    x: np.ndarray
    y: np.ndarray
    stderr: np.ndarray
    pending: np.ndarray
    failed: np.ndarray

    def results(self, y: np.ndarray | None = None) -> list[dict[str, float]]:
        """The rows of `y`, by default the observed ones, by metric name."""
        names = self.goals.metrics
        return [dict(zip(names, row, strict=True)) for row in (self.y if y is None else y).tolist()]

    def leaders(self, y: np.ndarray) -> list[int]:
        """Positions of the front by the values `y` (n, m), or of the least infeasible point."""
        results, constraints = self.results(y), self.goals.constraints
        violation = [
            sum(max(c.sign * (r[c.metric] - c.bound), 0) / (abs(c.bound) or 1) for c in constraints)
            for r in results
        ]
        return self.goals.front(results) or [int(np.argmin(violation))]


def history_of(
    goals: Goals,
    space: Space,
    completed: Sequence[tuple[Parameters, Evaluation]],
    pending: Sequence[Parameters] = (),
    failed: Sequence[Parameters] = (),
) -> History:
    def points(rows: Sequence[Parameters]) -> np.ndarray:
        return np.array([space.to_unit(row) for row in rows]).reshape(len(rows), len(space))

    return History(
        goals,
        points([parameters for parameters, _ in completed]),
        np.array([[e.metrics[name] for name in goals.metrics] for _, e in completed]),
        np.array([[e.stderr.get(name, np.nan) for name in goals.metrics] for _, e in completed]),
        points(pending),
        points(failed),
    )
