"""Reading other tools' DataFrames, whose columns come and go with their versions."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Floats
from gridclear.formats.networks.case_tables import Matrix, rows_of
from gridclear.formats.networks.matpower_writer import cost_rows
from gridclear.market.costs import CostCurve


def column(frame: Any, name: str, otherwise: ArrayLike = 0.0) -> Floats:
    values = frame[name].to_numpy(float, na_value=np.nan) if name in frame else np.full(len(frame), np.nan)
    return np.where(np.isnan(values), otherwise, values)


def labels(kind: str, index: Iterable[object]) -> list[str]:
    return [f"{kind} {each}" for each in index]


def labelled(table: str, names: Sequence[str], **columns: ArrayLike) -> Matrix:
    return Matrix(rows_of(table, **columns), [0] * len(names), names)


def costs(names: Sequence[str], curves: Sequence[CostCurve]) -> Matrix:
    return Matrix(cost_rows(curves), [0] * len(names), names)
