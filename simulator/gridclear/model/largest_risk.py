"""Reserve that is sized by the largest risk.

risk:   each risk's exposure <= the need + any shortfall of its own
cover:  the reserve that is held >= the need

The multiplier of `cover` is the price of reserve. That of a risk is what its last MW of exposure costs, so a
unit that sets the need runs lower than its offer alone would have it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Floats
from gridclear.market.rule import Share
from gridclear.model.blocks import Kind, Rank
from gridclear.model.expression import Expression
from gridclear.model.model import Model
from gridclear.model.solved import Solved


class _Risks(NamedTuple):
    rows: str
    names: Sequence[str]
    exposure: Expression
    shortfall: Expression


class LargestRisk:
    """For a part's `constraints`. `need` is by interval, and the part holds its reserve to that."""

    def __init__(self, model: Model, product: str, least_mw: ArrayLike = 0.0) -> None:
        self._product, self._least_mw, self._risks = product, least_mw, list[_Risks]()
        self.need = model.add_variables(f"need:{product}", lower=least_mw, size=1)

    def at_least(self, model: Model, least_mw: Floats) -> None:
        """For a part's `update`."""
        model.columns.bounds[0, model.columns.of(f"need:{self._product}")] = self._least_mw = least_mw

    def add(
        self,
        model: Model,
        kind: str,
        names: Sequence[str],
        exposure: Expression,
        shortfall: Expression | None = None,
    ) -> None:
        """Risks of one kind. `exposure` and any `shortfall` are MW by interval and risk."""
        shortfall = Expression.of(np.zeros(exposure.shape)) if shortfall is None else shortfall
        self._risks.append(risks := _Risks(f"risk:{self._product}:{kind}", names, exposure, shortfall))
        model.add_rows(risks.rows, self.need[:, None] + shortfall >= exposure, gives_way=Rank.NEVER)

    def blocks(self, model: Model, kind: str, count: int, mw: ArrayLike, price: ArrayLike) -> Expression:
        """By interval, for each of `count` risks: a shortfall in blocks of these MW and $/MWh."""
        upper, cost = (np.tile(each, count) for each in np.broadcast_arrays(mw, price))
        name = f"shortfall:{self._product}:{kind}"
        short = model.add_variables(name, len(cost), upper=upper, cost=cost, kind=Kind.SHORTAGE)
        return short.reshape(model.intervals, count, np.size(price)).sum(axis=2)

    def largest(self, solved: Solved, interval: int) -> tuple[str, float, float]:
        """The risk that sets the need, or "" for none; the MW that it takes; and the most that any is short.

        Of several that are as large, it is the one whose MW cost most.
        """
        least_mw = float(np.broadcast_to(self._least_mw, solved.model.intervals)[interval])
        names = [name for each in self._risks for name in each.names]
        if not names:
            return "", least_mw, 0.0
        mw, short_mw, price = np.hstack([_values(solved, each, interval) for each in self._risks])
        at = np.lexsort((price, mw.round(5)))[-1]
        name = names[at] if mw[at] > least_mw else ""
        return name, max(float(mw[at]), least_mw), float(short_mw.max())

    def shares(self, solved: Solved, bus: int) -> list[Share]:
        """Only a risk that counts flows sets buses apart."""
        model, found = solved.model, []
        at_bus = model.assembly.factors @ np.eye(1, solved.lmp.size, bus)[0]
        for risks in self._risks:
            rows, price = model.rows.index[risks.rows][0], solved.multiplier(risks.rows)[0]
            found += [
                Share(
                    "congestion",
                    f"the {self._product} risk of {risks.names[at]}",
                    price[at],
                    price[at] * at_bus[rows[at]],
                )
                for at in np.flatnonzero(at_bus[rows]).tolist()
            ]
        return found


def _values(solved: Solved, risks: _Risks, interval: int) -> Floats:
    mw, short_mw = solved.value(risks.exposure[interval]), solved.value(risks.shortfall[interval])
    return np.array([mw, short_mw, solved.multiplier(risks.rows)[interval]])
