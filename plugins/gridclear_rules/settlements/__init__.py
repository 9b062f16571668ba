"""The built-in settlement rules."""

from gridclear_rules.settlements.nodal import Nodal
from gridclear_rules.settlements.pay_as_bid import PayAsBid
from gridclear_rules.settlements.uniform import Uniform
from gridclear_rules.settlements.zonal import Zonal

__all__ = ["Nodal", "PayAsBid", "Uniform", "Zonal"]
