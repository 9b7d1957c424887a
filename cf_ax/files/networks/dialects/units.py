"""Whether a number for each link is a gain, a loss or a received power, in dB or linear."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, TypeVar

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats.cells import slug
from cf_ax.files.messages import Keys, Unsettled, doubt, note, one_of
from cf_ax.files.networks.load.parts import Values
from cf_ax.files.networks.plan import Arrays, Matrix, Pairs, Scale
from cf_ax.files.read_options import ReadOptions

Unit = Literal["db", "linear"]
_Source = TypeVar("_Source", Arrays, Pairs, Matrix)

_MOST_DB = 400
_LEAST_LOSS_DB = 20
_LEAST_SNR_DB = -60
_LEAST_DISTANCE = 0.01
"""In km; a linear gain is far smaller."""
_SENT: Keys = {"transmit_power_dbm": 0}


def is_over_noise(label: str, options: ReadOptions) -> bool:
    """An SNR is, once its transmit power is taken out."""
    snr = options.transmit_power_dbm is not None and vocabulary.quantity_of(label) == "SNR"
    return snr or "overnoise" in slug(label)


def with_sent_power(
    source: _Source, label: str, powers: Sequence[tuple[str, Any]], options: ReadOptions
) -> _Source:
    """Received powers go with the one transmit power beside them, by its name and its place."""
    if vocabulary.quantity_of(label) != "received power" or len(powers) != 1:
        return source
    (name, place), key = powers[0], "transmit_power_dbm"
    if options.transmit_power_dbm is None:
        return replace(source, roles={**source.roles, key: place})
    return replace(source, consulted={**source.consulted, name: f"overridden by {key}"})


def scaled(
    source: _Source, values: Values, label: str, options: ReadOptions, *, linear: bool = False
) -> _Source:
    """With the unit of its values: from the keys, or else the name, or else their range.

    Args:
        label: The name or title that the values stand under, which may tell their kind and unit.
        linear: Whether the format fixes that unit.
    """
    finite = values.finite
    received = "transmit_power_dbm" in source.roles or options.transmit_power_dbm is not None
    stated = options.kind in vocabulary.GAINS
    if not received and not stated:
        _refuse_other_quantity(label, finite, options)
    loss = options.kind == "path-loss" if stated else _says_loss(label)
    if loss and received:
        raise InputError("transmit_power_dbm is for received powers, but these are path losses")
    basis = "as set" if options.unit else "by the format" if linear else "by the name"
    unit = options.unit or ("linear" if linear else _named_unit(label, finite, received=received))
    if unit is None:
        unit, basis = _evident_unit(values, loss, received), "by their range"
    if loss and not stated and finite.size and finite.max() < (unit == "linear"):
        loss = False
        doubt(
            f"the path losses are all below {'0 dB' if unit == 'db' else 1}, so they were read as "
            "gains. Set kind = 'gain' to confirm that"
        )
    what = "path losses" if loss else "received powers" if received else "gains"
    note(f"The {what} are {'in dB' if unit == 'db' else 'linear'}, {basis}.")
    scale = Scale(label, unit, loss, _milliwatts(label, unit) if received else None)
    return replace(source, scale=scale, over_noise=is_over_noise(label, options))


def _refuse_other_quantity(label: str, finite: np.ndarray, options: ReadOptions) -> None:
    """Stop at values whose name and range say that they are neither gains nor losses."""

    def refusal(why: str, *offers: Keys) -> Unsettled:
        message = f"{label!r} {why}. If they are gains or losses after all, set kind"
        return Unsettled(message, *offers, {"kind": "gain"}, {"kind": "path-loss"})

    quantity, typical = vocabulary.quantity_of(label), np.median(finite) if finite.size else 0
    if quantity == "distance" and typical > _LEAST_DISTANCE and finite.min() >= 0:
        raise refusal(
            "holds distances, not gains or path losses. Set variable to the gains, or give "
            "positions in ap_file and ue_file, for a path-loss model"
        )
    if quantity == "link quality" and typical > _LEAST_SNR_DB:
        raise refusal(
            "depends on the interference, so it gives no gains. Set variable to the gains or the "
            "received powers"
        )
    if quantity == "SNR" and typical > _LEAST_SNR_DB and options.noise_mw is None:
        why = "holds SNRs, which include a transmit power. Set transmit_power_dbm to that power"
        raise refusal(why, _SENT)
    if quantity == "received power":
        why = "is a received power: a power and not a gain. Set transmit_power_dbm to the power"
        error = refusal(f"{why} that was sent, over the same bandwidth", _SENT)
        if options.unit is None:
            raise error
        # With dBm in the name, unit = "db" says that 0 dBm were sent.
        if not vocabulary.has_word(label, "dbm"):
            doubt(str(error))


def _milliwatts(label: str, unit: str) -> float:
    """In one linear unit of a received power."""
    if vocabulary.has_word(label, "dbw" if unit == "db" else "w|watts?"):
        return 1000.0
    bare = not vocabulary.has_word(label, "mw") and vocabulary.quantity_of(label) != "SNR"
    if unit == "linear" and bare:
        doubt(f"{label!r} was read as mW. If it is in W, set roles to make it 'received_power_w'")
    return 1.0


def _says_loss(label: str) -> bool:
    if kind := vocabulary.kind_of(label):
        return kind == "path-loss"
    return bool(re.search("loss|attenuation", slug(label))) and "gain" not in slug(label)


def _named_unit(label: str, finite: np.ndarray, *, received: bool) -> Unit | None:
    if received and vocabulary.has_word(label, "dbm|dbw"):
        return "db"
    # Words end at a change of case too, as in "gainOverNoisedB".
    words = set(re.findall("[a-z]+", re.sub("(?=dB|Lin)", " ", label).lower()))
    if vocabulary.kind_of(label):
        words |= set(re.findall("(db|lin|linear)$", slug(label)))
    if "dbm" in words and "db" not in words:
        raise Unsettled(
            f"{label!r} is in dBm, a power and not a gain. Set transmit_power_dbm to the "
            "power that was sent; or, if these are gains, set unit = 'db'",
            _SENT,
            {"unit": "db"},
        )
    decibels, linear = "db" in words, bool(words & {"lin", "linear"})
    if decibels and finite.size > 1 and finite.min() >= 0 and 0 < finite.max() < 0.01:
        raise one_of(f"{label!r} says dB, but the values look linear", "unit", ("db", "linear"))
    return None if decibels == linear else "db" if decibels else "linear"


def _evident_unit(values: Values, loss: bool, received: bool) -> Unit:
    """The unit, if the other one would make no physical sense."""
    finite = values.finite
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
    negative = f", and {found}, so negative" if (found := values.first(values.numbers < 0)) else ""
    losses: list[Keys] = [] if received or negative else [{"unit": "db", "kind": "path-loss"}]
    raise Unsettled(
        f"the values run from {low:g} to {high:g}{negative}: they may be in dB or linear. "
        "Set unit = 'db' or unit = 'linear'; and for losses, kind = 'path-loss'. Distances give no "
        "gains: if only some columns are the channel, set variable to those, as in 'name[:, 1]'",
        *losses,
        {"unit": "db"},
        {"unit": "linear"},
    )
