"""Any period of a stored run, rebuilt from its results and its copy of the inputs."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from functools import cached_property, partial
from itertools import chain, repeat
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from gridclear.agents.loads import LoadFleet
from gridclear.arrays import Flags, Floats
from gridclear.engine.auctions import auction_for, auction_of, binding_intervals, stage_auction
from gridclear.engine.bidding import offers_ahead, take_own_costs
from gridclear.engine.physics.initialisation import ready_to_run
from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import DAY_AHEAD
from gridclear.engine.simulation import initial_state, skip_to
from gridclear.engine.state import State
from gridclear.errors import InputError, Problem
from gridclear.formats import cells
from gridclear.formats.scenario.document import Document
from gridclear.formats.scenario.reader import read_document
from gridclear.market.auction import Auction, Availability
from gridclear.market.offers import Offers
from gridclear.results.folder import MANIFEST, MEMBERS, with_copies
from gridclear.results.operation_tables import DISPATCH_OFFERS
from gridclear.results.seams import StoredSeams
from gridclear.results.series import by_period, has_column
from gridclear.studies.results import Results
from gridclear.studies.stored.budgets import with_stored_budgets
from gridclear.studies.stored.unit_availability import StoredUnits

if TYPE_CHECKING:
    import pandas as pd

Moment = str | datetime | int | None


class StoredRun:
    """Needs no plug-in: what strategies offered is stored, and `has_rule` tells if the rule is at hand."""

    def __init__(
        self,
        results: Results | str | PathLike[str],
        plugins: Iterable[object] = (),
        overrides: Mapping[str, Any] | None = None,
    ) -> None:
        self.results = results if isinstance(results, Results) else Results(results)
        manifest, loaded = self.results.manifest, Plugins(plugins)
        self.periods: int = manifest["progress"].get("periods_done", 0)
        if manifest["study"] != "run" or not self.periods:
            cause = "these results hold no market period."
            has_members = manifest["study"] in ("compare", "sweep")
            fix = (
                f"Give one of the folders in {MEMBERS}."
                if has_members
                else "Give the results of gridclear run."
            )
            raise InputError(Problem(self.results.folder, cause, fix))
        for name in manifest["copies"].values():
            self.results._stored_input(name)
        settings = with_copies(manifest["settings"], manifest["copies"])
        rule = settings["market"]["rule"]
        self.missing = [] if rule in loaded.rules else [f"rule {rule!r}"]
        extensions = settings.get("extensions", {})
        self.missing += [f"extension {name!r}" for name in extensions if name not in loaded.extensions]
        self.has_rule = not self.missing
        self._strategic = {owner.casefold() for owner in settings["strategies"]}
        day_ahead_rule = (settings.get("day_ahead") or {}).get("rule")
        self.has_day_ahead_rule = self.has_rule and day_ahead_rule in loaded.rules
        asked = ([rule] if self.has_rule else []) + ([day_ahead_rule] if self.has_day_ahead_rule else [])
        settings |= {
            "strategies": {},
            "schedules": {},
            "stages": {
                name: stage | {"rule": "commitment", "options": {}}
                for name, stage in settings.get("stages", {}).items()
            },
            "extensions": extensions if self.has_rule else {},
            "settlements": {},
            "rules": {name: settings["rules"][name] for name in asked},
        }
        # The defaults stand in for the rules that are not asked anything.
        del settings["market"]["settlement"]
        if not self.has_rule:
            del settings["market"]["rule"]
        if day_ahead_rule and not self.has_day_ahead_rule:
            del settings["day_ahead"]["rule"]
        settings.setdefault("real_time", {"stores": "schedule"})  # as version 0.1 ran them
        settings["data"].setdefault("time_marks", "start")  # and as it read all times
        if overrides is None:  # only a replay needs the run's control
            settings["replay"]["correct_at"] = None
        document = Document(self.results.folder / MANIFEST, overrides, data=settings)
        scenario = self.scenario = ready_to_run(read_document(document, loaded, lacks_rules=True), loaded)
        self.loads = LoadFleet(scenario.network.buses, scenario.demand, scenario.forecast_error)
        self.has_reserve = has_column(self.results, "dispatch", "reserve_up")
        self._switched, self.seams = initial_state(scenario), StoredSeams(manifest, scenario.units.position)
        self._units = StoredUnits(self.results, scenario, self.seams)

    def period_at(self, at: Moment) -> int:
        """From 0: the period that holds a time, or that has a number counted from 1."""
        clock = self.scenario.clock
        first, last = clock.time(0), clock.time(self.periods - 1)
        span = f"Give a time from {first} to {last}, or a period from 1 to {self.periods}."
        if isinstance(at, int) or str(at).isdecimal():
            period = int(str(at)) - 1
        elif at is None:
            period = 0 if self.periods == 1 else -1
        else:
            try:
                on_first_day = isinstance(at, str) and len(at) <= 8 and ":" in at
                text = f"{first:%Y-%m-%d} {at}" if on_first_day else str(at)
                seconds = (cells.instant(cells.date_time(text), clock.zone) - clock.start).total_seconds()
            except cells.Ambiguous as error:
                raise InputError(Problem("--at", *error.args)) from None
            except ValueError:
                raise InputError(Problem("--at", f"{at!r} is not a time.", span)) from None
            period = int(seconds // clock.dispatch_seconds)
        if not 0 <= period < self.periods:
            raise InputError(
                Problem("--at", "a time is needed." if at is None else f"{at} is not in the run.", span)
            )
        return period

    def column(self, table: str, column: str, period: int) -> Floats:
        """By element."""
        at_time = [("time", "==", self.scenario.clock.time(period))]
        values: Floats = self.results.table(table, [column], at_time)[column].to_numpy()
        return values

    def rows(self, table: str, period: int) -> "pd.DataFrame":
        return self.results.table(table, filters=[("time", "==", self.scenario.clock.time(period))])

    def switched(self, period: int) -> State:
        """The network, availability and demand at a period's dispatch. Fastest when asked in time order."""
        state = self._switched = replace(
            self._switched if self._switched.period <= period else initial_state(self.scenario)
        )
        skip_to(self.scenario, state, period)
        actual = self.loads.actual(period)
        state.load_mw, state.forecast = actual[0], self.loads.forecast(period, actual)
        return replace(
            state, availability=self._units.availability(period) if state.equipment else state.availability
        )

    def state(self, period: int, as_units_ran: bool = False) -> State:
        """As the period's dispatch found it."""
        state = self.switched(period)
        if state.equipment:
            self._units.carry_to(state, as_units_ran)
        if period and (self.has_reserve or state.equipment):
            state.output_mw = self.column("dispatch", "initial_mw", period)
        elif period:
            final_mw = self.seams.carried(period, "mw", self.column("dispatch", "final_mw", period - 1))
            boundary = replace(state, output_mw=final_mw)
            for event in self.scenario.events:
                if event.seconds == period * self.scenario.clock.dispatch_seconds:
                    event.apply(boundary)
            state.output_mw = boundary.output_mw
        if period and self.scenario.physics.closed_loop:
            final_loss_mw = float(self.column("periods", "final_loss_mw", period - 1)[0])
            state.loss_mw = self.seams.loss_mw(period, final_loss_mw)
        take_own_costs(self.scenario, state)
        state.offers = state.own_offers
        if self._strategic:
            bid_in = next(each for each in range(period, -1, -1) if self.scenario.takes_offers(each))
            state.offers = self._with_strategic_bids(state.own_offers, "offers", bid_in)
        return state

    def auction(self, period: int, as_units_ran: bool = False) -> Auction:
        scenario, owners = self.scenario, np.array([owner.casefold() for owner in self.scenario.units.owner])
        strategic = [owners == owner for owner in self._strategic]
        ahead = partial(offers_ahead, scenario.book, strategic)
        state = self.state(period, as_units_ran)
        auction = auction_for(scenario, scenario.real_time, state, self.loads, ahead)
        auction = with_stored_budgets(self.results, "", scenario, state, auction)
        if DISPATCH_OFFERS not in self.results.tables or not len(rows := self.rows(DISPATCH_OFFERS, period)):
            return auction
        names, seen = scenario.units.name, auction.outlook or auction
        offers = tuple(
            own.replaced(np.isin(names, rows["unit"]), self._bands(rows[rows["interval"] == at], own))
            for at, own in enumerate(seen.offers)
        )
        valued = np.isin(names, rows["unit"][rows["source"] == "plan"])
        seen = replace(seen, offers=offers, at_plan_value=valued if valued.any() else None)
        return replace(seen.window(0, 1), outlook=seen) if auction.outlook else seen

    def day_ahead_auction(self, first_period: int) -> Auction:
        """Of the market that cleared then. Bids are known only for the intervals that bind."""
        scenario, stage = self.scenario, self.scenario.day_ahead
        assert stage
        binding = binding_intervals(scenario, stage, first_period)

        def offers_for(state: State, available: dict[range, Availability]) -> tuple[Offers, ...]:
            offers = [scenario.book.expected(span) for span in available]
            if self._strategic and not self.lacks_day_ahead_bids:
                for at, span in enumerate(list(available)[:binding]):
                    offers[at] = self._with_strategic_bids(offers[at], f"{DAY_AHEAD}/offers", span[0])
            return tuple(offers)

        state = self.state(first_period)
        auction = stage_auction(scenario, stage, state, self.loads, offers_for)
        return with_stored_budgets(self.results, f"{DAY_AHEAD}/", scenario, state, auction)

    @property
    def lacks_day_ahead_bids(self) -> bool:
        """As do the results of version 0.1, if owners had strategies."""
        return bool(self._strategic) and f"{DAY_AHEAD}/offers" not in self.results.tables

    @cached_property
    def _is_strategic(self) -> Flags:
        return np.array([owner.casefold() in self._strategic for owner in self.scenario.units.owner])

    def injection_mw(self, period: int) -> Floats:
        """By bus: what the variables of extensions injected."""
        buses = self.scenario.network.buses
        injection = np.zeros(len(buses))
        for bus, mw in self._injections.get(self.scenario.clock.time(period).timestamp(), ()):
            injection[buses.position[bus]] += mw
        return injection

    @cached_property
    def _injections(self) -> dict[float, list[tuple[int, float]]]:
        """Bus numbers and MW, by timestamp."""
        by_time: dict[float, list[tuple[int, float]]] = {}
        if "variables" in self.results.tables:
            rows = self.results.table("variables", ["time", "bus", "value"], [("bus", ">", 0)])
            for time, bus, mw in rows.itertuples(index=False):
                by_time.setdefault(time.timestamp(), []).append((bus, mw))
        return by_time

    def dispatches(self) -> Iterator[tuple[Auction, Floats, Floats, Floats]]:
        """Each period's network and demand, its MW by unit and DC line, and its curtailment by bus."""
        network = self.scenario.network

        def rows(table: str, count: int) -> Iterator[Floats]:
            return (
                chain.from_iterable(by_period(self.results, table, "mw", count))
                if count
                else repeat(np.zeros(0))
            )

        dispatched = rows("dispatch", len(network.units)), rows("links", len(network.links))
        for period, unit_mw, link_mw in zip(range(self.periods), *dispatched, strict=False):
            state = self.switched(period)
            auction = auction_of(self.scenario, state, self.loads, (state.offers,))
            yield auction.net_of(self.injection_mw(period)), unit_mw, link_mw, self.curtailed_mw(period)

    def curtailed_mw(self, period: int) -> Floats:
        """By bus: demand shed, or (negative) fixed injection spilled."""
        curtailed = np.zeros(len(self.scenario.network.buses))
        for bus, mw in self._curtailments.get(self.scenario.clock.time(period).timestamp(), ()):
            curtailed[bus] += mw
        return curtailed

    @cached_property
    def _curtailments(self) -> dict[float, list[tuple[int, float]]]:
        """Bus positions and MW, by timestamp."""
        position = self.scenario.network.buses.position
        rows = self.results.table("violations", filters=[("kind", "in", ["unserved", "surplus"])])
        by_time: dict[float, list[tuple[int, float]]] = {}
        for time, kind, bus, amount in rows.itertuples(index=False):
            mw = amount if kind == "unserved" else -amount
            by_time.setdefault(time.timestamp(), []).append((position[int(bus)], mw))
        return by_time

    def _with_strategic_bids(self, offers: Offers, table: str, period: int) -> Offers:
        return offers.replaced(self._is_strategic, self._bands(self.rows(table, period), offers))

    def _bands(self, rows: "pd.DataFrame", own: Offers) -> Offers:
        unit = np.array([self.scenario.units.position[name] for name in rows["unit"]], np.int64)
        slope = rows["slope"].to_numpy() if "slope" in rows else np.zeros(len(rows))
        return Offers(unit, rows["mw"].to_numpy(), rows["price"].to_numpy(), slope, own.fixed_cost)
