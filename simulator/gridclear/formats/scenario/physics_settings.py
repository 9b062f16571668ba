"""The keys of `[physics]`, `[frequency]` and `[replay]`, with their defaults."""

from typing import Literal

from pydantic import Field

from gridclear.market.rule import Options


class LoadModelSettings(Options):
    alpha: float = Field(default=0, ge=0, le=10)
    beta: float = Field(default=0, ge=0, le=10)
    kpf: float = Field(default=0, ge=0, le=10)
    kqf: float = Field(default=0, ge=-10, le=10)
    recovery_seconds: float | None = Field(default=None, gt=0, le=1e6)
    alpha_s: float = Field(default=0, ge=0, le=10)
    beta_s: float = Field(default=0, ge=0, le=10)


class TapSettings(Options):
    branch: str
    bus: int | None = None
    vm: float | None = Field(default=None, ge=0.5, le=1.5)
    min_ratio: float = Field(default=0.9, gt=0)
    max_ratio: float = Field(default=1.1, gt=0)
    step: float = Field(default=0.00625, ge=0, le=0.2)
    dead_band: float = Field(default=0.01, ge=0)
    delay_seconds: float = Field(default=30, ge=1)


class PhysicsSettings(Options):
    model: Literal["ideal", "equilibrium"] = "ideal"
    agc: bool = False
    agc_seconds: float = Field(default=30, gt=0)
    frequency_band: float = Field(default=0.001, ge=0, le=0.2)
    load: LoadModelSettings = LoadModelSettings()
    taps: list[TapSettings] = Field(default_factory=list)


class FrequencySettings(Options):
    max_rocof_hz_per_s: float | None = Field(default=None, gt=0)
    min_nadir_hz: float | None = Field(default=None, gt=0)
    enforce: bool = True


class SheddingSettings(Options):
    hz: float = Field(gt=0)
    share: float = Field(gt=0, le=1)
    delay_seconds: float = Field(default=0.2, ge=0)


class FaultSettings(Options):
    bus: int
    seconds: float = Field(gt=0, le=60)
    r: float = Field(default=0, ge=0)
    x: float = Field(default=1e-4, ge=1e-6)


class ReplaySettings(Options):
    seconds: int = Field(default=600, ge=1, le=1_000_000)
    trip_at: float = Field(default=1, ge=0, le=1e6)
    transient: Literal["uniform", "time-domain"] = "uniform"
    transient_seconds: float = Field(default=30, ge=0, le=3600)
    correct_at: float | None = Field(default=None, ge=0, le=1e6)
    control: str = "eopt"
    load_shedding: list[SheddingSettings] = Field(default_factory=list)
    trip_above: float | None = Field(default=None, gt=0)
    trip_after_seconds: float = Field(default=10, ge=0)
