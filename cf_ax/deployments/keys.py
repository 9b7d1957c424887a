"""The `[network]` keys that describe a deployment, whether its network is drawn or read."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from cf_ax.deployments.access import AP_SELECTIONS, PILOT_ASSIGNMENTS
from cf_ax.deployments.presets import DEPLOYMENTS, Deployment
from cf_ax.deployments.propagation import PATH_LOSSES
from cf_ax.errors import unknown

Count = Annotated[int, Field(ge=1, strict=True)]
Index = Annotated[int, Field(ge=0, strict=True)]
Positive = Annotated[float, Field(gt=0, strict=True)]
NonNegative = Annotated[float, Field(ge=0, strict=True)]


def key(description: str, default: Any = None) -> Any:
    """A key of a table. Its description is its entry in the manual."""
    return Field(default=default, description=description)


def one_of(kind: str, names: Iterable[str]) -> AfterValidator:
    """Accepts the names of a table, in any letter case."""

    def check(name: str) -> str:
        if name.lower() not in names:
            raise ValueError(unknown(kind, name, names))
        return name.lower()

    return AfterValidator(check)


def listed(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


class DeploymentKeys(BaseModel):
    """A key that is left out comes from the network's file, or else from the deployment."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    deployment: Annotated[str, one_of("deployment", DEPLOYMENTS)] | None = key(
        f"One of {listed(DEPLOYMENTS)}; by default the first. It sets the defaults of the other "
        "keys, and of the power limits."
    )
    aps: Count | None = key("The number of APs.")
    ues: Count | None = key("The number of UEs.")
    antennas: Count | None = key("Antennas per AP.")
    seed: Index | None = key("Seed of the random positions, shadowing and pilots.")
    side_m: Positive | None = key("Side of the square that the APs and UEs stand in.")
    least_distances: bool | None = key(
        "Keep APs 100 m apart, UEs 5 m apart, and UEs 40 m from APs."
    )
    wrap_around: bool | None = key("Join the square's opposite edges, so that it has no border.")
    ap_height_m: NonNegative | None = key("Height of the APs, where their positions have none.")
    ue_height_m: NonNegative | None = key("Height of the UEs, where their positions have none.")
    path_loss: Annotated[str, one_of("path loss", PATH_LOSSES)] | None = key(
        f"How gain falls with distance: one of {listed(PATH_LOSSES)}."
    )
    shadowing_db: NonNegative | None = key(
        "Standard deviation of the shadowing, where gains follow from positions."
    )
    shadowing_decorrelation_m: NonNegative | None = key(
        "The distance at which two UEs' shadowing has a correlation of 0.5; 0 for none."
    )
    correlation: Annotated[float, Field(ge=0, le=1, strict=True)] | None = key(
        "Exponential correlation between neighbouring antennas, where there are no covariances."
    )
    angular_spread_deg: NonNegative | None = key(
        "Local scattering with this standard deviation in azimuth and elevation, in place of "
        "`correlation`."
    )
    fading: Literal["rayleigh", "rician", "samples"] | None = key(
        "`rayleigh`; `rician`, the default for a file with a mean; or a file's own `samples`."
    )
    los_phase: Literal["fixed", "random"] | None = key(
        "Whether the phase of a Rician mean is `fixed`, or `random` in each block."
    )
    rician_factor: NonNegative | None = key(
        "The linear Rician factor of drawn links; by default 10^(1.3 - 0.003 d / 1 m)."
    )
    noise_mw: Positive | None = key("Noise power; 1 for gains that are already over noise.")
    tau_p: Annotated[Count, Field(le=100_000)] | None = key("The number of orthogonal pilots.")
    tau_c: Annotated[int, Field(ge=2, le=10**9, strict=True)] | None = key(
        "Symbols per coherence block."
    )
    pilot_power_mw: Positive | None = key("Each UE's pilot power.")
    pilot_assignment: Annotated[str, one_of("pilot assignment", PILOT_ASSIGNMENTS)] | None = key(
        f"How UEs get their pilots: one of {listed(PILOT_ASSIGNMENTS)}."
    )
    ap_selection: Annotated[str, one_of("AP selection", AP_SELECTIONS)] | None = key(
        f"Which APs serve a UE: one of {listed(AP_SELECTIONS)}."
    )
    serving_aps: Count | None = key(
        "Serve each UE from this many of its strongest APs, in place of the deployment's rule."
    )

    @model_validator(mode="after")
    def _has_one_correlation(self) -> Self:
        if self.correlation is not None and self.angular_spread_deg is not None:
            raise ValueError("give correlation or angular_spread_deg, not both")
        return self

    def resolved(self) -> Deployment:
        """The deployment, with these keys in place of its defaults."""
        names = DeploymentKeys.model_fields.keys() - {"deployment"}
        given = {name: value for name in names if (value := getattr(self, name)) is not None}
        if self.correlation is not None:
            given["angular_spread_deg"] = None
        if self.serving_aps is not None:
            given.setdefault("ap_selection", "all")
        return replace(DEPLOYMENTS[self.deployment or "paper"], **given)
