"""The market's own categories. Tables give each by its position here."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

RULE = "new-zealand"
SELLING = " (selling)"  # ends the name of the unit that holds a bid's negative blocks
ISLANDS = "NI", "SI"  # a bus's area is its island's position here, plus 1
CLASSES = "FIR", "SIR"  # fast (6 s) and sustained (60 s) instantaneous reserve
FIR, SIR = range(2)
TYPES = "PLRO", "TWRO", "ILRO"  # partly loaded, tail-water depressed, interruptible load
PLRO, TWRO, ILRO = range(3)
ENERGY = len(TYPES)  # stands for the type, in a term of a constraint that is no reserve
EVENTS = "CE", "ECE"  # contingent and extended contingent
CE, ECE = range(2)
SOURCES = "generator", "manual", "hvdc"  # of a risk
GENERATOR, MANUAL, HVDC = range(3)

LOSS_TRANCHES: dict[int, tuple[list[float], list[float]]] = {
    0: ([0], [0]),
    1: ([0], [1]),
    3: ([0, 0.3101, 0.6899], [0.232575, 1, 1.767425]),
    6: (
        [0, 0.14495, 0.32247, 0.5, 0.67753, 0.85505],
        [0.1087125, 0.46742, 0.82247, 1.17753, 1.53258, 1.8912875],
    ),
}
"""By their number: where each starts, as a share of capacity; and its marginal loss, as a multiple of
resistance times capacity, both per unit."""
BASE_MVA = 100.0

# SPD's penalties, in $/MWh.
IMBALANCE_PRICE = 500_000.0
OVERLOAD_PRICE = 600_000.0
BRANCH_CONSTRAINT_PRICE = 650_000.0
UNIT_CONSTRAINT_PRICE = 700_000.0
DEFICIT_PRICE = 100_000.0, 800_000.0  # of reserve, by event


def product(island: int, reserve_class: int) -> str:
    return f"{ISLANDS[island]}_{CLASSES[reserve_class]}"
