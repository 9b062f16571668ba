"""All that a plug-in imports. The built-in rules use nothing else."""

from gridclear.agents.bidders import BidRound, Strategy
from gridclear.arrays import Flags, Floats, Ints
from gridclear.engine.hooks import hookimpl
from gridclear.engine.records import PeriodRecord
from gridclear.grid.ac_state import AcState, Voltages
from gridclear.grid.branch_power import AcEquations, AcPower
from gridclear.grid.contingency import Aftermath, aftermaths, named_outages
from gridclear.grid.dc import DcGrid
from gridclear.grid.linearised import Linearised
from gridclear.grid.network import Network
from gridclear.grid.newton import PowerFlowError
from gridclear.grid.outage_flow import OutageFlow
from gridclear.grid.outages import outage_factors
from gridclear.grid.plant import Conditions, Equilibrium, Plant
from gridclear.grid.power_flow import PowerFlow
from gridclear.grid.sensitivities import Sensitivities
from gridclear.grid.set_points import SetPoints
from gridclear.grid.steady_state import SteadyEquations, SteadyPoint
from gridclear.market.auction import Auction, Availability
from gridclear.market.clearing import AcClearing, Clearing, Outcome, Prices, Violation, violations_of
from gridclear.market.control import Control, Correction, Situation
from gridclear.market.excess import Excess
from gridclear.market.limits import UnitLimits
from gridclear.market.offers import Offers
from gridclear.market.operating import roles_of, set_points
from gridclear.market.price_parts import PriceSplitter
from gridclear.market.reserve import Redispatch, Requirement, Reserve
from gridclear.market.rule import Options, Review, Rule, Share
from gridclear.market.settlement import Statement
from gridclear.solvers.duals import DualFace, dual_faces
from gridclear.solvers.escalation import NonlinearSolver
from gridclear.solvers.nonlinear import Answer, Evaluation, Structure
from gridclear.solvers.program import Program, Solution, SolverError
from gridclear.solvers.quadratic import solve_quadratic
from gridclear.solvers.relax import least_breach
from gridclear.solvers.simplex import Simplex
from gridclear.solvers.ties import share_ties

__all__ = [
    "AcClearing",
    "AcEquations",
    "AcPower",
    "AcState",
    "Aftermath",
    "Answer",
    "Auction",
    "Availability",
    "BidRound",
    "Clearing",
    "Conditions",
    "Control",
    "Correction",
    "DcGrid",
    "DualFace",
    "Equilibrium",
    "Evaluation",
    "Excess",
    "Flags",
    "Floats",
    "Ints",
    "Linearised",
    "Network",
    "NonlinearSolver",
    "Offers",
    "Options",
    "OutageFlow",
    "Outcome",
    "PeriodRecord",
    "Plant",
    "PowerFlow",
    "PowerFlowError",
    "PriceSplitter",
    "Prices",
    "Program",
    "Redispatch",
    "Requirement",
    "Reserve",
    "Review",
    "Rule",
    "Sensitivities",
    "SetPoints",
    "Share",
    "Simplex",
    "Situation",
    "Solution",
    "SolverError",
    "Statement",
    "SteadyEquations",
    "SteadyPoint",
    "Strategy",
    "Structure",
    "UnitLimits",
    "Violation",
    "Voltages",
    "aftermaths",
    "dual_faces",
    "hookimpl",
    "least_breach",
    "named_outages",
    "outage_factors",
    "roles_of",
    "set_points",
    "share_ties",
    "solve_quadratic",
    "violations_of",
]
