"""The `eopt` rule: the equilibrium optimisation of Song and Dosano (2007), as a market.

minimise    offered cost + price cap * shed MW + w_vref (Vref - the case's)^2 + w_pgs (Pgs - the last)^2
subject to  at each bus:      P and Q balance, with load that follows voltage and frequency     [prices]
            for each machine: its bands sum to its terminal power, inside its ramps
                              Pgs = Pm + (frequency - 1) / r,   pmin <= Pm <= pmax
                              Vref = V + ke Efd / ka,           vrmin <= ke Efd <= vrmax
            for each tap changer: its bus's voltage, or else its ratio at a limit
            limits on voltages, flows, angles, frequency and the set points
"""

from dataclasses import replace

import numpy as np

from gridclear.plugin import Auction, Clearing, Network, Review, Rule, Share
from gridclear.toolkit import Equilibrium, Floats, in_turn, violations_of
from gridclear_rules import restarts
from gridclear_rules.ac.answer import blackout, clearing, dark_prices
from gridclear_rules.ac.dispatch import Dispatch
from gridclear_rules.eopt.market import MachineDispatcher, MachinePeriod
from gridclear_rules.eopt.options import RuleOptions
from gridclear_rules.eopt.prices import Response
from gridclear_rules.network_checks import refuse_nodes


class EquilibriumDispatch(Rule):
    """Least offered cost over the equilibrium of governors, regulators and loads, priced in five parts."""

    name = "eopt"
    Options = RuleOptions
    needs_plant = True

    def __init__(self, options: RuleOptions | None = None) -> None:
        super().__init__(options)
        self._dispatcher: MachineDispatcher | None = None

    @classmethod
    def reviewed(cls, options: RuleOptions, review: Review) -> RuleOptions:
        refuse_nodes("an AC rule", review)
        return options

    def warm_periods(self, network: Network) -> int:
        return restarts.periods_for(network, restarts.AC // 2, 288)

    def clear(self, auction: Auction) -> Clearing:
        return in_turn(auction, self._clear)

    def explain(self, auction: Auction, bus: int) -> list[Share]:
        dispatcher = self._dispatcher_for(auction)
        found = dispatcher.settled(
            MachinePeriod(auction, 0, auction.initial_mw, dispatcher.rows, self.options)
        )
        return Response(found[0].prices).shares(bus) if found else []

    def _clear(self, auction: Auction, interval: int, previous_mw: Floats) -> Clearing:
        dispatcher = self._dispatcher_for(auction)
        period = MachinePeriod(auction, interval, previous_mw, dispatcher.rows, self.options)
        found = dispatcher.settled(period)
        return _clearing(period, *found) if found else blackout(period)

    def _dispatcher_for(self, auction: Auction) -> MachineDispatcher:
        if auction.plant is None:
            raise ValueError("the eopt rule needs an auction with a plant")
        if self._dispatcher is None or not self._dispatcher.fits(auction):
            self._dispatcher = MachineDispatcher(auction, auction.plant)
        return self._dispatcher


def _clearing(period: MachinePeriod, dispatch: Dispatch, state: Equilibrium) -> Clearing:
    cleared = clearing(period, dispatch, Response(dispatch.prices).prices(dark_prices(period)))
    units, base, violations = period.network.units, period.network.base_mva, list(cleared.violations)
    for kind, scale in (("pgs_move", 1), ("vref_limit", base)):
        beyond = np.abs(dispatch.quantities.total(f"{kind} ", len(units))) / scale
        violations += violations_of(kind, units.name, beyond, period.interval)
    assert cleared.ac is not None
    ac = replace(
        cleared.ac,
        frequency_pu=np.where(period.live, state.frequency, 1),
        load_response_mw=state.load[0] * base - period.load_mw * period.live,
    )
    return replace(cleared, ac=ac, violations=violations)
