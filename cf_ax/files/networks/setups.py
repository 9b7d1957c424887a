"""The set-ups of a file and of its tables of positions, each as a network on demand."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cf_ax.errors import InputError, unknown
from cf_ax.files.formats.cells import slug
from cf_ax.files.formats.findings import Findings, Unsettled
from cf_ax.files.networks import places, spares
from cf_ax.files.networks.assembly import assembled
from cf_ax.files.networks.drafts import UE_AXES, Draft, Source, has_channel, sizes_of
from cf_ax.files.networks.plausibility import implausible
from cf_ax.files.read_options import ReadOptions
from cf_ax.radio.network import Network


@dataclass
class Setups:
    """Sources that make networks together. One with a single set-up serves for all.

    Attributes:
        longest: The source that has the most set-ups.
        cuts: How many set-ups `ues_per_drop` makes of each stored one.
        trusted: Whether cf-ax saved the network, whose owner has been told what is implausible.
    """

    sources: list[Source]
    longest: Source
    options: ReadOptions
    cuts: int = 1
    trusted: bool = False
    _last: dict[int, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, sources: list[Source], options: ReadOptions, findings: Findings) -> "Setups":
        if not sources:
            raise InputError("no gains or positions found")
        spelt = {slug(name) for name in findings.names}
        spelt |= {slug(part) for name in findings.names for part in _bare(name)}
        for name in options.given_roles():
            if slug(name) not in spelt:
                raise InputError(unknown("variable or column", name, dict.fromkeys(findings.names)))
        setups = cls(sources, max(sources, key=lambda source: source.setups), options)
        for source in sources:
            if source.setups not in (1, setups.longest.setups):
                raise InputError(
                    f"{source.name} has {source.setups} set-ups, but {setups.longest.name} has "
                    f"{setups.longest.setups}"
                )
        if (size := options.ues_per_drop) is not None:
            ues = sizes_of(setups._stored(0, findings))[1]
            setups.cuts, rest = divmod(ues, size)
            if not setups.cuts:
                raise InputError(f"ues_per_drop is {size}, but there are only {ues} UEs")
            if rest:
                findings.doubts.append(
                    f"the last {rest} of {ues} UEs do not fill a set-up of ues_per_drop = {size}, "
                    "and are left out"
                )
        return setups

    def __len__(self) -> int:
        return self.longest.setups * self.cuts

    def chosen(self, findings: Findings) -> int:
        """The set-up that the keys ask for; of all, the first."""
        setup, name, span = self.options.setup, self.longest.name, f"from 0 to {len(self) - 1}"
        if setup is None and len(self) > 1:
            raise Unsettled(
                f"{name} holds {len(self)} set-ups. Set setup to one of them, {span}, or to 'all'",
                setup=0,
            )
        if setup is None or setup == "all":
            if len(self) > 1:
                findings.notes.append(f"{len(self)} set-ups, each a drop. This is the first.")
            return 0
        if setup >= len(self):
            raise InputError(f"setup is {setup}, but the set-ups of {name} count {span}")
        if len(self) > 1:
            findings.notes.append(f"Set-up {setup} of {len(self)}, counted from 0.")
        return setup

    def network(self, setup: int, findings: Findings) -> Network:
        stored, cut = divmod(setup, self.cuts)
        parts = self._stored(stored, findings)
        if (size := self.options.ues_per_drop) is not None:
            parts = _with_ues(parts, cut * size, size, findings)
        network = assembled(parts, setup, self.options, findings)
        if not self.trusted:
            findings.doubts += implausible(network)
        return network

    def _stored(self, setup: int, findings: Findings) -> dict[str, Any]:
        """The parts of one stored set-up. The last is kept if several are cut from it."""
        if setup in self._last:
            return self._last[setup]
        whole = Draft()
        for source in self.sources:
            draft = source.draft(setup if source.setups > 1 else 0, findings)
            whole.parts, whole.channel = draft.parts | whole.parts, whole.channel or draft.channel
            whole.places |= draft.places
            whole.spares += draft.spares
        parts = whole.parts
        places.add_places(parts, whole.places, findings)
        for side in ("ap", "ue"):
            if not has_channel(parts) and f"{side}_positions_m" not in parts:
                raise Unsettled(
                    f"there are no gains, and no {side.upper()} positions: set {side}_file"
                )
        for key, found in zip(("aps", "ues"), sizes_of(parts), strict=True):
            if getattr(self.options, key) not in (None, found):
                raise InputError(f"it has {found} {key}, not {getattr(self.options, key)}")
        if not self.trusted:
            spares.account_for(whole, self.options, findings)
        self._doubt_idle_roles(findings)
        if self.options.ues_per_drop is not None:
            self._last = {setup: parts}
        return parts

    def _doubt_idle_roles(self, findings: Findings) -> None:
        idle = {slug(name) for name in findings.unused}
        for name, role in self.options.given_roles().items():
            if slug(name) in idle:
                findings.advice.pop(name, None)
                findings.doubts.append(f"{name} was not used: it cannot serve as {role} here")


def _bare(name: str) -> tuple[str, str]:
    """A field without its struct, and a heading without the unit from the row below it."""
    return name.rpartition(".")[2], name.partition(" (")[0]


def _with_ues(parts: dict[str, Any], start: int, size: int, findings: Findings) -> dict[str, Any]:
    if start + size > sizes_of(parts)[1]:
        raise InputError("ues_per_drop needs the same number of UEs in each of the file's set-ups")
    chosen = range(start, start + size)
    cut = {key: np.take(parts[key], chosen, axis) for key, axis in UE_AXES.items() if key in parts}
    if "pilots" in parts and size < len(parts["pilots"]):
        findings.notes.append("The pilots are for all UEs at once, so each set-up gets its own.")
        return {key: value for key, value in (parts | cut).items() if key != "pilots"}
    return parts | cut
