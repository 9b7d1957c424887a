"""What the readers of arrays and of tables hand on: set-ups, each as a draft of a network."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cf_ax.files.formats.findings import Findings


@dataclass(frozen=True)
class Places:
    """Points (n, 2 or 3): x and y, or with `degrees` longitude and latitude; then height."""

    points: np.ndarray
    names: list[str]
    degrees: bool


@dataclass(frozen=True)
class Spare:
    """A variable or column that was not used.

    Attributes:
        shape: Of a variable; None for a column.
        number: Its value, if it has only one.
        is_complex: Reads enough of it to tell.
        per_link: Reads it as (L, K), if it has a number for each link.
    """

    name: str
    shape: tuple[int, ...] | None
    number: float | None = None
    is_complex: Callable[[], bool] = lambda: False
    per_link: Callable[[], np.ndarray] | None = None

    @property
    def leaf(self) -> str:
        """The name without those of the structs around it."""
        return self.name if self.shape is None else self.name.rsplit(".", 1)[-1]


@dataclass
class Draft:
    """One set-up, as the file has it.

    Attributes:
        parts: Arguments of `Network.from_arrays`, and `shadow_db`. They may lack a channel.
        places: Positions from tables, by side, which are yet to be joined to the parts.
        channel: The name that the channel has in the file.
    """

    parts: dict[str, Any] = field(default_factory=dict)
    places: dict[str, Places] = field(default_factory=dict)
    spares: list[Spare] = field(default_factory=list)
    channel: str = ""


@dataclass(frozen=True)
class Source:
    """An array or a table whose layout is settled. `draft` reads one set-up, and no other."""

    name: str
    setups: int
    draft: Callable[[int, Findings], Draft]


UE_AXES = dict.fromkeys(("gain", "covariance", "mean", "angle_rad", "connectivity", "shadow_db"), 1)
UE_AXES |= {"samples": 2, "ue_names": 0, "ue_positions_m": 0, "pilots": 0}
"""Which axis of each part counts the UEs. In a channel, the one before it counts the APs."""


def sizes_of(parts: dict[str, Any]) -> tuple[int, int]:
    """The APs and the UEs, of parts that have a channel or both sides' positions."""
    for name in ("gain", "covariance", "samples"):
        if name in parts:
            return parts[name].shape[UE_AXES[name] - 1], parts[name].shape[UE_AXES[name]]
    return len(parts["ap_positions_m"]), len(parts["ue_positions_m"])


def has_channel(parts: dict[str, Any]) -> bool:
    return bool(parts.keys() & {"gain", "covariance", "samples"})
