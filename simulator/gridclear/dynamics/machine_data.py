"""What a scenario's files say of its machines."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.dynamics.models.contracts import DynamicModel, GovernorModel, Group

BASE_EXPONENT = dict.fromkeys(("ra", "xd", "xq", "xd1", "xq1", "r"), -1) | dict.fromkeys(
    ("h", "d", "pmin", "pmax", "imax"), 1
)
"""A value on a base of `size` per unit is value * size ** exponent on the system's."""

INVERTER_WORDS = re.compile(
    r"wind|solar|photovolt|batter|inverter|fuel.?cell|rooftop|hvdc|statcom|(?<![a-z])((rt|u|d)?pv|b?ess|wt)(?![a-z])"
)
ROTATING_WORDS = re.compile(
    r"thermal|concentrat|hydro(?!gen)|pump|reservoir|compressed|(?<![a-z])(csp|ph?s|psh|caes)(?![a-z])"
)


@dataclass(frozen=True, eq=False)
class MachineData:
    columns: Mapping[str, Floats]
    """Those of the machines table by unit, on the system base and NaN where empty. `mva` is in MVA."""
    listed: Flags  # by unit: whether a row or a record is about it
    # By the position of those units for which it is given:
    kind: Mapping[int, str] = field(default_factory=dict)
    control: Mapping[int, str] = field(default_factory=dict)
    governor: Mapping[int, GovernorModel | None] = field(default_factory=dict)
    records: tuple[Group[DynamicModel], ...] = ()  # of a DYR file, each on its machine's base
    stores: tuple[int, ...] = ()

    def flags(self, given: Mapping[int, str], value: str) -> Flags:
        return np.isin(np.arange(len(self.listed)), [unit for unit, each in given.items() if each == value])

    @property
    def is_recorded(self) -> Flags:
        """By unit: a DYR file describes it, so it has no exciter or governor but those given there."""
        return self.having("machine") | self.having("exciter") | self.having("governor")

    def having(self, part: str) -> Flags:
        """By unit: whether a record gives it this part."""
        has = np.zeros(len(self.listed), bool)
        for group in self.records:
            has[group.units] |= group.model.part == part
        return has


def kinds_by_technology(technology: Sequence[str], batteries: Sequence[int]) -> dict[int, str]:
    """The inverters. Any of `batteries`, the stores without inflow, is one unless its name says otherwise."""
    names, stores = [name.lower() for name in technology], set(batteries)
    return {
        unit: "inverter"
        for unit, name in enumerate(names)
        if (unit in stores or INVERTER_WORDS.search(name)) and not ROTATING_WORDS.search(name)
    }
