"""The names that a results folder keeps for itself, and those that a rule may give."""

import re

TABLES = (
    "periods", "prices", "dispatch", "flows", "links", "settlement", "profits", "violations",
    "offers", "voltages", "redispatch", "trajectory", "transient", "incidents", "predicted", "outages",
    "reserves", "contingencies", "outage_load", "constraints", "variables", "measures",
    "rights", "adequacy", "equilibria", "forced_outages", "outage_limits",
)  # fmt: skip
STATIC = ("units", "buses", "branches", "dc_lines", "hubs")  # a schedule or a rule may take these names
SERVICES = "services"  # not among those, since a schedule may have this name in a run that pays none
NODE_PRICES = "node_prices"  # likewise, in a run without pricing nodes
FREQUENCY = "frequency"  # nor this, whose place a schedule or a rule's table of the name takes
SWINGS = "swings"  # likewise: only a replay writes it, and a replay has no schedules
FOLDERS = ("real_time", "day_ahead", "inputs", "members")
PLAIN_NAME = re.compile(r"[a-z][a-z0-9_]{0,63}")
DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d")  # Windows can make no folder of such a name


def is_plain(name: object) -> bool:
    """
    >>> is_plain("unit_prices"), is_plain("../prices"), is_plain(1)
    (True, False, False)
    """
    return isinstance(name, str) and bool(PLAIN_NAME.fullmatch(name))


def is_reserved(name: str) -> bool:
    return name in (*TABLES, SERVICES, *FOLDERS) or bool(DEVICE.fullmatch(name))
