"""The built-in rules and strategies. They register as any third party's would."""

from gridclear.plugin import Rule, Strategy, hookimpl
from gridclear_rules.ac import AcDispatch
from gridclear_rules.lp import LinearDispatch
from gridclear_rules.reserve import SecureDispatch
from gridclear_rules.strategies import Cost, Markup


@hookimpl
def gridclear_rules() -> list[type[Rule]]:
    return [LinearDispatch, AcDispatch, SecureDispatch]


@hookimpl
def gridclear_strategies() -> list[type[Strategy]]:
    return [Cost, Markup]
