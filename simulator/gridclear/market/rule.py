"""The base classes of what plug-ins supply."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Protocol

from pydantic import BaseModel, ConfigDict

from gridclear.market.auction import Auction
from gridclear.market.clearing import Clearing
from gridclear.network.tables import Network


class Options(BaseModel):
    """Settings from a scenario. Subclass it with typed fields; any other key is refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)


class Review(Protocol):
    """A scenario's inputs, for a rule to check its options against. A `key` is a path within the options."""

    network: Network
    has_reserve_prices: bool

    @property
    def has_frequency_limits(self) -> bool: ...

    def has_requirement(self, product: str) -> bool:
        """Whether the reserves table has a column for it."""

    def element(self, name: str, *key: str | int) -> str:
        """The network's spelling of a unit, branch or DC line. An unknown one is refused."""

    def bus(self, number: int, *key: str | int) -> None:
        """Refuse a number that is not that of a bus in service."""

    def refuse(self, cause: str, fix: str, *key: str | int) -> None: ...

    def note(self, text: str) -> None:
        """State an assumption in the results."""


class Share(NamedTuple):
    """What one binding limit adds to the price at a bus."""

    part: str  # of the price, such as "congestion"
    limit: str  # in words, such as "the rating of branch 1-3"
    shadow_price: float
    amount: float  # $/MWh


class Named:
    """Something that a scenario chooses by `name` and sets up with an `Options`."""

    name: ClassVar[str]
    Options: ClassVar[type[Options]] = Options

    def __init__(self, options: Any = None) -> None:
        self.options: Any = self.Options() if options is None else options


class Rule(Named, ABC):
    """A way to clear the market. Its options come from the scenario's `[rules.NAME]`.

    A subclass that keeps or extends a rule's `Options` also gets what the scenario writes for that rule.

    Each schedule of a run has its own instance, which may keep a model or a warm start. Its answers
    should not depend on those, since a run may replace the instance between periods.
    """

    needs_plant: ClassVar[bool] = False
    """Whether auctions must carry `plant` under ideal physics too."""
    honours_constraints: ClassVar[bool] = False
    """Whether it keeps `Auction.constraints`. If not, a scenario that has some is refused."""
    plans_ahead: ClassVar[bool] = False
    """Whether it clears an auction's intervals together, keeping to `storage` and `commitment`."""
    solves_ac_opf: ClassVar[bool] = False
    """Whether it may be asked, with its default options, for the AC state that physics starts from where the
    network's own power flow has no solution. Only a class that sets this itself is asked."""

    @classmethod
    def honours_constraints_with(cls, options: Any) -> bool:
        """Override this if `honours_constraints` holds only under some options."""
        return cls.honours_constraints

    @classmethod
    def honours_products_with(cls, options: Any) -> bool:
        """Whether it buys `Auction.products`. If not, the results say so, and count them as short."""
        return False

    @classmethod
    def keeps_frequency_with(cls, options: Any) -> bool:
        """Whether it keeps `Auction.frequency`. If not, the results say so, and list what it breaks."""
        return False

    @classmethod
    def firm_limits(cls, options: Any) -> str:
        """In words, the limits on flows that do not give way at `Auction.overload_price`; "" for none."""
        return "branch ratings"

    @classmethod
    def sheds_in_blocks(cls, options: Any) -> bool:
        """Whether it keeps `Auction.scarcity`. If not, the results say so."""
        return False

    @classmethod
    def lookahead(cls, options: Any) -> int:
        """How many intervals the rule wants to see in `Auction.outlook`, counting the one to clear."""
        return 1

    @classmethod
    def reserve_products(cls, options: Any) -> list[str]:
        """The names that may head columns of the reserves table; by default those in `options.reserves`."""
        products = getattr(options, "reserves", None)
        return list(products) if isinstance(products, Mapping) else []

    @classmethod
    def options_for(cls, products: Mapping[str, Any], gap: float) -> dict[str, Any]:
        """Defaults for `[rules.NAME]`, from a data set's reserve products and the gap that suits its size.

        Only a class that defines this itself is asked; its subclasses inherit the answer as options.
        """
        return {}

    @classmethod
    def reviewed(cls, options: Any, review: Review) -> Any:
        """The options to run with, once checked against the rest of the scenario. Solve nothing here."""
        return options

    def warm_periods(self, network: Network) -> int:
        """After this many dispatch periods, a new instance may take over. A run can resume only from there,
        so aim at a minute's work or less, which should dwarf the cost of a cold start."""
        return 24

    @abstractmethod
    def clear(self, auction: Auction) -> Clearing:
        """Dispatch and price every interval. Shed load or report violations, rather than raise."""

    def explain(self, auction: Auction, bus: int) -> list[Share]:
        """Each binding limit's share of the first interval's price at a bus position."""
        return []
