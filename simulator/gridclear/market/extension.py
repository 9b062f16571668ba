"""The base class of what adds rows and variables to a rule."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

from gridclear.market.auction import Auction
from gridclear.market.constraints import Constraint, Variable
from gridclear.market.rule import Named, Review


class Extension(Named, ABC):
    """Rows and variables for any rule that honours them. A scenario's `[extensions.NAME]` turns it on.

    Its answer must depend only on its options and the auction, as a period may be asked for again.
    """

    @classmethod
    def reviewed(cls, options: Any, review: Review) -> Any:
        """The options to run with, once checked against the rest of the scenario."""
        return options

    @abstractmethod
    def extend(self, auction: Auction, interval: int) -> Iterable[Constraint | Variable]:
        """What to add to one interval."""
