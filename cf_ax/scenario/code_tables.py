"""The tables that describe schemes, metrics and motion. Most of them may name users' code."""

import re
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from cf_ax.deployments.keys import Count, Index, NonNegative, Positive, key, listed, one_of
from cf_ax.errors import InputError
from cf_ax.scenario.parameters import Entries, parse_bound
from cf_ax.scenario.tables import ScenarioTable
from cf_ax.schemes.base import KNOWLEDGE
from cf_ax.schemes.catalog import ACCESS_RULES, POLICIES

OURS = "ours"
"""The name of the scenario's own scheme, among its rivals'."""

GIVEN = "<given in Python>"
"""What a run saves in place of a function that was passed as an object."""


def _is_function(value: Any) -> Any:
    named = isinstance(value, str) and (value == GIVEN or re.fullmatch(r".+:\w+", value))
    if not (named or callable(value) or value is None):
        raise ValueError(f"must be 'file.py:function' or 'module:function', not {value!r}")
    return value


Function = Annotated[Any, AfterValidator(_is_function)]
Label = Annotated[str, Field(min_length=1, max_length=200)]
Knowledge = Literal[KNOWLEDGE]  # type: ignore[valid-type]

PYTHON = "Your function, as `file.py:function` or `module:function`."
FOLDER = "Where the import looks first; by default the scenario's folder."
LABEL = "Its name in tables and figures."
KNOWS = f"What your function must know: one of {listed(KNOWLEDGE)}."
TRAIN = (
    "Your function that trains the policy, as `file.py:function`. It takes any of `scenario`, "
    "`networks`, `parameters` and `seed`, and returns a dictionary of arrays."
)
WEIGHTS = "An `.npz` file of weights that a run has exported. The scheme then does not train."


class CodeSpec(ScenarioTable):
    """A table that may name a function."""

    python: Function = key(PYTHON)
    folder: str | None = key(FOLDER)
    timeout_s: Positive | None = key(
        "The time limit for each call. With it, the function runs in a process of its own."
    )

    @property
    def names_code(self) -> bool:
        """Whether there is an import to run."""
        return isinstance(self.python, str) and self.python != GIVEN


class PolicySpec(CodeSpec):
    """`[policy]`: the user's own rule, in place of the built-in policy."""

    train: Function = key(TRAIN)


class AccessSpec(CodeSpec):
    """`[access]`: a rule for pilots, serving APs and awake APs. It runs before the policy."""

    rule: Annotated[str, one_of("access rule", ACCESS_RULES)] | None = key(
        f"In place of `python`, one of {listed(ACCESS_RULES)}."
    )

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.python is None) == (self.rule is None):
            raise ValueError("give one of python and rule")
        return self


def access_table(given: Any) -> Any:
    """A function, or the name of one or of a rule, as the table that holds it."""
    if callable(given) or isinstance(given, str):
        return {"rule" if isinstance(given, str) and ":" not in given else "python": given}
    return given


def function_table(given: Any) -> Any:
    return {"python": given} if callable(given) or isinstance(given, str) else given


class RivalSpec(CodeSpec):
    """An entry of `[rivals]`. An empty one is the built-in scheme that has its name."""

    space: Annotated[str, one_of("space", POLICIES)] | None = key(
        "The built-in scheme, where the rival has another name. With only an `access`, a rival has "
        "our own power policy and parameters."
    )
    train: Function = key(TRAIN)
    weights: str | None = key(WEIGHTS)
    access: AccessSpec | None = key("Its own access rule, as in `[access]`. It never has ours.")
    parameters: Entries = key("Its own, as in `[parameters]`.", {})
    parameter_constraints: tuple[str, ...] = key("As in `[search]`.", ())
    label: Label | None = key(LABEL)
    knows: Knowledge | None = key(KNOWS)

    _access = field_validator("access", mode="before")(access_table)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.python is not None and self.space is not None:
            raise ValueError("give python or space, not both")
        if self.train is not None and self.python is None:
            raise ValueError("train needs python, the function that uses the weights")
        for text in self.parameter_constraints:
            parse_bound(text)
        return self


class MetricSpec(CodeSpec):
    """An entry of `[metrics]`: one of `share_above`, `share_below`, `percentile` and `python`."""

    share_above: Annotated[float, Field(strict=True)] | None = key(
        "The share of UEs with at least this SE."
    )
    share_below: Annotated[float, Field(strict=True)] | None = key(
        "The outage: the share of UEs with less than this SE. It is minimised."
    )
    percentile: Annotated[float, Field(ge=0, le=100, strict=True)] | None = key(
        "This percentile of the UEs' SEs, from 0 to 100."
    )
    direction: Literal["both", "ul", "dl"] = key("Whose SE: `both`, `ul` or `dl`.", "both")
    goal: Literal["max", "min"] | None = key("`max` if more of your function is better, or `min`.")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        kinds = self.share_above, self.share_below, self.percentile, self.python
        if sum(kind is not None for kind in kinds) != 1:
            raise ValueError("give one of share_above, share_below, percentile and python")
        if self.python is not None and self.direction != "both":
            raise ValueError("a function takes no direction: it gets se_ul and se_dl")
        return self

    @property
    def minimize(self) -> bool:
        return self.goal == "min" if self.goal else self.share_below is not None


USUAL_STEPS = 20
MOST_STEPS = 10_000
MOST_SES = 10_000_000
"""Of one setting in one condition, over UEs, steps and episodes. The ledger keeps each."""


class MotionMetric(NamedTuple):
    label: str
    about: str


MOTION_METRICS = {
    "reports_per_s": MotionMetric(
        "SINR reports per UE and second", "SINR reports that the scheme takes from each UE"
    ),
    "handovers_per_s": MotionMetric(
        "Handovers per UE and second", "Changes of a UE's strongest serving AP, for each UE"
    ),
    "link_changes_per_s": MotionMetric(
        "Link changes per UE and second", "APs that join or leave a UE's cluster, for each UE"
    ),
}
"""All are minimised, and are means over episodes."""


class MotionSpec(ScenarioTable):
    """`[motion]`: each drop starts an episode, in which schemes decide from the step before."""

    speed_mps: Annotated[NonNegative, Field(le=1000)] = key(
        "Every UE's speed, on a random heading that it keeps. A file's trace has its own.", 10.0
    )
    step_s: Annotated[float, Field(ge=1e-6, le=3600, strict=True)] = key(
        "The time from one decision to the next. If it is left out, a trace's own times decide.",
        0.1,
    )
    steps: Annotated[Count, Field(le=MOST_STEPS)] | None = key(
        f"Steps in an episode. By default {USUAL_STEPS}, or an equal part of a file's trace."
    )
    warm_up_steps: Index | None = key(
        "How many of the first steps are not scored; by default a quarter."
    )
    access_steps: Count = key("Pilots and clusters are chosen anew after this many steps.", 5)
    report_noise_db: Annotated[NonNegative, Field(le=30)] = key(
        "Standard deviation of the error of each reported SINR.", 1.0
    )

    @model_validator(mode="after")
    def _scores_a_step(self) -> Self:
        if self.steps is not None:
            self.scored_of(self.steps)
        return self

    def scored_of(self, steps: int) -> int:
        """How many of an episode's steps are scored: the last ones."""
        warm_up = steps // 4 if self.warm_up_steps is None else self.warm_up_steps
        if warm_up >= steps:
            raise InputError(f"warm_up_steps = {warm_up} leaves none of the {steps} steps to score")
        return steps - warm_up
