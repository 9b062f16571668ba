"""Tables of sensitivities."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.errors import InputError, Problem, suggest
from gridclear.formats.names import Names, Unknown
from gridclear.formats.networks.objects import Source
from gridclear.formats.scenario.reader import read_case
from gridclear.market.costs import UNLIMITED_MW
from gridclear.network.lodf import bridges, outage_factors
from gridclear.network.power_flow import PowerFlow
from gridclear.network.ptdf import FactorRows, Method, dc_ptdf, flow_factors
from gridclear.network.sensitivities import Sensitivities
from gridclear.network.tables import Network, Units
from gridclear.results.csv_files import refuse_to_overwrite, write_csv

if TYPE_CHECKING:
    import pandas as pd

QUANTITIES = ("mw", "mvar", "current", "loss", "outage")
DISTRIBUTED_SLACKS = ("generators", "loads")
BLOCK, MOST_CELLS = 256, 10_000_000


@dataclass(frozen=True)
class FactorTable:
    """Comes in blocks of rows, so that a file of any size can be written in little memory."""

    header: list[str | int]
    blocks: Iterator[tuple[Ints, Floats]]  # labels and values
    notes: list[str]

    def write(self, path: Path) -> None:
        rows = (
            [label, *row]
            for labels, values in self.blocks
            for label, row in zip(labels.tolist(), values.tolist(), strict=True)
        )
        write_csv(path, self.header, rows)


def sensitivities(
    case: Source,
    out: str | PathLike[str] | None = None,
    *,
    method: str = "full",
    slack: int | str | None = None,
    quantity: str = "mw",
    injection: str = "mw",
    branches: Sequence[str | int] = (),
    overwrite: bool = False,
) -> "pd.DataFrame":
    """The change at each branch's from end for each MW (or Mvar) more injected at each bus.

    Args:
        out: A .csv file to write the same table to.
        method: full, constant-voltage, current, perturbation or dc.
        slack: A bus number, "generators" (by capacity) or "loads". By default, the case's slack bus.
        quantity: mw, mvar or current; or loss, by bus; or outage, by branch and lost branch.
        injection: mw or mvar.
        branches: Names or rows of the only branches wanted.
    """
    import pandas as pd

    if out is not None:
        refuse_to_overwrite(Path(out), overwrite)
    table = factor_table(case, method, slack, quantity, injection, branches)
    blocks = list(table.blocks)
    if out is not None:
        FactorTable(table.header, iter(blocks), []).write(Path(out))
    frame = pd.DataFrame(np.vstack([values for _, values in blocks]), columns=table.header[1:])
    frame.insert(0, table.header[0], np.concatenate([labels for labels, _ in blocks]))
    frame.attrs["notes"] = table.notes
    return frame


def factor_table(
    case: Source,
    method: str,
    slack: int | str | None,
    quantity: str,
    injection: str,
    branches: Sequence[str | int],
) -> FactorTable:
    _check_choices(method, quantity, injection)
    read = read_case(case)
    network, notes = read.network, list(read.notes)
    weight, number = slack_weights(network, slack, network.buses.load_mw), network.buses.number
    wanted, everyone = _branches(network, branches), np.arange(len(network.branches))
    if method != "dc":
        flow = PowerFlow(network)
        state = flow.solve()
        notes += state.notes
    if quantity == "loss":
        linear = Sensitivities(flow, state, weight, constant_voltage=method != "full")
        delivery = linear.loss_factors("mw" if injection == "mw" else "mvar")
        loss = ((injection == "mw") - delivery) * state.roles.energised
        return FactorTable(["bus", "loss_factor"], iter([(number, loss[:, None])]), notes)

    def rows_of(measured: str) -> FactorRows:
        if method == "dc":
            return dc_ptdf(network, weight)
        return flow_factors(flow, state, method, slack=weight, quantity=measured, injection=injection)  # type: ignore[arg-type]

    if quantity != "outage":
        rows = rows_of(quantity)
        return FactorTable(
            ["branch", *number.tolist()], ((block + 1, rows(block)) for block in _blocks(wanted)), notes
        )
    if splitting := [network.branches.name[branch] for branch in np.flatnonzero(bridges(network))]:
        names = ", ".join(splitting[:10]) + (", ..." if len(splitting) > 10 else "")
        notes.append(f"{len(splitting)} outages split the network, so their columns are empty: {names}")
    at_from, at_to = rows_of("mw"), None if method == "dc" else rows_of("to_mw")

    def factors(monitored: Ints) -> Floats:
        watched = at_from(monitored)

        def known(branches: Ints) -> Floats:
            return watched if branches is monitored else at_from(branches)

        columns = (
            outage_factors(network, monitored, lost, known, at_to).factors for lost in _blocks(everyone)
        )
        return np.hstack(list(columns))

    # Each block of rows pays for all the columns again, so these blocks are as large as memory allows.
    blocks = np.array_split(wanted, len(wanted) * len(everyone) // MOST_CELLS + 1)
    return FactorTable(
        ["branch", *(everyone + 1).tolist()], ((block + 1, factors(block)) for block in blocks), notes
    )


def capacity_mw(units: Units) -> Floats:
    """As a weight, so finite."""
    return units.max_mw.clip(0, UNLIMITED_MW)


def slack_weights(network: Network, slack: int | str | None, load_mw: Floats) -> Floats | None:
    """By bus; None for the case's own slack."""
    units, count = network.units, len(network.buses)
    if slack is None:
        return None
    if slack == "generators":
        return np.bincount(units.bus, capacity_mw(units) * units.in_service, count).astype(float)
    if slack == "loads":
        return load_mw.clip(0)
    try:
        if not str(slack).isdecimal():
            raise Unknown(
                f"{slack!r} is no slack.", "Give a bus number, or distribute it over generators or loads."
            )
        return np.bincount([Names(network, len(units)).bus(int(slack))], minlength=count).astype(float)
    except Unknown as error:
        raise InputError(Problem("--slack", *error.args)) from None


def check_choice(option: str, value: str, known: Sequence[str]) -> None:
    if value not in known:
        raise InputError(Problem(f"--{option}", f"{value!r} is not known.", suggest(value, known)))


def _check_choices(method: str, quantity: str, injection: str) -> None:
    check_choice("method", method, get_args(Method))
    check_choice("quantity", quantity, QUANTITIES)
    check_choice("injection", injection, ("mw", "mvar"))
    gives = {"dc": ("mw", "outage"), "current": ("mw", "current"), "perturbation": QUANTITIES[:3]}.get(
        method, QUANTITIES
    )
    if quantity not in gives:
        raise InputError(
            Problem("--quantity", f"the {method} method gives no {quantity}.", "Use --method full.")
        )
    if injection == "mvar" and (quantity == "outage" or method not in ("full", "perturbation")):
        fix = "Use --method full, with a quantity other than outage."
        raise InputError(Problem("--injection", "injected Mvar play no part in this table.", fix))


def _branches(network: Network, wanted: Sequence[str | int]) -> Ints:
    names = Names(network, len(network.units))
    try:
        return np.array(
            [names.branch(str(name)) for name in wanted] or range(len(network.branches)), np.int64
        )
    except Unknown as error:
        raise InputError(Problem("--branch", *error.args)) from None


def _blocks(rows: Ints) -> Iterable[Ints]:
    return np.array_split(rows, len(rows) // BLOCK + 1)
