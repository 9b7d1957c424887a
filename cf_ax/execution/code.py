"""A scenario's functions and commands, each loaded when it is first needed."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from cf_ax.errors import InputError
from cf_ax.execution.command import Command
from cf_ax.execution.isolation import Call, Isolated, arguments_of, callable_of
from cf_ax.scenario.slots import slots_of
from cf_ax.scenario.spec import Scenario
from cf_ax.usercode import fingerprints
from cf_ax.usercode.fingerprints import Fingerprint
from cf_ax.usercode.functions import Functions, PackedFunction, UserFunction

POLICY_ARGUMENTS = ("network", "parameters", "limits", "measure", "seed")
_ACCESS_ARGUMENTS = ("network", "parameters", "seed")
_TRAIN_ARGUMENTS = ("networks", "scenario", "parameters", "seed")
_EPISODE_ARGUMENTS = ("report", "state")
_METRIC_ARGUMENTS = ("se_ul", "se_dl", "allocation", "network")


@dataclass(frozen=True, eq=False)
class Code:
    """`functions` stand in for what the scenario names.

    Attributes:
        forbidden: By slot, the refusal for code that is saved in a run and not trusted.
    """

    scenario: Scenario
    functions: Functions = field(default_factory=dict)
    forbidden: dict[str, str] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        """Each worker imports the scenario's code for itself."""
        return type(self), (self.scenario, self.functions, self.forbidden)

    @cached_property
    def specs(self) -> dict[str, Any]:
        """By slot, the tables that a simulation may call on. A run holds its own drops."""
        return {slot: spec for slot, spec in slots_of(self.scenario).items() if slot != "network"}

    def __getitem__(self, slot: str) -> Call:
        """Raises `InputError` if the code is forbidden, or cannot be found."""
        if slot not in self._calls:
            self.require_allowed([slot])
            self._calls[slot] = self._load(slot, self.specs[slot])
        return self._calls[slot]

    def takes(self, slot: str, argument: str) -> bool:
        """Whether a function asks for an argument."""
        return argument in arguments_of(self[slot])

    def knows(self, slot: str) -> bool:
        """Whether it has the code, as a function or by name."""
        return slot in self.functions or self.specs[slot].names_code

    def require_allowed(self, slots: Iterable[str]) -> None:
        if what := [self.forbidden[slot] for slot in sorted(set(slots) & set(self.forbidden))]:
            raise InputError(
                f"going on would {' and '.join(what)}, as saved in this run. If you trust it, "
                "allow it with --allow-simulator, or allow_simulator=True in Python"
            )

    def check(self, slots: Iterable[str]) -> None:
        """Raise now if the code cannot be used, before any trial is spent on it."""
        self.require_allowed(slots := list(slots))
        for slot in slots:
            self[slot]

    def close(self) -> None:
        """End the processes that hold the user's functions, if any."""
        for call in list(self._calls.values()):
            if isinstance(call, Isolated):
                call.close()

    def packed(self) -> "Code":
        """For workers. Raises `InputError` if a function cannot be sent."""
        given = {slot: f for slot, f in self.functions.items() if slot in self.specs}
        packed = {slot: PackedFunction.of(slot, function) for slot, function in given.items()}
        return Code(self.scenario, packed, self.forbidden)

    def fingerprints(self) -> dict[str, Fingerprint]:
        """By slot, a digest of the code as it is now, where it can be read."""
        found: dict[str, Fingerprint | None] = {}
        for slot, spec in self.specs.items():
            if slot in self.functions:
                found[slot] = fingerprints.of_function(self.functions[slot])
            elif spec.names_code and slot not in self.forbidden:
                found[slot] = (
                    fingerprints.of_import(spec.python, spec.folder)
                    if spec.python
                    else fingerprints.of_command(spec.command, spec.folder)
                )
        return {slot: digest for slot, digest in found.items() if digest}

    @cached_property
    def _calls(self) -> dict[str, Call]:
        return {}

    def _load(self, slot: str, spec: Any) -> Call:
        if not self.knows(slot):
            raise InputError(_how_to_pass(slot))
        source = self.functions.get(slot)
        if source is None and spec.folder is not None and not Path(spec.folder).is_dir():
            remedy = f"with {slot}= or --{slot}" if slot in ("policy", "simulator") else _KEYWORD
            raise InputError(
                f"the {slot}'s folder {spec.folder} does not exist here: say where the {slot} is "
                f"{remedy}"
            )
        if source is None and spec.python is None:
            return Command(spec, with_parameters=bool(self.scenario.parameters))
        function = UserFunction(slot, source or spec.python, spec.folder, *self._arguments(slot))
        return callable_of(function, spec.timeout_s)

    def _arguments(self, slot: str) -> Sequence[Sequence[str]]:
        """See `Bound.of`."""
        table, _, part = slot.rpartition(".")
        if part == "train" and (table == "policy" or table.startswith("rivals.")):
            return _TRAIN_ARGUMENTS[:1], _TRAIN_ARGUMENTS
        if slot != "simulator":
            access = slot == "access" or (slot.endswith(".access") and slot.count(".") > 1)
            offered: Sequence[str] = _ACCESS_ARGUMENTS if access else POLICY_ARGUMENTS
            if slot.startswith("metrics."):
                return _METRIC_ARGUMENTS[:2], _METRIC_ARGUMENTS
            rival = (self.scenario.rivals or {}).get(slot.removeprefix("rivals."))
            given = (rival if slot != "policy" else self.scenario) if not access else None
            if given is not None and (given.weights or self.specs[slot].train):
                offered = [*offered, "weights"]
            if self.scenario.motion is None:  # an argument with a default is the function's own
                return offered[:2], offered, _EPISODE_ARGUMENTS
            kept = [name for name in offered if name != "measure"]
            return offered[:2], [*kept, *_EPISODE_ARGUMENTS], [] if access else ["measure"]
        if self.scenario.network is None:
            return ["parameters"], ["parameters", "seed"]
        offered = ["allocation", "network", "seed"]
        if self.scenario.parameters:
            return offered[:1], [*offered, "parameters"]
        # Without the table, an argument of this name may be the function's own.
        return offered[:1], offered, ["parameters"]


@dataclass(frozen=True)
class Permission:
    """Code that a saved run names runs only in the `trusted` slots. None trusts every slot."""

    functions: Functions = field(default_factory=dict)
    trusted: Collection[str] | None = None

    def code(self, scenario: Scenario) -> Code:
        """Return the scenario's code, with each file to be loaded afresh."""
        forbidden = {}
        for slot, spec in slots_of(scenario).items():
            allowed = self.trusted is None or slot in self.trusted or slot in self.functions
            if spec.names_code and not allowed:
                what = f"import {spec.python!r}" if spec.python else f"run {list(spec.command)}"
                forbidden[slot] = f"{what} in {spec.folder or '.'!r}"
        return Code(scenario, self.functions, forbidden)


_PARTS = "access", "train"
_KEYWORD = "by passing the function to cf_ax.resume"


def _how_to_pass(slot: str) -> str:
    if slot == "simulator":
        return (
            "this scenario's simulator is neither a command nor an import: pass it as "
            "simulator= in Python, or use ask and tell"
        )
    table, _, name = slot.partition(".")
    rival, _, part = name.rpartition(".")
    name, entry = (
        (rival, f"{{{part!r}: function}}") if rival and part in _PARTS else (name, "function")
    )
    how = f"{name or table}=" if table == "policy" or not name else f"{table}={{{name!r}: {entry}}}"
    return f"this scenario's {slot} is a function: pass it as {how} in Python"
