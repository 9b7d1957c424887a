"""The `[network]` keys that say how to read a file, or that override what it holds."""

import re
from typing import Any, Literal

from pydantic import field_validator

from cf_ax.deployments.keys import DeploymentKeys, Index, key
from cf_ax.errors import unknown

PATH_KEYS: tuple[str, ...] = ("ap_file", "ue_file")
"""Keys that name further files, relative to the scenario file."""

Kind = Literal["gain", "path-loss", "covariance", "samples", "positions"]

_AXES = ("setup", "sample", "ap", "ue", "antenna")


class ReadOptions(DeploymentKeys):
    """Every key is optional: what is left out is taken from the file, or inferred."""

    variable: str | None = key("The variable, struct field or column that holds the channel.")
    kind: Kind | None = key("What that variable holds.")
    axes: str | None = key("Its axes in order, such as 'setup,ap,ue'.")
    unit: Literal["db", "linear"] | None = key("The unit of gains or path losses.")
    setup: Index | Literal["all"] | None = key(
        "Which of the file's set-ups to read, from 0; or `all`, each as a drop."
    )
    connectivity_variable: str | None = key("The variable that says which AP serves which UE.")
    connectivity_axes: str | None = key("Its axes in order, such as 'setup,ue,ap'.")
    pilots_variable: str | None = key("The variable that holds each UE's pilot.")
    ignore: tuple[str, ...] | None = key("Variables to read the file without.")
    sheet: str | None = key("The sheet of a workbook to read.")
    decimal: Literal[".", ","] | None = key("The decimal mark of a table.")
    encoding: str | None = key("The code page of a table that is not Unicode, such as 'cp1250'.")
    ap_file: str | None = key("A table of AP positions.")
    ue_file: str | None = key("A table of UE positions.")

    @field_validator("kind", "unit", "setup", mode="before")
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
