"""minimise    price * the charge that is missing at the end: its worth to an earlier plan, or half the cap,
            less the worth of what is left, where a long-term plan has given one
subject to  output = discharge - charge
stored:     level = the share that is kept * level before + inflow - spill
                    + charge efficiency * charge - discharge / discharge efficiency
            0 <= level <= capacity, with the energy or the room to deliver its reserve: for one interval,
            or for as long as a product asks
final:      the last level + what is missing >= the final level

Levels are in MW times intervals, so that multipliers are in $/MWh like the others.
"""

from functools import partial

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.market.clearing import violations_of
from gridclear.model.blocks import Kind, Places, Rank
from gridclear.model.expression import Expression
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.report import Report
from gridclear.model.solved import Solved
from gridclear.solvers.program import AT_BOUND


class Storage(Part):
    """Stored energy from interval to interval. Within one, a store's availability keeps it in bounds."""

    def constraints(self, model: Model) -> None:
        storage, hours = model.auction.storage, model.auction.hours
        self._storage = storage
        if storage is None or not _is_planned(model):
            return
        count, self._most_mw = len(storage.unit), _power_mw(model, storage.unit)
        most_charge, most_discharge = self._most_mw
        charge = self._charge = model.add_variables("charge", count, upper=most_charge)
        discharge = self._discharge = model.add_variables("discharge", count, upper=most_discharge)
        level = model.add_variables("level", count, upper=storage.capacity_mwh / hours, size=np.inf)
        is_last, final = (
            (np.arange(model.intervals) == model.intervals - 1)[:, None],
            storage.final_mwh / hours,
        )
        price = storage.final_price
        if price is None:
            price = model.auction.last_resort_price * storage.charge_efficiency
        missing = model.add_variables(
            "missing", count, upper=final, cost=price, where=is_last, kind=Kind.SHORTAGE
        )

        add_rows = partial(model.add_rows, gives_way=Rank.NEVER, auxiliary=True)
        gain = gain_mw(model)
        self._inflow_mw = inflow_mw = _inflow_mw(model)
        if inflow_mw.any():
            gain -= model.add_variables(
                "spilled_inflow", count, upper=inflow_mw, where=inflow_mw > 0, kind=Kind.SHORTAGE
            )
        before = level.before(storage.stored_mwh / hours) * storage.kept(hours)
        self._is_joined = _is_joined(model)
        add_rows("stored", level.equals(before + gain + inflow_mw), where=self._is_joined, auxiliary=False)
        if storage.final_value:
            mwh, worth = storage.final_value
            last = Places(model.intervals - 1, np.arange(mwh.size).reshape(mwh.shape), mwh.size)
            left = model.add_variables("left", last, upper=mwh / hours, cost=-worth, kind=Kind.SHORTAGE)
            add_rows("left", level[-1].equals(left.sum(axis=1)))
        add_rows("final", level + missing >= final, where=is_last)
        add_rows("store_output", model.output[:, storage.unit].equals(discharge - charge))
        # Each way takes its share of the interval.
        share = charge / most_charge.clip(AT_BOUND) + discharge / most_discharge.clip(AT_BOUND)
        smaller_mw = np.minimum(most_charge, most_discharge)
        add_rows("store_power", share * smaller_mw <= smaller_mw, where=smaller_mw > AT_BOUND)
        up = (model.held_up + model.sustained_up)[:, storage.unit]
        down = (model.held_down + model.sustained_down)[:, storage.unit]
        add_rows("energy_for_reserve", up / storage.discharge_efficiency <= level, where=up.has_terms)
        room = storage.capacity_mwh / hours - level
        add_rows("room_for_reserve", down * storage.charge_efficiency <= room, where=down.has_terms)

    def update(self, model: Model) -> bool:
        storage, before = model.auction.storage, self._storage
        if "level" not in model.columns.index or storage is None or before is None:
            return "level" not in model.columns.index and not _is_planned(model)
        is_alike = (
            not model.has_integers
            and np.array_equal(self._most_mw, _power_mw(model, storage.unit))
            and np.array_equal(self._is_joined, _is_joined(model))
            and np.array_equal(self._inflow_mw, _inflow_mw(model))
            and all(
                np.array_equal(value, getattr(before, name))
                for name, value in vars(storage).items()
                if name != "stored_mwh"
            )
        )
        if is_alike:
            hours = model.auction.hours
            first_mw = storage.stored_mwh / hours * storage.kept(hours) + self._inflow_mw[0]
            model.rows.bounds[:, model.rows.index["stored"][0]] = first_mw
        return is_alike

    def add_lazy_rows(self, solved: Solved) -> bool:
        """Doing both at once loses energy, which pays at a negative price. Such a store gets a direction."""
        model, storage = solved.model, solved.model.auction.storage
        if storage is None or "level" not in model.columns.index:
            return False
        loss = 1 / storage.discharge_efficiency - storage.charge_efficiency
        wastes = (np.minimum(solved.value("charge"), solved.value("discharge")) * loss > AT_BOUND).any(axis=0)
        if "charging" in model.columns.index:
            wastes &= model.columns.index["charging"][0] < 0
        if not wastes.any():
            return False
        charging = model.add_variables("charging", wastes.size, upper=1, where=wastes, kind=Kind.INTEGER)
        add_rows = partial(model.add_rows, where=wastes, gives_way=Rank.NEVER, auxiliary=True)
        add_rows("charge_if_charging", self._charge <= self._most_mw[0] * charging)
        add_rows("discharge_if_not", self._discharge <= self._most_mw[1] * (1 - charging))
        return True

    def report(self, solved: Solved, report: Report) -> None:
        model, auction = solved.model, solved.model.auction
        if auction.storage and auction.storage.final_price is None and "level" in model.columns.index:
            names = [auction.network.units.name[unit] for unit in auction.storage.unit]
            missing_mwh = solved.value("missing")[-1] * auction.hours
            report.violations += violations_of("final_storage", names, missing_mwh, model.intervals - 1)


def _power_mw(model: Model, stores: Ints) -> Floats:
    """By way (charge, discharge), interval and store. Looking ahead, the most in any interval will do, since
    output has its own bounds. That seldom changes from period to period."""
    power_mw: Floats = np.abs(model.possible_mw[:, :, stores])
    if model.binding < model.intervals:
        power_mw[:] = power_mw.max(axis=1, keepdims=True)
    return power_mw


def _is_joined(model: Model) -> Flags:
    """By interval and store: its level follows from the one before.

    Bands at a plan's value already say what later periods would pay, so a look-ahead must not count it too.
    """
    storage, valued = model.auction.storage, model.auction.at_plan_value
    assert storage
    is_joined = np.ones((model.intervals, len(storage.unit)), bool)
    if valued is not None:
        is_joined[model.binding :] = ~valued[storage.unit]
    return is_joined


def _inflow_mw(model: Model) -> Floats:
    """By interval and store."""
    storage = model.auction.storage
    assert storage
    inflow_mw = np.zeros((model.intervals, len(storage.unit)))
    for at, units in enumerate(model.auction.availability):
        inflow_mw[at] = units.inflow_to(storage)
    return inflow_mw


def gain_mw(model: Model) -> Expression:
    """By interval and store: how fast charging and discharging move its level."""
    storage, index = model.auction.storage, model.columns.index
    assert storage
    charge, discharge = Expression.of_columns(index["charge"]), Expression.of_columns(index["discharge"])
    return storage.charge_efficiency * charge - discharge / storage.discharge_efficiency


def _is_planned(model: Model) -> bool:
    storage = model.auction.storage
    if storage is None:
        return False
    is_sustained = model.auction.products and any(
        each[:, storage.unit].has_terms.any() for each in (model.held_up, model.held_down)
    )
    return model.intervals > 1 or bool(storage.final_mwh.any() or storage.final_value or is_sustained)
