"""Reading a channel, and what goes with it, from named arrays."""

from typing import Any

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats.findings import Findings, Unsettled, listing
from cf_ax.files.formats.variables import Variable
from cf_ax.files.networks import axes, covariances, discovery, units
from cf_ax.files.networks.axes import Layout, Order
from cf_ax.files.networks.companions import Companions
from cf_ax.files.networks.discovery import Variables
from cf_ax.files.options import ReadOptions
from cf_ax.files.vocabulary import BOOK_GAIN
from cf_ax.radio import checks

_OWN_AXES = {"covariance": axes.COVARIANCE, "gain": axes.GAIN, "samples": axes.SAMPLES}
_COMMON_AXES = {
    "gain": [axes.GAIN],
    "covariance": [axes.COVARIANCE, axes.BOOK_COVARIANCE],
    "samples": [axes.SAMPLES, ("antenna", "ap", "ue", "sample")],
}
# After the textbook's own order come those that `squeeze` leaves of one AP, or one antenna.
_BOOK_AXES: dict[str, list[Order]] = {
    "R": [axes.BOOK_COVARIANCE, ("antenna", "antenna", "ue"), axes.GAIN],
    BOOK_GAIN: [axes.GAIN],
}


def parts_of(
    variables: Variables, suffix: str | None, options: ReadOptions, findings: Findings
) -> dict[str, Any]:
    """Arguments of `Network.from_arrays`, which have no channel if there are only positions.

    `suffix` is that of the file, or None for arrays from Python.
    """
    findings.contents = listing(variables.values(), 40)
    scope = discovery.in_reach(variables, options)
    name = discovery.channel_name(scope, options)
    if name is None:
        companions = Companions.among(scope, options, findings)
        findings.unused = [v.name for v in scope.values() if v not in companions.roles.values()]
        return companions.parts(companions.layout_of_positions(), 0)
    variable = scope.pop(name)
    if variable.holds != "numbers":
        variable.numbers()  # says what it holds instead
    if not variable.size:
        raise InputError(f"{variable} is empty")
    kind, matlab = _kind(name, variable, options), suffix == ".mat"
    target = _OWN_AXES[kind]
    own_format = suffix in (".npz", None) or bool(scope.keys() & {"antennas", "noise_mw"})
    own_orders = [target] if own_format and name == kind else []
    own = axes.readings(variable.shape, own_orders, dropped=matlab)
    fixed = bool(own) and options.axes in (None, ",".join(target))
    companions = Companions.among(
        scope,
        options,
        findings,
        fixed=fixed,
        book=name in _BOOK_AXES,
        own_keys_only=fixed and suffix == ".npz" and kind != "samples",
    )
    findings.unused = [v.name for v in scope.values() if v not in companions.roles.values()]
    layout = own[0] if fixed else _layout(name, variable, kind, scope, matlab, companions)
    findings.notes.append(f"{variable.name} holds the {kind}, as {layout}.")
    checks.check_size(*layout.shape_of(("ap", "ue", "antenna")), dense=kind != "gain")
    setup = axes.chosen_setup(variable.name, layout.size("setup"), options, findings)
    values = layout.take(variable, setup, target)

    over_noise = units.is_over_noise(name)
    if kind == "gain":
        parts = {"gain": _gain(variable, values, options, findings, "linear" if own else None)}
    elif options.unit == "db" and (kind == "samples" or not covariances.is_normalised(values)):
        raise InputError(f"unit = 'db' is for gains, but {variable.name} holds the {kind}")
    else:
        _refuse_not_finite(variable.name, values, target)
        if kind == "samples":
            values = covariances.estimate(values, findings)
        elif not fixed:
            values, agreeing = _with_gains(values, scope, layout, setup, options, findings)
            by_size = name == "R" and covariances.may_be_over_noise(values)
            over_noise = units.is_over_noise(agreeing or name) or by_size
        parts = {"covariance": values}
    if over_noise:
        findings.notes.append(f"{variable.name} is already over noise.")
    return parts | companions.parts(layout, setup) | ({"noise_mw": 1.0} if over_noise else {})


def _kind(name: str, variable: Variable, options: ReadOptions) -> str:
    """A key of `_OWN_AXES`."""
    kind = options.kind or vocabulary.kind_of(name)
    if kind == "positions":
        raise InputError("kind = 'positions' needs arrays ap_positions_m and ue_positions_m")
    if kind is not None:
        return "gain" if kind == "path-loss" else kind
    if options.axes is not None:
        order = options.axes.split(",")
        return "samples" if "sample" in order else "covariance" if "antenna" in order else "gain"
    if len(variable.shape) < 4:
        return "gain"
    if not axes.readings(variable.shape, _orders("covariance")):
        return "samples"
    raise Unsettled(f"{variable} may hold either: set kind = 'covariance' or kind = 'samples'")


def _orders(kind: str) -> list[Order]:
    plain = [order for common in _COMMON_AXES[kind] for order in (common, axes.swapped(common))]
    return [*plain, *(("setup", *order) for order in plain), *((*o, "setup") for o in plain)]


def _layout(
    name: str, variable: Variable, kind: str, scope: Variables, matlab: bool, beside: Companions
) -> Layout:
    shape, options = variable.shape, beside.options
    if options.axes is not None:
        return axes.stated(variable.name, shape, options.axes, _OWN_AXES[kind], dropped=matlab)
    clues = beside.clues()
    if name == "R" and BOOK_GAIN in scope:
        gain_shape = scope[BOOK_GAIN].shape
        clues[:0] = [
            lambda layout: bool(layout.companions(gain_shape, [axes.GAIN])),
            lambda layout: layout.shape_of(axes.GAIN) == gain_shape[:2],
        ]
    textbook = []
    as_named = name in _BOOK_AXES and kind == vocabulary.kind_of(name)
    # Ports to Python often move the set-ups to the front.
    if as_named and (matlab or len(shape) <= len(_OWN_AXES[kind])):
        orders = _BOOK_AXES[name][: 1 if len(shape) > 3 else None]
        textbook = axes.readings(shape, [(*order, "setup") for order in orders], dropped=True)
    layouts = axes.narrowed(textbook + axes.readings(shape, _orders(kind)), clues)
    if not layouts:
        raise InputError(
            f"{variable.name} has shape {shape}, not ({', '.join(_OWN_AXES[kind])}) with any "
            "set-ups first or last. For another order, set axes"
        )
    # A companion that contradicts the textbook's order is more likely a mistake than a clue.
    if layouts[0] in textbook or (textbook and matlab and len(shape) >= len(_OWN_AXES[kind])):
        layout = layouts[0] if layouts[0] in textbook else textbook[0]
        kept = max(len(shape), len(layout.order) - 1)
        return Layout(layout.order[:kept], layout.shape[:kept])
    return axes.choose(variable.name, layouts, beside.findings)


def _gain(
    variable: Variable,
    values: np.ndarray,
    options: ReadOptions,
    findings: Findings,
    unit: str | None = None,
) -> np.ndarray:
    if (np.abs(values.imag) > 1e-9 * np.abs(values.real)).any():
        raise InputError(f"{variable.name} is complex, so no gain. For samples, set kind and axes")

    def place(ap: int, ue: int) -> str:
        return f"{variable.name} at AP {ap}, UE {ue} (from 0)"

    label = variable.name.rsplit(".", 1)[-1]
    return units.linear_gain(values.real.astype(float), label, place, options, findings, unit=unit)


def _refuse_not_finite(name: str, values: np.ndarray, order: Order) -> None:
    if not (finite := np.isfinite(values)).all():
        index = np.unravel_index(finite.argmin(), values.shape)
        axis_names = [axis.upper() if axis in axes.GAIN else axis for axis in order]
        place = ", ".join(f"{axis} {i}" for axis, i in zip(axis_names, index, strict=True))
        value = "NaN" if np.isnan(values[index]) else "infinite"
        raise InputError(f"{name} at {place} (from 0) is {value}: it must be finite")


def _with_gains(
    covariance: np.ndarray,
    scope: Variables,
    layout: Layout,
    setup: int,
    options: ReadOptions,
    findings: Findings,
) -> tuple[np.ndarray, str | None]:
    """Scale normalised covariances by the gains beside them; name the gains if the two agree."""
    normalised = covariances.is_normalised(covariance)
    names = [
        n for n in scope if vocabulary.kind_of(n) in ("gain", "path-loss") and scope[n].size > 1
    ]
    if BOOK_GAIN not in scope and not (normalised and names):
        return covariance, None
    if BOOK_GAIN not in scope and len(names) > 1:
        raise Unsettled(f"the gains may be any of {listing(names)}. Set ignore to all but one")
    name = BOOK_GAIN if BOOK_GAIN in scope else names[0]
    variable = scope[name]
    found = layout.companions(variable.shape, [layout.link_order])
    if not found:
        raise InputError(f"{variable} does not fit the covariances, which are {layout}")
    values = found[0].take(variable, setup, axes.GAIN)
    gain = _gain(variable, values, options, findings if normalised else Findings())
    if normalised:
        covariance = covariance * gain[..., None, None]
        findings.notes.append(f"The covariances have unit gain, so {variable.name} scales them.")
    elif not np.allclose(covariances.gain_of(covariance), gain, rtol=0.05, atol=0):
        findings.doubts.append(f"{variable.name} disagrees with the covariances, and is ignored")
        return covariance, None
    findings.unused.remove(variable.name)
    return covariance, name
