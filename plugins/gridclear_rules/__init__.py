"""The built-in rules and strategies. They register as any third party's would."""

from gridclear.plugin import Control, Rule, Settlement, Strategy, hookimpl
from gridclear_rules.ac import AcDispatch
from gridclear_rules.commitment import UnitCommitment
from gridclear_rules.eopt import EquilibriumDispatch
from gridclear_rules.eopt.control import EoptControl
from gridclear_rules.lp import LinearDispatch
from gridclear_rules.reserve import SecureDispatch
from gridclear_rules.settlements import Nodal, PayAsBid, Uniform, Zonal
from gridclear_rules.strategies import BestResponse, Cost, Learner, Markup, Withhold


@hookimpl
def gridclear_rules() -> list[type[Rule]]:
    return [LinearDispatch, AcDispatch, SecureDispatch, EquilibriumDispatch, UnitCommitment]


@hookimpl
def gridclear_settlements() -> list[type[Settlement]]:
    return [Nodal, Zonal, Uniform, PayAsBid]


@hookimpl
def gridclear_controls() -> list[type[Control]]:
    return [EoptControl]


@hookimpl
def gridclear_strategies() -> list[type[Strategy]]:
    return [Cost, Markup, Withhold, BestResponse, Learner]
