"""Workspaces of the code of *Foundations of User-Centric Cell-Free Massive MIMO*, and its ports."""

from dataclasses import replace
from itertools import product

import numpy as np

from cf_ax.files import vocabulary
from cf_ax.files.formats.variables import Variable, Variables, leaf, squeezed
from cf_ax.files.messages import Unsettled, doubt
from cf_ax.files.networks import axes
from cf_ax.files.networks.axes import Layout, Order
from cf_ax.files.networks.dialects import evidence, orders
from cf_ax.files.networks.dialects.companions import Companions, fitted
from cf_ax.files.networks.dialects.evidence import Clue
from cf_ax.files.networks.load.parts import gain_of_mean
from cf_ax.files.networks.plan import Arrays
from cf_ax.files.read_options import ReadOptions

GAIN = "gainOverNoisedB"
# After the textbook's own order come those that `squeeze` leaves of one AP, or one antenna.
CHANNELS: dict[str, list[Order]] = {
    "R": [orders.ANTENNAS_FIRST, ("antenna", "antenna", "ue"), axes.GAIN],
    GAIN: [axes.GAIN],
}
_SHORT_NAMES = {"N": "antennas", "p": "pilot_power_mw", "D": "connectivity"}
_MOST_WATTS = 1


def has_covariances(scope: Variables) -> bool:
    """Whether an `R` that has lost some of its four axes is the textbook's."""
    if GAIN not in scope:
        return "pilotIndex" in scope
    shape, gain = scope["R"].shape, scope[GAIN]
    return scope["R"].size == gain.size * shape[0] ** 2 or squeezed(shape) == squeezed(gain.shape)


def unfilled(scope: Variables, options: ReadOptions) -> list[str]:
    """The code sets its arrays to zeros first, and may stop before it fills them."""
    if not scope.keys() & CHANNELS.keys():
        return []
    blank = [
        name
        for name in (GAIN, "D", "pilotIndex")
        if name in scope and scope[name].holds == "numbers" and scope[name].size > 1
        # One that has several set-ups is not read whole for this.
        if not scope[name].numbers((0,)).any() and not scope[name].numbers().any()
    ]
    if blank in ([], ["pilotIndex"]):  # a port may count its one pilot from 0
        return []
    placed = {"ap_positions_m", "ue_positions_m"} <= set(map(vocabulary.role_of, scope))
    if {GAIN, "D"} <= set(blank) and placed and (options.kind, options.variable) == (None, None):
        raise Unsettled(
            f"{', '.join(blank)} are all zeros, as if they were never filled. Set "
            "kind = 'positions' for gains that follow from the positions",
            {"kind": "positions"},
        )
    blank = [name for name in blank if name != GAIN]
    if blank and options.kind != "positions":
        doubt(f"{' and '.join(blank)}: only zeros, which are ignored. Set ignore = {blank}")
    return blank


def candidates(name: str, shape: tuple[int, ...], kind: str, matlab: bool) -> orders.Candidates:
    """The readings that the channel's name stands for."""
    rank = len(orders.OWN[kind])
    # Ports to Python often move the set-ups to the front.
    ported = len(shape) > rank and not matlab
    if name not in CHANNELS or kind != vocabulary.kind_of(name) or ported:
        return orders.Candidates([])
    usual = CHANNELS[name][: 1 if len(shape) > 3 else None]
    found = axes.readings(shape, [(*order, "setup") for order in usual], dropped=True)
    kept = [max(len(shape), (len(layout.order) - 1) * matlab) for layout in found]
    named = [Layout(one.order[:n], one.shape[:n]) for one, n in zip(found, kept, strict=True)]
    return orders.Candidates([], [], named, binding=bool(named) and matlab and len(shape) >= rank)


def clues(name: str, scope: Variables) -> list[Clue]:
    """What the gains say of the axes of `R`."""
    if name != "R" or GAIN not in scope:
        return []
    says, shape = str(scope[GAIN]), scope[GAIN].shape
    return [
        Clue(says, "array", lambda it: it.companions(shape, [axes.GAIN, it.link_order])),
        evidence.ap_first(scope[GAIN]),
        Clue(says, "hint", lambda it: it.shape_of(axes.GAIN) == shape[:2]),
    ]


def checked(source: Arrays, held: np.ndarray, gains: Variable, setup: int) -> Arrays:
    """Covariances with the gain `held` (L, K) are over noise, if the textbook's gains agree."""
    layout, mean = source.layout, source.roles.get("mean")
    given = fitted(gains, "covariances", layout, [layout.link_order]).take(setup, axes.GAIN).real
    direct = gain_of_mean(mean.take(setup, axes.MEAN)) if mean else 0
    with np.errstate(over="ignore"):
        pairs = product((held, held + direct), (10 ** (given / 10), given))
    if not (agree := any(np.allclose(own, other, rtol=0.05, atol=0) for own, other in pairs)):
        doubt(f"{gains.name} disagrees with the covariances, and is ignored")
    consulted = {**source.consulted, gains.name: "check"}
    return replace(source, consulted=consulted, over_noise=source.over_noise or agree)


def is_over_noise(name: str, gain: np.ndarray) -> bool:
    """A UE's best gain (L, K) is about -100 dB, or 0 dB over noise. The line is drawn halfway."""
    return name == "R" and bool(np.median(gain.max(axis=0)) > 1e-5)


def companions(scope: Variables, options: ReadOptions, *, only_placed: bool = False) -> Companions:
    """With the code's short names, where no other has their role. Positions alone need only N."""
    taken = {vocabulary.meaning_of(name) for name in scope if name not in _SHORT_NAMES}
    short = {
        role: scope[name]
        for name, role in _SHORT_NAMES.items()
        if name in scope and vocabulary.meaning_of(role) not in taken
        if (scope[name].size == 1 if name == "N" else not only_placed)
    }
    ap_first = short.keys() & {"connectivity"}
    # MATLAB stores complex points on the real axis as real numbers.
    return Companions({**scope, **short}, options, ap_first, real_points=not only_placed)


def as_the_code_means(source: Arrays, name: str, scope: Variables) -> Arrays:
    """What differs from plain arrays, beside a channel of this name."""
    layout, roles = source.layout, dict(source.roles)
    for role, array in source.roles.items():
        short = leaf(array.variable.name)
        if (short, role) == ("N", "antennas") and "antenna" in layout.order:
            del roles[role]  # it has served as a count
        elif short in ("APpositions", "UEpositions") and "setup" not in array.layout.order:
            roles[role] = replace(array, only_setup=layout.size("setup") - 1)
    # The code draws its samples from R, with APs and antennas on one axis.
    stacked = layout.size("ap") * layout.size("antenna")
    drawn = {n for n, v in scope.items() if len(v.shape) == 3 and v.shape[0] == stacked}
    drawn = {n for n in drawn if name == "R" and vocabulary.role_of(n) != "mean"}
    _doubt_watts(source, scope)
    return replace(source, roles=roles, spare=[v for n, v in scope.items() if n not in drawn])


def _doubt_watts(source: Arrays, scope: Variables) -> None:
    """`p` is in mW, although its name has no unit."""
    array = source.roles.get("pilot_power_mw")
    if array and array.variable is scope.get("p"):
        power = float(array.variable.numbers().real.item())
        noise = ", and noise_mw = 1000 if the gains are over a noise power in W" * source.over_noise
        if 0 < power <= _MOST_WATTS:
            doubt(
                f"p = {power:g} was read as a pilot power in mW, but looks like watts. If it is, "
                f"set pilot_power_mw = {1000 * power:g}{noise}. If not, set "
                f"pilot_power_mw = {power:g}"
            )
