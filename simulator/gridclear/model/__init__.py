"""Linear market rules as lists of parts: a model, the built-in parts, and the rule that drives them."""

from gridclear.market.products import Product
from gridclear.model.blocks import Kind, Rank
from gridclear.model.expression import Expression
from gridclear.model.largest_risk import LargestRisk
from gridclear.model.loss_curves import LossCurves
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.parts.branch_losses import BranchLosses
from gridclear.model.parts.contingencies import Contingencies
from gridclear.model.parts.energy_offers import EnergyOffers
from gridclear.model.parts.flow_limits import FlowLimits
from gridclear.model.parts.frequency_limits import FrequencyLimits
from gridclear.model.parts.generic_constraints import GenericConstraints
from gridclear.model.parts.headroom import Headroom
from gridclear.model.parts.hvdc import Hvdc
from gridclear.model.parts.linearised_ac import LinearisedAc, LinearisedOnce
from gridclear.model.parts.min_up_down import MinUpDown
from gridclear.model.parts.power_balance import PowerBalance
from gridclear.model.parts.ramps import Ramps
from gridclear.model.parts.reserve_products import ReserveProducts
from gridclear.model.parts.reserves import Reserves
from gridclear.model.parts.start_costs import StartCosts
from gridclear.model.parts.status import Status
from gridclear.model.parts.storage import Storage
from gridclear.model.pricing_problem import PricingProblem
from gridclear.model.report import Report
from gridclear.model.rule import ModelRule
from gridclear.model.solved import Solved

__all__ = [
    "BranchLosses",
    "Contingencies",
    "EnergyOffers",
    "Expression",
    "FlowLimits",
    "FrequencyLimits",
    "GenericConstraints",
    "Headroom",
    "Hvdc",
    "Kind",
    "LargestRisk",
    "LinearisedAc",
    "LinearisedOnce",
    "LossCurves",
    "MinUpDown",
    "Model",
    "ModelRule",
    "Part",
    "PowerBalance",
    "PricingProblem",
    "Product",
    "Ramps",
    "Rank",
    "Report",
    "ReserveProducts",
    "Reserves",
    "Solved",
    "StartCosts",
    "Status",
    "Storage",
]
