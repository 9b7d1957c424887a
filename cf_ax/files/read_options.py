"""The `[network]` keys that say how to read a file, or that override what it holds."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator

from cf_ax.deployments.keys import Count, DeploymentKeys, Index, Positive, key
from cf_ax.errors import unknown
from cf_ax.files.vocabulary import ROLE_NAMES, Kind, meaning_of

PATH_KEYS: tuple[str, ...] = ("ap_file", "ue_file")
"""Keys that name further files, relative to the scenario file."""

_AXES = ("setup", "sample", "time", "frequency", "path", "ap", "ue", "antenna", "complex")
_COMMA = r",(?![^\[]*\])"  # but not one within a slice


class ReadOptions(DeploymentKeys):
    """Every key is optional: what is left out is taken from the file, or inferred."""

    variable: str | None = key(
        "The variable, struct, field (`net.beta`) or column that holds the channel; or a part, "
        "`data[:, 4]`; or two of them, `re + j im`."
    )
    kind: Kind | None = key(
        "What it holds: `gain`, `path-loss`, `covariance`, `samples` or `positions`."
    )
    axes: str | None = key(
        "Its axes in order, such as `setup,ue,ap` or `ap*antenna,sample,ue`. The names are "
        "`setup`, `ap`, `ue`, `antenna`, `sample`, `time`, `frequency`, `path` and `complex`."
    )
    unit: Literal["db", "linear"] | None = key("The unit of gains or losses: `db` or `linear`.")
    transmit_power_dbm: Annotated[float, Field(ge=-200, le=200, strict=True)] | None = key(
        "The values are received powers, such as RSRP, or SNRs, from this transmit power."
    )
    bandwidth_hz: Positive | None = key(
        "The band over which a ray tracer's paths are sampled; by default 20 MHz. It does not "
        "set the noise."
    )
    setup: Index | Literal["all"] | None = key(
        "Which of the file's set-ups to read, from 0; or `all`, each as a drop."
    )
    ues_per_drop: Count | None = key("Cut the file's UEs, in order, into set-ups of this many.")
    roles: dict[str, str] | None = key(
        'Read variables or columns as if they had other names: `{ sigma2 = "noise_w" }`.'
    )
    connectivity_variable: str | None = key("The 0/1 array that says which AP serves which UE.")
    connectivity_axes: str | None = key("Its axes in order, such as `setup,ue,ap`.")
    pilots_variable: str | None = key("The array that holds each UE's pilot.")
    ignore: tuple[str, ...] | None = key("Variables or columns to read the file without.")
    sheet: str | None = key("The sheet of a workbook to read.")
    decimal: Literal[".", ","] | None = key("The decimal mark of a table: `.` or `,`.")
    encoding: str | None = key("The code page of a table that is not Unicode, such as `cp1250`.")
    ap_file: str | None = key("A table of AP positions.")
    ue_file: str | None = key("A table of UE positions, or a trace of them over time.")

    def given_roles(self) -> dict[str, str]:
        """The role of each name that a key speaks of."""
        named = {self.connectivity_variable: "connectivity", self.pilots_variable: "pilots"}
        return {name: role for name, role in named.items() if name} | (self.roles or {})

    @property
    def channel(self) -> str | None:
        """The name that the keys give as the channel's."""
        named = (name for name, role in self.given_roles().items() if meaning_of(role) == "channel")
        return self.variable or next(named, None)

    def with_keys(self, keys: Mapping[str, Any]) -> Self:
        """With these keys too. Their `roles` and `ignore` add to those that are set."""
        changes = dict(keys)
        if "roles" in keys:
            changes["roles"] = (self.roles or {}) | keys["roles"]
        if "ignore" in keys:
            changes["ignore"] = (*(self.ignore or ()), *keys["ignore"])
        return self.model_copy(update=changes)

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

    @field_validator("roles", mode="before")
    @classmethod
    def _roles_as_table(cls, roles: Any) -> Any:
        """On a command line, "sigma2=noise_w,tick=setup" needs no quotes."""
        if not isinstance(roles, str):
            return roles
        pairs = [pair.rpartition("=") for pair in re.split(_COMMA, roles.strip("{} "))]
        if not all(name.strip() for name, _, _ in pairs):
            raise ValueError('give each name its role, as in { sigma2 = "noise_w" }')
        return {name.strip(): role.strip() for name, _, role in pairs}

    @field_validator("roles")
    @classmethod
    def _are_roles(cls, roles: dict[str, str] | None) -> dict[str, str] | None:
        for name, role in (roles or {}).items():
            if meaning_of(role) is None:
                turned = f"put the file's name first: {{ {role!r} = {name!r} }}"
                raise ValueError(turned if meaning_of(name) else unknown("role", role, ROLE_NAMES))
        return roles

    @field_validator("axes", "connectivity_axes", mode="before")
    @classmethod
    def _are_axes(cls, axes: Any) -> Any:
        """Turn "(Set-up, APs, UEs)" or a list of such words into "setup,ap,ue"."""
        if not isinstance(axes, str | list | tuple):
            return axes
        text = axes if isinstance(axes, str) else ",".join(map(str, axes))
        text = re.sub(r"set[-_ ]up", "setup", text.lower()).replace("frequencies", "frequency")
        if "," in text:  # or else "*" may be what stands between the axes
            text = re.sub(r"\b(ap|antenna)s? *\* *(?!\1)(ap|antenna)", r"\1__\2", text)
        words = [word.removesuffix("s") for word in re.findall(r"\w+", text)]
        names = [word.replace("__", "*") for word in words if word not in ("x", "by")]
        single = [part for name in names for part in name.split("*")]
        for name in single:
            if name not in _AXES:
                raise ValueError(unknown("axis", name, _AXES))
            stacked = name == "ap" and name not in names
            if single.count(name) > (2 if stacked or name in ("antenna", "sample") else 1):
                raise ValueError(f"the axis {name!r} is named {single.count(name)} times")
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
