"""The least breach of the outages that cannot be secured."""

from dataclasses import replace

import numpy as np

from gridclear.model import Model
from gridclear.toolkit import (
    Flags,
    Floats,
    Ints,
    Program,
    Simplex,
    Solution,
    optima_for_less_demand,
    solve_thin,
)
from gridclear_rules.reserve.correction import TOLERANCE_MW


def least_insecure(model: Model, firm: Program, breach: Ints, hopeless: Flags, simplex: Simplex) -> Program:
    """With bounds that leave only the points of least breach, at which the breach itself costs nothing.

    So the multipliers hold no penalty: more load where it must be shed anyway just adds to the shedding.
    `breach` has a column for each outage with cuts, of which some are known to be `hopeless` even on their
    own. The others come first.
    """

    def least(program: Program, counted: Flags) -> tuple[Program, Solution]:
        cost: Floats = np.bincount(breach[counted], minlength=len(program.cost)).astype(float)
        program = replace(program, cost=cost, curvature=None)
        return program, solve_thin(program, simplex)[1]

    elastic = replace(firm, upper=firm.upper.copy())
    elastic.upper[breach] = np.inf
    program, solution = least(elastic, np.ones(len(breach), bool))
    is_breached = solution.x[breach] > TOLERANCE_MW
    hopeless = hopeless & is_breached
    for each in np.flatnonzero(is_breached & ~hopeless):
        hopeless[each] = least(elastic, breach == breach[each])[1].x[breach[each]] > TOLERANCE_MW
    if (hopeless == is_breached).all():
        face = optima_for_less_demand(model, program, solution)
        face.upper[breach[~is_breached]] = solution.x[breach[~is_breached]]
    else:
        face = optima_for_less_demand(model, *least(elastic, ~hopeless))
        face = optima_for_less_demand(model, *least(face, hopeless))
    # Load shed before any outage lessens their breaches too, but it is the cap that prices it.
    cuts = model.curtailed.entries()[1]
    face.lower[cuts], face.upper[cuts] = firm.lower[cuts], firm.upper[cuts]
    return firm.within(face.lower, face.upper)
