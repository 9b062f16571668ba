"""Simulated time: seconds from the start, which run evenly through clock changes."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import IntEnum
from typing import NamedTuple
from zoneinfo import ZoneInfo

import simpy
from simpy.events import EventPriority


@dataclass(frozen=True)
class Clock:
    start: datetime  # in UTC, where arithmetic is exact
    zone: ZoneInfo
    periods: int
    dispatch_seconds: int
    periods_per_trading: int

    @property
    def hours(self) -> float:
        return self.dispatch_seconds / 3600

    def time(self, period: int) -> datetime:
        """The local time at which a dispatch period starts."""
        return (self.start + timedelta(0, period * self.dispatch_seconds)).astimezone(self.zone)


class Piece(NamedTuple):
    """Some of a run's periods, from 0. Those from `warm_up` to `first` are cleared, but not kept."""

    warm_up: int
    first: int
    end: int


class Phase(IntEnum):
    """The order of things that fall on one instant. Events keep the order of the scenario file."""

    METER = 10  # the period that ends now is metered,
    SETTLE = 20  # and settled if it ends a trading period;
    PAUSE = 22  # a caller who steps the run has its turn;
    RESTART = 25  # now and then, warm starts are dropped and a checkpoint is taken;
    EVENTS = 30  # then equipment trips and load steps,
    LINES = 33  # maintenance and ratings change the network,
    LIMIT = 35  # weather, maintenance, stored energy and commitment limit the units,
    OFFER = 40  # units offer,
    FORECAST = 50  # demand takes its new level and is forecast,
    LONG_TERM = 53  # budgets and reservoirs are shared out,
    STAGES = 55  # the stages before real time clear,
    ADVISE = 60  # advisory schedules clear,
    DISPATCH = 70  # the real-time schedule clears,
    FOLLOW = 80  # and units move.


class Moment(simpy.Event):
    """A timeout that fires in its phase; SimPy's own would fire in the order of creation."""

    def __init__(self, env: simpy.Environment, seconds: float, phase: Phase) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, EventPriority(phase), seconds - env.now)
