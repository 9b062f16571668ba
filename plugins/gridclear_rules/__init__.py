"""The built-in rules and strategies. They register as any third party's would."""

from gridclear.plugin import Control, Rule, Strategy, hookimpl
from gridclear_rules.ac import AcDispatch
from gridclear_rules.eopt import EquilibriumDispatch
from gridclear_rules.eopt.control import EoptControl
from gridclear_rules.lp import LinearDispatch
from gridclear_rules.reserve import SecureDispatch
from gridclear_rules.strategies import Cost, Markup


@hookimpl
def gridclear_rules() -> list[type[Rule]]:
    return [LinearDispatch, AcDispatch, SecureDispatch, EquilibriumDispatch]


@hookimpl
def gridclear_controls() -> list[type[Control]]:
    return [EoptControl]


@hookimpl
def gridclear_strategies() -> list[type[Strategy]]:
    return [Cost, Markup]
