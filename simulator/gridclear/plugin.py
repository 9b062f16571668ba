"""All that a plug-in imports. The built-in rules use nothing else."""

from gridclear.agents.bidders import BidRound, Strategy
from gridclear.arrays import Flags, Floats, Ints
from gridclear.engine.hooks import hookimpl
from gridclear.engine.records import PeriodRecord
from gridclear.grid.ac_state import AcState
from gridclear.grid.branch_power import AcEquations, AcPower
from gridclear.grid.dc import DcGrid
from gridclear.grid.linearised import Linearised
from gridclear.grid.network import Network
from gridclear.grid.newton import PowerFlowError
from gridclear.grid.plant import Conditions, Equilibrium, Plant
from gridclear.grid.power_flow import PowerFlow
from gridclear.grid.steady_state import SteadyEquations, SteadyPoint
from gridclear.market.auction import Auction, Availability, ReserveProduct
from gridclear.market.clearing import AcClearing, Clearing, Outcome, Prices, Violation, violations_of
from gridclear.market.control import Control, Correction, Situation
from gridclear.market.excess import Excess
from gridclear.market.limits import UnitLimits
from gridclear.market.offers import Offers
from gridclear.market.operating import set_points
from gridclear.market.price_parts import PriceSplitter
from gridclear.market.rule import Options, Rule, Share
from gridclear.market.settlement import Statement
from gridclear.solvers.duals import dual_faces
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
    "Answer",
    "Auction",
    "Availability",
    "BidRound",
    "Clearing",
    "Conditions",
    "Control",
    "Correction",
    "DcGrid",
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
    "Outcome",
    "PeriodRecord",
    "Plant",
    "PowerFlow",
    "PowerFlowError",
    "PriceSplitter",
    "Prices",
    "Program",
    "ReserveProduct",
    "Rule",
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
    "dual_faces",
    "hookimpl",
    "least_breach",
    "set_points",
    "share_ties",
    "solve_quadratic",
    "violations_of",
]
