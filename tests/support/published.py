"""Reading a scenario's tables without running it."""

from functools import cache

import numpy as np
import pytest

import gridclear
from gridclear.engine.plugins import Plugins
from gridclear.formats.scenario.reader import read_scenario
from support.markets import Market, bus, gen, line

HOURLY = "time.dispatch_minutes = 60\n"
BUS_NAMES = "mpc.bus_name = {'North'; 'South Bay'; 'East'};\n"


class Named(Market):
    def text(self):
        return super().text() + BUS_NAMES


GRID = Named(
    [bus(1, 20, kind=3), bus(2, 30), bus(3, 50)],
    [gen(1, 10, 200), gen(2, 30, 100)],
    [line(1, 2, 50), line(1, 3, 80), line(2, 3)],
)
plugins = cache(lambda: Plugins(()))


def scenario_of(folder, toml="", overrides=None, **tables):
    return read_scenario(GRID.write(folder, toml, **tables), overrides, plugins())


def refused(folder, toml="", **tables):
    with pytest.raises(gridclear.InputError) as error:
        scenario_of(folder, toml, **tables)
    return str(error.value)


def notes(scenario):
    return "\n".join(scenario.notes)


def start(scenario):
    return f"{scenario.clock.time(0):%Y-%m-%d %H:%M%z}"


def bus_mw(scenario):
    """By period and bus."""
    demand = scenario.demand
    mw = np.outer(demand.scale, scenario.network.buses.load_mw)
    mw[:, demand.named_buses] = demand.named_mw
    return mw[demand.row[: scenario.clock.periods]].round(9)


def total_mw(scenario):
    return bus_mw(scenario).sum(axis=1).round(6).tolist()


def available_mw(scenario):
    series = scenario.weather.actual
    return dict(zip(series.names, series.values[series.row].T.round(9).tolist(), strict=True))


def bands(scenario):
    """The unit's row in the case, the period, the width and the price."""
    book = scenario.book
    return np.column_stack([book.unit, book.period, book.mw, book.price]).round(9).tolist()
