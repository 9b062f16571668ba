"""The numerical parts that the built-in rules are made of. Not public API: any release may change them."""

from gridclear.arrays import Flags, Floats, Ints
from gridclear.dynamics.diagram.signals import at_rest, clip, where
from gridclear.dynamics.plant import Conditions, Equilibrium, Plant
from gridclear.dynamics.steady_state import SteadyEquations, SteadyPoint
from gridclear.market.clearing import violations_of
from gridclear.market.power_flow_inputs import roles_of, set_points
from gridclear.market.products import note_default_price, offered_reserve, paid_reserve, review_products
from gridclear.market.violations import Excess
from gridclear.model.blocks import Places
from gridclear.model.intervals import in_turn
from gridclear.model.prices import optima_for_less_demand
from gridclear.network.ac_state import AcState, Voltages
from gridclear.network.branch_power import AcEquations, AcPower
from gridclear.network.contingencies import Aftermath, aftermaths, named_outages
from gridclear.network.contingency_flow import OutageFlow
from gridclear.network.linearised import Linearised
from gridclear.network.lodf import bridges, outage_factors
from gridclear.network.newton import PowerFlowError
from gridclear.network.power_flow import PowerFlow
from gridclear.network.sensitivities import Sensitivities
from gridclear.network.set_points import SetPoints, mvar_sources
from gridclear.pricing.price_parts import PriceSplitter
from gridclear.solvers.assembly import summed
from gridclear.solvers.duals import DualFace, dual_faces
from gridclear.solvers.effort import Effort
from gridclear.solvers.escalation import NonlinearSolver
from gridclear.solvers.milp import solve_milp
from gridclear.solvers.nonlinear import Answer, Evaluation, Structure
from gridclear.solvers.program import AT_BOUND, Program, Solution, SolverError
from gridclear.solvers.quadratic import solve_convex, solve_quadratic, solve_thin
from gridclear.solvers.reduction import reduced
from gridclear.solvers.relax import least_breach
from gridclear.solvers.simplex import Simplex
from gridclear.solvers.ties import share_ties

__all__ = [
    "AT_BOUND",
    "AcEquations",
    "AcPower",
    "AcState",
    "Aftermath",
    "Answer",
    "Conditions",
    "DualFace",
    "Effort",
    "Equilibrium",
    "Evaluation",
    "Excess",
    "Flags",
    "Floats",
    "Ints",
    "Linearised",
    "NonlinearSolver",
    "OutageFlow",
    "Places",
    "Plant",
    "PowerFlow",
    "PowerFlowError",
    "PriceSplitter",
    "Program",
    "Sensitivities",
    "SetPoints",
    "Simplex",
    "Solution",
    "SolverError",
    "SteadyEquations",
    "SteadyPoint",
    "Structure",
    "Voltages",
    "aftermaths",
    "at_rest",
    "bridges",
    "clip",
    "dual_faces",
    "in_turn",
    "least_breach",
    "mvar_sources",
    "named_outages",
    "note_default_price",
    "offered_reserve",
    "optima_for_less_demand",
    "outage_factors",
    "paid_reserve",
    "reduced",
    "review_products",
    "roles_of",
    "set_points",
    "share_ties",
    "solve_convex",
    "solve_milp",
    "solve_quadratic",
    "solve_thin",
    "summed",
    "violations_of",
    "where",
]
