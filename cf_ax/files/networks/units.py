"""Turning gains, path losses or received powers, in dB or linear, into linear gains."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats.cells import slug
from cf_ax.files.formats.findings import Findings, Unsettled
from cf_ax.files.read_options import ReadOptions

Place = Callable[[int, int], str]

_MOST_DB = 400
_LEAST_LOSS_DB = 20
_LEAST_SNR_DB = -60
_LEAST_DISTANCE = 0.01
"""In km; a linear gain is far smaller."""


def is_over_noise(label: str, options: ReadOptions) -> bool:
    """An SNR is, once its transmit power is taken out."""
    snr = options.transmit_power_dbm is not None and vocabulary.quantity_of(label) == "SNR"
    return snr or "overnoise" in slug(label)


def linear_gain(
    values: np.ndarray,
    label: str,
    place: Place,
    options: ReadOptions,
    findings: Findings,
    *,
    absent: np.ndarray | None = None,
    unit: str | None = None,
    sent_dbm: np.ndarray | float | None = None,
) -> np.ndarray:
    """Linear gains (L, K) from real values (L, K).

    Args:
        label: The name or title that they stand under, which may tell their kind and unit.
        place: Words the place in the file of an AP and a UE.
        absent: Pairs that have no value, and so no link, (L, K).
        unit: The unit that the format fixes, if it does.
        sent_dbm: The transmit power that the file gives, if the values are received powers.
    """
    given = np.ones(values.shape, dtype=bool) if absent is None else ~absent

    def refuse(bad: np.ndarray, why: str) -> None:
        if (bad := bad & given).any():
            ap, ue = np.argwhere(bad)[0]
            value = f"{values[ap, ue]:g}".replace("nan", "NaN")
            raise InputError(f"{place(ap, ue)} is {value}: {why}")

    refuse(np.isnan(values), "it must be a number. No link is 0, or -inf in dB")
    finite = values[given & np.isfinite(values)]
    if options.transmit_power_dbm is not None:
        sent_dbm = options.transmit_power_dbm
    if sent_dbm is None and options.kind is None:
        _refuse_other_quantity(label, finite, options, findings)
    loss = options.kind == "path-loss" or (options.kind is None and _says_loss(label))
    basis = "as set" if options.unit else "by the format" if unit else "by the name"
    if loss and sent_dbm is not None:
        raise InputError("transmit_power_dbm is for received powers, but these are path losses")
    unit = options.unit or unit or _named_unit(label, finite, received=sent_dbm is not None)
    if unit is None:
        first_negative = np.argwhere(given & (values < 0))[:1]
        negative = "".join(f", and {place(ap, ue)} is negative" for ap, ue in first_negative)
        unit, basis = _evident_unit(finite, loss, negative), "by their range"
    if loss and options.kind is None and finite.size and finite.max() < (unit == "linear"):
        loss = False
        findings.doubts.append(
            f"the path losses are all below {'0 dB' if unit == 'db' else 1}, so they were read as "
            "gains. Set kind = 'gain' to confirm that"
        )
    what = "path losses" if loss else "gains" if sent_dbm is None else "received powers"
    findings.notes.append(f"The {what} are {'in dB' if unit == 'db' else 'linear'}, {basis}.")

    with np.errstate(divide="ignore", over="ignore"):
        if unit == "db":
            gain = 10 ** ((-values if loss else values) / 10)
        else:
            refuse(values < 0, "a linear gain cannot be negative. For decibels, set unit = 'db'")
            gain = 1 / values if loss else values
    if sent_dbm is not None:
        gain = gain * _milliwatts(label, unit, findings) / 10 ** (sent_dbm / 10)
        findings.notes.append("The gains are those powers over the transmit power.")
    refuse(np.isinf(gain), "that makes the gain infinite")
    if (
        unit == "db"
        and (finite == 0).any()
        and np.median(np.abs(finite[finite != 0]).tolist() or 0) > 60
    ):
        ap, ue = np.argwhere(given & (values == 0))[0]
        findings.doubts.append(
            f"{place(ap, ue)} is 0 dB, a lossless link. For no link, leave it empty or use "
            f"{'inf' if loss else '-inf'}"
        )
    return np.where(given, gain, 0.0)


def table_gains(
    values: np.ndarray,
    label: str,
    place: Place,
    options: ReadOptions,
    findings: Findings,
    sent_dbm: np.ndarray | None = None,
) -> dict[str, Any]:
    """Arguments of `Network.from_arrays`. NaN in `values`, (L, K), is a pair that is left out."""
    absent = np.isnan(values)
    gain = linear_gain(values, label, place, options, findings, absent=absent, sent_dbm=sent_dbm)
    if absent.any():
        findings.notes.append(f"{absent.sum()} of {absent.size} pairs have no value, so no link.")
    if not is_over_noise(label, options):
        return {"gain": gain}
    findings.notes.append("The gains are already over noise, by the name.")
    return {"gain": gain, "noise_mw": 1.0}


def _refuse_other_quantity(
    label: str, finite: np.ndarray, options: ReadOptions, findings: Findings
) -> None:
    """Stop at values whose name and range say that they are neither gains nor losses."""
    quantity, typical = vocabulary.quantity_of(label), np.median(finite) if finite.size else 0
    otherwise = "If they are gains or losses after all, set kind"
    if quantity == "distance" and typical > _LEAST_DISTANCE and finite.min() >= 0:
        raise Unsettled(
            f"{label!r} holds distances, not gains or path losses. Set variable to the gains, or "
            f"give positions in ap_file and ue_file, for a path-loss model. {otherwise}"
        )
    if quantity == "link quality" and typical > _LEAST_SNR_DB:
        raise Unsettled(
            f"{label!r} depends on the interference, so it gives no gains. Set variable to the "
            f"gains or the received powers. {otherwise}"
        )
    if quantity == "SNR" and typical > _LEAST_SNR_DB and options.noise_mw is None:
        raise Unsettled(
            f"{label!r} holds SNRs, which include a transmit power. Set transmit_power_dbm to that "
            f"power. {otherwise}"
        )
    if quantity == "received power":
        message = (
            f"{label!r} is a received power: a power and not a gain. Set transmit_power_dbm to the "
            f"power that was sent, over the same bandwidth. {otherwise}"
        )
        if options.unit is None:
            raise Unsettled(message, transmit_power_dbm=0)
        # With dBm in the name, unit = "db" says that 0 dBm were sent.
        if not vocabulary.has_word(label, "dbm"):
            findings.doubts.append(message)


def _milliwatts(label: str, unit: str, findings: Findings) -> float:
    """In one linear unit of a received power."""
    if vocabulary.has_word(label, "dbw" if unit == "db" else "w|watts?"):
        return 1000.0
    bare = not vocabulary.has_word(label, "mw") and vocabulary.quantity_of(label) != "SNR"
    if unit == "linear" and bare:
        findings.doubts.append(
            f"{label!r} was read as mW. If it is in W, set roles to make it 'received_power_w'"
        )
    return 1.0


def _says_loss(label: str) -> bool:
    if kind := vocabulary.kind_of(label):
        return kind == "path-loss"
    return bool(re.search("loss|attenuation", slug(label))) and "gain" not in slug(label)


def _named_unit(label: str, finite: np.ndarray, *, received: bool) -> str | None:
    if received and vocabulary.has_word(label, "dbm|dbw"):
        return "db"
    # Words end at a change of case too, as in "gainOverNoisedB".
    words = set(re.findall("[a-z]+", re.sub("(?=dB|Lin)", " ", label).lower()))
    if vocabulary.kind_of(label):
        words |= set(re.findall("(db|lin|linear)$", slug(label)))
    if "dbm" in words and "db" not in words:
        raise Unsettled(
            f"{label!r} is in dBm, a power and not a gain. Set transmit_power_dbm to the "
            "power that was sent; or, if these are gains, set unit = 'db'"
        )
    decibels, linear = "db" in words, bool(words & {"lin", "linear"})
    if decibels and finite.size > 1 and finite.min() >= 0 and 0 < finite.max() < 0.01:
        raise Unsettled(
            f"{label!r} says dB, but the values look linear. Set unit = 'db' or 'linear'"
        )
    return None if decibels == linear else "db" if decibels else "linear"


def _evident_unit(finite: np.ndarray, loss: bool, negative: str) -> str:
    """The unit, if the other one would make no physical sense."""
    if not finite.size or np.abs(finite).max() < 1:
        return "linear"
    low, high = finite.min(), finite.max()
    if high > _MOST_DB and (not loss or low > _MOST_DB):
        return "linear"
    if np.mean(finite <= -1) > 0.5 or (
        loss and np.median(finite) > _LEAST_LOSS_DB and high <= _MOST_DB
    ):
        return "db"
    if 0 < np.median(np.abs(finite[finite != 0])) < 1e-4:
        return "linear"
    raise Unsettled(
        f"the values run from {low:g} to {high:g}{negative}: they may be in dB or linear. "
        "Set unit = 'db' or unit = 'linear'; and for losses, kind = 'path-loss'. "
        "Distances give no gains"
    )
