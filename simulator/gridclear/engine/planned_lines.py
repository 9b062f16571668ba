"""The network that maintenance and dated ratings leave, now and in an auction's later intervals."""

from collections.abc import Sequence
from dataclasses import replace

from gridclear.engine.scenario import Scenario
from gridclear.engine.state import State
from gridclear.market.auction import Auction, Topology
from gridclear.network.tables import Network


def limit_lines(scenario: Scenario, state: State) -> None:
    """Set `state.network` for the period that begins."""
    if scenario.line_plan and state.switched:
        network = scenario.line_plan.applied(state.switched, state.period)
        if network is not state.network:
            state.network, state.references = network, network.references(scenario.reference_bus)


def with_planned_lines(scenario: Scenario, state: State, auction: Auction, spans: Sequence[range]) -> Auction:
    """`spans` has the periods of each of its intervals."""
    if not (scenario.line_plan and state.switched):
        return auction
    networks = [scenario.line_plan.during(state.switched, span) for span in spans]
    known: dict[Network, Topology] = {state.network: Topology(state.network, state.references)}
    for network in networks:
        if network not in known:
            known[network] = Topology(network, network.references(scenario.reference_bus))
    topologies = tuple(known[network] for network in networks) if len(set(networks)) > 1 else ()
    network, references = known[networks[0]]
    return replace(auction, network=network, references=references, topologies=topologies)
