"""Accounting for what a file holds and the reader passed over.

To have the reader speak up about another kind of variable or column, add a case to `_as_array`,
or a row to `vocabulary.LOOSE_SETTINGS`.
"""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.sheets import HEADER_ROWS, numbers_in
from cf_ax.files.formats.variables import Variable, leaf
from cf_ax.files.messages import BY_CODE, doubt, listing, passed_over, typed
from cf_ax.files.networks import axes
from cf_ax.files.networks.load.parts import Parts, gain_of, gain_of_mean, sizes_of
from cf_ax.files.networks.load.tables import IndexedRows
from cf_ax.files.networks.plan import SETTINGS, Arrays, Pairs, Plan, Points, Source, Table

_AGREEMENT_DB = 0.5
_LEVELS_DB = (-200, -30)
_PER_LINK = {"pilots": "the pilots", "connectivity": "who serves whom"}
_LIMITS = {
    key: f"(max)?(p|power)(max)?({side})(max)?(dbm|m?w)?|(max)?({side})(max)?(tx)?power(dbm|m?w)?"
    for key, side in (("p_dl_max_mw", "dl?|ap|bs|downlink"), ("p_ul_max_mw", "ulmax|maxul"))
}

_Likeness = tuple[str, str] | None
"""What something looks like, and how to use it."""


class _Spare(NamedTuple):
    """A column or a `variable` that was not used.

    Attributes:
        number: Its value, if it has only one.
        read: Reads it as (L, K), if it has a number for each link.
    """

    name: str
    number: float | None
    read: Callable[[], np.ndarray] | None
    variable: Variable | None = None


def advise(plan: Plan, parts: Parts, setup: int) -> None:
    """Speak of all that was not used, and looks like something that the network needs."""
    idle, settled = set(map(cells.slug, plan.unused)), {*plan.used, *(plan.options.ignore or ())}
    for name, role in plan.options.given_roles().items():
        if cells.slug(name) in idle:
            doubt(f"{name} was not used: it cannot serve as {role} here")
            settled.add(name)
    for source in plan.sources:
        own = setup if source.count > 1 else 0
        told = settled.union(_doubt_passed_channel(plan, source, own, settled))
        for spare in _spares(plan, source, own, told):
            with suppress(InputError):  # too large to look at, which is no reason to refuse
                found = _as_array(spare, plan, parts) or _as_setting(spare, plan, parts)
                if found := found or _as_limit(spare):
                    value = "" if spare.number is None else f" = {spare.number:.4g}"
                    passed_over(spare.name, *found, value)


def _variables(source: Arrays, settled: set[str]) -> list[Variable]:
    """The spare variables, with fields in place of structs."""
    flat: dict[str, Variable] = {}
    for variable in (v for v in source.spare if v.name not in settled):
        with suppress(InputError):  # a struct that is not needed may as well be unreadable
            flat |= {v.name: v for v in variable.fields().values() or [variable]}
    return [v for v in flat.values() if v.size and settled.isdisjoint((v.name, leaf(v.name)))]


def _columns(table: Table, setup: int, settled: set[str]) -> dict[int, list[float]]:
    """The first numbers of each spare column that has digits."""
    rows = table.setups[setup][:HEADER_ROWS]
    return {
        column: numbers_in(rows, column)
        for column in table.spare
        if table.heading(column) not in settled
        and any(re.search(r"\d", str(row.at(column))) for row in rows)
    }


def _spares(plan: Plan, source: Source, setup: int, settled: set[str]) -> Iterator[_Spare]:
    if isinstance(source, Arrays):
        layout = source.layout
        for v in (v for v in _variables(source, settled) if v.holds == "numbers"):
            number = None
            with suppress(InputError):
                number = float(v.numbers().real.item()) if v.size == 1 else None
            found = layout.companions(v.shape, [layout.link_order, layout.link_order[::-1]])
            read = partial(found[0].take, v, setup, axes.GAIN) if found and layout.order else None
            yield _Spare(v.name, number, read, v)
    elif columns := _columns(source, setup, settled):
        links = (
            isinstance(source, Pairs) and source.scale and IndexedRows(source, setup, plan.options)
        )
        for column in filter(columns.get, columns):
            number = source.sheet.constant(source.setups[setup], column)
            read = partial(links.column, column) if links else None
            yield _Spare(source.heading(column), number, read)


def _is_chosen(plan: Plan) -> bool:
    """Whether the user said which channel to read."""
    return bool(plan.options.channel or plan.options.kind == "positions")


def _doubt_passed_channel(plan: Plan, source: Source, setup: int, settled: set[str]) -> list[str]:
    """Speak of, and return, the names of measured or traced values that a model stands in for."""
    if not plan.is_modelled or _is_chosen(plan):
        return []
    names, advice = [], f"set variable to them, or to a part. {BY_CODE}"
    if isinstance(source, Arrays):
        several = (v for v in _variables(source, settled) if v.size > 1 or v.holds != "numbers")
        names = [v.name for v in several if vocabulary.speaks_of_channel(leaf(v.name))]
    elif isinstance(source, Points):
        for column, numbers in _columns(source, setup, settled).items():
            name = source.heading(column)
            levels = numbers and _LEVELS_DB[0] < min(numbers) < max(numbers) < _LEVELS_DB[1]
            of_a_link = vocabulary.side_in(name) not in (None, source.side) and name[-1].isdigit()
            measured = source.side == "ue" and vocabulary.speaks_of_channel(name)
            other = vocabulary.setting_like(name) or vocabulary.coordinate_of(name)
            if (levels or of_a_link or measured) and not other:
                names.append(name)
        plane = [source.heading(source.roles[axis]) for axis in source.units]
        advice = f"make their table the file, and set ignore = {plane}; or if each row is a link, "
        advice += "set variable to one of them, and roles to make a column 'ap'"
    if names:
        doubt(
            f"{listing(names, 3)} may be measured or traced, and look like gains, but were not "
            f"used: the gains follow from the positions by a model. To use them, {advice}. Or set "
            f"ignore = {names}"
        )
    return names


def _as_array(spare: _Spare, plan: Plan, parts: Parts) -> _Likeness:
    """For what belongs to each link."""
    name, variable, source = leaf(spare.name), spare.variable, plan.sources[0]
    named = partial(vocabulary.has_word, name)
    per_link = int(spare.read is not None)
    if variable:
        per_link, rest = divmod(variable.size, math.prod(sizes_of(parts)))
        per_link *= variable.size > 1 and not rest
    channel = source.kind if isinstance(source, Arrays) and source.kind != "gain" else None
    channel = channel or vocabulary.kind_of(source.scale.label if source.scale else "")

    if variable and per_link and "mean" not in parts and not named("nlos|hat|est"):
        one_vector = "covariance" in parts and per_link == parts["covariance"].shape[-1] > 1
        if (one_vector or named("means?|los|[hg]?bar|[hg]mean|[hg]los")) and variable.is_complex:
            roles = typed("roles", {spare.name: "mean"})
            return "a line-of-sight mean", f"Beside gains or covariances, set {roles}"
    rayleigh = plan.options.fading is None and not parts.keys() & {"mean", "samples"}
    if rayleigh and (named("ric[ie]an|rice|kfactors?") or (per_link and named("kappas?"))):
        advice = "with only positions, set fading = 'rician' and rician_factor"
        return "a Rician factor", f"Give the channel's mean; or {advice}"
    shadowing = named("shadow(ing|fading)?|sf") and not vocabulary.speaks_of_gain(name)
    if shadowing and spare.read and channel == "path-loss":
        return "shadowing", "If the path losses lack it, give their sum instead"
    role = vocabulary.role_of(name) or ""
    if role in _PER_LINK and role not in parts and per_link and not variable:
        return _PER_LINK[role], f"Set {typed('roles', {spare.name: role})}"
    if _is_chosen(plan):
        return None
    # Path losses may lack the shadowing, so beside them an unknown name is enough.
    if _has_other_gains(spare, parts, any_name=channel in ("path-loss", None)):
        return "a channel, with other gains", "Set variable to the one that you mean"
    if variable and per_link and not named("hat|hhat|ghat|est|estimates?|sqrt|error"):
        covariances = len(variable.shape) > 3 and named("r|cov|covariances?|corr|correlation")
        samples = named("h|g|channels?|samples|csi|cfr|cir") and not named("means?|los|bar")
        if covariances or (samples and variable.is_matrix and variable.is_complex):
            return "a channel", "Set variable to the one that you mean"
    return None


def _has_other_gains(spare: _Spare, parts: Parts, *, any_name: bool) -> bool:
    if not spare.read or spare.number is not None or (spare.variable and spare.variable.is_complex):
        return False
    name = leaf(spare.name)
    if vocabulary.speaks_of_gain(name) or vocabulary.quantity_of(name) == "received power":
        return vocabulary.speaks_of_channel(name) and not _agree(spare.read(), parts)
    likely = any_name or cells.slug(name) == "g"
    if not likely or vocabulary.has_word(name, "delays?|tau|x|y|lat|lon"):
        return False
    values = spare.read()
    known = values[np.isfinite(values) & (values != 0)]
    typical = np.median(known) if known.size else 1
    return bool(0 < typical < 1e-4 or typical < -40) and not _agree(values, parts)


def _agree(values: np.ndarray, parts: Parts) -> bool:
    """Whether values (L, K) are the gains again: as gains or losses, in any unit or scale."""
    if "samples" in parts:
        gains = [(np.abs(parts["samples"]) ** 2).mean(axis=(0, 3))]
    else:
        gains = [gain_of(parts["covariance"])] if "covariance" in parts else []
        gains += [parts["gain"]] if "gain" in parts else []
    if "mean" in parts:
        direct = gain_of_mean(parts["mean"])
        gains += [direct, gains[0] + direct]
    for gain in gains:
        if not (linked := (gain > 0) & np.isfinite(values)).any():
            return True
        gain_db, given = 10 * np.log10(gain[linked]), values[linked].astype(float)
        forms = [given, 10 * np.log10(given)] if given.min() > 0 else [given]
        if any(np.ptp(gain_db + sign * db) < _AGREEMENT_DB for db in forms for sign in (1, -1)):
            return True
    return False


def _as_setting(spare: _Spare, plan: Plan, parts: Parts) -> _Likeness:
    number, setting = spare.number, vocabulary.setting_like(leaf(spare.name))
    if setting is None or setting.key in parts or getattr(plan.options, setting.key) is not None:
        return None
    what, key = setting.what, setting.key
    if number is None:
        # A vector of powers is most often an allocation.
        if setting.whole or (spare.variable and (spare.variable.is_matrix or key != "noise_mw")):
            return None
        return what, f"The model has one for the whole network: set {key}"
    default = getattr(plan.options.resolved(), key) or sizes_of(parts)[1]
    if key == "tau_p" and "pilots" in parts:
        default = parts["pilots"].max() + 1
    values = {role: unit(number) for role, (own, unit) in SETTINGS.items() if own == key}
    if any(math.isclose(value, default) for value in values.values()):
        return None
    if setting.whole:
        return (what, f"Set {key} = {number:.0f}") if number >= 1 and number.is_integer() else None
    if what == "a noise figure":
        return what, f"Set {key} to the noise power that follows from it"

    def unlikely(role: str) -> tuple[bool, float]:
        named = vocabulary.has_word(leaf(spare.name), role.rpartition("_")[2])
        return not named, abs(math.log(values[role] / default)) if values[role] > 0 else math.inf

    first, *others = sorted(values, key=unlikely)
    roles = f"{typed('roles', {spare.name: first})}, with {' or '.join(map(repr, others))}"
    return what, f"Set {key}; or {roles} for those units.{setting.also}".removesuffix(".")


def _as_limit(spare: _Spare) -> _Likeness:
    """A limit on data power is not a part of a network, so no key of `[network]` can use it."""
    for key, names in _LIMITS.items():
        if spare.number is not None and re.fullmatch(names, cells.slug(leaf(spare.name))):
            return "a limit on transmit power", f"It belongs in [radio], as {key}"
    return None
