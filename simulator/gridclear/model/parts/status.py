"""status is 0 or 1, for each unit that can be switched: 0 while it is out, and 1 where it must run
start_or_stop:  status - status before = start - stop
                start <= status <= 1 - stop
"""

import numpy as np

from gridclear.model.blocks import Kind, Rank
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.report import Report
from gridclear.model.solved import Solved
from gridclear.model.switching import ROUNDING, Switching


class Status(Part):
    """Which units run. It comes before the parts that use `model.status` for their variables."""

    def variables(self, model: Model) -> None:
        auction, terms = model.auction, model.auction.commitment
        if terms is None or not (switching := Switching(model, terms)).units.any():
            return
        if len(model.columns.of("bands")):
            raise ValueError("Status() must come before EnergyOffers() among the parts")
        model.switching, switched = switching, switching.units
        can_stop, none = np.ones(model.shape("unit")), np.zeros(len(switched), bool)
        available = switching.is_available
        can_stop[0] = ~(auction.initial_mw > switching.stop_mw[0] + ROUNDING) | ~available[0]
        must_run = [none if units.must_run is None else units.must_run for units in auction.availability]
        may_start = [~none if units.may_start is None else units.may_start for units in auction.availability]
        on = model.add_variables(
            "status", "unit", lower=available & must_run, upper=available, where=switched, kind=Kind.INTEGER
        )
        model.status = on + model.status.constant * ~switched
        model.start = model.add_variables("start", "unit", upper=may_start, where=switched, kind=Kind.IMPLIED)
        model.stop = model.add_variables("stop", "unit", upper=can_stop, where=switched, kind=Kind.IMPLIED)

    def constraints(self, model: Model) -> None:
        if not (switching := model.switching):
            return
        change = model.status - model.status.before(switching.terms.on)
        for name, relation, where in (
            ("start_or_stop", change.equals(model.start - model.stop), True),
            # Longer minimum times imply these.
            (
                "start_if_on",
                model.start <= model.status,
                np.minimum(switching.min_up, switching.available_for()) <= 1,
            ),
            ("stop_if_off", model.stop <= 1 - model.status, switching.min_down == 1),
        ):
            model.add_rows(
                name, relation, where=switching.units & where, gives_way=Rank.NEVER, auxiliary=True
            )

    def update(self, model: Model) -> bool:
        return model.auction.commitment is None

    def report(self, solved: Solved, report: Report) -> None:
        report.arrays["online"] = solved.value(solved.model.status) > 0.5
