"""The networks that a policy is judged on. They are made when needed, so that many fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from cf_ax.deployments.building import draw_network
from cf_ax.deployments.keys import DeploymentKeys
from cf_ax.errors import InputError
from cf_ax.radio.network import Network


class Drop(NamedTuple):
    """One of the drops to search on, or one of those to test on, each numbered from 0."""

    number: int = 0
    test: bool = False

    def __str__(self) -> str:
        return f"{'test ' * self.test}drop {self.number}"


@dataclass(frozen=True, eq=False)
class Drops:
    """`searched` drops to search on, and `tested` others.

    Attributes:
        stored: A file's set-ups, of which the first are searched on and the last tested on. None
            for drops that are drawn from `keys`.
    """

    first: Network
    keys: DeploymentKeys
    searched: int = 1
    tested: int = 0
    stored: Sequence[Network] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker may not see the files, so each stored drop travels with its task."""
        return type(self), (self.first, self.keys, self.searched, self.tested)

    def of(self, test: bool) -> list[Drop]:
        return [Drop(number, test) for number in range(self.tested if test else self.searched)]

    def network(self, drop: Drop) -> Network:
        if drop == Drop():
            return self.first
        if self.stored is None:
            return draw_network(self.keys, *drop)
        position = drop.number + (len(self.stored) - self.tested) * drop.test
        network = self.stored[position]
        if network.ues != self.first.ues:
            raise InputError(
                f"set-up {position} has {network.ues} UEs and the first has {self.first.ues}, "
                "but all drops need the same number"
            )
        return network
