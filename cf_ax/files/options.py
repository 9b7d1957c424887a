"""The `[network]` keys that say how to read a file, or that override what it holds."""

import re
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from cf_ax.errors import unknown

NETWORK_KEYS = {
    "antennas",
    "correlation",
    "serving_aps",
    "noise_mw",
    "tau_p",
    "tau_c",
    "pilot_power_mw",
}
"""Keys that go to `Network.from_arrays` as they are, whatever the network's source."""

PATH_KEYS: tuple[str, ...] = ("ap_file", "ue_file")
"""Keys that name further files, relative to the scenario file."""

Kind = Literal["gain", "path-loss", "covariance", "samples", "positions"]

_Count = Annotated[int, Field(ge=1, strict=True)]
_Index = Annotated[int, Field(ge=0, strict=True)]
_Positive = Annotated[float, Field(gt=0, strict=True)]
_AXES = ("setup", "sample", "ap", "ue", "antenna")


def _key(description: str) -> Any:
    return Field(default=None, description=description)


class ReadOptions(BaseModel):
    """Every key is optional: what is left out is taken from the file, or inferred."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    variable: str | None = _key("The variable, struct field or column that holds the channel.")
    kind: Kind | None = _key("What that variable holds.")
    axes: str | None = _key("Its axes in order, such as 'setup,ap,ue'.")
    unit: Literal["db", "linear"] | None = _key("The unit of gains or path losses.")
    setup: _Index | None = _key("Which of the file's set-ups to read, from 0.")
    connectivity_variable: str | None = _key("The variable that says which AP serves which UE.")
    connectivity_axes: str | None = _key("Its axes in order, such as 'setup,ue,ap'.")
    pilots_variable: str | None = _key("The variable that holds each UE's pilot.")
    ignore: tuple[str, ...] | None = _key("Variables to read the file without.")
    sheet: str | None = _key("The sheet of a workbook to read.")
    decimal: Literal[".", ","] | None = _key("The decimal mark of a table.")
    encoding: str | None = _key("The code page of a table that is not Unicode, such as 'cp1250'.")
    ap_file: str | None = _key("A table of AP positions.")
    ue_file: str | None = _key("A table of UE positions.")

    aps: _Count | None = _key("The number of APs.")
    ues: _Count | None = _key("The number of UEs.")
    antennas: _Count | None = _key("Antennas per AP.")
    correlation: Annotated[float, Field(ge=0, le=1, strict=True)] | None = _key(
        "Correlation between neighbouring antennas, where there are no covariances."
    )
    serving_aps: _Count | None = _key("Serve each UE from this many of its strongest APs.")
    noise_mw: _Positive | None = _key("Noise power; 1 for gains that are already over noise.")
    tau_p: _Count | None = _key("The number of orthogonal pilots.")
    tau_c: Annotated[int, Field(ge=2, strict=True)] | None = _key("Symbols per coherence block.")
    pilot_power_mw: _Positive | None = _key("Each UE's pilot power.")
    shadowing_db: Annotated[float, Field(ge=0, strict=True)] | None = _key(
        "Standard deviation of the shadowing, where gains follow from positions."
    )
    seed: _Index | None = _key("Seed of the random positions and shadowing.")

    @field_validator("kind", "unit", mode="before")
    @classmethod
    def _any_case(cls, word: Any) -> Any:
        if not isinstance(word, str):
            return word
        return re.sub(r"^path[ _]?loss$", "path-loss", word.strip().lower())

    @field_validator("ignore", mode="before")
    @classmethod
    def _names_as_list(cls, names: Any) -> Any:
        return tuple(re.findall(r"[^,\s]+", names)) if isinstance(names, str) else names

    @field_validator("axes", "connectivity_axes", mode="before")
    @classmethod
    def _are_axes(cls, axes: Any) -> Any:
        """Turn "(Set-up, APs, UEs)" or a list of such words into "setup,ap,ue"."""
        if not isinstance(axes, str | list | tuple):
            return axes
        text = axes if isinstance(axes, str) else ",".join(map(str, axes))
        words = re.findall(r"\w+", re.sub(r"set[-_ ]up", "setup", text.lower()))
        names = [word.removesuffix("s") for word in words if word not in ("x", "by")]
        for name in names:
            if name not in _AXES:
                raise ValueError(unknown("axis", name, _AXES))
            if names.count(name) > (2 if name == "antenna" else 1):
                raise ValueError(f"the axis {name!r} is named {names.count(name)} times")
        if not names:
            raise ValueError("name the axes in order, such as 'ap,ue'")
        return ",".join(names)

    @field_validator("encoding")
    @classmethod
    def _is_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except (LookupError, UnicodeError):
            raise ValueError(f"{encoding!r} is not a text encoding, such as 'cp1252'") from None
        return encoding
