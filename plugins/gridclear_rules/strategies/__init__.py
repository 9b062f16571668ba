"""The built-in bidding strategies."""

from gridclear_rules.strategies.best_response import BestResponse
from gridclear_rules.strategies.fixed import Cost, Markup, Withhold
from gridclear_rules.strategies.learner import Learner

__all__ = ["BestResponse", "Cost", "Learner", "Markup", "Withhold"]
