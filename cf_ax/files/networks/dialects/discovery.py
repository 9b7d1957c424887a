"""Finding which of a file's variables is the channel, and under which names to read the others."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

from cf_ax.errors import InputError, unknown
from cf_ax.files import vocabulary
from cf_ax.files.formats.cells import slug
from cf_ax.files.formats.variables import Variable, Variables, joined
from cf_ax.files.messages import BY_CODE, listing, one_of
from cf_ax.files.networks.dialects import textbook
from cf_ax.files.read_options import ReadOptions

_CERTAIN = ("covariance", "gain", "samples", textbook.GAIN)
_MAY_BE_ANYTHING = ("mean", "delays", "shadow_db")
_PARTS = (("real", "imag"), ("re", "im"), ("Real", "Imag"), ("Re", "Im"), ("r", "i"))
PART = re.compile(r"(.+?)\s*\[([^\[\]]*)\]")
PAIR = re.compile(r"(.+?)\s*\+\s*1?j[\s*]*(.+)")


def in_reach(variables: Variables, options: ReadOptions) -> tuple[dict[str, Variable], list[str]]:
    """The variables by the name that says what each means, and the names that the file has.

    Over the variables of the file go the fields of the struct that has the channel.
    """
    scope, roles = dict(variables), options.given_roles()
    if options.channel:
        for step in options.channel.split("."):
            scope |= scope[step].fields() if step in scope else {}
    elif not _named(scope):
        holders = {v.name: fields for v in scope.values() if _named(fields := v.fields())}
        if len(holders) > 1:
            raise one_of(f"the structs {listing(holders)} each hold a channel", "variable", holders)
        scope |= next(iter(holders.values()), {})
    ignored = options.ignore or ()
    skipped = [v for key, v in scope.items() if key in ignored or v.name in ignored]
    whole = {key: v for key, v in scope.items() if v not in skipped}
    scope = _with_parts_joined(whole, options)
    picked = {name: _find(name, whole | scope) for name in (options.variable, *roles) if name}
    for name, variable in picked.items():
        if variable and variable not in scope.values() and (PART.search(name) or PAIR.search(name)):
            # A part stands in for its array, and the channel also takes over that one's name.
            base = r"(^|[ *j]){}($|[ \[+])"
            bases = [k for k, v in scope.items() if re.search(base.format(re.escape(v.name)), name)]
            scope = {key: v for key, v in scope.items() if key not in bases or v in picked.values()}
            scope[bases[0] if name == options.variable and len(bases) == 1 else name] = variable
    listed = [*scope.values(), *skipped]
    opened = {v.name.rpartition(".")[0] for v in listed}
    names = [v.name for v in listed if v.name not in opened]
    for name, role in roles.items():
        if (variable := picked[name]) is not None:
            names.append(variable.name)
            scope = _recast(scope, variable, role)
    return scope, names


def _find(name: str, scope: Variables) -> Variable | None:
    """By its name or path, as a part or a pair; or else by any spelling that is only its own."""
    if found := [v for key, v in scope.items() if name in (key, v.name)]:
        return found[-1]
    if pair := PAIR.fullmatch(name):
        real, imaginary = _find(pair[1], scope), _find(pair[2], scope)
        return replace(joined(real, imaginary), name=name) if real and imaginary else None
    if (part := PART.fullmatch(name)) and (array := _find(part[1], scope)):
        return replace(array.sliced(part[2]), name=name)
    if found := [v for v in scope.values() if slug(v.name) == slug(name)]:
        return found[0] if len(found) == 1 else None
    holder = _find(name.rpartition(".")[0], scope) if "." in name else None
    return _find(name, holder.fields()) if holder else None


def _recast(scope: Variables, variable: Variable, role: str) -> dict[str, Variable]:
    """The variable under the name of its role, in place of any other that would play it."""
    meaning = vocabulary.meaning_of(role)
    kept = {k: v for k, v in scope.items() if v is not variable}
    if meaning != "channel":
        kept = {k: v for k, v in kept.items() if vocabulary.meaning_of(k) != meaning}
    # A name for positions also says their unit.
    plain = None if "positions" in (meaning or "") else vocabulary.role_of(role)
    return kept | {plain or role: variable}


def halves(names: Collection[str]) -> list[tuple[str, str, str]]:
    """Names such as `H_real` and `H_imag`, with what they share."""
    return [
        (name, match[1] + match[2] + imaginary, match[1] or "h")
        for name in names
        for real, imaginary in _PARTS
        if (match := re.fullmatch(f"(.*?)(_|\\b|(?=[A-Z])){real}", name))
        and match[1] + match[2] + imaginary in names
    ]


def _with_parts_joined(scope: dict[str, Variable], options: ReadOptions) -> dict[str, Variable]:
    """`H_real` and `H_imag` as `H`. So too the two parts of a trace, saved without names."""
    pairs = [("arr_0", "arr_1", "h")] if "arr_0" in scope and len(scope["arr_0"].shape) > 4 else []
    for first, second, stem in pairs + halves(scope):
        both = [scope[n] for n in (first, second) if n in scope and n != options.variable]
        alike = len(both) == 2 and both[0].shape == both[1].shape and stem not in scope
        if alike and all(v.is_matrix for v in both):
            scope = {k: v for k, v in scope.items() if v not in both} | {stem: joined(*both)}
    return dict(scope)


def channel_name(scope: Variables, options: ReadOptions) -> str | None:
    """The channel's key in `scope`, or None if the gains are to follow from positions."""
    for role in options.given_roles().values():
        if options.variable is None and vocabulary.meaning_of(role) == "channel" and role in scope:
            return role
    if options.variable is not None:
        name = next((n for n, v in scope.items() if options.variable in (n, v.name)), None)
        if name is None:
            known = (variable.name for variable in scope.values())
            raise InputError(unknown("variable", options.variable, known))
        if scope[name].holds != "struct":
            return name
        scope = {n: v for n, v in scope.items() if v.name.startswith(f"{options.variable}.")}
    roles = {name: vocabulary.role_of(name) for name in scope}
    placed = {"ap_positions_m", "ue_positions_m"} <= set(roles.values())
    kind = options.kind or ("samples" if options.fading == "samples" else None)
    names = [name for name in scope if kind and vocabulary.kind_of(name) == kind]
    names = names or _named(scope) or [name for name in _CERTAIN if name in scope][:1]
    names = names or _unnamed(scope, roles, placed)
    if placed and (not names or options.kind == "positions"):
        return None
    if len(scope) == 1:
        names = list(scope)
    names = [name for name in names if name in _CERTAIN] or names
    if len(names) == 1:
        return names[0]
    if names:
        why = f"the channel may be any of {listing(scope[name] for name in names)}"
        raise one_of(why, "variable", [scope[name].name for name in names])
    raise InputError(
        f"no gain, covariance or samples found, only {listing(scope.values(), 40)}. If one of "
        f"them is the channel, set variable to it, or to a part such as 'name[:, 4]'. {BY_CODE}"
    )


def _unnamed(scope: Variables, roles: Mapping[str, str | None], placed: bool) -> list[str]:
    """The matrices that may be the channel, where no name says so."""
    matrices = [n for n, v in scope.items() if v.is_matrix and not vocabulary.speaks_of_place(n)]
    free = [name for name in matrices if roles[name] is None]
    # A ray tracer's arrays have more axes than the delays and angles beside them.
    traced = [name for name in free if len(scope[name].shape) > 4 and scope[name].is_complex]
    likely = traced or [name for name in free if vocabulary.quantity_of(name) != "distance"]
    if likely or placed:
        return likely
    return free or [name for name in matrices if roles[name] in _MAY_BE_ANYTHING]


def _named(scope: Variables) -> list[str]:
    """The variables whose names make them a channel, of the most telling kind there is."""
    if "covariance" not in scope and "gain" in scope and "antennas" in scope:
        return ["gain"]
    for kinds in (("covariance",), vocabulary.GAINS, ("samples",)):
        if names := [n for n in scope if vocabulary.kind_of(n) in kinds and _may_be(n, scope)]:
            return names
    return []


def _may_be(name: str, scope: Variables) -> bool:
    """Short names also stand for radii, rates, exponents and heights."""
    variable = scope[name]
    if len(variable.shape) >= 4 or (name == "covariance" and variable.holds != "struct"):
        return True
    if variable.holds == "struct" or (variable.size <= 1 and name != textbook.GAIN):
        return False
    if name in _CERTAIN or vocabulary.kind_of(name) in vocabulary.GAINS:
        return True
    if vocabulary.kind_of(name) == "samples":
        return len(variable.shape) == 3 and variable.is_complex
    return name == "R" and textbook.has_covariances(scope)
