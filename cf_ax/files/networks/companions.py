"""The variables beside a channel: connectivity, pilots, positions, names and settings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cf_ax.errors import InputError, unknown
from cf_ax.files import vocabulary
from cf_ax.files.formats.findings import Findings, Unsettled, listing
from cf_ax.files.formats.variables import Variable, squeezed
from cf_ax.files.networks import axes
from cf_ax.files.networks.axes import Layout, Order
from cf_ax.files.options import ReadOptions
from cf_ax.radio import checks

_SETTINGS = ("antennas", "correlation", "noise_mw", "noise_dbm", "tau_p", "tau_c", "pilot_power_mw")
_BOOK_SETTINGS = {"N": "antennas", "p": "pilot_power_mw"}
_ARRAYS = ("ap_positions_m", "ue_positions_m", "pilots", "connectivity", "angle_rad")


@dataclass(frozen=True)
class Companions:
    """Variables by their role in `vocabulary`.

    Attributes:
        fixed: Whether the channel is in cf-ax's own layout, which fixes theirs too.
        book: Whether the channel has a name from the textbook.
    """

    roles: dict[str, Variable]
    fixed: bool
    book: bool
    options: ReadOptions
    findings: Findings

    @classmethod
    def among(
        cls,
        variables: Mapping[str, Variable],
        options: ReadOptions,
        findings: Findings,
        *,
        fixed: bool = False,
        book: bool = False,
        own_keys_only: bool = False,
    ) -> "Companions":
        rivals: dict[str, list[Variable]] = {}
        for name, variable in variables.items():
            role = vocabulary.role_of(name) or (_BOOK_SETTINGS.get(name) if book else None)
            if role is not None and variable.holds != "struct" and variable.size:
                rivals.setdefault(role, []).append(variable)
        for role in ("connectivity", "pilots"):
            if (name := getattr(options, f"{role}_variable")) is not None:
                if name not in variables:
                    raise InputError(unknown("variable", name, variables))
                rivals[role] = [variables[name]]
        roles = {}
        for role, found in rivals.items():
            own = [v for v in found if v is variables.get(role)]
            if own_keys_only and not own and not getattr(options, f"{role}_variable", None):
                if role in ("connectivity", "pilots"):
                    name = found[0].name
                    findings.doubts.append(f"{name} is ignored. Set {role}_variable to use it")
                continue
            found = own or [v for v in found if len(v.name) > 1] or found
            if len(found) > 1:
                raise Unsettled(
                    f"{role} may be any of {listing(found)}. Set ignore to all but one of them"
                )
            if found[0].holds != "objects" or (own and not role.endswith("_names")):
                roles[role] = found[0]
            else:
                findings.doubts.append(
                    f"{found[0].name} is ignored, as pickles and MATLAB objects are never loaded. "
                    "Save names as an array of str, or with cellstr"
                )
        return cls(roles, fixed, book, options, findings)

    def clues(self) -> list[Callable[[Layout], bool]]:
        """Tests of a reading of the channel, the most trustworthy first."""
        clues = axes.size_clues(self.options)
        clues += [partial(self._fits, role) for role in _ARRAYS if role in self.roles]
        for axis in ("ue", "ap"):
            if names := self.roles.get(f"{axis}_names"):
                clues.append(axes.has_size(axis, len(names.names())))
        for role, axis in (("ues", "ue"), ("aps", "ap"), ("antennas", "antenna")):
            if (size := self.roles.get(role)) and size.size == 1 and size.holds == "numbers":
                clues.append(axes.has_size(axis, size.numbers().item()))
        return clues

    def parts(self, layout: Layout, setup: int) -> dict[str, Any]:
        """Arguments of `Network.from_arrays`, for one set-up of a channel read as `layout`."""
        parts: dict[str, Any] = {}
        value: Any
        for role, variable in self.roles.items():
            if role in _ARRAYS:
                value = self._array(role, layout, setup)
            elif role in _SETTINGS:
                value = self._setting(role, layout)
            else:
                value = variable.names() if role.endswith("_names") else None
            if value is not None:
                parts[role] = value
        if aliases := [
            f"{role} from {v.name}" for role in parts if (v := self.roles[role]).name != role
        ]:
            self.findings.notes.append(f"It gives {', '.join(aliases)}.")
        if (noise_dbm := parts.pop("noise_dbm", None)) is not None:
            parts.setdefault("noise_mw", 10 ** (min(noise_dbm, 3000) / 10))
        return parts

    def layout_of_positions(self) -> Layout:
        """The sizes of a network that has only positions: points down the rows, or complex."""
        sizes = []
        for role in ("ap_positions_m", "ue_positions_m"):
            values = self.roles[role].numbers()
            rows = values.ndim < 3 and np.isrealobj(values)
            if values.ndim > 2 or (not rows and len(squeezed(values.shape)) > 1):
                raise InputError(f"without gains, {self.roles[role]} must hold one set-up")
            shape = np.atleast_2d(values).shape
            sizes.append(values.size if not rows else shape[0] if shape[1] in (2, 3) else shape[1])
        return Layout(axes.GAIN, tuple(sizes))

    def _orders(self, role: str, layout: Layout) -> list[Order]:
        if role == "pilots":
            return [("ue",)]
        if role.endswith("positions_m"):
            side = role[:2]
            if np.iscomplexobj(self.roles[role].numbers()):
                return [(side,)]
            # MATLAB stores complex points on the real axis as real numbers.
            on_axis: list[Order] = [(side,)] if self.book else []
            return [(side, "xyz"), (side, "xy"), ("xyz", side), ("xy", side), *on_axis]
        if self.fixed or (self.book and self.roles[role].name.endswith("D")):
            return [axes.GAIN]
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

    def _array(self, role: str, layout: Layout, setup: int) -> np.ndarray | None:
        variable, found = self.roles[role], self._readings(role, layout)
        # Outside the textbook, D is as likely to hold distances.
        unsure = variable.name.endswith("D") and not (
            self.book or self.options.connectivity_variable
        )
        if unsure and not (found and np.isin(variable.numbers(), (0, 1)).all()):
            self.findings.notes.append(f"{variable} is not a connectivity, and is ignored.")
            return None
        if not found:
            hint = "Set connectivity_axes, or" if role == "connectivity" else "Mend it, or"
            raise InputError(
                f"{variable.name} has shape {variable.shape}, which does not fit a channel of "
                f"{layout}. {hint} set ignore = [{variable.name!r}]"
            )
        if role == "pilots":
            return self._from_zero(variable, found[0].take(variable, setup, ("ue",)))
        if role.endswith("positions_m"):
            shared = "setup" not in found[0].order and setup < layout.size("setup") - 1
            if shared and self.book and variable.name.endswith(("APpositions", "UEpositions")):
                note = f"{variable.name} is ignored: the textbook keeps only the last set-up's."
                self.findings.notes.append(note)
                return None
            target = (role[:2], *(axis for axis in found[0].order if axis.startswith("xy")))
            points = found[0].take(variable, setup, target)
            return np.stack([points.real, points.imag], 1) if points.ndim == 1 else points
        first, *others = (reading.take(variable, setup, axes.GAIN) for reading in found)
        if role == "connectivity" and any(not np.array_equal(first, other) for other in others):
            raise Unsettled(
                f"{variable} can be read in {len(found)} ways. "
                f"Set connectivity_axes = {' or '.join(reading.key for reading in found)}"
            )
        return first

    def _from_zero(self, variable: Variable, pilots: np.ndarray) -> np.ndarray:
        pilots = checks.numeric(variable.name, pilots)
        if (self.fixed and variable.name == "pilots") or pilots.min() < 1:
            return pilots
        self.findings.notes.append(f"{variable.name} counts from 1.")
        return pilots - 1

    def _setting(self, role: str, layout: Layout) -> float | None:
        variable = self.roles[role]
        if getattr(self.options, role, None) is not None and role != "tau_p":
            return None
        if variable.name.endswith("N") and "antenna" in layout.order:
            return None
        if variable.size == 1 and variable.holds == "numbers":
            return float(checks.numeric(variable.name, variable.numbers()).item())
        if self.fixed:
            raise InputError(f"{variable} must be one number")
        self.findings.doubts.append(f"{variable} is not one number, and is ignored")
        return None
