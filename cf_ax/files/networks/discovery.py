"""Finding which of a file's variables is the channel."""

from collections.abc import Mapping

from cf_ax.errors import InputError, unknown
from cf_ax.files import vocabulary
from cf_ax.files.formats.findings import Unsettled, listing
from cf_ax.files.formats.variables import Variable, squeezed
from cf_ax.files.options import ReadOptions
from cf_ax.files.vocabulary import BOOK_GAIN

Variables = Mapping[str, Variable]

_CERTAIN = ("covariance", "gain", "samples", BOOK_GAIN)


def in_reach(variables: Variables, options: ReadOptions) -> dict[str, Variable]:
    """The variables of the file, and over them the fields of the struct that has the channel."""
    scope = dict(variables)
    if options.variable is not None:
        for step in options.variable.split("."):
            scope |= scope[step].fields() if step in scope else {}
    elif not _named(scope):
        holders = {v.name: fields for v in scope.values() if _named(fields := v.fields())}
        if len(holders) > 1:
            raise Unsettled(f"the structs {listing(holders)} each hold a channel. Set variable")
        scope |= next(iter(holders.values()), {})
    ignored = options.ignore or ()
    return {key: v for key, v in scope.items() if key not in ignored and v.name not in ignored}


def channel_name(scope: Variables, options: ReadOptions) -> str | None:
    """The channel's key in `scope`, or None if the gains are to follow from positions."""
    if options.variable is not None:
        name = next((n for n, v in scope.items() if options.variable in (n, v.name)), None)
        if name is None:
            raise InputError(
                unknown("variable", options.variable, (v.name for v in scope.values()))
            )
        if scope[name].holds != "struct":
            return name
        scope = {n: v for n, v in scope.items() if v.name.startswith(f"{options.variable}.")}
    roles = {name: vocabulary.role_of(name) for name in scope}
    unnamed = [
        name
        for name, v in scope.items()
        if v.holds == "numbers" and len(squeezed(v.shape)) > 1 and roles[name] is None
    ]
    names = [name for name in scope if options.kind and vocabulary.kind_of(name) == options.kind]
    names = names or _named(scope) or [name for name in _CERTAIN if name in scope][:1] or unnamed
    placed = {"ap_positions_m", "ue_positions_m"} <= set(roles.values())
    if placed and (not names or options.kind == "positions"):
        return None
    if len(scope) == 1:
        names = list(scope)
    names = [name for name in names if name in _CERTAIN] or names
    if len(names) == 1:
        return names[0]
    if names:
        found = listing(scope[name] for name in names)
        raise Unsettled(f"the channel may be any of {found}. Set variable to one of them")
    raise InputError(
        f"no gain, covariance or samples found, only {listing(scope.values(), 40)}. "
        "If one of those is the channel, set variable"
    )


def _named(scope: Variables) -> list[str]:
    """The variables whose names make them a channel, of the most telling kind there is."""
    if "covariance" not in scope and "gain" in scope and "antennas" in scope:
        return ["gain"]
    for kinds in (("covariance",), ("gain", "path-loss"), ("samples",)):
        if names := [n for n in scope if vocabulary.kind_of(n) in kinds and _may_be(n, scope)]:
            return names
    return []


def _may_be(name: str, scope: Variables) -> bool:
    """Short names also stand for radii, rates, exponents and heights."""
    variable = scope[name]
    if len(variable.shape) >= 4 or (name == "covariance" and variable.holds != "struct"):
        return True
    if variable.holds == "struct" or (variable.size <= 1 and name != BOOK_GAIN):
        return False
    if name in _CERTAIN or vocabulary.kind_of(name) in ("gain", "path-loss"):
        return True
    if name == "R" and BOOK_GAIN in scope:
        gain = scope[BOOK_GAIN]
        square = variable.size == gain.size * variable.shape[0] ** 2
        return square or squeezed(variable.shape) == squeezed(gain.shape)
    return name == "R" and "pilotIndex" in scope
