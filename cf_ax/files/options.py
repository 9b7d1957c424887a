"""The `[network]` keys that say how to read a file, or that override what it holds."""

from pydantic import BaseModel, ConfigDict, Field

PATH_KEYS: tuple[str, ...] = ()
"""Keys that name further files, relative to the scenario file."""


class ReadOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    antennas: int | None = Field(default=None, ge=1)
    correlation: float | None = Field(default=None, ge=0, le=1)
    serving_aps: int | None = Field(default=None, ge=1)
    noise_mw: float | None = Field(default=None, gt=0)
    tau_p: int | None = Field(default=None, ge=1)
    tau_c: int | None = Field(default=None, ge=2)
    pilot_power_mw: float | None = Field(default=None, gt=0)
    shadowing_db: float | None = Field(default=None, ge=0)
    seed: int | None = Field(default=None, ge=0)
