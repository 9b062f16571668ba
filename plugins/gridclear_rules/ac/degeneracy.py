"""Where prices are not unique, those of a hair less demand.

An interior-point method ends in the middle of the range of multipliers that fit. So where an optimum has
too few marginal offers to fix its prices, it is solved again with a little less demand there.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridclear.toolkit import Flags, Floats, Ints
from gridclear_rules.ac.period import Period
from gridclear_rules.ac.program import Columns
from gridclear_rules.ac.solving import LOOKS_FEASIBLE_PU, Solved, Solvers

HAIR_PU = 1e-4

ROOM_PU = 100 * HAIR_PU
"""A hair moves a marginal offer by a hair over a shift factor. This is room for one of 0.01."""

BINDING_PRICE = 1e-3
"""In price units. At the solver's tolerance, a limit worth this much is within 1e-6 pu of its bound."""


class ActiveSet(NamedTuple):
    """What sets the prices of MW at an optimum."""

    marginal_buses: Flags  # an offer, a bid or shedding there is between its bounds
    marginal_links: Ints  # the two buses of each DC line that is between its bounds
    binding_branches: Flags  # at a rating or an angle limit

    @classmethod
    def of(cls, solved: Solved) -> "ActiveSet":
        columns, rows = solved.program.columns, solved.program.rows
        buses, branches = len(rows.p), len(rows.network.branches)
        supplies, links = _column_kinds(solved)
        between = solved.can_fall & solved.can_rise
        binds = np.abs(solved.row_prices) > BINDING_PRICE * solved.program.price_unit
        binding = np.zeros(branches, bool)
        binding[rows.rated_ends[binds[rows.flow]] % max(branches, 1)] = True
        binding[rows.angled[binds[rows.angle]]] = True
        return cls(
            np.bincount(columns.row[supplies & between], minlength=buses) > 0,
            solved.program.column_rows[:, links & between],
            binding,
        )


def with_unique_prices(solvers: Solvers, period: Period, solved: Solved) -> Solved:
    """`solved`, or its neighbour with a hair less demand. Where less could not be met, a hair more."""
    program, system, active = solved.program, period.network.system, ActiveSet.of(solved)
    zone = _zones(period, active)
    has_marginal_offer = np.bincount(zone, active.marginal_buses)[zone] > 0
    undecided = period.live & (~has_marginal_offer | _too_few_marginal(period, active))
    if not undecided.any():
        return solved

    hair_mw = HAIR_PU * period.network.base_mva * period.load_share(zone) * undecided
    families, direction = _with_room(solved), _direction(period, solved)
    # Supply that could fall may lie beyond a full line, and then only the opposite hair can be met.
    for extra_mw in (direction * hair_mw, -direction * hair_mw):
        nearby = period.program(program.rows, families, program.price_unit, np.pad(extra_mw, (0, len(zone))))
        if found := solvers.solve("a hair away", nearby, LOOKS_FEASIBLE_PU, warm=solved):
            # A voltage or Mvar can be what is marginal. Then the hair frees nothing: prices were unique.
            same_active_set = all(map(np.array_equal, active, ActiveSet.of(found)))
            nothing_marginal = period.live & (np.bincount(system, active.marginal_buses)[system] == 0)
            return solved if same_active_set and not nothing_marginal.any() else Solved(program, found.answer)
    return solved


def _with_room(solved: Solved) -> dict[str, Columns]:
    """The columns, such that those between their bounds stay so.

    Else the hair could use up the margin on a broken limit, and so bring its penalty back.
    """
    program = solved.program
    room = program.by_family((solved.can_fall & solved.can_rise) * ROOM_PU * program.rows.network.base_mva)
    return {
        name: family._replace(low=family.low - room[name], high=family.high + room[name])
        for name, family in program.families.items()
    }


def _zones(period: Period, active: ActiveSet) -> Ints:
    """By bus: a label shared by the buses that can exchange more MW, over a branch or a DC line."""
    network, branches = period.network, period.network.branches
    if not active.binding_branches.any() and not active.marginal_links.size:
        return network.island
    free = branches.in_service & ~active.binding_branches
    ends = np.hstack([[branches.from_bus[free], branches.to_bus[free]], active.marginal_links])
    joined = coo_array((np.ones(ends.shape[1]), (ends[0], ends[1])), shape=(len(period.live),) * 2)
    zone: Ints = connected_components(joined, directed=False)[1].astype(np.int64)
    return zone


def _too_few_marginal(period: Period, active: ActiveSet) -> Flags:
    """By bus, for its system. It takes one marginal offer to price each island and each binding corridor."""
    network, branches, count = period.network, period.network.branches, len(period.live)
    binding = active.binding_branches
    if not binding.any():
        return np.zeros(count, bool)
    corridors = np.unique(np.sort([branches.from_bus[binding], branches.to_bus[binding]], axis=0), axis=1)
    references = period.auction.references
    unknown_at = np.concatenate([references[period.live[references]], corridors[0]])
    marginal_at = np.concatenate([np.flatnonzero(active.marginal_buses), active.marginal_links[0]])
    unknowns = np.bincount(network.system[unknown_at], minlength=count)
    marginals = np.bincount(network.system[marginal_at], minlength=count)
    return (marginals < unknowns)[network.system]


def _direction(period: Period, solved: Solved) -> Floats:
    """By bus: -1 if supply in its system can fall, else 1 if it can rise, else 0."""
    columns, system = solved.program.columns, period.network.system
    supplies, _ = _column_kinds(solved)

    def systems_with(flags: Flags) -> Flags:
        return np.bincount(system[columns.row[flags & supplies]], minlength=len(system))[system] > 0

    injects = columns.weight < 0
    less = systems_with(np.where(injects, solved.can_fall, solved.can_rise))
    more = systems_with(np.where(injects, solved.can_rise, solved.can_fall))
    return np.select([less, more], [-1.0, 1.0])


def _column_kinds(solved: Solved) -> tuple[Flags, Flags]:
    """By column: whether it gives or takes MW at one bus, and whether it carries MW between two."""
    columns, buses = solved.program.columns, len(solved.program.rows.p)
    in_mw = columns.row < buses
    links = in_mw & (columns.other_row < buses) & (columns.other_weight != 0)
    return in_mw & ~links, links
