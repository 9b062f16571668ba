"""The keys of a scenario file, with their defaults."""

from datetime import date, datetime, time
from itertools import filterfalse, pairwise
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from gridclear.errors import suggest
from gridclear.formats.scenario.data_settings import DataSettings, by_table
from gridclear.formats.scenario.physics_settings import (
    FaultSettings,
    FrequencySettings,
    PhysicsSettings,
    ReplaySettings,
)
from gridclear.formats.scenario.refused import Refused as Refused
from gridclear.market.products import Product
from gridclear.market.rule import Options
from gridclear.market.table_names import is_plain
from gridclear.settlement.rule import DEFAULT_SETTLEMENT

FORMAT = 1
MOST_PERIODS = 20_000_000
DEFAULT_START = datetime(2026, 1, 1)
USUAL_TRADING_SECONDS = 1800


def _date_time(value: Any) -> Any:
    if isinstance(value, str):
        try:
            return datetime.fromisoformat(value)
        except ValueError:
            raise Refused(f"{value!r} is not a date and time.", "Write it as 2026-01-31T14:30:00.") from None
    return datetime.combine(value, time()) if type(value) is date else value


def _moment(value: Any) -> Any:
    value = _date_time(value)
    if not isinstance(value, datetime) and not (type(value) in (int, float) and 0 <= value < 1e12):
        raise Refused(f"{value} is no time in the run.", "Give seconds from the start, or a date-time.")
    return value


Blocks = list[Annotated[list[float], Field(min_length=2, max_length=2)]]


def _rising(blocks: Blocks) -> Blocks:
    if any(not (0 < size <= 1e9 and 0 <= price <= 1e9) for size, price in blocks):
        raise Refused("a block has no size, or a price below 0.", "Write each as [size, $/MWh].")
    if any(first[1] > second[1] for first, second in pairwise(blocks)):
        raise Refused("its prices fall.", "List the blocks cheapest first.")
    return blocks


class NetworkSettings(Options):
    case: str
    nominal_hz: float = Field(default=60, gt=0)


class TimeSettings(Options):
    start: Annotated[datetime | None, BeforeValidator(_date_time)] = None
    zone: str = "UTC"
    periods: int | None = Field(default=None, ge=1, le=MOST_PERIODS)
    dispatch_minutes: float = Field(default=5, gt=0, le=1e6)
    trading_minutes: float | None = Field(default=None, gt=0, le=1e6)

    @field_validator("zone")
    @classmethod
    def _known_zone(cls, zone: str) -> str:
        try:
            ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            raise Refused(
                f"there is no time zone {zone!r}.", suggest(zone, sorted(available_timezones()))
            ) from None
        return zone

    @field_validator("dispatch_minutes", "trading_minutes")
    @classmethod
    def _whole_seconds(cls, minutes: float | None) -> float | None:
        if minutes is not None and (abs(minutes * 60 - round(minutes * 60)) > 1e-6 or minutes * 60 < 0.5):
            raise Refused(f"{minutes:g} minutes is not a whole number of seconds.", "Round it.")
        return minutes


class MarketSettings(Options):
    rule: str = "lp"
    price_cap: float = Field(default=10_000, gt=0, le=1e9)
    price_floor: float = Field(default=-1000, ge=-1e9)
    overload_price: float | None = Field(default=None, gt=0, le=1e9)
    scarcity: Annotated[Blocks, AfterValidator(_rising)] = Field(default_factory=list)
    carbon_price: float = Field(default=0, ge=0, le=1e9)
    currency: str = "$"
    reference_bus: int | None = None
    settlement: str = DEFAULT_SETTLEMENT
    flow_limit: Literal["mva", "mw"] = "mva"
    pay_reactive: bool = False

    @field_validator("currency")
    @classmethod
    def _short_label(cls, label: str) -> str:
        if not (0 < len(label.strip()) <= 12 and label.isprintable()):
            raise Refused("this is no label for money.", 'Give up to 12 characters, such as "EUR".')
        return label.strip()

    @model_validator(mode="after")
    def _floor_below_cap(self) -> Self:
        if self.price_floor >= self.price_cap:
            raise Refused("price_floor is not below price_cap.", "Lower the floor or raise the cap.")
        if sum(share for share, _ in self.scarcity) > 1 + 1e-9:
            raise Refused("the blocks of scarcity are more than all demand.", "Give shares, such as 0.05.")
        if self.scarcity and self.scarcity[-1][1] > self.price_cap:
            raise Refused("a block of scarcity is dearer than price_cap.", "Lower it, or raise the cap.")
        return self


class RightsSettings(Options):
    shortfall: Literal["prorate", "operator"] = "prorate"


class BiddingSettings(Options):
    most_passes: int = Field(default=50, ge=1)


class OutageSettings(Options):
    forced: bool = False


class ResponseSettings(Options):
    reference_price: float = Field(gt=0)
    elasticity: float | None = Field(default=None, ge=-1e3, le=1e3)  # its sign does not matter
    share: float | None = Field(default=None, gt=0, le=1)

    @model_validator(mode="after")
    def _responds(self) -> Self:
        if not (self.elasticity or self.share):
            raise Refused("no demand would respond.", "Give an elasticity, a share, or both.")
        return self

    @property
    def responsive_share(self) -> float:
        return self.share or min(abs(self.elasticity or 0), 1)

    @property
    def price_range(self) -> tuple[float, float]:
        """From where demand is highest to where it is lowest."""
        swing = self.responsive_share / abs(self.elasticity) if self.elasticity else 0
        return self.reference_price * (1 - swing), self.reference_price * (1 + swing)


class CheckSettings(Options):
    ac: bool = False


class ForecastSettings(Options):
    error: float = Field(default=0, ge=0, le=1)
    bus_error: float = Field(default=0, ge=0, le=1)
    known_minutes: float = Field(default=0, ge=0, le=1e9)
    improves_within_hours: float = Field(default=24, ge=0, le=1e5)


class DayAheadSettings(Options):
    rule: str = "commitment"
    interval_minutes: float | None = Field(default=None, gt=0, le=1e6)
    hours: float = Field(default=24, gt=0, le=1e5)
    lookahead_hours: float = Field(default=0, ge=0, le=1e5)


class StageSettings(Options):
    rule: str = "commitment"
    options: dict[str, Any] = Field(default_factory=dict)
    every_minutes: float = Field(default=1440, gt=0, le=1e7)
    horizon_hours: float | None = Field(default=None, gt=0, le=1e5)
    interval_minutes: float | None = Field(default=None, gt=0, le=1e6)
    forecast: Literal["latest", "day-ahead"] = "latest"
    may_stop: bool = False
    settles: bool = False
    paid: Literal["price", "cost", "offers"] = "price"


class LongTermSettings(Options):
    every_hours: float | None = Field(default=None, gt=0, le=1e5)
    blocks: int | None = Field(default=None, ge=1, le=1000)
    stores: Literal["with-inflows", "all"] = "with-inflows"


class RealTimeSettings(Options):
    commitment: bool = True
    every_minutes: float = Field(default=30, gt=0, le=1e6)
    horizon_hours: float = Field(default=1.5, gt=0, le=168)
    gap: float = Field(default=0.005, ge=0, le=1)
    stores: Literal["respond", "schedule"] = "respond"


class ReserveSettings(Product):
    curve: Blocks | None = Field(default=None, min_length=1)
    risks: list[str | list[str]] = Field(default_factory=list)
    scarcity: Annotated[Blocks, AfterValidator(_rising)] = Field(default_factory=list)
    minutes: float = Field(default=10, gt=0, le=1e6)
    sustain_minutes: float = Field(default=60, ge=0, le=1e6)
    units: list[str] | None = None
    offers: dict[str, Annotated[float, Field(ge=0, le=1e9)]] = Field(default_factory=dict)
    offline: bool = False
    counts_toward: list[str] = Field(default_factory=list)
    real_time: bool = True

    @field_validator("curve")
    @classmethod
    def _falls(cls, curve: list[list[float]] | None) -> list[list[float]] | None:
        if any(not (0 < mw <= 1e9 and 0 <= price <= 1e9) for mw, price in curve or ()):
            raise Refused("a step has no MW, or a price below 0.", "Write each as [MW, $/MWh].")
        if any(first[1] < second[1] for first, second in pairwise(curve or ())):
            raise Refused("its prices rise.", "List the steps dearest first.")
        return curve

    @field_validator("risks", mode="before")
    @classmethod
    def _listed(cls, risks: Any) -> Any:
        risks = [risks] if isinstance(risks, str) else risks
        groups = (
            [each if isinstance(each, list) else [each] for each in risks]
            if isinstance(risks, list)
            else [[]]
        )
        if not all(group and all(isinstance(name, str) for name in group) for group in groups):
            raise Refused(
                "these are no names.", 'Write "units", or a list such as ["G1", ["G2", "G3"], "DC1"].'
            )
        return risks

    @model_validator(mode="after")
    def _one_way_to_be_short(self) -> Self:
        if self.curve and (self.risks or self.scarcity):
            raise Refused("a curve cannot go with risks or scarcity.", "Give the curve's steps as scarcity.")
        if self.scarcity and self.scarcity[-1][1] > self.shortage_price:
            raise Refused("a block of scarcity is dearer than shortage_price.", "Raise shortage_price.")
        if self.risks and self.direction == "down":
            raise Refused("risks are losses of supply, which down reserve cannot cover.", "Leave them out.")
        return self

    @field_validator("offline")
    @classmethod
    def _only_up(cls, offline: bool, info: ValidationInfo) -> bool:
        if offline and info.data.get("direction") == "down":
            raise Refused("a unit that is off cannot give less.", "Leave it out for a down product.")
        return offline


def _day(value: Any) -> Any:
    value = _date_time(value)
    return value.date() if isinstance(value, datetime) and value.time() == time() else value


class RtsGmlcSettings(Options):
    """Not among `Settings`, as it is turned into those."""

    folder: str | None = None
    start: Annotated[date, BeforeValidator(_day)] = date(2020, 7, 5)
    days: int = Field(default=1, ge=1, le=3660)
    reserves: str | None = None
    storage: bool = True


def _plainly_named(files: dict[str, str]) -> dict[str, str]:
    for name in filterfalse(is_plain, files):
        raise Refused(f"{name!r} cannot name a table.", "Use lower-case letters, digits and _.")
    return files


class ScheduleSettings(Options):
    rule: str | None = None
    intervals: int = Field(default=1, ge=1)
    options: dict[str, Any] = Field(default_factory=dict)


class DerateSettings(Options):
    unit: str
    mw: float = Field(ge=0)


class LoadStepSettings(Options):
    bus: int
    mw: float = 0
    mvar: float = 0


class EventSettings(Options):
    at: Annotated[float | datetime, BeforeValidator(_moment)]
    trip: str | None = None
    restore: str | None = None
    derate: DerateSettings | None = None
    load: LoadStepSettings | None = None
    fault: FaultSettings | None = None

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if (
            sum(
                action is not None for action in (self.trip, self.restore, self.derate, self.load, self.fault)
            )
            != 1
        ):
            raise Refused(
                "an event does exactly one thing.", "Give one of trip, restore, derate, load and fault."
            )
        return self


class Settings(Options):
    format: int
    description: str = ""
    seed: int = Field(default=0, ge=0)
    network: NetworkSettings
    time: TimeSettings = TimeSettings()
    market: MarketSettings = MarketSettings()
    rules: dict[str, dict[str, Any]] = Field(default_factory=dict)
    day_ahead: DayAheadSettings | None = None
    stages: dict[str, StageSettings] = Field(default_factory=dict)
    long_term: LongTermSettings = LongTermSettings()
    real_time: RealTimeSettings = RealTimeSettings()
    reserves: dict[str, ReserveSettings] = Field(default_factory=dict)
    schedules: dict[str, ScheduleSettings] = Field(default_factory=dict)
    strategies: dict[str, dict[str, Any]] = Field(default_factory=dict)
    extensions: dict[str, dict[str, Any]] = Field(default_factory=dict)
    settlements: dict[str, dict[str, Any]] = Field(default_factory=dict)
    rights: RightsSettings = RightsSettings()
    bidding: BiddingSettings = BiddingSettings()
    outages: OutageSettings = OutageSettings()
    demand_response: ResponseSettings | None = None
    checks: CheckSettings = CheckSettings()
    physics: PhysicsSettings = PhysicsSettings()
    frequency: FrequencySettings = FrequencySettings()
    replay: ReplaySettings = ReplaySettings()
    controls: dict[str, dict[str, Any]] = Field(default_factory=dict)
    forecast: ForecastSettings = ForecastSettings()
    data: DataSettings = DataSettings()
    data_set: Annotated[dict[str, str], AfterValidator(by_table)] = Field(default_factory=dict)
    rule_data: Annotated[dict[str, str], AfterValidator(_plainly_named)] = Field(default_factory=dict)
    events: list[EventSettings] = Field(default_factory=list)

    @field_validator("demand_response")
    @classmethod
    def _below_cap(cls, response: ResponseSettings | None, info: ValidationInfo) -> ResponseSettings | None:
        if response and "market" in info.data and response.price_range[1] > info.data["market"].price_cap:
            cause = f"its bids would reach {response.price_range[1]:g} $/MWh, above the price cap."
            raise Refused(cause, "Lower the share or the reference price.")
        return response

    @field_validator("format")
    @classmethod
    def _known_format(cls, version: int) -> int:
        if version != FORMAT:
            fix = "Upgrade gridclear." if version > FORMAT else f"Write format = {FORMAT}."
            raise Refused(f"this release reads format {FORMAT}, not {version}.", fix)
        return version
