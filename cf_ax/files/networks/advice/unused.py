"""Accounting for what a file holds and the reader passed over.

To have the reader speak up about another kind of variable or column, add a row to `_ARRAYS`, or
to `vocabulary.LOOSE_SETTINGS`.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.cells import slug
from cf_ax.files.formats.sheets import HEADER_ROWS
from cf_ax.files.formats.variables import Variable, leaf, squeezed
from cf_ax.files.messages import BY_CODE, doubt, listing
from cf_ax.files.networks import axes
from cf_ax.files.networks.load.parts import Parts, gain_of, sizes_of
from cf_ax.files.networks.load.tables import Links
from cf_ax.files.networks.plan import SETTINGS, Arrays, Pairs, Plan, Points, Source, Table

_AGREEMENT_DB = 0.5
_LEVELS_DB = (-200, -30)


_LIMITS = {
    key: f"(max)?(p|power)(max)?({side})(max)?(dbm|m?w)?|(max)?({side})(max)?(tx)?power(dbm|m?w)?"
    for key, side in (("p_dl_max_mw", "dl?|ap|bs|downlink"), ("p_ul_max_mw", "ulmax|maxul"))
}


@dataclass(frozen=True)
class _Spare:
    """A variable or column that was not used, beside the parts of the set-up.

    Attributes:
        shape: Of a variable; None for a column.
        number: Its value, if it has only one.
        is_complex: Reads enough of it to tell.
        read: Reads it as (L, K), if it has a number for each link.
    """

    plan: Plan
    parts: Parts
    name: str
    shape: tuple[int, ...] | None
    number: float | None = None
    is_complex: Callable[[], bool] = lambda: False
    read: Callable[[], np.ndarray] | None = None

    @property
    def leaf(self) -> str:
        return leaf(self.name)

    @property
    def per_link(self) -> int:
        """How many numbers it has for each link; 0 if it does not divide among them."""
        if self.shape is None:
            return int(self.read is not None)
        links, size = math.prod(sizes_of(self.parts)), math.prod(self.shape)
        return size // links if size > 1 and size % links == 0 else 0

    def named(self, pattern: str) -> bool:
        return vocabulary.has_word(self.leaf, pattern)

    @property
    def channel(self) -> str | None:
        """The kind that the channel's name says, where it is a number for each link."""
        source = self.plan.sources[0]
        held = source.kind if isinstance(source, Arrays) and source.kind != "gain" else None
        return held or vocabulary.kind_of(source.scale.label if source.scale else "")


def _is_chosen(plan: Plan) -> bool:
    """Whether the user said which channel to read."""
    options = plan.options
    meanings = map(vocabulary.meaning_of, options.given_roles().values())
    return bool(options.variable or options.kind == "positions" or "channel" in meanings)


def _is_mean(spare: _Spare) -> bool:
    parts = spare.parts
    if "mean" in parts or not spare.per_link or spare.named("nlos|hat|est"):
        return False
    one_vector = "covariance" in parts and spare.per_link == parts["covariance"].shape[-1] > 1
    return (
        one_vector or spare.named("means?|los|[hg]?bar|[hg]mean|[hg]los")
    ) and spare.is_complex()


def _is_rician_factor(spare: _Spare) -> bool:
    if spare.plan.options.fading is not None or spare.parts.keys() & {"mean", "samples"}:
        return False
    return spare.named("ric[ie]an|rice|kfactors?") or (
        spare.per_link > 0 and spare.named("kappas?")
    )


def _is_shadowing(spare: _Spare) -> bool:
    if spare.read is None or spare.channel != "path-loss":
        return False
    return spare.named("shadow(ing|fading)?|sf") and not vocabulary.speaks_of_gain(spare.leaf)


def _is_column_of(role: str, spare: _Spare) -> bool:
    """In a table, such a column is read only if `roles` says so."""
    column = spare.shape is None and spare.read is not None
    return column and role not in spare.parts and vocabulary.role_of(spare.leaf) == role


def _is_other_gain(spare: _Spare) -> bool:
    name, read = spare.leaf, spare.read
    if _is_chosen(spare.plan) or read is None or spare.number is not None or spare.is_complex():
        return False
    named = vocabulary.speaks_of_gain(name) or vocabulary.quantity_of(name) == "received power"
    if spare.named("antenna|tx|rx|array|exponent") and vocabulary.speaks_of_gain(name):
        return False
    # Path losses may lack the shadowing, so beside them an unknown name is enough.
    lacking = spare.channel in ("path-loss", None)
    if not (named or lacking or slug(name) == "g"):
        return False
    values = read()
    known = values[np.isfinite(values) & (values != 0)]
    typical = np.median(known) if known.size else 1
    if not named and (
        spare.named("delays?|tau|x|y|lat|lon") or not (0 < typical < 1e-4 or typical < -40)
    ):
        return False
    return not any(_agree(values, gain) for gain in _gains(spare.parts))


def _is_other_channel(spare: _Spare) -> bool:
    shape = spare.shape or ()
    if (
        _is_chosen(spare.plan)
        or not spare.per_link
        or spare.named("hat|hhat|ghat|est|estimates?|sqrt|error")
    ):
        return False
    if len(shape) > 3 and spare.named("r|cov|covariances?|corr|correlation"):
        return True
    named = spare.named("h|g|channels?|samples|csi|cfr|cir") and not spare.named("means?|los|bar")
    return named and len(squeezed(shape)) > 1 and spare.is_complex()


# What it looks like, the test for that, and how to use it.
_ARRAYS: tuple[tuple[str, Callable[[_Spare], bool], str], ...] = (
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


def advise(plan: Plan, parts: Parts, setup: int) -> None:
    """Speak of all that was not used, and looks like something that the network needs."""
    idle = set(map(slug, plan.unused))
    roles = {name: role for name, role in plan.options.given_roles().items() if slug(name) in idle}
    for name, role in roles.items():
        doubt(f"{name} was not used: it cannot serve as {role} here")
    settled = {*plan.used, *(plan.options.ignore or ()), *roles}
    for source in plan.sources:
        own = setup if source.count > 1 else 0
        told = settled.union(_doubt_passed_channel(plan, source, own, settled))
        for spare in _spares(plan, parts, source, own, told):
            with suppress(InputError):  # too large to look at, which is no reason to refuse
                found = next(((w, a) for w, looks, a in _ARRAYS if looks(spare)), None)
                if found := found or _as_setting(spare) or _as_limit(spare):
                    number = "" if spare.number is None else f" = {spare.number:.4g}"
                    doubt(
                        f"{spare.name}{number} looks like {found[0]}, and was not used. "
                        f"{found[1].format(name=spare.name)}. Or set ignore = [{spare.name!r}]"
                    )


def _variables(source: Arrays, settled: set[str]) -> list[Variable]:
    """The spare variables, with fields in place of structs."""
    flat: dict[str, Variable] = {}
    for variable in (v for v in source.spare if v.name not in settled):
        with suppress(InputError):  # a struct that is not needed may as well be unreadable
            flat |= {v.name: v for v in variable.fields().values() or [variable]}
    return [v for v in flat.values() if v.size and settled.isdisjoint((v.name, leaf(v.name)))]


def _columns(table: Table, setup: int, settled: set[str]) -> dict[int, list[float]]:
    """The first numbers of each spare column that has digits."""
    rows, spare = table.setups[setup][:HEADER_ROWS], table.spare
    return {
        column: [value for row in rows for value in cells.readings(row.at(column)).values()]
        for column in spare
        if table.heading(column) not in settled
        and any(re.search(r"\d", str(row.at(column))) for row in rows)
    }


def _spares(
    plan: Plan, parts: Parts, source: Source, setup: int, settled: set[str]
) -> Iterator[_Spare]:
    if isinstance(source, Arrays):
        layout = source.layout
        for v in (v for v in _variables(source, settled) if v.holds == "numbers"):
            number = None
            with suppress(InputError):
                number = float(v.numbers().real.item()) if v.size == 1 else None
            found = layout.companions(v.shape, [layout.link_order, layout.link_order[::-1]])
            read = partial(found[0].take, v, setup, axes.GAIN) if found and layout.order else None
            yield _Spare(
                plan, parts, v.name, v.shape, number, partial(getattr, v, "is_complex"), read
            )
    elif isinstance(source, Table) and (columns := _columns(source, setup, settled)):
        paired = (
            isinstance(source, Pairs) and source.scale and Links.of(source, setup, plan.options)
        )
        for column in filter(columns.get, columns):
            number = source.sheet.constant(source.setups[setup], column)
            read = partial(paired.column, column) if paired else None
            yield _Spare(plan, parts, source.heading(column), None, number, read=read)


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
            names += [name] * bool((levels or of_a_link or measured) and not other)
        plane = [source.heading(source.roles[axis]) for axis in source.units]
        advice = f"make their table the file, and set ignore = {plane}"
    if names:
        doubt(
            f"{listing(names, 3)} may be measured or traced, and look like gains, but were not "
            f"used: the gains follow from the positions by a model. To use them, {advice}. Or set "
            f"ignore = {names}"
        )
    return names


def _as_setting(spare: _Spare) -> tuple[str, str] | None:
    parts, options = spare.parts, spare.plan.options
    setting = vocabulary.setting_like(spare.leaf)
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
    if setting.what == "a noise figure":
        return setting.what, f"Set {setting.key} to the noise power that follows from it"
    first, *others = map(repr, _likeliest_first(roles, spare, default))
    mapped = f"roles = {{{{ {{name!r}} = {first} }}}}, with {' or '.join(others)} for those units"
    return setting.what, f"Set {setting.key}; or {mapped}.{setting.also}".removesuffix(".")


def _as_limit(spare: _Spare) -> tuple[str, str] | None:
    """A limit on data power is no part of a network, so no key of `[network]` can use it."""
    key = next((k for k, names in _LIMITS.items() if re.fullmatch(names, slug(spare.leaf))), None)
    if key is None or spare.number is None:
        return None
    return "a limit on transmit power", f"It belongs in [radio], as {key}"


def _likeliest_first(
    roles: Mapping[str, Callable[[float], float]], spare: _Spare, usual_mw: float
) -> list[str]:
    """By the unit in the spare's name, and then by how near each brings it to the usual power."""

    def rank(role: str) -> tuple[bool, float]:
        power_mw = roles[role](spare.number or 0)
        named = vocabulary.has_word(spare.leaf, role.rpartition("_")[2])
        return not named, abs(math.log(power_mw / usual_mw)) if power_mw > 0 else math.inf

    return sorted(roles, key=rank)


def _gains(parts: Parts) -> list[np.ndarray]:
    """The gains (L, K) that another array could rightly repeat."""
    if "samples" in parts:
        return [(np.abs(parts["samples"]) ** 2).mean(axis=(0, 3))]
    found = [gain_of(parts["covariance"])] if "covariance" in parts else []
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
