"""A smooth nonlinear program, and an answer to one.

    minimise cost(x)   subject to   lower <= [x; rows(x)] <= upper

The first rows are equalities, whose two bounds are the same. Tolerances are absolute, so state a
program in units that make its variables and its multipliers about 1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from gridclear.arrays import Floats, Ints

Places = Sequence[tuple[Ints, Ints]]
"""Blocks of row and column indices, as `SparsePattern` takes them."""


@dataclass(frozen=True, eq=False)
class Structure:
    """What stays the same from one solve to the next. `hessian` lists both triangles."""

    variable_count: int
    equality_count: int
    row_count: int
    jacobian: Places
    hessian: Places


class Evaluation(NamedTuple):
    """A program at one point. Derivatives come as one array for each block of its `Structure`."""

    cost: float
    gradient: Floats
    rows: Floats
    jacobian: Sequence[Floats]
    hessian: Callable[[float, Floats], Sequence[Floats]]
    """The second derivatives of `cost_weight * cost + row_weights @ rows`, given those weights."""


class NonlinearProgram(Protocol):
    """Bounds run over the variables, then the rows. Equal bounds fix a variable; infinite ones are none."""

    @property
    def lower(self) -> Floats: ...

    @property
    def upper(self) -> Floats: ...

    def evaluate(self, x: Floats) -> Evaluation: ...


class Answer(NamedTuple):
    """Unless `converged`, this is only where the solver gave up."""

    converged: bool
    solver: str
    iterations: int
    least_miss: float  # how near any iterate came to keeping all bounds
    x: Floats
    multipliers: Floats
    """For each variable, then each row: the fall in cost for each unit by which its bounds rise."""
