"""What a rule adds to its `Clearing` under names of its own: tables to store, and services to pay for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

By = Literal["system", "unit", "bus", "branch"]


@dataclass(frozen=True, eq=False)
class Table:
    """Each column is by interval and element, or by interval alone for the system."""

    by: By
    columns: Mapping[str, ArrayLike]


@dataclass(frozen=True, eq=False)
class Service:
    """Something besides energy that units are paid for, such as ramping room or inertia."""

    mw: ArrayLike  # by interval and unit
    price: ArrayLike  # $/MWh by interval, or by interval and unit
    cost: ArrayLike = 0.0  # $/h by interval and unit, as offered
