"""Linear rows and extra variables that a market's designer adds to the dispatch.

Every row is a rate: a coefficient in t/MWh times MW gives t/h, and its prices are $/t. So the length of
an interval scales nothing.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridclear.arrays import Floats, FrozenArrays, Ints, frozen

ROUNDING = 1e-6  # of a row, for each MW of its largest coefficient


class Variable(NamedTuple):
    """A column that costs `cost` $/h for each unit. With a `bus` number, it is MW injected there."""

    name: str
    cost: float = 0.0
    min: float = 0.0
    max: float = math.inf
    bus: int | None = None


class Constraint(NamedTuple):
    """`min <= sum(coefficient * element) <= max`, where `terms` names units, branches, DC lines or variables.

    It gives way where keeping it would cost more than `breach_price`.
    """

    name: str
    terms: Mapping[str, float]
    min: float = -math.inf
    max: float = math.inf
    breach_price: float = math.inf


@dataclass(frozen=True, eq=False, kw_only=True)
class Constraints(FrozenArrays):
    """All that is added to one interval: `min <= level(...) <= max` for each row."""

    # By row:
    names: tuple[str, ...]
    min: Floats
    max: Floats
    breach_price: Floats  # infinite if the row gives way only when it must
    stated_hours: Floats  # results give a row as its limits were stated: the rate times this

    # By row and element:
    on_unit: Floats
    on_branch: Floats  # on the flow at the from end
    on_link: Floats  # likewise
    on_variable: Floats

    # By variable:
    variables: tuple[str, ...]
    variable_cost: Floats
    variable_min: Floats
    variable_max: Floats
    variable_bus: Ints  # a position, or -1 if it injects nothing

    @cached_property
    def scale(self) -> Floats:
        """By row: its largest coefficient. Dividing by that suits a row to a solver's tolerances."""
        terms = self.on_unit, self.on_branch, self.on_link, self.on_variable
        largest = np.max([np.abs(each).max(axis=1, initial=0) for each in terms], axis=0)
        return frozen(np.where(largest > 0, largest, 1))

    def level(self, unit_mw: Floats, flow_mw: Floats | None, link_mw: Floats, values: Floats) -> Floats:
        level: Floats = self.on_unit @ unit_mw + self.on_link @ link_mw + self.on_variable @ values
        return level if flow_mw is None else level + self.on_branch @ flow_mw

    def injection_mw(self, values: Floats, buses: int) -> Floats:
        """By bus: what the variables inject."""
        return np.bincount(self.variable_bus + 1, values, buses + 1)[1:].astype(float)


class Constrained(NamedTuple):
    """How one interval's `Constraints` cleared."""

    shadow_price: Floats  # by row: $ saved as its limits rise by one; positive at `max`, negative at `min`
    values: Floats = np.zeros(0)  # by variable


class ConstraintOutcome(NamedTuple):
    """A `Constrained`, checked, with what follows from it. Levels are as the limits were stated."""

    shadow_price: Floats
    values: Floats
    level: Floats
    breach: Floats
    variable_breach: Floats
    injection_mw: Floats  # by bus


def constraint_outcomes(
    asked: Sequence[Constraints], answers: Sequence[Constrained], cleared: Mapping[str, Any], buses: int
) -> tuple[ConstraintOutcome, ...]:
    """`cleared` has the outcome's other arrays. Raises ValueError if the answers make no sense."""
    if not isinstance(answers, Sequence) or [type(each) for each in answers] != [Constrained] * len(asked):
        raise ValueError("constraints must hold one Constrained for each interval")
    outcomes, flow_mw = [], cleared["flow_mw"]
    for at, (rows, answer) in enumerate(zip(asked, answers, strict=True)):
        price, values = (frozen(np.array(each, float)) for each in answer)
        for name, array, count in (("shadow_price", price, rows.names), ("values", values, rows.variables)):
            if array.shape != (len(count),) or not math.isfinite(array.sum()):
                raise ValueError(f"constraints: {name} is not {len(count)} finite numbers")
        if flow_mw is None and rows.on_branch.any():
            raise ValueError("flow_mw is missing, though a constraint counts a branch")
        flows = None if flow_mw is None else flow_mw[at]
        level = rows.level(cleared["mw"][at], flows, cleared["link_mw"][at], values)
        breach = np.maximum(rows.min - level, level - rows.max)
        outcomes.append(
            ConstraintOutcome(
                price,
                values,
                level * rows.stated_hours,
                np.where(breach > 2 * ROUNDING * rows.scale, breach * rows.stated_hours, 0),
                np.maximum(rows.variable_min - values, values - rows.variable_max),
                rows.injection_mw(values, buses),
            )
        )
    return tuple(outcomes)
