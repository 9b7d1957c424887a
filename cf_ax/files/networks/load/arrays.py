"""One set-up of named arrays."""

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.formats.variables import MAX_ENTRIES
from cf_ax.files.messages import Unsettled, doubt, mend_or_ignore, note
from cf_ax.files.networks import axes
from cf_ax.files.networks.axes import Order
from cf_ax.files.networks.load.parts import Parts, Values, from_zero
from cf_ax.files.networks.plan import CHANNELS, Array, Arrays
from cf_ax.files.read_options import ReadOptions
from cf_ax.files.vocabulary import LENGTHS_M
from cf_ax.radio import checks

_BANDWIDTH_HZ = 20e6
_FREQUENCIES = 128
_LONGEST_DELAY_S = 1e-2


def stored(source: Arrays, setup: int, options: ReadOptions) -> Parts:
    """What each role's variable has for this set-up."""
    parts: Parts = {"los_phase": source.los_phase} if source.los_phase else {}
    for role, array in source.roles.items():
        if array.only_setup not in (None, setup):
            note(f"{array.variable.name} is ignored: it is only the last set-up's.")
        elif role == "samples":
            parts[role] = _samples(array, source.roles.get("delays"), setup, options)
        elif role in CHANNELS:
            parts[role] = link_values(array, setup) if role == "gain" else covariances(array, setup)
        elif role != "delays":
            parts[role] = _companion(role, array, setup)
    return parts


def _companion(role: str, array: Array, setup: int) -> np.ndarray | list[str] | float:
    name = array.variable.name
    if role.endswith("names"):
        return array.variable.names()
    if not array.layout.order:
        return float(checks.numeric(name, array.variable.numbers()).item())
    if role == "mean":
        return checks.numeric(name, array.take(setup, axes.MEAN), complex_ok=True)
    if role == "pilots":
        pilots = checks.numeric(name, array.take(setup, ("ue",)))
        return from_zero(name, pilots) if array.from_one else pilots
    if role.endswith("positions_m"):
        points = array.take(setup, (role[:2], *{"xy", "xyz"}.intersection(array.layout.order)))
        points = np.stack([points.real, points.imag], 1) if points.ndim == 1 else points
        return checks.numeric(role, points) * LENGTHS_M[array.unit]
    values = checks.numeric(name, array.take(setup, axes.GAIN))
    if role == "connectivity" and not values.any():
        raise mend_or_ignore(f"{name} is all zeros, so the network has no link", name)
    return values


def is_truly_complex(values: np.ndarray) -> bool:
    """Gains may be stored as complex numbers that are real."""
    return bool((np.abs(values.imag) > 1e-9 * np.abs(values.real)).any())


def link_values(array: Array, setup: int) -> Values:
    values, name = array.take(setup, axes.GAIN), array.variable.name
    if is_truly_complex(values):
        raise Unsettled(
            f"{name} is complex, so no gain. For samples, set kind = 'samples', and axes",
            {"kind": "samples", "axes": array.layout.key},
        )
    given = np.ones(values.shape, dtype=bool)
    return Values(
        values.real.astype(float), given, lambda ap, ue: f"{name} at AP {ap}, UE {ue} (from 0)"
    )


def _finite(array: Array, setup: int, order: Order) -> np.ndarray:
    values = array.take(setup, order)
    if not (finite := np.isfinite(values)).all():
        index = np.unravel_index(finite.argmin(), values.shape)
        place = ", ".join(
            f"{axis.upper() if axis in axes.GAIN else axis} {i}"
            for axis, i in zip(order, index, strict=True)
            if axis in (*array.layout.order, *axes.GAIN)
        )
        value = "NaN" if np.isnan(values[index]) else "infinite"
        raise InputError(f"{array.variable.name} at {place} (from 0) is {value}: it must be finite")
    return values


def covariances(array: Array, setup: int) -> np.ndarray:
    """(L, K, M, M). Of those between all APs, (L, L, K, M, M), each AP's own."""
    if array.layout.order.count("ap") < 2:
        return _finite(array, setup, axes.COVARIANCE)
    stacked = _finite(array, setup, ("ap", *axes.COVARIANCE))
    own = np.einsum("llkmn->lkmn", stacked)
    if np.count_nonzero(stacked) > np.count_nonzero(own):
        doubt(f"{array.variable.name} correlates different APs, which the model leaves out")
    return np.asarray(own)


def traced(array: Array, setup: int) -> np.ndarray:
    """(path, sample, time, frequency, L, K, M, UE antenna)."""
    values = _finite(array, setup, axes.TRACED)
    return np.asarray(values[0] + 1j * values[1] if len(values) == 2 else values[0])


def _samples(array: Array, delays: Array | None, setup: int, options: ReadOptions) -> np.ndarray:
    """(S, L, K, M). Frequencies and times are samples. Paths are not: they add up to one."""
    values = traced(array, setup)[..., 0]
    paths = values.reshape(len(values), -1, *values.shape[-3:])
    if delays is None and options.bandwidth_hz is not None:
        doubt("bandwidth_hz has no effect, as there are no paths with delays")
    if "path" not in array.layout.order:
        return np.asarray(paths[0])
    if delays is None:
        note("There are no delays, so the paths are taken to be resolved.")
        # Over these frequencies any two paths are orthogonal, so their powers add exactly.
        count = max(_FREQUENCIES, len(paths))
        return _responses(
            paths, np.arange(count) / count, np.arange(len(paths)).reshape(-1, 1, 1, 1)
        )
    name, band_hz = delays.variable.name, options.bandwidth_hz or _BANDWIDTH_HZ
    delay_s = delays.take(setup, ("path", *axes.LINK))[..., 0].real.astype(float)
    if not (delay_s <= _LONGEST_DELAY_S).all():
        raise mend_or_ignore(
            f"{name} reaches {delay_s.max():g}, which is no delay in seconds", name
        )
    note(f"The paths add up at {_FREQUENCIES} frequencies, over bandwidth_hz = {band_hz:g}.")
    return _responses(paths, (np.arange(_FREQUENCIES) / _FREQUENCIES - 0.5) * band_hz, delay_s)


def _responses(paths: np.ndarray, frequencies: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """The sum of `a exp(-2j pi f tau)` over paths (P, T, L, K, M), as (F T, L, K, M).

    `frequencies` is (F,), and `delays` (P, 1 or L, 1 or K, 1 or M). A negative one marks padding.
    """
    shape = (len(frequencies), *paths.shape[1:])
    if (entries := np.prod(shape)) > MAX_ENTRIES:
        raise InputError(
            f"the paths' responses are too large: {entries:,} entries, where the limit is "
            f"{MAX_ENTRIES:,}. Save fewer time steps or UEs"
        )
    delays = np.broadcast_to(delays, (len(paths), *paths.shape[2:4], delays.shape[-1]))
    responses = np.empty(shape, dtype=complex)
    for ap, ue in np.ndindex(paths.shape[2:4]):
        delay = delays[:, ap, ue]
        turning = np.exp(-2j * np.pi * np.multiply.outer(frequencies, delay)) * (delay >= 0)
        responses[:, :, ap, ue] = np.einsum("fpm,ptm->ftm", turning, paths[:, :, ap, ue])
    return responses.reshape(-1, *shape[2:])
