"""The tables of a scenario file, which are also its Python objects."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_serializer,
    field_validator,
    model_validator,
)

from cf_ax.errors import InputError, unknown
from cf_ax.files.options import ReadOptions
from cf_ax.goals import Constraint
from cf_ax.radio.metrics import METRICS, EnergyModel
from cf_ax.radio.network import Network

Count = Annotated[int, Field(ge=1, strict=True)]
Positive = Annotated[float, Field(gt=0, strict=True)]
NonNegative = Annotated[float, Field(ge=0, strict=True)]
Quantity = Literal["p_ul_mw", "p_dl_mw", "w_ul", "w_dl"]
Strategy = Literal["nehvi", "ehvi", "parego", "sobol", "emulator"]

# Ax hands metric names and constraints to SymPy, which evaluates them as Python. Only plain
# names and numbers get through these patterns.
_NAME = r"[A-Za-z][A-Za-z0-9_]{0,63}"
_CONSTRAINT = re.compile(
    rf"\s*({_NAME})\s*(<=|>=)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{{1,2}})?)\s*"
)
_RESERVED = re.compile(
    r"trial|status|generator|reason|basis|seed|se_[ud]l|.*_stderr|.*_noiseless|(p_[ud]l_mw|w_[ud]l)(_.*)?"
    r"|[ud]l_(backoff_db|exponent|focus|evenness|share)|share_slope|link_flip"
)


def is_free_metric_name(name: str) -> bool:
    """Whether a name is plain, and is not that of a built-in metric, a column or a parameter."""
    return bool(re.fullmatch(_NAME, name)) and not _RESERVED.fullmatch(name) and name not in METRICS


def parse_constraint(text: str) -> Constraint:
    match = _CONSTRAINT.fullmatch(text)
    if match is None:
        raise InputError(f"the constraint {text!r} is not 'metric <= number' or 'metric >= number'")
    return Constraint(match[1], match[2] == "<=", float(match[3]))


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Turn pydantic's report into one `InputError` that names each key at fault."""
    try:
        yield
    except ValidationError as error:
        problems = []
        for item in error.errors():
            key = ".".join(str(part) for part in item["loc"])
            if item["type"] == "value_error":
                message = str(item["ctx"]["error"])
            elif item["type"] == "missing":
                message = "is required"
            else:
                message = f"{item['msg'][0].lower()}{item['msg'][1:]}, not {item['input']!r}"
            problems.append(f"{key}: {message}" if key else message)
        raise InputError("; ".join(problems)) from None


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def __init__(self, /, **keys: Any) -> None:
        for key in keys:
            if key not in type(self).model_fields:
                raise InputError(unknown("key", key, type(self).model_fields))
        with _plain_errors():
            plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in keys.items()}
            super().__init__(**plain)


class NetworkSpec(_Table, ReadOptions):
    """`[network]`: a file and how to read it, or the sizes and seed of a random drop."""

    file: str | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.file is None and None in (self.resolved().aps, self.resolved().ues):
            raise ValueError("give a file, or aps and ues")
        if self.file is not None and self.side_m is not None:
            raise ValueError("side_m describes a random drop, so it cannot go with a file")
        return self


class RadioSpec(_Table):
    """`[radio]`: how signals are sent and processed, and the power limits."""

    transmission: Literal["joint", "per-link"] = "joint"
    processing: Literal["mr", "l-mmse", "lp-mmse", "mmse", "p-mmse"] = "mr"
    realizations: Annotated[int, Field(ge=10, strict=True)] = 200
    split: float | Literal["network", "per-ue", "per-link"] | None = None
    p_ul_max_mw: Positive = 200.0
    p_dl_max_mw: Positive | None = None

    @field_validator("split", mode="before")
    @classmethod
    def _is_share_or_scope(cls, split: Any) -> Any:
        share = type(split) is not bool and isinstance(split, int | float) and 0 <= split <= 1
        if not share and split not in (None, "network", "per-ue", "per-link"):
            raise ValueError(
                f"{split!r} is not a share from 0 to 1, 'network', 'per-ue' or 'per-link'"
            )
        return split

    @model_validator(mode="after")
    def _fits_transmission(self) -> Self:
        if self.transmission == "joint" and self.split == "per-link":
            raise ValueError("split = 'per-link' needs transmission = 'per-link'")
        if self.transmission == "per-link" and self.processing in ("mmse", "p-mmse"):
            raise ValueError(f"processing = {self.processing!r} needs transmission = 'joint'")
        return self


class EnergySpec(_Table):
    """`[energy]`: the constants behind `energy_efficiency`."""

    bandwidth_hz: Positive = EnergyModel.bandwidth_hz
    amplifier_efficiency: Annotated[float, Field(gt=0, le=1)] = EnergyModel.amplifier_efficiency
    antenna_w: NonNegative = EnergyModel.antenna_w
    fronthaul_w: NonNegative = EnergyModel.fronthaul_w
    ue_w: NonNegative = EnergyModel.ue_w


class SearchSpec(_Table):
    """`[search]`: what to optimise, where, how, and for how long."""

    objectives: tuple[str, ...] = ("total_se", "min_ue_se")
    constraints: tuple[str, ...] = ()
    thresholds: dict[str, float] = Field(default_factory=dict)
    space: Literal["policy", "links"] = "policy"
    vary: tuple[Quantity, ...] | None = None
    strategy: Strategy = "nehvi"
    trials: Count = 60
    initial_trials: Annotated[int, Field(ge=2, strict=True)] | None = None
    batch: Count = 1
    seed: Annotated[int, Field(ge=0, lt=2**31, strict=True)] = 0
    noise: NonNegative = 0.0
    confirm: Annotated[int, Field(ge=0, strict=True)] = 8

    @field_validator("objectives", "constraints", "vary", mode="before")
    @classmethod
    def _one_as_list(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.objectives or len(set(self.objectives)) < len(self.objectives):
            raise ValueError("objectives must name at least one metric, and each only once")
        for text in self.constraints:
            parse_constraint(text)
        for name in self.thresholds:
            if name not in self.objectives:
                raise ValueError(f"thresholds names {name!r}, which is not an objective")
        if self.vary is not None and (not self.vary or self.space != "links"):
            raise ValueError("vary needs at least one quantity, and space = 'links'")
        if self.vary is not None and self.strategy == "emulator":
            raise ValueError("the emulator chooses every quantity, so it cannot go with vary")
        return self


class SimulatorSpec(_Table):
    """`[simulator]`: the user's own simulator, in place of the built-in one."""

    python: Annotated[str, Field(pattern=r"^.+:\w+$")] | None = None
    command: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    folder: str | None = None
    file_format: Literal["npz", "mat", "json"] = "npz"
    timeout_s: Positive = 86400.0
    metrics: dict[str, Literal["max", "min"]] = Field(default_factory=dict)
    noisy: bool = False
    max_failures: Count = 5

    @property
    def names_code(self) -> bool:
        """Whether there is a command or an import to run."""
        return self.python is not None or self.command is not None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.python is not None and self.command is not None:
            raise ValueError("give python or command, not both")
        for name in self.metrics:
            if not re.fullmatch(_NAME, name):
                raise ValueError(f"the metric name {name!r} must be letters, digits and '_'")
            if not is_free_metric_name(name):
                raise ValueError(f"the metric name {name!r} is taken by cf-ax: choose another")
        return self


class Scenario(_Table):
    """A problem to optimise. Each table may be given as its object or as a dictionary."""

    name: str = "scenario"
    description: str = ""
    network: Any
    radio: RadioSpec = RadioSpec()
    energy: EnergySpec = EnergySpec()
    search: SearchSpec = SearchSpec()
    simulator: SimulatorSpec | None = None

    @field_validator("network")
    @classmethod
    def _is_network(cls, network: Any) -> NetworkSpec | Network:
        if isinstance(network, dict):
            return NetworkSpec(**network)
        if not isinstance(network, NetworkSpec | Network):
            raise ValueError("must be a table, a NetworkSpec or a Network")
        return network

    @field_serializer("network")
    def _dump_network(self, network: NetworkSpec | Network) -> dict[str, Any]:
        if isinstance(network, Network):
            return {"file": "network.npz"}
        return network.model_dump(mode="json", exclude_defaults=True)

    @model_validator(mode="after")
    def _knows_its_metrics(self) -> Self:
        known = [*METRICS, *(self.simulator.metrics if self.simulator else ())]
        constrained = [parse_constraint(text).metric for text in self.search.constraints]
        for name in (*self.search.objectives, *constrained):
            if name not in known:
                raise ValueError(unknown("metric", name, known))
        return self

    def replace(self, **changes: Any) -> "Scenario":
        """A checked copy. A dictionary changes only the keys it names: `search={"seed": 1}`."""
        tables = dict(self)
        for name, change in changes.items():
            old = tables.get(name)
            if isinstance(change, dict) and isinstance(old, BaseModel):
                change = {**old.model_dump(exclude_unset=True), **change}
            tables[name] = change
        return Scenario(**tables)
