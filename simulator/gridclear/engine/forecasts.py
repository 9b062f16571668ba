"""What a stage expects of later periods. Forecasts improve as delivery nears.

Real time's own forecast is all but the truth. From further ahead, a share of the day-ahead forecast's error
is left in it, which grows with the root of the lead, as that of a random walk does.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridclear.agents.loads import LoadFleet
from gridclear.agents.series import Series
from gridclear.arrays import Flags, Floats
from gridclear.engine.planned_lines import with_planned_lines
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.engine.unit_availability import as_dated, capped_by_weather, ramping_from
from gridclear.market.auction import Auction


class Lead(NamedTuple):
    """Consecutive intervals, with the share of the day-ahead error in each of their periods."""

    spans: list[range]
    step: int  # periods in an interval; the data may end inside the last
    error_share: Floats

    @staticmethod
    def of(scenario: Scenario, now: int, periods: int, step: int, is_day_ahead: bool) -> "Lead":
        """As far as the data go."""
        end = min(now + periods, scenario.horizon)
        spans = [range(start, min(start + step, end)) for start in range(now, end, step)]
        unknown = (np.arange(end - now) - scenario.known_periods).clip(0)
        share = np.sqrt(unknown / max(scenario.improving_periods - scenario.known_periods, 1e-9))
        return Lead(spans, step, np.ones(end - now) if is_day_ahead else share.clip(max=1))

    @property
    def periods(self) -> range:
        return range(self.spans[0].start, self.spans[-1].stop)

    def means(self, by_period: Floats | Flags) -> Floats:
        first = self.periods.start
        return np.array(
            [by_period[span.start - first : span.stop - first].mean(axis=0) for span in self.spans]
        )

    def blended(self, actual: Floats, forecast: Floats) -> Floats:
        """By interval, from values by period."""
        share = self.error_share.reshape(-1, *[1] * (actual.ndim - 1))
        return self.means(np.where(share == 1, forecast, actual + share * (forecast - actual)))

    def of_series(self, actual: Series, forecast: Series) -> Floats:
        rows = slice(self.periods.start, self.periods.stop)
        return self.blended(actual.values[actual.row[rows]], forecast.values[forecast.row[rows]])


def foreseen(scenario: Scenario, state: State, loads: LoadFleet, now: Auction, lead: Lead) -> Auction:
    """An auction of these intervals, with equipment as it stands now."""
    assert state.equipment
    periods = lead.periods
    far = np.array([loads.day_ahead(each) for each in periods])
    near = far if lead.error_share[0] == 1 else np.array([loads.forecast(each) for each in periods])
    mw, mvar = lead.blended(near, far).swapaxes(0, 1)
    availability = [state.equipment] * len(lead.spans)
    if weather := scenario.weather:
        available_mw = lead.of_series(weather.actual, weather.forecast)
        availability = [capped_by_weather(scenario, state.equipment, each) for each in available_mw]
    if scenario.maintenance or scenario.inflows:
        availability = [as_dated(scenario, *each) for each in zip(availability, lead.spans, strict=True)]
    required_mw = None
    if (actual := scenario.requirements) and (forecast := scenario.requirements_forecast):
        required_mw = dict(zip(actual.names, lead.of_series(actual, forecast).T, strict=True))
    loss_mw = loads.loss_mw(periods) if state.loss_mw is None else np.full(len(periods), state.loss_mw)
    return replace(
        with_planned_lines(scenario, state, now, lead.spans),
        demand_mw=mw + state.step_mw + loads.shunt_mw,
        demand_mvar=mvar + state.step_mvar,
        loss_mw=lead.means(loss_mw),
        availability=tuple(availability),
        initial_mw=ramping_from(scenario, state.period, state.output_mw),
        required_mw=required_mw,
    )
