"""Plain arrays' habits: the roles and axes of the variables beside a channel."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cf_ax.files import vocabulary
from cf_ax.files.formats.variables import Variable, Variables, squeezed
from cf_ax.files.messages import (
    Unsettled,
    all_but_one,
    doubt,
    listing,
    mend_or_ignore,
    note,
    one_of,
)
from cf_ax.files.networks import axes
from cf_ax.files.networks.axes import Layout, Order
from cf_ax.files.networks.dialects import evidence
from cf_ax.files.networks.dialects.evidence import Clue
from cf_ax.files.networks.plan import SETTINGS, Array, sampled
from cf_ax.files.read_options import ReadOptions

_ARRAYS = ("ap_positions_m", "ue_positions_m", "pilots", "connectivity", "angle_rad")
_NAMES = {"ue_names": "ue", "ap_names": "ap"}
_COUNTS = {"ues": "ue", "aps": "ap", "antennas": "antenna"}
_ROLES = {*_ARRAYS, *_NAMES, *_COUNTS, *SETTINGS}


@dataclass(frozen=True)
class Companions:
    """The variables other than the channel. A dialect with other habits overrides the methods."""

    scope: Variables
    options: ReadOptions

    def role_of(self, name: str) -> str | None:
        return vocabulary.role_of(name)

    def is_stated(self, name: str, role: str) -> bool:
        return name in (role, *self.options.given_roles().values())

    def is_doubtful(self, role: str) -> bool:
        """D is as likely to hold distances."""
        return self.names[role] == "D"

    def is_expected(self, name: str, layout: Layout) -> bool:
        """Whether a variable is no rival to the channel, whatever it looks like."""
        return False

    @cached_property
    def names(self) -> dict[str, str]:
        """The name under which each role is found."""
        rivals: dict[str, list[str]] = {}
        for name, variable in self.scope.items():
            role = self.role_of(name)
            if role is not None and role in _ROLES and variable.holds != "struct" and variable.size:
                rivals.setdefault(role, []).append(name)
        names = {}
        for role, found in rivals.items():
            own = [name for name in found if self.is_stated(name, role)]
            found = own or [name for name in found if len(self.scope[name].name) > 1] or found
            first, *others = variables = [self.scope[name] for name in found]
            if others:
                why = f"{role} may be any of {listing(variables)}"
                raise all_but_one(why, [variable.name for variable in variables])
            if first.holds != "objects" or (own and role not in _NAMES):
                names[role] = found[0]
            else:
                doubt(
                    f"{first.name} is ignored, as pickles and MATLAB objects are never loaded. "
                    "Save names as an array of str, or with cellstr"
                )
        return names

    @property
    def roles(self) -> dict[str, Variable]:
        return {role: self.scope[name] for role, name in self.names.items()}

    def clues(self, kind: str) -> list[Clue]:
        """What they say of the channel's axes, the most trustworthy first."""
        roles = self.roles
        clues = [
            Clue(
                str(roles[role]),
                "hint" if self.is_doubtful(role) else "array",
                partial(self.readings, role),
            )
            for role in _ARRAYS
            if role in roles
        ]
        clues += self.habits()
        for role in (role for role in _NAMES if role in roles):
            size = len(roles[role].names())
            clues.append(evidence.size_clue(f"{size} {role}", "array", size, _NAMES[role]))
        for role, axis in _COUNTS.items():
            if role in roles and (role, kind) != ("antennas", "gain"):
                clues += evidence.from_count(roles[role], "count", axis)
        return clues

    def habits(self) -> list[Clue]:
        return []

    def orders(self, role: str, layout: Layout) -> list[Order]:
        """The axes that a role's variable may have, beside a channel of this layout."""
        if role == "pilots":
            return [("ue",)]
        if not role.endswith("positions_m"):
            return [layout.link_order, axes.swapped(layout.link_order)]
        side = role[:2]
        if self.roles[role].is_complex:
            return [(side,)]
        return [(side, "xyz"), (side, "xy"), ("xyz", side), ("xy", side)]

    def readings(self, role: str, layout: Layout) -> list[Layout]:
        shape = self.roles[role].shape
        if role != "connectivity" or self.options.connectivity_axes is None:
            return layout.companions(shape, self.orders(role, layout))
        order = tuple(self.options.connectivity_axes.split(","))
        fits = squeezed(layout.shape_of(order)) == squeezed(shape)
        return [Layout(order, layout.shape_of(order))] * (
            fits and set(order) <= {"setup", *axes.GAIN}
        )

    def cast(self, layout: Layout) -> tuple[dict[str, Array], dict[str, str]]:
        """The arrays by role, and what the other variables that have a role were good for."""
        arrays, consulted = {}, {}
        for role, variable in self.roles.items():
            key = SETTINGS[role][0] if role in SETTINGS else None
            if key and key != "tau_p" and getattr(self.options, key) is not None:
                consulted[variable.name] = f"overridden by {key}"
            elif role in ("aps", "ues"):
                consulted[variable.name] = role
            elif role in _NAMES:
                arrays[role] = Array(variable)
            elif array := self.number(role, layout) if key else self.array(role, layout):
                arrays[role] = array
        return arrays, consulted

    def number(self, role: str, layout: Layout) -> Array | None:
        variable = self.roles[role]
        if variable.size == 1 and variable.holds == "numbers":
            return Array(variable)
        doubt(f"{variable} is not one number, and is ignored. Set {SETTINGS[role][0]}")
        return None

    def array(self, role: str, layout: Layout) -> Array | None:
        variable, found = self.roles[role], self.readings(role, layout)
        if self.is_doubtful(role) and not (found and np.isin(variable.numbers(), (0, 1)).all()):
            note(f"{variable} is not a connectivity, and is ignored.")
            return None
        if not found:
            raise self._misfit(role, layout)
        if role == "connectivity" and len(found) > 1:
            every, count = self.options.setup == "all", layout.size("setup")
            for setup in range(count) if every else [sampled(self.options, count)]:
                first, *others = (it.take(variable, setup, axes.GAIN) for it in found)
                if not all(np.array_equal(first, other) for other in others):
                    why = f"{variable} can be read in {len(found)} ways"
                    raise one_of(why, "connectivity_axes", [it.key for it in found])
        unit = vocabulary.length_unit(self.names[role]) if "positions" in role else ""
        return Array(variable, found[0], unit, from_one=role == "pilots")

    def _misfit(self, role: str, layout: Layout) -> Unsettled:
        name, shape = self.roles[role].name, self.roles[role].shape
        why = f"{name} has shape {shape}, which does not fit a channel of {layout}"
        found = layout.companions(shape, [axes.GAIN, axes.GAIN[::-1]])
        if role == "connectivity" and found:
            return one_of(why, "connectivity_axes", [it.key for it in found])
        return mend_or_ignore(why, name)
