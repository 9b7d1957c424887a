"""Finding the channel among a file's variables, and reading it as gains or covariances."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from cf_ax.errors import InputError, unknown
from cf_ax.files import axes, units, vocabulary
from cf_ax.files.axes import Layout, Order
from cf_ax.files.companions import Companions
from cf_ax.files.findings import Findings, Unsettled, listing
from cf_ax.files.options import ReadOptions
from cf_ax.files.variables import Variable, squeezed
from cf_ax.radio import checks

Source = Literal["npz", "npy", "mat", "arrays"]
Variables = Mapping[str, Variable]

_OWN_AXES = {"covariance": axes.COVARIANCE, "gain": axes.GAIN, "samples": axes.SAMPLES}
_USUAL_AXES = {
    "gain": [axes.GAIN],
    "covariance": [axes.COVARIANCE, axes.BOOK_COVARIANCE],
    "samples": [axes.SAMPLES, ("antenna", "ap", "ue", "sample")],
}
_BOOK_GAIN = "gainOverNoisedB"
# After the textbook's own order come those that `squeeze` leaves of one AP, or one antenna.
_BOOK_AXES: dict[str, list[Order]] = {
    "R": [axes.BOOK_COVARIANCE, ("antenna", "antenna", "ue"), axes.GAIN],
    _BOOK_GAIN: [axes.GAIN],
}


def parts_of(
    variables: Variables, source: Source, options: ReadOptions, findings: Findings
) -> dict[str, Any]:
    """Arguments of `Network.from_arrays`. They have no channel if there are only positions."""
    findings.contents = listing(variables.values(), 40)
    scope = _scope(variables, options)
    name = _channel_name(scope, options)
    if name is None:
        companions = Companions.among(scope, options, findings)
        return companions.parts(companions.layout_of_positions(), 0)
    variable = scope[name]
    if variable.holds != "numbers":
        variable.numbers()  # says why it is none
    if not variable.size:
        raise InputError(f"{variable} is empty")
    kind = _kind(name, variable, options)
    target = _OWN_AXES[kind]
    ours = source in ("npz", "arrays") or (
        source == "mat" and bool({"antennas", "noise_mw"} & {*scope})
    )
    own = (
        axes.readings(variable.shape, [target], dropped=source == "mat")
        if ours and name == kind
        else []
    )
    fixed = bool(own) and options.axes in (None, ",".join(target))
    book = name in _BOOK_AXES
    beside = {key: other for key, other in scope.items() if key != name}
    companions = Companions.among(
        beside, options, findings, fixed=fixed, book=book, own_keys_only=fixed and source == "npz"
    )
    layout = own[0] if fixed else _layout(name, kind, scope, source, companions)
    findings.notes.append(f"{variable.name} holds the {kind}, as {layout}.")
    checks.check_size(*layout.shape_of(axes.SAMPLES[1:]), dense=kind != "gain")
    setup = axes.chosen_setup(variable.name, layout.size("setup"), options, findings)
    parts = companions.parts(layout, setup)
    values = layout.take(variable, setup, target)

    if kind == "gain":
        parts["gain"] = _gain(variable, values, options, findings, "linear" if own else None)
    elif options.unit == "db":
        raise InputError(f"unit = 'db' is for gains, but {variable.name} holds the {kind}")
    else:
        _refuse_not_finite(variable.name, values, target)
        parts["covariance"] = _estimate(values, findings) if kind == "samples" else values
    scaled_by = name
    if kind == "covariance" and not fixed and options.variable is None:
        scaled_by = _reconcile(parts, beside, layout, setup, options, findings) or name
    if units.is_over_noise(scaled_by) or (scaled_by == "R" and _is_over_noise(parts, findings)):
        parts["noise_mw"] = 1.0
        findings.notes.append(f"{variable.name} is already over noise.")
    used = {v.name for v in (variable, *companions.roles.values())}
    findings.unused = [
        v.name for v in scope.values() if v.name not in used and not vocabulary.kind_of(v.name)
    ]
    return parts


def _scope(variables: Variables, options: ReadOptions) -> dict[str, Variable]:
    """The variables in reach: those of the file, then the fields of the channel's struct."""
    scope = dict(variables)
    for step in (options.variable or "").split(".")[:-1]:
        if step in scope:
            scope |= scope[step].fields()
    if options.variable in scope:
        scope |= scope[options.variable].fields()
    elif options.variable is None and not _named(scope):
        holders = {v.name: fields for v in scope.values() if _named(fields := v.fields())}
        if len(holders) > 1:
            raise Unsettled(
                f"the structs {listing(holders)} all hold a channel. Set variable to one"
            )
        scope |= next(iter(holders.values()), {})
    ignored = options.ignore or ()
    return {key: v for key, v in scope.items() if key not in ignored and v.name not in ignored}


def _named(scope: Variables) -> list[str]:
    """The variables whose names make them a channel, of the most detailed kind there is."""
    for kinds in (("covariance",), ("gain", "path-loss"), ("samples",)):
        names = [
            n for n, v in scope.items() if vocabulary.kind_of(n) in kinds and _may_be(n, v, scope)
        ]
        if names:
            return names
    return []


def _may_be(name: str, variable: Variable, scope: Variables) -> bool:
    """Short names also stand for radii, rates, exponents and heights."""
    if name in _OWN_AXES or name == _BOOK_GAIN:
        return variable.holds != "struct" and (
            variable.size > 1 or len(variable.shape) > 1 or len(scope) < 3
        )
    if variable.holds == "struct" or variable.size <= 1:
        return False
    if vocabulary.kind_of(name) in ("gain", "path-loss") or len(variable.shape) >= 4:
        return True
    if name == "R" and _BOOK_GAIN in scope:
        links = scope[_BOOK_GAIN]
        square = variable.size == links.size * variable.shape[0] ** 2
        return square or squeezed(variable.shape) == squeezed(links.shape)
    return name == "R" and "pilotIndex" in scope


def _channel_name(scope: Variables, options: ReadOptions) -> str | None:
    wanted = options.variable
    if wanted is not None and (wanted not in scope or scope[wanted].holds != "struct"):
        for name, variable in scope.items():
            if wanted in (name, variable.name):
                return name
        raise InputError(unknown("variable", wanted, [v.name for v in scope.values()]))
    roles = {name: vocabulary.role_of(name) for name in scope}
    names = _named(scope) or [
        name
        for name, v in scope.items()
        if len(scope) == 1
        or (v.holds == "numbers" and len(squeezed(v.shape)) > 1 and not roles[name])
    ]
    if options.kind in ("gain", "path-loss", "samples"):
        names = [name for name in scope if vocabulary.kind_of(name) == options.kind] or names
    placed = {"ap_positions_m", "ue_positions_m"} <= set(roles.values())
    if placed and (not names or options.kind == "positions"):
        return None
    names = [name for name in names if name in _OWN_AXES or name in _BOOK_AXES] or names
    if len(names) == 1:
        return names[0]
    if names:
        found = listing(scope[name] for name in names)
        raise Unsettled(f"the channel may be any of {found}. Set variable to one of them")
    raise InputError(
        f"no gain, covariance or samples found, only {listing(scope.values(), 40)}. "
        "If one of those is the channel, set variable"
    )


def _kind(name: str, variable: Variable, options: ReadOptions) -> str:
    """A key of `_OWN_AXES`."""
    order = (options.axes or "").split(",")
    kind: str | None = options.kind or vocabulary.kind_of(name)
    if kind == "positions":
        raise InputError("kind = 'positions' needs arrays ap_positions_m and ue_positions_m")
    if kind is not None:
        return "gain" if kind == "path-loss" else kind
    if options.axes is not None:
        return "samples" if "sample" in order else "covariance" if "antenna" in order else "gain"
    if len(variable.shape) < 4:
        return "gain"
    if not axes.readings(variable.shape, _orders("covariance")):
        return "samples"
    raise Unsettled(f"{variable} may hold either: set kind = 'covariance' or kind = 'samples'")


def _orders(kind: str) -> list[Order]:
    plain = [order for usual in _USUAL_AXES[kind] for order in (usual, axes.swapped(usual))]
    return [*plain, *(("setup", *order) for order in plain), *((*o, "setup") for o in plain)]


def _layout(name: str, kind: str, scope: Variables, source: Source, beside: Companions) -> Layout:
    variable, options = scope[name], beside.options
    shape, dropped = variable.shape, source == "mat"
    if options.axes is not None:
        return axes.stated(variable.name, shape, options.axes, _OWN_AXES[kind], dropped=dropped)
    clues = beside.clues()
    if name == "R" and _BOOK_GAIN in scope:
        clues.insert(
            0, lambda layout: bool(layout.companions(scope[_BOOK_GAIN].shape, [axes.GAIN]))
        )
    textbook = []
    if name in _BOOK_AXES and (dropped or len(shape) <= len(_OWN_AXES[kind])):
        orders = [
            (*order, "setup") for order in _BOOK_AXES[name] if len(shape) < 4 or len(order) > 3
        ]
        textbook = axes.readings(shape, orders, dropped=True)
    layouts = axes.narrowed(textbook + axes.readings(shape, _orders(kind)), clues)
    if not layouts:
        raise InputError(
            f"{variable.name} has shape {shape}, but the {kind} should be "
            f"({', '.join(_OWN_AXES[kind])}), with set-ups first or last. For another order, set axes"
        )
    if layouts[0] in textbook:
        kept = max(len(shape), len(layouts[0].order) - 1)
        return Layout(layouts[0].order[:kept], layouts[0].shape[:kept])
    return axes.choose(variable.name, layouts, beside.findings)


def _gain(
    variable: Variable,
    values: np.ndarray,
    options: ReadOptions,
    findings: Findings,
    unit: str | None,
) -> np.ndarray:
    if np.iscomplexobj(values) and (np.abs(values.imag) > 1e-9 * np.abs(values.real)).any():
        raise InputError(
            f"{variable.name} is complex, so not a gain. For samples, set kind and axes"
        )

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


def _estimate(samples: np.ndarray, findings: Findings) -> np.ndarray:
    """The mean of `h h^H`, (L, K, M, M), from samples (N, L, K, M)."""
    count, aps, ues, antennas = samples.shape
    covariance = np.empty((aps, ues, antennas, antennas), dtype=complex)
    for ap in range(aps):
        columns = samples[:, ap].transpose(1, 2, 0).astype(complex)
        covariance[ap] = columns @ columns.conj().swapaxes(1, 2) / count
    findings.notes.append(f"Each covariance is the mean of h h^H over {count} samples.")
    if count < antennas:
        findings.doubts.append(
            f"{count} samples cannot give {antennas} antennas a covariance of full rank, so the "
            "channels look more directional than they are"
        )
    power = np.einsum("lkmm->lk", covariance).real
    steady = (np.abs(samples.mean(axis=0)) ** 2).sum(axis=-1) > (0.5 + 5 / count) * power
    if steady.any():
        findings.doubts.append(
            f"on {steady.sum()} of {steady.size} links most power is in the samples' mean, as with "
            "line of sight. The model takes every channel to be zero-mean Rayleigh"
        )
    return covariance


def _trace_gain(covariance: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("lkmm->lk", covariance).real / covariance.shape[-1])


def _reconcile(
    parts: dict[str, Any],
    beside: Variables,
    layout: Layout,
    setup: int,
    options: ReadOptions,
    findings: Findings,
) -> str | None:
    """Check the covariances against gains beside them; name the gains if they set the scale."""
    names = [
        n
        for n, v in beside.items()
        if vocabulary.kind_of(n) in ("gain", "path-loss") and v.size > 1
    ]
    if not names:
        return None
    name = _BOOK_GAIN if _BOOK_GAIN in names else names[0]
    variable, traces = beside[name], _trace_gain(parts["covariance"])
    normalised = np.allclose(traces, 1, rtol=1e-3)
    if not (normalised or name == _BOOK_GAIN):
        return None
    like_channel = tuple(sorted(axes.GAIN, key=(layout.order + axes.GAIN).index))
    found = layout.companions(variable.shape, [like_channel])
    if not found:
        raise InputError(f"{variable} does not fit the covariances, which are {layout}")
    gain = _gain(variable, found[0].take(variable, setup, axes.GAIN), options, Findings(), None)
    if normalised:
        parts["covariance"] = parts["covariance"] * gain[..., None, None]
        findings.notes.append(f"The covariances have unit gain, so {variable.name} scales them.")
    elif not np.allclose(traces, gain, rtol=0.05, atol=0):
        findings.doubts.append(f"{variable.name} disagrees with the covariances, and is ignored")
        return None
    return name


def _is_over_noise(parts: dict[str, Any], findings: Findings) -> bool:
    """The textbook's R is. The two readings lie about 95 dB apart, so its size tells."""
    strongest = _trace_gain(parts["covariance"]).max(axis=0) if "covariance" in parts else 1
    if np.median(strongest) > 1e-5:
        return True
    findings.notes.append("R is too weak to be over noise as in the textbook, so it is absolute.")
    return False
