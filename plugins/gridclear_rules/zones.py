"""Bidding zones, as a clearing rule and a settlement rule both name them."""

from typing import Literal

import numpy as np
from pydantic import Field

from gridclear.plugin import Network, Options, Review
from gridclear.toolkit import Ints


class ZoneOptions(Options):
    by: Literal["area", "zone"] = "area"
    zones: dict[str, list[int]] = Field(default_factory=dict)


def review_zones(options: ZoneOptions, review: Review) -> None:
    buses, seen = review.network.buses, dict[int, str]()
    for zone, numbers in options.zones.items():
        for index, number in enumerate(numbers):
            review.bus(number, "zones", zone, index)
            if seen.setdefault(number, zone) != zone:
                cause = f"bus {number} is also in the zone {seen[number]!r}."
                review.refuse(cause, "Give each bus one zone.", "zones", zone, index)
    left = [number for number in buses.number[buses.in_service].tolist() if number not in seen]
    if options.zones and left:
        listed = ", ".join(map(str, left[:10])) + (f" and {len(left) - 10} more" if len(left) > 10 else "")
        review.refuse(f"these buses are in no zone: {listed}.", "Give each bus one zone.", "zones")


def zones_of(options: ZoneOptions, network: Network) -> tuple[list[str], Ints]:
    """Their names, and the position of each bus's zone among those."""
    buses = network.buses
    if not options.zones:
        labels, zone = np.unique(getattr(buses, options.by), return_inverse=True)
        return [f"{label:g}" for label in labels], zone
    zone = np.zeros(len(buses), np.int64)
    for index, numbers in enumerate(options.zones.values()):
        zone[[buses.position[number] for number in numbers if number in buses.position]] = index
    return list(options.zones), zone
