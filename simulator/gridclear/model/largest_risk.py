"""Reserve that is sized by the largest risk.

risk:   each risk's exposure <= the need + any shortfall of its own
cover:  the reserve that is held >= the need

The multiplier of `cover` is the price of reserve. That of a risk is what its last MW of exposure costs, so a
unit that sets the need runs lower than its offer alone would have it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gridclear.arrays import Floats
from gridclear.market.rule import Share
from gridclear.model.blocks import Kind, Rank
from gridclear.model.expression import Expression
from gridclear.model.model import Model
from gridclear.model.solved import Solved
from gridclear.solvers.program import AT_BOUND


class LargestRisk:
    """For a part to build one product with. `need` is by interval, and the part holds its reserve to that."""

    def __init__(self, model: Model, product: str, least_mw: ArrayLike = 0.0) -> None:
        self._product, self._rows, self._least_mw = product, f"risk:{product}", least_mw
        self.need = model.add_variables(f"need:{product}", lower=least_mw, size=np.inf)

    def at_least(self, model: Model, least_mw: Floats) -> None:
        """For a part's `update`."""
        model.columns.bounds[0, model.columns.of(f"need:{self._product}")] = self._least_mw = least_mw

    def cover(
        self, model: Model, names: Sequence[str], exposure: Expression, shortfall: Expression | float = 0.0
    ) -> None:
        """Add the risks. `exposure` and any `shortfall` of their own are MW by interval and risk."""
        self._names, self._exposure = names, exposure
        self._shortfall = Expression.of(shortfall).broadcast(exposure.shape)
        model.add_rows(self._rows, self.need[:, None] + shortfall >= exposure, gives_way=Rank.NEVER)

    def blocks(self, model: Model, mw: Floats, price: ArrayLike) -> Expression:
        """By interval and risk: a shortfall in priced blocks. `mw` is by risk and block."""
        upper, cost = mw.ravel(), np.broadcast_to(price, mw.shape).ravel()
        name = f"shortfall:{self._product}"
        short = model.add_variables(
            name, mw.size, upper=upper, cost=cost, where=upper > 0, kind=Kind.SHORTAGE
        )
        return short.reshape(model.intervals, *mw.shape).sum(axis=2)

    def largest(self, solved: Solved, interval: int) -> tuple[str, float, float]:
        """The risk that sets the need, or "" for none; the MW that it takes; and the most that any is short.

        Of several that are as large, it is the one whose MW cost most.
        """
        least_mw = float(np.broadcast_to(self._least_mw, solved.model.intervals)[interval])
        if not self._names:
            return "", least_mw, 0.0
        mw, short_mw = solved.value(self._exposure[interval]), solved.value(self._shortfall[interval])
        at = np.lexsort((solved.multiplier(self._rows)[interval].round(6), mw.round(5)))[-1]
        name = self._names[at] if mw[at] > least_mw + AT_BOUND else ""
        return name, max(float(mw[at]), least_mw), float(short_mw.max())

    def shares(self, solved: Solved, bus: int) -> list[Share]:
        """Only a risk that counts flows sets buses apart."""
        model, price = solved.model, solved.multiplier(self._rows)[0]
        at_bus = (model.assembly.factors @ np.eye(1, solved.lmp.size, bus)[0])[
            model.rows.index[self._rows][0]
        ]
        return [
            Share(
                "congestion",
                f"the {self._product} risk of {self._names[at]}",
                price[at],
                price[at] * at_bus[at],
            )
            for at in np.flatnonzero(at_bus).tolist()
        ]
