"""The orders of axes that a channel may have, from the usual to the merely possible."""

from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import permutations

from cf_ax.files.formats.variables import squeezed
from cf_ax.files.networks.axes import COVARIANCE, GAIN, SAMPLES, Layout, Order, readings, swapped

OWN: dict[str, Order] = {"covariance": COVARIANCE, "gain": GAIN, "samples": SAMPLES}

ANTENNAS_FIRST: Order = ("antenna", "antenna", "ap", "ue")
_SIONNA: Order = ("ue", "ue_antenna", "ap", "antenna")
"""Receivers, then transmitters, each with its antennas. Here the APs transmit."""

# Each may have APs and UEs swapped, and set-ups first or last.
_COMMON: dict[str, list[Order]] = {
    "gain": [GAIN],
    "covariance": [COVARIANCE, ANTENNAS_FIRST],
    "samples": [SAMPLES, ("antenna", "ap", "ue", "sample")],
}
# Each may have APs and UEs swapped, and set-ups first. Dr.Jit keeps the two parts of a complex
# number apart.
_TRACED: dict[bool, list[Order]] = {
    True: [(*_SIONNA, "time", "frequency")],
    False: [("complex", *_SIONNA, "time", "frequency"), ("complex", *_SIONNA, "path")],
}
# Each in any order, with or without set-ups.
_POSSIBLE: dict[str, list[Order]] = {
    "gain": [GAIN],
    "covariance": [COVARIANCE, ("ap*antenna", "ap*antenna", "ue")],
    "samples": [SAMPLES, ("ap*antenna", "sample", "ue")],
}
# Samples that have lost the axis of their one antenna, or of their one sample.
_SQUEEZED: list[Order] = [("sample", "ap", "ue"), ("ap", "ue", "antenna"), ("ap*antenna", "ue")]

USUAL: tuple[Order, ...] = (
    *OWN.values(),
    ANTENNAS_FIRST,
    ("ap", "antenna", "sample", "ue"),
    *_TRACED[True],
    *_TRACED[False],
)
"""Of several readings, one in such an order is taken, with a warning."""
LESS_USUAL: tuple[Order, ...] = (_COMMON["samples"][1],)
"""The same, where the evidence leaves none of the usual ones."""


@dataclass(frozen=True)
class Candidates:
    """Readings of a channel.

    Attributes:
        common: Those that people use.
        rare: The others. One is taken only if the evidence rules out all the common ones.
        named: Those that the name stands for, which go before the common ones.
        binding: Whether the code that wrote the file is known to keep to the named order.
    """

    common: list[Layout]
    rare: list[Layout] = field(default_factory=list)
    named: list[Layout] = field(default_factory=list)
    binding: bool = False


def common(kind: str, shape: tuple[int, ...], is_complex: bool = True) -> list[Layout]:
    plain = [order for usual in _COMMON[kind] for order in (usual, swapped(usual))]
    orders = [*plain, *(("setup", *order) for order in plain), *((*o, "setup") for o in plain)]
    if kind != "samples":
        return readings(shape, orders)
    traced = [order for usual in _TRACED[is_complex] for order in (usual, swapped(usual))]
    found = readings(shape, orders + traced)
    return found or readings(shape, [("setup", *order) for order in traced])


def timed(shape: tuple[int, ...]) -> list[Layout]:
    """Sionna's paths with no axis of time, or squeezed, which only delays make likely."""
    orders = [(*_SIONNA, "path"), ("ue", "ap", "antenna", "path")]
    return readings(shape, [*orders, swapped(orders[0]), ("ap", "antenna", "ue", "path")])


def rare(kind: str, shape: tuple[int, ...], antennas: Collection[int] | None) -> list[Layout]:
    """`antennas` has the sizes into which a stacked axis may be split, or is None for any."""
    plain = [order for axes in _POSSIBLE[kind] for order in dict.fromkeys(permutations(axes))]
    orders = [order for order in plain if len(order) == len(shape)]
    if kind == "samples":
        orders += [order for axes in _SQUEEZED for order in permutations(axes)]
        orders += [(*_SIONNA, "sample"), swapped((*_SIONNA, "sample"))]
    ends = range(len(shape)) if kind == "gain" else (len(shape) - 1, 0)
    orders += [(*o[:at], "setup", *o[at:]) for o in plain for at in ends]
    return [
        layout
        for layout in readings(shape, orders)
        if not layout.stacked
        or (layout.size("antenna") > 1 and (antennas is None or layout.size("antenna") in antennas))
    ]


def stated(axes: str, kind: str, shape: tuple[int, ...], *, dropped: bool) -> list[Layout]:
    """The readings that a key states, if it fits. It may leave out axes of size 1."""
    order = axes.split(",")
    allowed = list(OWN[kind])
    if kind == "covariance" and order.count("ap*antenna") == 2:
        allowed.append("ap")
    if kind == "samples":
        allowed += ["time", "frequency", "path", "complex", "ue_antenna"]
        if order.count("antenna") == 2 and "ue,antenna" in axes:
            order[order.index("ue") + 1] = "ue_antenna"
        if order.count("sample") == 2 and "time" not in order:
            order[order.index("sample")] = "time"
    found = readings(shape, [tuple(order)], dropped=dropped)
    return [
        layout
        for layout in found or readings(squeezed(shape), [tuple(order)])
        if all(layout.order.count(a) == allowed.count(a) for a in layout.order if a != "setup")
    ]
