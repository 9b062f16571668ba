"""How long the built-in rules stay warm, by the size of the network."""

from gridclear.plugin import Network

DC, AC = 2_000_000, 150_000
"""Buses times periods: ten to sixty seconds of work on a few thousand buses."""


def periods_for(network: Network, bus_periods: int, most: int) -> int:
    return max(1, min(most, bus_periods // len(network.buses)))
