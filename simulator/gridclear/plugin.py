"""What a plug-in subclasses, is given and returns."""

from gridclear.agents.bidders import BidRound, Strategy
from gridclear.dynamics.diagram.blocks import Blocks
from gridclear.dynamics.models.contracts import (
    Droop,
    ExciterModel,
    GovernorModel,
    MachineModel,
    StabiliserModel,
)
from gridclear.engine.hooks import hookimpl
from gridclear.engine.records import PeriodRecord
from gridclear.market.auction import Auction, Availability
from gridclear.market.clearing import AcClearing, Clearing, Outcome, Prices, Violation
from gridclear.market.commitment import Commitment
from gridclear.market.constraints import Constrained, Constraint, Constraints, Variable
from gridclear.market.control import Control, Correction, Situation
from gridclear.market.extension import Extension
from gridclear.market.input_format import DataSet, InputFormat
from gridclear.market.limits import UnitLimits
from gridclear.market.offers import Offers
from gridclear.market.reserve import Award, Redispatch, Requirement, Reserve
from gridclear.market.rule import Options, Review, Rule, Share
from gridclear.market.rule_results import Service, Table
from gridclear.market.storage import Storage
from gridclear.network.dc_power_flow import DcGrid
from gridclear.network.tables import Network
from gridclear.settlement.accounts import Statement
from gridclear.settlement.rule import Delivery, Funding, Settlement, SidePayment, Terms

__all__ = [
    "AcClearing",
    "Auction",
    "Availability",
    "Award",
    "BidRound",
    "Blocks",
    "Clearing",
    "Commitment",
    "Constrained",
    "Constraint",
    "Constraints",
    "Control",
    "Correction",
    "DataSet",
    "DcGrid",
    "Delivery",
    "Droop",
    "ExciterModel",
    "Extension",
    "Funding",
    "GovernorModel",
    "InputFormat",
    "MachineModel",
    "Network",
    "Offers",
    "Options",
    "Outcome",
    "PeriodRecord",
    "Prices",
    "Redispatch",
    "Requirement",
    "Reserve",
    "Review",
    "Rule",
    "Service",
    "Settlement",
    "Share",
    "SidePayment",
    "Situation",
    "StabiliserModel",
    "Statement",
    "Storage",
    "Strategy",
    "Table",
    "Terms",
    "UnitLimits",
    "Variable",
    "Violation",
    "hookimpl",
]
