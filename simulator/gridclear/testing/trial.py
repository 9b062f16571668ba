"""One rule, clearing cases."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridclear.agents.loads import LoadFleet
from gridclear.engine.auctions import auction_of, constrained
from gridclear.engine.physics.initialisation import ready_to_run
from gridclear.engine.plugins import PLUGIN_FAULTS, Plugins, describe
from gridclear.engine.simulation import initial_state
from gridclear.formats.scenario.reader import read_scenario
from gridclear.market.auction import Auction
from gridclear.market.clearing import Outcome, checked
from gridclear.market.rule import Options, Rule
from gridclear.testing.cases import Case


class NoAnswer(Exception):
    """The rule raised, or returned what a run would refuse."""


class Trial:
    def __init__(self, rule: type[Rule], options: Mapping[str, Any], folder: Path) -> None:
        self._rule, self._folder, self._plugins = rule, folder, Plugins()
        self._plugins.rules[rule.name] = rule
        self._overrides = {"market.rule": rule.name, "rules": {rule.name: dict(options)}}
        self._asked: dict[Case, tuple[Auction, Options]] = {}
        self._answers: dict[Case, Outcome] = {}

    def auction(self, case: Case) -> Auction:
        if case not in self._asked:
            path = case.write(self._folder / f"case{len(self._asked)}")
            scenario = ready_to_run(read_scenario(path, self._overrides, self._plugins), self._plugins)
            loads = LoadFleet(scenario.network.buses, scenario.demand, scenario.forecast_error)
            state = replace(initial_state(scenario), forecast=loads.forecast(0))
            auction = auction_of(scenario, state, loads, (state.offers,) * len(case.scales))
            self._asked[case] = constrained(scenario, auction, 0), scenario.real_time.options
        return self._asked[case][0]

    def options(self, case: Case) -> Options:
        self.auction(case)
        return self._asked[case][1]

    def outcome(self, case: Case) -> Outcome:
        if case not in self._answers:
            self._answers[case] = self.last_of(case, self.auction(case))
        return self._answers[case]

    def last_of(self, case: Case, *auctions: Auction) -> Outcome:
        """From one new instance, with the case's options, that clears these in turn."""
        options = self.options(case)
        try:
            rule = self._rule(options)
            return [checked(rule.clear(auction), auction) for auction in auctions][-1]
        except PLUGIN_FAULTS as error:
            raise NoAnswer(describe(error)) from error
