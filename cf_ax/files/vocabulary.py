"""What the names of variables and columns mean. Patterns match slugs, as of `cells.slug`."""

import re
from collections.abc import Sequence
from typing import Literal

from cf_ax.files.formats.cells import slug
from cf_ax.files.options import Kind

Side = Literal["ap", "ue"]

BOOK_GAIN = "gainOverNoisedB"

_SIDES: dict[Side, str] = {
    "ap": "(?:ap|accesspoint|bs|basestation|rrh|rru|ru|oru|trp|gnb|enb|site|cell)s?",
    "ue": "(?:ue|user|userequipment|ms|terminal|mobile|device)s?",
}
_ID = "(?:id|name|label|index|idx|no|nr|number)"
_UNIT = "(?:in)?(?:db|lin|linear)?"
_KINDS: dict[Kind, str] = {
    "covariance": "r|cov|covariances?|covariancematrices|spatialcorrelation",
    "gain": f"(?:(?:channel|path|link|largescale)?gains?(?:overnoise)?|betaa?s?(?:overnoise)?"
    f"|lsfc?|largescalefading){_UNIT}",
    "path-loss": f"(?:pathloss(?:es)?|pl|loss|attenuation|couplingloss){_UNIT}",
    "samples": "h|samples|channels?|channelsamples|csi",
}
_PLACE = "(?:pos|positions?|loc|locs|locations?|xy|xyz|coords?|coordinates)m?"
_ROLES = {
    "connectivity": "connectivity|d|association|serving|servingmatrix",
    "pilots": "pilots?|pilot(?:index|indices|idx|assignment|allocation)",
    "angle_rad": "angles?rad",
    "ap_positions_m": f"{_SIDES['ap']}{_PLACE}|{_PLACE}{_SIDES['ap']}",
    "ue_positions_m": f"{_SIDES['ue']}{_PLACE}|{_PLACE}{_SIDES['ue']}",
    "ap_names": f"{_SIDES['ap']}(?:names|labels|ids)",
    "ue_names": f"{_SIDES['ue']}(?:names|labels|ids)",
    "aps": "l|(?:n|num|nbrof)aps?",
    "ues": "k|(?:n|num|nbrof)(?:ue|user)s?",
    "antennas": "(?:n|num|nbrof)?antennas|antennasperap",
    "correlation": "correlation",
    "noise_mw": "noise(?:power|variance)?mw",
    "noise_dbm": "noise(?:power|variance)?dbm",
    "tau_p": "taup",
    "tau_c": "tauc",
    "pilot_power_mw": "pilotpowermw",
}


def kind_of(name: str) -> Kind | None:
    """The kind of channel that a variable or column of this name holds."""
    if name == "r":  # a radius, a rate or a distance
        return None
    return next((k for k, pattern in _KINDS.items() if re.fullmatch(pattern, slug(name))), None)


def role_of(name: str) -> str | None:
    """What a variable of this name adds to the channel: mostly a field of `Network`."""
    if name in ("d", "l", "k"):  # a distance, and loop counters
        return None
    return next((r for r, pattern in _ROLES.items() if re.fullmatch(pattern, slug(name))), None)


def side_of(text: str) -> Side | None:
    """Whether a label such as "AP 3", "user_12" or "BS-north" is an AP's or a UE's."""
    word = re.match(r"[A-Z]{2,}s?(?![a-z])|[A-Za-z][a-z]*", text.strip())
    for side, pattern in _SIDES.items():
        if (word and re.fullmatch(pattern, word[0].lower())) or re.fullmatch(
            rf"{pattern}{_ID}?\d*", slug(text)
        ):
            return side
    return None


def name_column(side: Side | None, slugs: Sequence[str]) -> int | None:
    """The column that names the APs, or the UEs; or with no side, whatever a table lists."""
    stem = f"(?:{'|'.join(_SIDES.values())}|node)?" if side is None else _SIDES[side]
    patterns = [f"{stem}(?:name|label)", *([f"{side}{_ID}?"] if side else []), f"{stem}{_ID}?"]
    for pattern in patterns:
        for column, text in enumerate(slugs):
            if text and re.fullmatch(pattern, text):
                return column
    return None
