"""The base class of one feature of a market."""

from collections.abc import Callable
from typing import Any, ClassVar

from gridclear.market.auction import Auction
from gridclear.market.rule import Share
from gridclear.model.model import Model
from gridclear.model.report import Report
from gridclear.model.solved import Solved
from gridclear.solvers.program import Program


class Part:
    """Override what the feature needs. Every part's `variables` runs before any part's `constraints`."""

    shapes_commitment: ClassVar[bool] = True
    """Whether real-time commitment keeps this part of the real-time rule. One that is too slow opts out."""

    def variables(self, model: Model) -> None:
        """Add variables, and add them to the model's shared expressions and injections."""

    def constraints(self, model: Model) -> None:
        """Add rows."""

    def update(self, model: Model) -> bool:
        """Bring bounds and costs in line with the next period's `model.auction`, or give False to have the
        model built again. That is the default for a part that adds to the model, and always right."""
        return True

    def add_lazy_rows(self, solved: Solved) -> bool:
        """Add to `solved.model` the rows that this dispatch shows to be needed, or give it new
        `columns.bounds`. True if there were any."""
        return False

    def report(self, solved: Solved, report: Report) -> None:
        """Enter results, tables and payments."""

    def shares(self, solved: Solved, bus: int) -> list[Share]:
        """What its rows add to the first interval's price at a bus position, if it reports them itself."""
        return []

    def least_insecure(self, model: Model, program: Program) -> Program:
        """For rows of `Rank.OUTAGE` that cannot all hold: bounds that leave only their least breach."""
        return program

    def iterate(self, auction: Auction, binding: int, solve: Callable[[], Solved]) -> Solved:
        """For a part that changes its linear model from pass to pass."""
        return solve()

    def __init_subclass__(cls, **keywords: Any) -> None:
        # An inherited `update` knows nothing of what the subclass adds.
        super().__init_subclass__(**keywords)
        builder, updater = (
            next(at for at, each in enumerate(cls.__mro__) if names & vars(each).keys())
            for names in ({"variables", "constraints", "add_lazy_rows"}, {"update"})
        )
        if builder < updater:
            cls.update = lambda self, model: False  # type: ignore[method-assign]
