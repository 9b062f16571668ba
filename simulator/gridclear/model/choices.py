"""Branch and bound over a few ordered choices, on one warm basis (after Beale and Tomlin, 1970).

Each node of a general search would solve the large program nearly from cold.
"""

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.model.blocks import Kind
from gridclear.model.model import Model
from gridclear.solvers.program import AT_BOUND, Program
from gridclear.solvers.simplex import Simplex

MOST_NODES = 200  # then the general search takes over
CUT_OFF_MARGIN = 1e-3  # $/h, for the rounding of totals
WHOLE = 1 - 1e-9


def are_all_choices(model: Model) -> bool:
    integers = np.count_nonzero(model.columns.kind == Kind.INTEGER)
    return bool(model.choices) and len(model.columns.of(*model.choices)) == integers


def best_choices(model: Model, program: Program, relaxed: Floats, simplex: Simplex) -> Floats | None:
    """The optimum, given that of the relaxation. None if none is found, or the search takes too long."""
    sets = [(row, places) for name, places in model.choices.items() for row in model.columns.index[name]]
    best, least_cost, nodes = None, np.inf, 0
    waiting: list[tuple[float, Program]] = [(0.0, program)]  # each with a cost that it cannot beat
    while waiting:
        bound, node = waiting.pop()
        if bound >= least_cost - AT_BOUND:
            continue
        if (nodes := nodes + 1) > MOST_NODES:
            return None
        if node is program:
            x = relaxed
        elif found := simplex.solve_below(node, program.objective(relaxed) + least_cost + CUT_OFF_MARGIN):
            x = found.x
        else:
            continue
        # Measured from the relaxation, since the value of bids can swamp the last digits of a total.
        cost = float(program.cost @ (x - relaxed))
        if cost >= least_cost - AT_BOUND:
            continue
        if split := next((each for each in sets if x[each[0]].max() < WHOLE), None):
            waiting += [(cost, child) for child in _children(node, x, *split)]
        else:
            best, least_cost = x, cost
    return best


def _children(node: Program, x: Floats, columns: Ints, places: Floats) -> list[Program]:
    """The options below the one nearest to the relaxed value, those above it, and that one itself."""
    is_open = node.upper[columns] > 0
    columns, places = columns[is_open], places[is_open]
    nearest = int(np.abs(places - x[columns] @ places).argmin())
    parts = columns[:nearest], columns[nearest + 1 :], columns[nearest : nearest + 1]
    return [node.held(np.setdiff1d(columns, kept), 0.0) for kept in parts if len(kept)]
