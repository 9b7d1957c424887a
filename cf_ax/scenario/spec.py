"""The tables of a scenario file, which are also its Python objects."""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    Field,
    field_serializer,
    field_validator,
    model_validator,
)

from cf_ax.deployments.keys import Count, Index, NonNegative, Positive, key, listed, one_of
from cf_ax.deployments.presets import DEPLOYMENTS, Deployment
from cf_ax.errors import InputError, unknown
from cf_ax.files.read_options import ReadOptions
from cf_ax.goals import Constraint
from cf_ax.radio.metrics import METRICS, EnergyModel
from cf_ax.radio.model import CENTRALISED
from cf_ax.radio.network import Network
from cf_ax.scenario import code_tables
from cf_ax.scenario.ax_strategies import checked_strategy
from cf_ax.scenario.code_tables import (
    MOTION_METRICS,
    AccessSpec,
    Function,
    MetricSpec,
    MotionSpec,
    PolicySpec,
    RivalSpec,
)
from cf_ax.scenario.parameters import Entries, as_choices, flattened, parse_bound
from cf_ax.scenario.schedule import STRATEGIES, strategy_for
from cf_ax.scenario.tables import NAME, ScenarioTable, is_free_metric_name
from cf_ax.schemes.catalog import POLICIES

Quantity = Literal["p_ul_mw", "p_dl_mw", "w_ul", "w_dl"]
MOST_DROPS = 100_000
MOST_CONDITIONS = 1000
TRAINING_DROPS = 400
_SWEPT = ("network", "radio", "energy", "motion")

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"
_CONSTRAINT = re.compile(
    rf"\s*({NAME})\s*(<=|>=)\s*(?:({_NUMBER})|(?:({_NUMBER})\s*\*\s*)?baseline)\s*"
)


def parse_constraint(text: str) -> Constraint:
    match = _CONSTRAINT.fullmatch(text)
    if match is None:
        raise InputError(
            f"the constraint {text!r} is not 'metric <= number' or 'metric >= number', "
            "or such as 'metric >= 0.9 * baseline'"
        )
    if match[3] is None:
        return Constraint(match[1], match[2] == "<=", math.nan, float(match[4] or 1))
    return Constraint(match[1], match[2] == "<=", float(match[3]))


class NetworkSpec(ScenarioTable, ReadOptions):
    """`[network]`: a file and how to read it, or a deployment to draw from."""

    file: str | None = key("A network file, relative to the scenario. Without it, drops are drawn.")
    python: Function = key(
        "In place of a file, your function `draw(seed, ...)`, as `file.py:function`. It returns a "
        "network, or the arrays of one."
    )
    folder: str | None = key(code_tables.FOLDER)
    fixed_aps: bool = key(
        "Keep the APs where the first drop has them, and draw only the UEs.", False
    )
    drops: Annotated[Count, Field(le=MOST_DROPS)] | None = key(
        "How many drops each trial is scored on. By default 1, or with `setup = 'all'` every "
        "set-up of the file that is not tested on."
    )
    test_drops: Annotated[Index, Field(le=MOST_DROPS)] = key(
        "How many further drops the chosen points are tested on. The search never sees them. "
        "From a file, they are its last set-ups.",
        0,
    )
    train_drops: Annotated[Count, Field(le=MOST_DROPS)] | None = key(
        "How many further drops a scheme may train on. None is searched or tested on. By default a "
        f"deployment gives {TRAINING_DROPS} over all conditions. From a file, they are the set-ups "
        "after the searched ones."
    )

    names_code = code_tables.CodeSpec.names_code

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        deployment = self.resolved()
        if (self.file is not None) + (self.python is not None) + self.fixed_aps > 1:
            raise ValueError("give only one of file, python and fixed_aps")
        if self.file is None and self.python is None and None in (deployment.aps, deployment.ues):
            raise ValueError("give a file, or aps and ues")
        if self.file is not None and self.side_m is not None and not deployment.wrap_around:
            raise ValueError("side_m goes with a file only as the side for wrap_around")
        return self


class RadioSpec(ScenarioTable):
    """`[radio]`: how signals are sent and processed, and the power limits."""

    transmission: Literal["joint", "per-link"] = key(
        "`joint`: a UE's APs send one stream together. `per-link`: each link has its own.", "joint"
    )
    processing: Literal["mr", "l-mmse", "lp-mmse", "mmse", "p-mmse"] = key(
        "`mr` has a closed form. `l-mmse` and `lp-mmse` run at each AP, and `mmse` and `p-mmse` "
        "centrally; those four are simulated by Monte Carlo.",
        "mr",
    )
    realizations: Annotated[int, Field(ge=10, le=10**6, strict=True)] = key(
        "Fading draws for each Monte Carlo evaluation of a drop.", 200
    )
    split: float | Literal["network", "per-ue", "per-link"] | None = key(
        "A fixed uplink share of the time, or how finely it is optimised: `network`, `per-ue` or "
        "`per-link`. By default 0.5 with joint transmission, and else `per-link`."
    )
    p_ul_max_mw: Positive = key(
        "The uplink power limit for each UE, or for each link with per-link transmission. By "
        "default it is the deployment's.",
        Deployment.p_ul_max_mw,
    )
    p_dl_max_mw: Positive | None = key("Downlink limit for each AP; by default the deployment's.")
    precoder_power: Literal["uplink", "full"] = key(
        "The uplink powers that downlink precoders are built with: the scheme's own (`uplink`), or "
        "`full` as in the textbook.",
        "uplink",
    )
    decoding: Literal["optimal", "near-optimal", "equal"] = key(
        "How the APs' uplink signals are weighted: `optimal`, the textbook's `near-optimal`, or "
        "`equal` as in Ngo et al.",
        "optimal",
    )
    uplink_bound: Literal["estimates", "use-and-then-forget"] = key(
        "The uplink bound of centralised processing: given the `estimates`, or the textbook's "
        "`use-and-then-forget`.",
        "estimates",
    )
    gain_error_db: Annotated[NonNegative, Field(le=30)] = key(
        "The standard deviation of independent errors in the gains and statistics that schemes "
        "see. Scores and SINR reports come from the true network.",
        0.0,
    )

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
        if self.transmission == "per-link" and self.processing in CENTRALISED:
            raise ValueError(f"processing = {self.processing!r} needs transmission = 'joint'")
        return self

    def under(self, p_ul_max_mw: float, p_dl_max_mw: float | None) -> "RadioSpec":
        """With the network's limits as defaults, which a later change of it can replace."""
        limits = {"p_ul_max_mw": p_ul_max_mw, "p_dl_max_mw": p_dl_max_mw}
        values = dict(self) | {k: v for k, v in limits.items() if k not in self.model_fields_set}
        return RadioSpec.model_construct(self.model_fields_set, **values)


class EnergySpec(ScenarioTable):
    """`[energy]`: the constants behind `energy_efficiency`."""

    bandwidth_hz: Positive = key("Turns SE into throughput.", EnergyModel.bandwidth_hz)
    amplifier_efficiency: Annotated[float, Field(gt=0, le=1)] = key(
        "Radiated power over the power that the amplifiers draw.", EnergyModel.amplifier_efficiency
    )
    antenna_w: NonNegative = key("Circuit power of each AP antenna.", EnergyModel.antenna_w)
    fronthaul_w: NonNegative = key("Fronthaul power of each AP.", EnergyModel.fronthaul_w)
    ue_w: NonNegative = key("Circuit power of each UE.", EnergyModel.ue_w)
    sleep_w: NonNegative = key("What a sleeping AP draws, in all.", EnergyModel.sleep_w)


class SearchSpec(ScenarioTable):
    """`[search]`: what to optimise, where, how, and for how long."""

    objectives: tuple[str, ...] = key(
        "The metrics to improve. Put the one that matters most first.", ("total_se", "min_ue_se")
    )
    constraints: tuple[str, ...] = key(
        "Each `metric <= number` or `metric >= number`. A bound such as `0.9 * baseline` is "
        "relative to the result of the usual setting.",
        (),
    )
    safe: bool = key(
        "Start at the usual setting, and try only points that are very likely to meet every "
        "constraint. This is [no guarantee](operators.md#safe-search).",
        False,
    )
    thresholds: dict[str, float] = key(
        "The worst value of interest, by objective: `{ min_ue_se = 1.0 }`.", {}
    )
    space: Annotated[str, one_of("space", POLICIES)] = key(
        f"Our built-in scheme: one of {listed(POLICIES)}. By default it is `open-loop`, whose "
        "other name is `policy`.",
        "policy",
    )
    vary: tuple[Quantity, ...] | None = key(
        "The free quantities of the links space, from `p_ul_mw`, `p_dl_mw`, `w_ul` and `w_dl`; by "
        "default all. With both shares, they get the constraint `w_ul + w_dl <= 1`."
    )
    parameter_constraints: tuple[str, ...] = key(
        "Linear inequalities between parameters, such as `a + 2 * b <= 1`.", ()
    )
    strategy: Annotated[str | dict[str, Any], BeforeValidator(checked_strategy)] = key(
        f"How trials are chosen: one of {listed(STRATEGIES)}. A run keeps an Ax strategy of your "
        "own here.",
        "nehvi",
    )
    gain_uncertainty_db: Annotated[NonNegative, Field(le=30)] | None = key(
        "For the emulator: the standard deviation of the errors in the scenario's gains. By "
        "default it is estimated from the calls. With 0, the gains are not fitted."
    )
    start: Literal["rules", "rules-only", "sobol"] | None = key(
        "Before the Sobol trials, `rules` tries the field's rules and the scheme's usual setting, "
        "`rules-only` tries only the rules, and `sobol` tries neither. By default it is `rules`, "
        "unless the strategy sets whole allocations itself, or is an Ax strategy of your own."
    )
    trials: Count = key(
        "How many trials each scheme has, each on all drops. Failed ones count. More than a "
        "million need `time_budget_s` or `patience`.",
        60,
    )
    budget: Count | None = key(
        "In place of `trials`: how many drops each scheme's search may score. Only promising "
        "trials then get all drops. More than a billion need `time_budget_s` or `patience`."
    )
    tune: Literal["together", "apart"] = key(
        "One setting for all conditions (`together`), or one for each (`apart`).", "together"
    )
    initial_trials: Annotated[int, Field(ge=2, strict=True)] | None = key(
        "Sobol trials before the model takes over. By default up to 7, or 10 above 50 parameters, "
        "or none if the strategy sets whole allocations itself."
    )
    time_budget_s: Positive | None = key("Start no trial after this long, in each run or resume.")
    patience: Count | None = key(
        "Stop once this many of the model's trials in a row have added under 0.1% of hypervolume."
    )
    batch: Count = key("Trials chosen before any of their results is seen.", 1)
    seed: Annotated[int, Field(ge=0, lt=2**31, strict=True)] = key(
        "Seed of the search, the fading draws and the added noise.", 0
    )
    noise: NonNegative = key(
        "Adds Gaussian noise of this relative size to each metric, for studies of the methods.", 0.0
    )
    confirm: Index = key("With noise, how many trials of the front are evaluated again.", 8)

    @field_validator("objectives", "constraints", "parameter_constraints", "vary", mode="before")
    @classmethod
    def _one_as_list(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value

    @property
    def policy(self) -> str:
        """A strategy that sets whole allocations gives points of the links space."""
        return "links" if strategy_for(self.strategy).allocates else self.space

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.objectives or len(set(self.objectives)) < len(self.objectives):
            raise ValueError("objectives must name at least one metric, and each only once")
        for text in self.constraints:
            parse_constraint(text)
        for text in self.parameter_constraints:
            parse_bound(text)
        for name in self.thresholds:
            if name not in self.objectives:
                raise ValueError(f"thresholds names {name!r}, which is not an objective")
        if self.vary is not None and (not self.vary or self.space != "links"):
            raise ValueError("vary needs at least one quantity, and space = 'links'")
        if self.vary is not None and strategy_for(self.strategy).allocates:
            raise ValueError(
                f"the {self.strategy} strategy chooses every quantity, so it cannot go with vary"
            )
        return self


class SimulatorSpec(ScenarioTable):
    """`[simulator]`: the user's own simulator, in place of the built-in one."""

    python: Function = key(code_tables.PYTHON)
    command: Annotated[tuple[str, ...], Field(min_length=1)] | None = key(
        "A program and its arguments. With neither this nor `python`, use ask and tell."
    )
    folder: str | None = key(
        "Where the import looks first and the command runs; by default the scenario's folder."
    )
    file_format: Literal["npz", "mat", "json"] = key(
        "The format of the command's files: `npz`, `mat` or `json`.", "npz"
    )
    work_folder: str | None = key(
        "Where the command's files are put, relative to `folder`. By default the machine's "
        "temporary folder, which `srun` or `ssh` cannot see."
    )
    timeout_s: Positive | None = key(
        "The time limit for each call. With it, a function runs in a process of its own. By "
        "default a command has a day, and a function has no limit."
    )
    metrics: dict[str, Literal["max", "min"]] = key(
        "Metrics of your own, with their direction: `{ delay_ms = 'min' }`.", {}
    )
    noisy: bool = key("Set it if results are noisy but come without standard errors.", False)
    max_failures: Count = key("Stop after this many failed trials in a row.", 5)

    @property
    def names_code(self) -> bool:
        """Whether there is a command or an import to run."""
        return isinstance(self.python, str) or self.command is not None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.python is not None and self.command is not None:
            raise ValueError("give python or command, not both")
        for name in self.metrics:
            if not re.fullmatch(NAME, name):
                raise ValueError(f"the metric name {name!r} must be letters, digits and '_'")
            if not is_free_metric_name(name):
                raise ValueError(f"the metric name {name!r} is taken by cf-ax: choose another")
        return self


class Scenario(ScenarioTable):
    """A problem to optimise. Each table may be given as its object or as a dictionary."""

    name: str = key("The scenario's name. By default it is that of its file.", "scenario")
    description: str = key("A line for lists and reports.", "")
    label: code_tables.Label | None = key("Our scheme's name in tables and figures.")
    knows: code_tables.Knowledge | None = key(code_tables.KNOWS)
    weights: str | None = key(code_tables.WEIGHTS)
    defaults_version: Literal[3, 4] = key(
        "The run format whose defaults apply. With 3, pilots cost no energy, `3gpp` is not tuned, "
        "and `feedback` takes each network's own mean SE as the typical one.",
        4,
    )
    conditions: dict[str, Annotated[tuple[Any, ...], BeforeValidator(as_choices)]] = Field(
        default_factory=dict
    )
    network: Any = None
    radio: RadioSpec = Field(default=RadioSpec(), validate_default=True)
    energy: EnergySpec = EnergySpec()
    motion: MotionSpec | None = Field(default=None, validate_default=True)
    parameters: Entries = Field(default_factory=dict)
    access: Annotated[AccessSpec | None, BeforeValidator(code_tables.access_table)] = None
    policy: PolicySpec | None = None
    rivals: dict[str, Annotated[RivalSpec, BeforeValidator(code_tables.function_table)]] | None = (
        None
    )
    metrics: dict[str, Annotated[MetricSpec, BeforeValidator(code_tables.function_table)]] = Field(
        default_factory=dict
    )
    search: SearchSpec = SearchSpec()
    simulator: SimulatorSpec | None = None

    @field_validator("conditions", mode="before")
    @classmethod
    def _has_flat_keys(cls, conditions: Any) -> Any:
        return flattened(conditions, lambda inner: True)

    @field_validator("network")
    @classmethod
    def _is_network(cls, network: Any, info: Any) -> NetworkSpec | Network | None:
        """A swept key need not be in `[network]` too."""
        swept = [(*k.partition("."), v[0]) for k, v in info.data.get("conditions", {}).items()]
        first = {name: value for table, _, name, value in swept if table == "network"}
        if isinstance(network, Network) and first:
            raise ValueError("to sweep network keys, give network as a table and not as a Network")
        if isinstance(network, dict):
            return NetworkSpec(**first | network)
        if not isinstance(network, NetworkSpec | Network | None):
            raise ValueError("must be a table, a NetworkSpec or a Network")
        return network

    @field_validator("radio")
    @classmethod
    def _has_the_deployments_limits(cls, radio: RadioSpec, info: Any) -> RadioSpec:
        network = info.data.get("network")
        deployment = DEPLOYMENTS[getattr(network, "deployment", None) or "paper"]
        usual = deployment.p_ul_max_mw, deployment.p_dl_max_mw
        return radio.under(*getattr(network, "power_limits_mw", None) or usual)

    @field_validator("motion")
    @classmethod
    def _moves_if_swept(cls, motion: MotionSpec | None, info: Any) -> MotionSpec | None:
        swept = any(name.startswith("motion.") for name in info.data.get("conditions", {}))
        return MotionSpec() if motion is None and swept else motion

    @field_serializer("network")
    def _dump_network(self, network: NetworkSpec | Network | None) -> dict[str, Any] | None:
        if isinstance(network, Network):
            return {"file": "network.npz"}
        return None if network is None else network.model_dump(mode="json", exclude_defaults=True)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.network is None and not self.parameters:
            raise ValueError("network: is required, unless your simulator has [parameters]")
        if self.network is None and self.policy is not None:
            raise ValueError("network: is required, for the policy to set its powers")
        for table in ("access", "rivals", "conditions", "motion"):
            if self.network is None and getattr(self, table):
                raise ValueError(f"network: is required, for [{table}]")
        self._check_conditions()
        for name in self.rivals or ():
            if name == code_tables.OURS or not re.fullmatch(r"[^\x00-\x1f]{1,64}", name):
                raise ValueError(f"rivals: {name!r} cannot name a rival")
        known = [*METRICS, *(self.simulator.metrics if self.simulator else ())]
        known += MOTION_METRICS if self.motion else ()
        for name in self.metrics:
            if name in known or name in self.parameters or not is_free_metric_name(name):
                raise ValueError(
                    f"metrics: the name {name!r} is taken, or is not letters, digits and '_'"
                )
        known += self.metrics
        constrained = [parse_constraint(text).metric for text in self.search.constraints]
        for name in (*self.search.objectives, *constrained):
            if name not in known:
                hint = ". Declare a metric of your own in [metrics] or [simulator] metrics"
                if name in MOTION_METRICS:
                    raise ValueError(f"the metric {name} needs [motion]")
                raise ValueError(unknown("metric", name, known) + hint)
        return self

    def _check_conditions(self) -> None:
        for name in self.conditions:
            table, _, key = name.partition(".")
            if table not in _SWEPT or not key:
                tables = " or ".join(f"[{table}]" for table in _SWEPT)
                raise ValueError(
                    f"conditions: {name!r} is not a key of {tables}, as 'network.ues' is"
                )
            if key in ("drops", "test_drops", "train_drops", "python", "folder"):
                raise ValueError(f"conditions: {name} is the same in every condition")
            for parameters in (
                self.parameters,
                *(r.parameters for r in (self.rivals or {}).values()),
            ):
                if name in parameters:
                    raise ValueError(f"{name} is both a condition and a parameter: choose one")
        if math.prod(map(len, self.conditions.values())) > MOST_CONDITIONS:
            raise ValueError(f"conditions: there are more than {MOST_CONDITIONS} combinations")

    def replace(self, **changes: Any) -> "Scenario":
        """A checked copy. A dictionary changes only the keys it names: `search={"seed": 1}`.

        An empty one clears `rivals`, `conditions` or `metrics`. New `trials` replace a `budget`.
        Another `space` drops the parameters that only the old one could take.
        """
        tables = dict(self)
        tables["parameters"] = self._parameters_for(changes.get("search"))
        for name, change in changes.items():
            old = tables.get(name)
            if name == "search" and isinstance(change, dict) and "trials" in change:
                change = {"budget": None} | change
            if name == "access" or (name in ("rivals", "conditions", "metrics") and not change):
                pass
            elif isinstance(change, dict) and isinstance(old, BaseModel):
                change = {**old.model_dump(exclude_unset=True), **change}
            elif isinstance(change, dict) and isinstance(old, dict):
                change = {k: entry for k, entry in (old | change).items() if entry is not None}
            tables[name] = change
        return Scenario(**tables)

    def _parameters_for(self, search: Any) -> dict[str, Any]:
        """Those that still apply after these changes to `[search]`."""
        keys = search if isinstance(search, dict) else {}
        strategy, before = STRATEGIES.get(str(keys.get("strategy"))), POLICIES[self.search.policy]
        after = POLICIES.get("links" if strategy and strategy.allocates else str(keys.get("space")))
        lost = {knob.name for knob in before.options()} if after not in (None, before) else ()
        return {name: spec for name, spec in self.parameters.items() if name not in lost}
