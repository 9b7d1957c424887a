"""Which axis of an array is which, from its shape and from the arrays beside it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.formats.findings import Findings, Unsettled
from cf_ax.files.formats.variables import Variable, squeezed
from cf_ax.files.options import ReadOptions

Order = tuple[str, ...]

GAIN: Order = ("ap", "ue")
COVARIANCE: Order = ("ap", "ue", "antenna", "antenna")
BOOK_COVARIANCE: Order = ("antenna", "antenna", "ap", "ue")
SAMPLES: Order = ("sample", "ap", "ue", "antenna")
_WORDS = {"ap": "AP", "ue": "UE", "setup": "set-up"}
_COORDINATES = {"xy": 2, "xyz": 3}


@dataclass(frozen=True)
class Layout:
    """One reading of an array: a name for each axis. An axis that is absent has size 1."""

    order: Order
    shape: tuple[int, ...]

    def __str__(self) -> str:
        sizes = zip(self.order, self.shape, strict=True)
        return " x ".join(f"{n} {_WORDS.get(axis, axis)}{'s' * (n != 1)}" for axis, n in sizes)

    @property
    def key(self) -> str:
        return repr(",".join(self.order))

    @property
    def link_order(self) -> Order:
        """The AP and UE axes, in the order that they have here."""
        return tuple(sorted(GAIN, key=(self.order + GAIN).index))

    def size(self, axis: str) -> int:
        return self.shape[self.order.index(axis)] if axis in self.order else 1

    def shape_of(self, order: Order) -> tuple[int, ...]:
        return tuple(_COORDINATES.get(axis) or self.size(axis) for axis in order)

    def companions(self, shape: tuple[int, ...], orders: Sequence[Order]) -> list["Layout"]:
        """The readings of another array that agree with this one, singleton axes aside.

        It may have the set-up axis at either end; the end that this array uses comes first.
        """
        found = []
        for order in orders:
            ends = [("setup", *order), (*order, "setup")][:: 1 if self.order[0] == "setup" else -1]
            for full in [*ends, order] if self.size("setup") > 1 else [order]:
                if squeezed(self.shape_of(full)) == squeezed(shape):
                    found.append(Layout(full, self.shape_of(full)))
        return found

    def take(self, variable: Variable, setup: int, target: Order) -> np.ndarray:
        """One set-up of the variable, with the axes of `target`."""
        index = tuple(setup if axis == "setup" else slice(None) for axis in self.order)
        if variable.shape == self.shape:
            values = variable.numbers(index)
        else:
            values = variable.numbers().reshape(self.shape)[index]
        ranks = [target.index(axis) for axis in self.order if axis != "setup"]
        return values.transpose(np.argsort(ranks, kind="stable")).reshape(self.shape_of(target))


def swapped(order: Order) -> Order:
    return tuple({"ap": "ue", "ue": "ap"}.get(axis, axis) for axis in order)


def readings(
    shape: tuple[int, ...], orders: Iterable[Order], *, dropped: bool = False
) -> list[Layout]:
    """The orders that suit a shape. With `dropped`, MATLAB may have cut trailing singletons."""
    found = []
    for order in orders:
        if len(order) == len(shape) or (dropped and len(order) > len(shape)):
            layout = Layout(order, shape + (1,) * (len(order) - len(shape)))
            if layout.shape_of(order) == layout.shape:
                found.append(layout)
    return found


def stated(name: str, shape: tuple[int, ...], axes: str, target: Order, *, dropped: bool) -> Layout:
    """The reading that a key states, which may leave out axes of size 1."""
    order = tuple(axes.split(","))
    foreign = [a for a in order if a != "setup" and order.count(a) != target.count(a)]
    found = readings(shape, [order], dropped=dropped)
    if foreign or not found:
        raise InputError(
            f"{name} has shape {shape}, which does not fit the axes {axes!r}. Name each of its "
            f"axes in order, from {', '.join(target)} and setup"
        )
    return found[0]


def size_clues(options: ReadOptions) -> list[Callable[[Layout], bool]]:
    sizes = {"ap": options.aps, "ue": options.ues, "antenna": options.antennas}
    return [has_size(axis, size) for axis, size in sizes.items() if size is not None]


def has_size(axis: str, size: float) -> Callable[[Layout], bool]:
    return lambda layout: layout.size(axis) == size


def narrowed(layouts: list[Layout], clues: Iterable[Callable[[Layout], bool]]) -> list[Layout]:
    """Drop the readings that a clue speaks against. A clue against all of them says nothing."""
    for clue in clues:
        layouts = [layout for layout in layouts if clue(layout)] or layouts
    return layouts


def choose(name: str, layouts: list[Layout], findings: Findings) -> Layout:
    """The only reading; or, with a doubt, the only usual one if its sizes would show a mistake."""
    distinct: dict[Order, Layout] = {}
    for layout in layouts:
        distinct.setdefault(tuple(a for a in layout.order if layout.size(a) > 1), layout)
    layouts = list(distinct.values())
    if len(layouts) == 1:
        return layouts[0]
    usual = [
        layout
        for layout in layouts
        if tuple(a for a in layout.order if a != "setup")
        in (GAIN, COVARIANCE, BOOK_COVARIANCE, SAMPLES)
    ]
    if len(usual) == 1 and usual[0].size("ap") != usual[0].size("ue"):
        others = " or ".join(layout.key for layout in layouts if layout is not usual[0])
        findings.doubts.append(
            f"nothing says which axis of {name} is which, so it was read as {usual[0]}. "
            f"Set axes = {usual[0].key} to confirm that, or else {others}"
        )
        return usual[0]
    square = " is square, and" if layouts[0].size("ap") == layouts[0].size("ue") else ""
    raise Unsettled(
        f"{name} {layouts[0].shape}{square} can be read in {len(layouts)} ways. "
        f"Set axes = {' or '.join(layout.key for layout in layouts)}"
    )


def chosen_setup(name: str, setups: int, options: ReadOptions, findings: Findings) -> int:
    span = f"from 0 to {setups - 1}"
    if options.setup is None and setups > 1:
        raise Unsettled(f"{name} holds {setups} set-ups. Set setup to one of them, {span}", setup=0)
    setup, findings.setups = 0 if options.setup == "all" else options.setup or 0, setups
    if setup >= setups:
        raise InputError(f"setup is {setup}, but the set-ups of {name} count {span}")
    if setups > 1:
        findings.notes.append(f"Set-up {setup} of {setups}, counted from 0.")
    return setup
