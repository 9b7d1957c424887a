"""The entries of `[parameters]`, and the linear constraints between them."""

import ast
import math
from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from cf_ax.deployments.building import ACCESS_KEYS
from cf_ax.deployments.keys import key
from cf_ax.errors import InputError
from cf_ax.scenario.tables import ScenarioTable
from cf_ax.schemes.knobs import LinearBound, Value

SEARCHABLE = (
    *(f"network.{name}" for name in ACCESS_KEYS),
    *(f"radio.{name}" for name in ("processing", "p_ul_max_mw", "p_dl_max_mw")),
)
"""The scenario keys that may differ between trials. None of them changes a drop's channels."""

_MOST_VALUES = 1000  # Ax's own limit
_LARGEST = 1e100
_TABLES = ("network", "radio", "energy", "motion", "search", "policy", "simulator")


class ParameterSpec(ScenarioTable):
    """An entry of `[parameters]`. It has one of `range`, `values` and `value`."""

    range: Any = key("The least and the greatest value, such as `[0.1, 2]`.")
    values: Any = key("The choices: words, numbers or true and false.")
    ordered: bool = key(
        "Whether neighbours among the `values` give similar results, which the search then uses. "
        "Numbers are put in rising order, and words keep theirs.",
        False,
    )
    step: Annotated[float, Field(gt=0, strict=True)] | None = key(
        "With a `range`, only the values that lie a whole number of steps above its start."
    )
    value: Any = key("One value, for every trial.")
    type: Literal["float", "int"] | None = key(
        "`int` for a range of whole numbers. By default a range is of real numbers, unless it is "
        "that of a knob or a key that counts something."
    )
    log: bool | None = key("Search a positive range by ratio, for values that span decades.")
    usual: Any = key(
        "The untuned setting, which the tuned one is compared with. Rivals run at it too, if your "
        "simulator reads the parameter. By default a knob's own, or else the middle of the range."
    )
    train: bool = key(
        "Whether `train` needs this parameter, so that a new value trains again.", False
    )

    @field_validator("range", "values")
    @classmethod
    def _is_list(cls, items: Any) -> tuple[Value, ...] | None:
        if items is None:
            return None
        if not isinstance(items, list | tuple | range | np.ndarray):
            raise ValueError(f"must be a list, not {items!r}")
        return tuple(map(_value, items))

    @field_validator("value", "usual")
    @classmethod
    def _is_value(cls, value: Any) -> Value | None:
        return None if value is None else _value(value)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if sum(given is not None for given in (self.range, self.values, self.value)) != 1:
            raise ValueError("give one of range, values and value")
        if self.range is None and self.log:
            raise ValueError("log needs a range")
        if self.ordered and self.values is None:
            raise ValueError("ordered needs values")
        if self.step is not None and (self.range is None or self.log):
            raise ValueError("step needs a range, without log")
        numbers = self.range or self.values or (() if self.value is None else (self.value,))
        if (self.range is not None or self.type) and not all(map(_is_number, numbers)):
            raise ValueError(f"{list(numbers)} are not all numbers: give choices as values")
        if self.type == "int" and any(number % 1 for number in numbers):
            raise ValueError(f"type = 'int' needs whole numbers, not {list(numbers)}")
        if self.range is not None:
            _check_range(self.range, bool(self.log))
        if self.values is not None:
            _check_values(self.values)
        if self.type == "int" and max(map(abs, numbers)) > 2**53:
            raise ValueError(f"whole numbers go up to 2^53, not {list(numbers)}")
        if self.step is not None:
            _check_step(self.range, self.step, self.type == "int")
        return self

    @property
    def choices(self) -> tuple[Value, ...] | None:
        """Every value that it may take, in the search's order. It is None for a plain range."""
        if self.step is not None:
            low, high, step = (Decimal(repr(number)) for number in (*self.range, self.step))
            kind = float if low % 1 or step % 1 else int
            return tuple(kind(low + count * step) for count in range(int((high - low) / step) + 1))
        if self.values is not None and self.ordered and _is_number(self.values[0]):
            return tuple(sorted(self.values))
        return self.values or (None if self.value is None else (self.value,))


def flattened(entries: Any, is_leaf: Any) -> Any:
    """TOML reads an unquoted `network.tau_p` as a table in a table."""
    if not isinstance(entries, dict):
        return entries
    flat: dict[str, Any] = {}
    for name, entry in entries.items():
        nested = name in _TABLES and isinstance(entry, dict) and all(map(is_leaf, entry.values()))
        flat |= {f"{name}.{k}": v for k, v in entry.items()} if nested and entry else {name: entry}
    return flat


def _as_entries(entries: Any) -> Any:
    entries = flattened(entries, lambda inner: isinstance(inner, dict))
    for name, entry in entries.items() if isinstance(entries, dict) else ():
        if not isinstance(entry, dict | ParameterSpec):
            raise ValueError(
                f"{name} must be a table: {{ range = [0, 1] }}, {{ values = ['a', 'b'] }} or "
                "{ value = 1 }"
            )
    return entries


Entries = Annotated[dict[str, ParameterSpec], BeforeValidator(_as_entries)]


def tried(entries: Mapping[str, ParameterSpec], name: str) -> tuple[Any, ...]:
    """A parameter's choices, or the ends of its range; none if it has no entry."""
    spec = entries.get(name)
    return () if spec is None else spec.choices or spec.range


def as_choices(values: Any) -> tuple[Value, ...]:
    """A list of distinct values of one kind."""
    if not isinstance(values, list | tuple | range | np.ndarray):
        raise ValueError(f"must be a list, not {values!r}")
    _check_values(choices := tuple(map(_value, values[: _MOST_VALUES + 1])))
    return choices


def _value(value: Any) -> Value:
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, Value) or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError(f"{value!r} is not a finite number, a word, true or false")
    return value


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _check_range(bounds: tuple[float, ...], log: bool) -> None:
    if len(bounds) != 2:
        raise ValueError(f"range needs two numbers, not {list(bounds)}: give choices as values")
    if max(map(abs, bounds)) > _LARGEST:
        raise ValueError(f"the range {list(bounds)} is too wide: its ends go up to {_LARGEST:g}")
    if bounds[0] >= bounds[1]:
        raise ValueError(
            f"the range {list(bounds)} is empty: put the smaller number first, or give a value"
        )
    if log and bounds[0] <= 0:
        raise ValueError(f"log needs a range above zero, not {list(bounds)}")


def _check_step(bounds: tuple[float, ...], step: float, whole: bool) -> None:
    if whole and step % 1:
        raise ValueError(f"type = 'int' needs a whole step, not {step:g}")
    if not 1 <= (steps := (bounds[1] - bounds[0]) / step * (1 + 1e-12)) < _MOST_VALUES:
        raise ValueError(
            f"the range {list(bounds)} has {steps:.4g} steps of {step:g}, but needs from 1 to "
            f"{_MOST_VALUES - 1}. For a finer range, leave out the step"
        )


def _check_values(values: tuple[Value, ...]) -> None:
    if not 0 < len(values) <= _MOST_VALUES:
        raise ValueError(f"values needs from 1 to {_MOST_VALUES} choices, not {len(values)}")
    if len({"number" if _is_number(value) else type(value) for value in values}) > 1:
        raise ValueError(f"the values {list(values)} must be of one kind: words, or numbers")
    if len(set(values)) < len(values):
        raise ValueError(f"the values {list(values)} hold one of them twice")


def parse_bound(text: str) -> LinearBound:
    """A constraint such as `2 * a + b <= 1` or `a >= b`. It is parsed, never run."""
    try:
        tree = ast.parse(text.strip(), mode="eval").body
        match tree:
            case ast.Compare(left, [ast.LtE() | ast.GtE() as order], [right]):
                sides = (left, right) if isinstance(order, ast.LtE) else (right, left)
                terms = _terms(ast.BinOp(sides[0], ast.Sub(), sides[1]))
                bound, weights = -terms.pop("", 0.0), {n: w for n, w in terms.items() if w}
                if weights and math.isfinite(bound + sum(weights.values())):
                    return LinearBound(weights, bound + 0.0, text)
    except (SyntaxError, ValueError, ArithmeticError, RecursionError, MemoryError):
        pass
    raise InputError(
        f"the parameter constraint {text!r} is not a linear inequality with <= or >=, such as "
        "'2 * a + b <= 1'"
    )


def _terms(node: ast.expr) -> dict[str, float]:
    """The weight of each name in a linear expression, and its constant under the name ""."""
    match node:
        case ast.Constant(int() | float() as number):
            return {"": float(number)}
        case ast.Name(name):
            return {name: 1.0}
        case ast.Attribute(ast.Name(table), name):
            return {f"{table}.{name}": 1.0}
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return _scaled(_terms(operand), -1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
            total = defaultdict(float, _terms(left))
            for name, weight in _terms(right).items():
                total[name] += weight if isinstance(sign, ast.Add) else -weight
            return total
        case ast.BinOp(left, ast.Mult() | ast.Div() as operation, right):
            first, second = _terms(left), _terms(right)
            multiplies = isinstance(operation, ast.Mult)
            if second.keys() == {""}:
                return _scaled(first, second[""] if multiplies else 1 / second[""])
            if first.keys() == {""} and multiplies:
                return _scaled(second, first[""])
    raise ValueError("the expression is not linear")


def _scaled(terms: dict[str, float], factor: float) -> dict[str, float]:
    return {name: factor * weight for name, weight in terms.items()}
