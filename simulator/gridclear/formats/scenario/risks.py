"""The key `risks` of a reserve product: the units, groups and DC lines whose loss it must cover."""

from collections.abc import Callable

import numpy as np

from gridclear.formats.names import Names, Unknown
from gridclear.formats.scenario.settings import ReserveSettings
from gridclear.formats.scenario.units import ReadUnits
from gridclear.market.reserve import Risks

EACH_UNIT = "units"


def read_risks(chosen: ReserveSettings, read: ReadUnits, names: Names, refuse: Callable[..., None]) -> Risks:
    network = read.network
    units, links = network.units, network.links
    in_zone = np.isin(network.buses.number, chosen.buses or network.buses.number)
    arrives = 1.0 * in_zone[links.to_bus] - in_zone[links.from_bus]
    generates = (units.max_mw > 0) & in_zone[units.bus] & ~read.fleet.is_virtual
    groups: list[tuple[int, list[str]]] = []  # each with its place in the list
    for at, risk in enumerate(chosen.risks):
        if risk == EACH_UNIT and not names.has_unit(EACH_UNIT):
            groups += [(at, [units.name[unit]]) for unit in np.flatnonzero(generates)]
        else:
            groups.append((at, [risk] if isinstance(risk, str) else risk))
    of_units, of_links = np.zeros((len(groups), len(units))), np.zeros((len(groups), len(links)))
    labels = []
    for row, (at, members) in enumerate(groups):
        try:
            for name in members:
                table, index = names.element(name)
                if table == "branch":
                    raise Unknown(f"{name} is a branch.", "Name units and DC lines, or secure it by outages.")
                if table == "link" and in_zone[links.from_bus[index]] == in_zone[links.to_bus[index]]:
                    raise Unknown(
                        f"{name} does not lead into the product's zone.",
                        "Give the product buses at one end of it.",
                    )
                if table == "unit" and not in_zone[units.bus[index]]:
                    raise Unknown(f"{name} is outside the product's buses.", "Leave it out, or add its bus.")
                if table == "unit":
                    of_units[row, index] = 1
                else:
                    of_links[row, index] = arrives[index]
            labels.append(" + ".join(map(names.spelled, members)))
        except Unknown as error:
            refuse(*error.args, "risks", at)
    return Risks(tuple(labels), of_units, of_links)
