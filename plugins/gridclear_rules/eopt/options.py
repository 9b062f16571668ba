"""The settings of `[controls.eopt]` and `[rules.eopt]`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from gridclear.plugin import Options


class MoveOptions(Options):
    w_pgs: float = Field(default=100, ge=0)
    w_vref: float = Field(default=100, ge=0)
    max_pgs_move_mw: float | None = Field(default=None, ge=0)
    min_vref: float | None = Field(default=None, gt=0)
    max_vref: float | None = Field(default=None, gt=0)
    horizon: Literal["long", "short"] = "long"

    @model_validator(mode="after")
    def _vref_in_order(self) -> Self:
        if self.min_vref and self.max_vref and self.min_vref > self.max_vref:
            raise ValueError("min_vref is above max_vref")
        return self


class ControlOptions(MoveOptions):
    flow_limits: bool = True


class RuleOptions(MoveOptions):
    w_pgs: float = Field(default=0, ge=0)
    frequency_band: float = Field(default=0, ge=0, le=0.2)
    mvar_limits: Literal["auto", "always", "never"] = "auto"
