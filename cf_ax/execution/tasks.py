"""The unit of work that an executor runs: some contenders on one drop."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cf_ax.deployments.drops import Drop
from cf_ax.radio.allocation import Allocation
from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.network import Network
from cf_ax.schemes.field import Rule
from cf_ax.schemes.knobs import Parameters


@dataclass(frozen=True, eq=False)
class Contender:
    """The scenario's policy at some parameters, or else a `rule` in its place."""

    parameters: Parameters = field(default_factory=dict)
    rule: Rule | None = None


@dataclass(frozen=True, eq=False)
class Task:
    """Scoring contenders together shares the work of making their drop.

    Attributes:
        seed: That of the first drop. Each other drop derives its own from it.
        effort: Multiplies the built-in simulator's realisations.
        network: The drop, if whoever runs the task cannot make it.
    """

    contenders: Sequence[Contender]
    drop: Drop
    seed: int
    effort: int = 1
    network: Network | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """A contender's `evaluation`, or the `reason` why it has none.

    Attributes:
        allocation: On the first drop, where only the user's code could make it again.
    """

    evaluation: Evaluation | None = None
    reason: str | None = None
    allocation: Allocation | None = None
    duration_s: float = 0.0


def derived_seed(*key: int) -> int:
    return int(np.random.default_rng(key).integers(2**31))


def drop_seed(seed: int, drop: Drop) -> int:
    return seed if drop == Drop() else derived_seed(seed, drop.number, 3 + drop.test)
