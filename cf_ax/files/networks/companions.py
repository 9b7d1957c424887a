"""The variables beside a channel: connectivity, pilots, positions, names and settings."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats.findings import Findings, Unsettled, listing
from cf_ax.files.formats.variables import Variable, squeezed
from cf_ax.files.networks import axes, evidence, scalars
from cf_ax.files.networks.axes import Layout, Order
from cf_ax.files.networks.discovery import Variables
from cf_ax.files.networks.evidence import Clue
from cf_ax.files.networks.scalars import SETTINGS
from cf_ax.files.read_options import ReadOptions
from cf_ax.radio import checks

_BOOK_SETTINGS = {"N": "antennas", "p": "pilot_power_mw"}
_ARRAYS = ("ap_positions_m", "ue_positions_m", "pilots", "connectivity", "angle_rad")
_NAMES = {"ue_names": "ue", "ap_names": "ap"}
_COUNTS = {"ues": "ue", "aps": "ap", "antennas": "antenna"}
_ROLES = {*_ARRAYS, *_NAMES, *_COUNTS, *SETTINGS}


@dataclass(frozen=True)
class Companions:
    """Variables by their role in `vocabulary`.

    Attributes:
        names: The name under which each role was found.
        fixed: Whether the channel is in cf-ax's own layout, which fixes theirs too.
        book: Whether the channel has a name from the textbook.
    """

    roles: dict[str, Variable]
    names: dict[str, str]
    fixed: bool
    book: bool
    options: ReadOptions

    @classmethod
    def among(
        cls,
        scope: Variables,
        options: ReadOptions,
        findings: Findings,
        *,
        fixed: bool = False,
        book: bool = False,
        own_keys_only: bool = False,
    ) -> "Companions":
        rivals: dict[str, list[str]] = {}
        for name, variable in scope.items():
            role = vocabulary.role_of(name) or (_BOOK_SETTINGS.get(name) if book else None)
            if role in _ROLES and variable.holds != "struct" and variable.size:
                rivals.setdefault(role, []).append(name)
        if rivals.get("pilot_power_mw") == ["p"] and {"pilot_power_w", "pilot_power_dbm"} & {
            *rivals
        }:
            del rivals["pilot_power_mw"]
        names = {}
        for role, found in rivals.items():
            own = [name for name in found if name in (role, *options.given_roles().values())]
            if own_keys_only and not own:
                if role in ("connectivity", "pilots"):
                    findings.doubts.append(f"{found[0]} is ignored. Set {role}_variable to use it")
                continue
            found = own or [name for name in found if len(scope[name].name) > 1] or found
            if len(found) > 1:
                raise Unsettled(
                    f"{role} may be any of {listing(scope[name] for name in found)}. "
                    "Set ignore to all but one of them"
                )
            variable = scope[found[0]]
            if variable.holds != "objects" or (own and role not in _NAMES):
                names[role], findings.used[variable.name] = found[0], role
            else:
                findings.doubts.append(
                    f"{variable.name} is ignored, as pickles and MATLAB objects are never loaded. "
                    "Save names as an array of str, or with cellstr"
                )
        return cls({role: scope[name] for role, name in names.items()}, names, fixed, book, options)

    def clues(self, kind: str) -> list[Clue]:
        """What they say of the channel's axes, the most trustworthy first."""
        clues = [
            Clue(str(self.roles[role]), "hint" if self._unsure(role) else "array", fits)
            for role in _ARRAYS
            if role in self.roles and (fits := partial(self._fits, role))
        ]
        if self.book and (links := self.roles.get("connectivity")) and links.name.endswith("D"):
            clues.append(
                Clue("D", "hint", lambda it: bool(it.companions(links.shape, [axes.GAIN])))
            )
        for role, axis in _NAMES.items():
            if role in self.roles:
                size = len(self.roles[role].names())
                clues.append(evidence.size_clue(f"{size} {role}", "array", size, axis))
        for role, axis in _COUNTS.items():
            if role in self.roles and (role, kind) != ("antennas", "gain"):
                clues += evidence.from_count(self.roles[role], "count", axis)
        return clues

    def parts(
        self, layout: Layout, setup: int, findings: Findings, over_noise: bool = False
    ) -> dict[str, Any]:
        """Arguments of `Network.from_arrays`, for one set-up of a channel read as `layout`."""
        numbers = {r: self._setting(r, layout, findings) for r in self.roles if r in SETTINGS}
        parts: dict[str, Any] = scalars.converted(
            {role: value for role, value in numbers.items() if value is not None}
        )
        if self.names.get("pilot_power_mw") == "p" and "pilot_power_mw" in parts:
            scalars.doubt_watts("p", parts["pilot_power_mw"], over_noise, findings)
        parts |= {role: self.roles[role].names() for role in _NAMES if role in self.roles}
        for role in (role for role in self.roles if role in _ARRAYS):
            if (values := self._array(role, layout, setup, findings)) is not None:
                parts[role] = values
            else:
                findings.used.pop(self.roles[role].name, None)
        return parts

    def layouts_of_positions(self) -> list[Layout]:
        """The sizes that a network of only positions may have, the likeliest first."""
        found = []
        for aps, ap_setups in self._points("ap_positions_m"):
            for ues, ue_setups in self._points("ue_positions_m"):
                if 1 in (ap_setups, ue_setups) or ap_setups == ue_setups:
                    found.append(
                        Layout(("setup", *axes.GAIN), (max(ap_setups, ue_setups), aps, ues))
                    )
        if not found:
            given = listing(self.roles[role] for role in _ARRAYS[:2])
            raise InputError(f"{given} are not both points, (set-up, point, 2 or 3) or complex")
        return list(dict.fromkeys(found))

    def _points(self, role: str) -> list[tuple[int, int]]:
        """How many points an array may hold, in how many set-ups."""
        variable = self.roles[role]
        shape = (1, 1, *variable.shape)[-max(len(variable.shape), 2) :]
        if variable.is_complex:
            sizes = (*squeezed(shape), 1, 1)
            both = [(sizes[0], sizes[1]), (sizes[1], sizes[0])]
            return both[: 1 if sizes[1] == 1 else 2] if sizes[2] == 1 else []
        if len(shape) == 2:
            return [(shape[0] if shape[1] in (2, 3) else shape[1], 1)]
        first = [(shape[1], shape[0])] if len(shape) == 3 and shape[2] in (2, 3) else []
        last = [(shape[0], shape[2])] if len(shape) == 3 and shape[1] in (2, 3) else []
        return first + last

    def _unsure(self, role: str) -> bool:
        """Outside the textbook, D is as likely to hold distances."""
        return self.names[role] == "D" and not self.book

    @cached_property
    def _d_is_binary(self) -> bool:
        return bool(np.isin(self.roles["connectivity"].numbers(), (0, 1)).all())

    def _orders(self, role: str, layout: Layout) -> list[Order]:
        if role == "pilots":
            return [("ue",)]
        if role.endswith("positions_m"):
            side = role[:2]
            if self.roles[role].is_complex:
                return [(side,)]
            # MATLAB stores complex points on the real axis as real numbers.
            on_axis: list[Order] = [(side,)] if self.book else []
            return [(side, "xyz"), (side, "xy"), ("xyz", side), ("xy", side), *on_axis]
        if self.fixed:
            return [axes.GAIN]
        if self.book and self.roles[role].name.endswith("D"):
            as_in_book = layout.companions(self.roles[role].shape, [axes.GAIN])
            return [axes.GAIN if as_in_book else layout.link_order]
        return [layout.link_order, axes.swapped(layout.link_order)]

    def _readings(self, role: str, layout: Layout) -> list[Layout]:
        shape = self.roles[role].shape
        if role == "connectivity" and self.options.connectivity_axes is not None:
            order = tuple(self.options.connectivity_axes.split(","))
            sizes = layout.shape_of(order)
            fits = squeezed(sizes) == squeezed(shape) and set(order) <= {"setup", *axes.GAIN}
            return [Layout(order, sizes)] if fits else []
        return layout.companions(shape, self._orders(role, layout))

    def _fits(self, role: str, layout: Layout) -> bool:
        return bool(self._readings(role, layout))

    def _array(
        self, role: str, layout: Layout, setup: int, findings: Findings
    ) -> np.ndarray | None:
        variable, found = self.roles[role], self._readings(role, layout)
        if self._unsure(role) and not (found and self._d_is_binary):
            findings.notes.append(f"{variable} is not a connectivity, and is ignored.")
            return None
        if not found:
            hint = "Set connectivity_axes, or" if role == "connectivity" else "Mend it, or"
            raise InputError(
                f"{variable.name} has shape {variable.shape}, which does not fit a channel of "
                f"{layout}. {hint} set ignore = [{variable.name!r}]"
            )
        if role == "pilots":
            pilots = checks.numeric(variable.name, found[0].take(variable, setup, ("ue",)))
            own = self.fixed and variable.name == "pilots"
            return pilots if own else from_zero(variable.name, pilots, findings)
        if role.endswith("positions_m"):
            shared = "setup" not in found[0].order and setup < layout.size("setup") - 1
            if shared and self.book and variable.name.endswith(("APpositions", "UEpositions")):
                note = f"{variable.name} is ignored: the textbook keeps only the last set-up's."
                findings.notes.append(note)
                return None
            target = (role[:2], *(axis for axis in found[0].order if axis.startswith("xy")))
            points = found[0].take(variable, setup, target)
            points = np.stack([points.real, points.imag], 1) if points.ndim == 1 else points
            return checks.numeric(role, points) * vocabulary.metres_per_unit(self.names[role])
        first, *others = (reading.take(variable, setup, axes.GAIN) for reading in found)
        if role == "connectivity" and any(not np.array_equal(first, other) for other in others):
            raise Unsettled(
                f"{variable} can be read in {len(found)} ways. "
                f"Set connectivity_axes = {' or '.join(reading.key for reading in found)}"
            )
        return first

    def _setting(self, role: str, layout: Layout, findings: Findings) -> float | None:
        variable, key = self.roles[role], SETTINGS[role][0]
        if getattr(self.options, key) is not None and key != "tau_p":
            findings.used[variable.name] = f"overridden by {key}"
            return None
        if variable.name.endswith("N") and "antenna" in layout.order:
            return None
        if variable.size == 1 and variable.holds == "numbers":
            return float(checks.numeric(variable.name, variable.numbers()).item())
        if self.fixed:
            raise InputError(f"{variable} must be one number")
        findings.doubts.append(f"{variable} is not one number, and is ignored. Set {key}")
        return None


def from_zero(name: str, pilots: np.ndarray, findings: Findings) -> np.ndarray:
    """Pilots (K,) count from 1, unless one of them is 0."""
    if pilots.min() < 1:
        return pilots
    findings.notes.append(f"{name} counts from 1.")
    return pilots - 1
