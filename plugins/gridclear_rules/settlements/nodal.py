"""Nodal settlement."""

from gridclear.plugin import Delivery, Settlement, Terms


class Nodal(Settlement):
    """Everyone pays or earns the price at their own bus."""

    name = "nodal"

    def settle(self, delivery: Delivery) -> Terms:
        return Terms(demand=delivery.outcome.parts[0], charge_outages=True)
