"""Accounting for what a file holds and the reader passed over.

To have the reader speak up about another kind of variable or column, add a row to `_SETTINGS` or
to `_ARRAYS`.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats.cells import slug
from cf_ax.files.formats.findings import Findings
from cf_ax.files.formats.variables import Variable, squeezed
from cf_ax.files.networks import axes, covariances
from cf_ax.files.networks.axes import Layout
from cf_ax.files.networks.drafts import Draft, Spare, sizes_of
from cf_ax.files.networks.scalars import SETTINGS
from cf_ax.files.read_options import ReadOptions

_AGREEMENT_DB = 0.5


class _Setting(NamedTuple):
    """Numbers whose slugs match `names` look like `what`, unless `key` is known otherwise."""

    what: str
    names: str
    key: str
    whole: bool = False
    also: str = ""


_SETTINGS = (
    _Setting("a noise figure", ".*noisefig.*|nf(db)?", "noise_mw"),
    _Setting(
        "a noise power",
        "(?!.*over).*noise.*"
        "|(sigma(2|sq|sqr|squared?)([nwz]|[ud]l)?|sigma[nwz](2|sq)?|var[nwz]|n0|pn)(dbm?|m?w)?",
        "noise_mw",
    ),
    _Setting(
        "a transmit power",
        "(?!.*(rx|receiv|circuit|total|consum)).*(power|pwr|eirp).*|rho(p|u|d|ul|dl|tot|max).*"
        "|p(max)?(p|[ud]l?|tx?|ue|user|ap|bs|pilot)?(max)?(dbm?|m?w|watts?)?",
        "pilot_power_mw",
        also=" The limits on data power are p_ul_max_mw and p_dl_max_mw, in [radio].",
    ),
    _Setting(
        "a number of pilots",
        "tau(p|t|up|cf|train|pilots?)?|[tnl]p|(n|num|nbrof|numberof)pilots?"
        "|pilots?(len|length|count|num|number|symbols)",
        "tau_p",
        whole=True,
    ),
    _Setting("a block length", "tauc|tc|coherence.*|blocklength", "tau_c", whole=True),
)

_LIMITS = {
    key: f"(max)?(p|power)(max)?({side})(max)?(dbm|m?w)?|(max)?({side})(max)?(tx)?power(dbm|m?w)?"
    for key, side in (("p_dl_max_mw", "dl?|ap|bs|downlink"), ("p_ul_max_mw", "ulmax|maxul"))
}


class _Case(NamedTuple):
    spare: Spare
    draft: Draft
    options: ReadOptions

    @property
    def per_link(self) -> int:
        """How many numbers it has for each link; 0 if it does not divide among them."""
        if self.spare.shape is None:
            return int(self.spare.per_link is not None)
        links, size = math.prod(sizes_of(self.draft.parts)), math.prod(self.spare.shape)
        return size // links if size > 1 and size % links == 0 else 0

    def named(self, pattern: str) -> bool:
        return vocabulary.has_word(self.spare.leaf, pattern)

    @property
    def chosen(self) -> bool:
        """Whether the user said which channel to read."""
        meanings = map(vocabulary.meaning_of, self.options.given_roles().values())
        return bool(
            self.options.variable or self.options.kind == "positions" or "channel" in meanings
        )


def _is_mean(case: _Case) -> bool:
    parts = case.draft.parts
    if "mean" in parts or not case.per_link or case.named("nlos|hat|est"):
        return False
    one_vector = "covariance" in parts and case.per_link == parts["covariance"].shape[-1] > 1
    return (
        one_vector or case.named("means?|los|[hg]?bar|[hg]mean|[hg]los")
    ) and case.spare.is_complex()


def _is_rician_factor(case: _Case) -> bool:
    if case.options.fading is not None or case.draft.parts.keys() & {"mean", "samples"}:
        return False
    return case.named("ric[ie]an|rice|kfactors?") or (case.per_link > 0 and case.named("kappas?"))


def _is_shadowing(case: _Case) -> bool:
    if case.spare.per_link is None or vocabulary.kind_of(case.draft.channel) != "path-loss":
        return False
    return case.named("shadow(ing|fading)?|sf") and not vocabulary.speaks_of_gain(case.spare.leaf)


def _is_column_of(role: str, case: _Case) -> bool:
    """In a table, such a column is read only if `roles` says so."""
    column = case.spare.shape is None and case.spare.per_link is not None
    return column and role not in case.draft.parts and vocabulary.role_of(case.spare.leaf) == role


def _is_other_gain(case: _Case) -> bool:
    name, read = case.spare.leaf, case.spare.per_link
    if case.chosen or read is None or case.spare.number is not None or case.spare.is_complex():
        return False
    named = vocabulary.speaks_of_gain(name) or vocabulary.quantity_of(name) == "received power"
    if case.named("antenna|tx|rx|array|exponent") and vocabulary.speaks_of_gain(name):
        return False
    # Path losses may lack the shadowing, so beside them an unknown name is enough.
    lacking = vocabulary.kind_of(case.draft.channel) in ("path-loss", None)
    if not (named or lacking or slug(name) == "g"):
        return False
    values = read()
    known = values[np.isfinite(values) & (values != 0)]
    typical = np.median(known) if known.size else 1
    if not named and (
        case.named("delays?|tau|x|y|lat|lon") or not (0 < typical < 1e-4 or typical < -40)
    ):
        return False
    return not any(_agree(values, gain) for gain in _gains(case.draft))


def _is_other_channel(case: _Case) -> bool:
    shape = case.spare.shape or ()
    if case.chosen or not case.per_link or case.named("hat|hhat|ghat|est|estimates?|sqrt|error"):
        return False
    if len(shape) > 3 and case.named("r|cov|covariances?|corr|correlation"):
        return True
    named = case.named("h|g|channels?|samples|csi|cfr|cir") and not case.named("means?|los|bar")
    return named and len(squeezed(shape)) > 1 and case.spare.is_complex()


# What it looks like, the test for that, and how to use it.
_ARRAYS: tuple[tuple[str, Callable[[_Case], bool], str], ...] = (
    (
        "a line-of-sight mean",
        _is_mean,
        "Beside gains or covariances, set roles = {{ {name!r} = 'mean' }}",
    ),
    (
        "a Rician factor",
        _is_rician_factor,
        "Give the channel's mean; or with only positions, set fading = 'rician' and rician_factor",
    ),
    ("shadowing", _is_shadowing, "If the path losses lack it, give their sum instead"),
    ("the pilots", partial(_is_column_of, "pilots"), "Set roles = {{ {name!r} = 'pilots' }}"),
    (
        "who serves whom",
        partial(_is_column_of, "connectivity"),
        "Set roles = {{ {name!r} = 'connectivity' }}",
    ),
    ("a channel, with other gains", _is_other_gain, "Set variable to the one that you mean"),
    ("a channel", _is_other_channel, "Set variable to the one that you mean"),
)


def of_variables(
    variables: Iterable[Variable],
    layout: Layout,
    setup: int,
    options: ReadOptions,
    findings: Findings,
) -> list[Spare]:
    """Those of the variables, and of the fields of structs among them, that were not used."""
    flat: list[Variable] = []
    for variable in variables:
        with suppress(InputError):  # a struct that is not needed may as well be unreadable
            flat += variable.fields().values() if variable.holds == "struct" else [variable]
    ignored = {*findings.used, *(options.ignore or ())}
    return [
        _spare(v, layout, setup)
        for v in {v.name: v for v in flat}.values()
        if v.holds == "numbers" and v.size and ignored.isdisjoint((v.name, v.name.split(".")[-1]))
    ]


def _spare(variable: Variable, layout: Layout, setup: int) -> Spare:
    number = None
    if variable.size == 1:
        with suppress(InputError):
            number = float(variable.numbers().real.item())
    found = layout.companions(variable.shape, [layout.link_order, layout.link_order[::-1]])
    read = partial(found[0].take, variable, setup, axes.GAIN) if found else None
    return Spare(variable.name, variable.shape, number, lambda: variable.is_complex, read)


def account_for(draft: Draft, options: ReadOptions, findings: Findings) -> None:
    """Advise on each spare that looks like something that the network needs."""
    for spare in draft.spares:
        case = _Case(spare, draft, options)
        with suppress(InputError):  # too large to look at, which is no reason to refuse the rest
            found = next(((w, a) for w, looks, a in _ARRAYS if looks(case)), None)
            what, advice = found or _as_setting(case) or _as_limit(spare) or ("", "")
            shown = spare.name if spare.number is None else f"{spare.name} = {spare.number:.4g}"
            if what:
                findings.advice[spare.name] = (
                    f"{shown} looks like {what}, and was not used. "
                    f"{advice.format(name=spare.name)}. Or set ignore = [{spare.name!r}]"
                )


def is_setting(name: str) -> bool:
    return any(re.fullmatch(setting.names, slug(name)) for setting in _SETTINGS)


def _as_setting(case: _Case) -> tuple[str, str] | None:
    spare, parts, options = case.spare, case.draft.parts, case.options
    setting = next((s for s in _SETTINGS if re.fullmatch(s.names, slug(spare.leaf))), None)
    if setting is None or setting.key in parts or getattr(options, setting.key) is not None:
        return None
    if spare.number is None:
        # A vector of powers is most often an allocation.
        vector = len(squeezed(spare.shape or ())) <= 1
        if setting.whole or not vector or (spare.shape and setting.key != "noise_mw"):
            return None
        return setting.what, f"The model has one for the whole network: set {setting.key}"
    if setting.whole and (spare.number < 1 or not spare.number.is_integer()):
        return None
    default = getattr(options.resolved(), setting.key) or sizes_of(parts)[1]
    if setting.key == "tau_p" and "pilots" in parts:
        default = parts["pilots"].max() + 1
    roles = {role: unit for role, (key, unit) in SETTINGS.items() if key == setting.key}
    if any(math.isclose(unit(spare.number), default) for unit in roles.values()):
        return None
    if setting.whole:
        return setting.what, f"Set {setting.key} = {spare.number:.0f}"
    if setting is _SETTINGS[0]:
        return setting.what, f"Set {setting.key} to the noise power that follows from it"
    first, *others = map(repr, _likeliest_first(roles, spare, default))
    mapped = f"roles = {{{{ {{name!r}} = {first} }}}}, with {' or '.join(others)} for those units"
    return setting.what, f"Set {setting.key}; or {mapped}.{setting.also}".removesuffix(".")


def _as_limit(spare: Spare) -> tuple[str, str] | None:
    """A limit on data power is no part of a network, so no key of `[network]` can use it."""
    key = next((k for k, names in _LIMITS.items() if re.fullmatch(names, slug(spare.leaf))), None)
    if key is None or spare.number is None:
        return None
    return "a limit on transmit power", f"It belongs in [radio], as {key}"


def _likeliest_first(
    roles: Mapping[str, Callable[[float], float]], spare: Spare, usual_mw: float
) -> list[str]:
    """By the unit in the spare's name, and then by how near each brings it to the usual power."""

    def rank(role: str) -> tuple[bool, float]:
        power_mw = roles[role](spare.number or 0)
        named = vocabulary.has_word(spare.leaf, role.rpartition("_")[2])
        return not named, abs(math.log(power_mw / usual_mw)) if power_mw > 0 else math.inf

    return sorted(roles, key=rank)


def _gains(draft: Draft) -> list[np.ndarray]:
    """The gains (L, K) that another array could rightly repeat."""
    parts = draft.parts
    if "samples" in parts:
        return [(np.abs(parts["samples"]) ** 2).mean(axis=(0, 3))]
    found = [covariances.gain_of(parts["covariance"])] if "covariance" in parts else []
    found += [parts["gain"]] if "gain" in parts else []
    if "mean" in parts:
        direct = (np.abs(parts["mean"]) ** 2).mean(axis=-1)
        found += [direct, found[0] + direct]
    return found


def _agree(values: np.ndarray, gain: np.ndarray) -> bool:
    """Whether values (L, K) are the gains again: as gains or losses, in any unit or scale."""
    linked = (gain > 0) & np.isfinite(values)
    if not linked.any():
        return True
    gain_db, given = 10 * np.log10(gain[linked]), values[linked].astype(float)
    forms = [given, 10 * np.log10(given)] if given.min() > 0 else [given]
    return any(np.ptp(gain_db + sign * db) < _AGREEMENT_DB for db in forms for sign in (1, -1))
