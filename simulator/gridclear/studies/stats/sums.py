"""What the three kinds of statistics share: sums by span and element, and their grouping."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridclear.arrays import Floats


class Figures(NamedTuple):
    groups: Sequence[Any]
    columns: dict[str, Any]  # by span and group
    notes: Sequence[str] = ()


def zero_sums(spans: int, elements: int) -> defaultdict[str, Floats]:
    """Each by span and element."""
    return defaultdict(lambda: np.zeros((spans, elements)))


def membership(labels: Sequence[Any]) -> tuple[list[Any], sparse.csr_array]:
    """The distinct labels, in order, and a matrix by element and group that sums over each."""
    position = {label: index for index, label in enumerate(dict.fromkeys(labels))}
    group = np.array([position[label] for label in labels], np.int64)
    members = np.ones(len(labels)), (np.arange(len(labels)), group)
    return list(position), sparse.csr_array(members, shape=(len(labels), len(position)))


def ratio(total: Floats, weight: Floats) -> Floats:
    """NaN where there is nothing to weigh by, but for a solver's rounding."""
    found: Floats = np.divide(total, weight, out=np.full(total.shape, np.nan), where=weight > 1e-7)
    return found
