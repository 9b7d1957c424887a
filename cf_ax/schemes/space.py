"""A search space: its knobs, and the unit cube in which optimisers see them."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import optimize

from cf_ax.errors import InputError, unknown
from cf_ax.schemes.knobs import Knob, LinearBound, Parameters, Value

_BISECTIONS = 24
_PROJECTIONS = 8
_ROUNDING = 1e-10  # less than `LinearBound.holds` allows
_LISTED = 2048


class Space:
    """Optimisers work in the unit cube; Ax and the user see the parameters in their own units.

    Each free knob has one coordinate. An integer or a category owns a cell of it.

    Attributes:
        names: Of the free knobs.
        fixed: The parameters that have one value in every trial.
        pairs: (n, 2) positions of the parameters that may sum to 1 at most.
        constraints: Any other constraints, on the free knobs.
        integer: Whether a knob is an integer, (d,).
        categories: How many values a categorical knob has, and 0 for the others, (d,).
        discrete: Whether a knob is an integer or a category, (d,).
    """

    def __init__(
        self,
        knobs: Sequence[Knob],
        pairs: np.ndarray | None = None,
        fixed: Parameters | None = None,
        constraints: Sequence[LinearBound] = (),
    ) -> None:
        self.knobs, self.constraints = tuple(knobs), tuple(constraints)
        self.names, self.fixed = [knob.name for knob in knobs], dict(fixed or {})
        self.pairs = np.zeros((0, 2), dtype=int) if pairs is None else pairs
        self.integer = np.array([knob.integer for knob in knobs], dtype=bool)
        self.categories = np.array([len(knob.values) for knob in knobs], dtype=int)
        self.low = np.array([knob.low for knob in knobs], dtype=float)
        self.high = np.array([knob.high for knob in knobs], dtype=float)
        self._log = np.array([knob.log for knob in knobs], dtype=bool)
        self.discrete = self.integer | (self.categories > 0)
        self._origin = self._warp(self.low - self.discrete / 2)
        self._span = self._warp(self.high + self.discrete / 2) - self._origin
        rows = [[c.weights.get(name, 0.0) for name in self.names] for c in constraints]
        self._weights = np.array(rows).reshape(len(rows), len(knobs))
        self._bounds = np.array([c.bound for c in constraints])
        self._interior = self._find_interior() if constraints else np.full(len(knobs), 0.5)

    def __len__(self) -> int:
        return len(self.knobs)

    @cached_property
    def all_names(self) -> list[str]:
        """Of every parameter that a trial has."""
        return [*self.names, *self.fixed]

    @property
    def groups(self) -> np.ndarray:
        """Masks (g, d) of all parameters, and of those for the uplink, the downlink and the rest.

        A UE's SE is an uplink term plus a downlink term. With a term for each group, a kernel also
        carries what it learns of the time shares from one setting of the powers to another.
        """
        directions = np.array([knob.direction for knob in self.knobs])
        masks = np.array([np.ones(len(self), bool), *(directions == d for d in ("ul", "dl", ""))])
        return np.unique(masks[masks.any(axis=1)], axis=0)[::-1]

    @cached_property
    def grid(self) -> np.ndarray | None:
        """Every feasible point (any, d), if the knobs are all discrete and the points few."""
        counts = [round(count) for count in self.high - self.low + 1]
        if not self.discrete.all() or math.prod(counts) > _LISTED:
            return None
        points = self._unit(np.array(list(np.ndindex(*counts))) + self.low)
        return points[self.feasible(points)]

    def neighbours(self, point: np.ndarray) -> np.ndarray:
        """The feasible points (any, d) that are one discrete move from a point (d,).

        A move changes a category, adds or takes a power of two from an integer, or takes one from
        a constrained integer and gives it to another. Real knobs give way to the constraints.
        """
        numbers, axes = self._numbers(point), np.eye(len(self))
        moves = []
        for i in np.flatnonzero(self.discrete):
            strides = 2.0 ** np.arange(int(self.high[i] - self.low[i]).bit_length())
            others = np.arange(self.categories[i]) - numbers[i]
            moves.append(np.outer(others if len(others) else np.r_[strides, -strides], axes[i]))
        tied = axes[self.integer & self._weights.any(axis=0)]
        moves.append((tied[:, None] - tied).reshape(-1, len(self)))
        moved = np.unique((numbers + np.vstack(moves)).clip(self.low, self.high), axis=0)
        moved = self._project(moved[(moved != numbers).any(axis=1)], ~self.discrete)
        points = self._unit(moved)
        return points[self.feasible(points)]

    def slack(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far points (b, d) are inside the constraints and the pairs' limits, (b, c).

        The slopes (b, c, d) follow. Integers are not rounded, so that both are smooth.
        """
        numbers = self._unrounded(points)
        size = (np.abs(self._weights) @ (self.high - self.low)).clip(1e-300)
        weights, pairs = self._weights / size[:, None], np.eye(len(self))[self.pairs].sum(axis=1)
        stretch = self._span * np.where(self._log, numbers, 1.0)
        slopes = weights * stretch[:, None], np.broadcast_to(pairs, (len(points), *pairs.shape))
        room = self._bounds / size - numbers @ weights.T, 1 - points @ pairs.T
        return np.hstack(room), -np.concatenate(slopes, axis=1)

    def checked(self, parameters: Parameters) -> dict[str, Value]:
        """A user's point, with the fixed parameters. Raises `InputError` if it is outside."""
        for name in parameters.keys() - set(self.all_names):
            raise InputError(unknown("parameter", str(name), self.all_names[:50]))
        if missing := [name for name in self.names if name not in parameters]:
            raise InputError(f"the point has no value for {', '.join(missing[:20])}")
        for name, value in self.fixed.items():
            if parameters.get(name, value) != value:
                raise InputError(f"{name} is {parameters[name]!r}, but it is fixed at {value!r}")
        point = {knob.name: knob.checked(parameters[knob.name]) for knob in self.knobs}
        pairs = [(self.names[a], self.names[b]) for a, b in self.pairs]
        shares = [LinearBound({a: 1, b: 1}, 1, f"{a} + {b} <= 1") for a, b in pairs]
        for constraint in (*self.constraints, *shares):
            if not constraint.holds(point):
                raise InputError(f"the point breaks the constraint {constraint.text}")
        return point | self.fixed

    def to_unit(self, parameters: Parameters) -> np.ndarray:
        numbers = [knob.number(parameters[knob.name]) for knob in self.knobs]
        return self._unit(np.array(numbers, dtype=float))

    def from_unit(self, point: np.ndarray) -> dict[str, Value]:
        numbers = self._numbers(self.repair(point)).tolist()
        return {k.name: k.value(n) for k, n in zip(self.knobs, numbers, strict=True)} | self.fixed

    def feasible(self, points: np.ndarray) -> np.ndarray:
        """Whether points (..., d) meet the `constraints`, (...)."""
        excess = self._numbers(points) @ self._weights.T - self._bounds
        return np.asarray((excess <= _ROUNDING).all(axis=-1))

    def repair(self, points: np.ndarray) -> np.ndarray:
        """Points (..., d) moved into the cube, to their cells' centres, and within constraints."""
        points = points.clip(0, 1)
        first, second = self.pairs.T
        excess = (points[..., first] + points[..., second] - 1).clip(0)
        points[..., first] -= excess / 2
        points[..., second] = np.minimum(points[..., second], 1 - points[..., first])
        if self.constraints and not (met := self.feasible(points)).all():
            points[~met] = self._within_constraints(points[~met])
        if self.discrete.any():
            points = np.where(self.discrete, self._unit(self._numbers(points)), points)
        return points

    def fold(self, points: np.ndarray) -> np.ndarray:
        """Uniform points (..., d) of the cube, mirrored so as to be uniform where the pairs fit."""
        points = points.copy()
        pair = points[..., self.pairs]
        points[..., self.pairs] = np.where(pair.sum(-1, keepdims=True) > 1, 1 - pair, pair)
        return points

    def _within_constraints(self, points: np.ndarray) -> np.ndarray:
        """Feasible points near these (b, d): by projection, or else on the way to the interior."""
        numbers = self._project(self._numbers(points), self.categories == 0)
        rounded = np.where(self.discrete, numbers.round(), numbers)
        points = self._unit(self._project(rounded, ~self.discrete))
        if (met := self.feasible(points)).all():
            return points
        inside = np.where(self._weights.any(axis=0) & ~met[:, None], self._interior, points)
        for _ in range(_BISECTIONS):
            middle = (inside + points) / 2
            met = self.feasible(middle)[:, None]
            inside, points = np.where(met, middle, inside), np.where(met, points, middle)
        return inside

    def _project(self, numbers: np.ndarray, movable: np.ndarray) -> np.ndarray:
        """Numbers (b, d), with the `movable` ones (d,) moved onto each broken constraint."""
        mobility = movable * np.square(self.high - self.low)
        for _ in range(_PROJECTIONS):
            for weights, bound in zip(self._weights, self._bounds, strict=True):
                free = np.where(weights > 0, numbers > self.low, numbers < self.high)
                way, excess = weights * mobility * free, (numbers @ weights - bound).clip(0)
                length = np.divide(excess, way @ weights, out=0 * excess, where=way.any(axis=1))
                numbers = (numbers - length[:, None] * way).clip(self.low, self.high)
        return numbers

    def _warp(self, numbers: np.ndarray) -> np.ndarray:
        return np.log(numbers, out=numbers.copy(), where=self._log)

    def _unit(self, numbers: np.ndarray) -> np.ndarray:
        return (self._warp(numbers) - self._origin) / self._span

    def _unrounded(self, points: np.ndarray) -> np.ndarray:
        numbers = self._origin + points * self._span
        return np.asarray(np.exp(numbers, out=numbers, where=self._log))

    def _numbers(self, points: np.ndarray) -> np.ndarray:
        numbers = self._unrounded(points)
        return np.where(self.discrete, numbers.round(), numbers).clip(self.low, self.high)

    def _find_interior(self) -> np.ndarray:
        """A point (d,) as far inside the constraints and the bounds as the integers allow."""
        width, size = self.high - self.low, len(self)
        rows = np.vstack([self._weights, np.eye(size), -np.eye(size)])
        room = np.concatenate([np.abs(self._weights) @ width, *[width * ~self.discrete] * 2])
        found = optimize.milp(
            -np.eye(size + 1)[-1],
            integrality=np.append(self.discrete, False),
            bounds=optimize.Bounds(np.append(self.low, 0), np.append(self.high, 1)),
            constraints=optimize.LinearConstraint(
                np.c_[rows, room], ub=np.concatenate([self._bounds, self.high, -self.low])
            ),
        )
        if not found.success:
            texts = " and ".join(constraint.text for constraint in self.constraints)
            raise InputError(f"no point within the parameters' ranges meets {texts}")
        return self._unit(found.x[:size].clip(self.low, self.high))
