"""minimise        offer * (spinning + offline) + each step's price * its shortage
subject to      spinning <= what the unit can ramp in the product's delivery time
                offline <= what it can start and reach in that time * (1 - status)
shared_ramp:    a unit's reserve that is due within any delivery time <= what it can ramp in that time
product:        a product's reserve + that of those which count toward it + shortage >= its MW

So products add up, unless one counts toward another. It then earns the prices of both. The MW of one that has
risks are its need, of `LargestRisk`. A unit that is lost takes its own reserve with it.
"""

from dataclasses import replace

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.market.clearing import violations_of
from gridclear.market.products import offered_prices
from gridclear.market.reserve import DOWN, UP, Award, Requirement, Reserve, ReserveProduct
from gridclear.model.blocks import Kind, Rank
from gridclear.model.expression import Expression
from gridclear.model.largest_risk import LargestRisk
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.report import Report
from gridclear.model.solved import Solved

ROWS = "product"


class ReserveProducts(Part):
    """The products under a scenario's `[reserves]`. It comes after `Reserves`, and after any security."""

    def variables(self, model: Model) -> None:
        self._products = model.auction.products
        if not self._products:
            return
        self._offer, self._most_mw, size = self._read_offers(model)
        self._reserve: list[Expression] = []  # by product
        self._spinning: list[Expression] = []
        self._offline: list[Expression] = []
        for product, offer, most_mw in zip(self._products, self._offer, self._most_mw, strict=True):
            spinning, offline = (
                model.add_variables(name, "unit", upper=most, cost=offer, where=most > 0, size=size)
                for name, most in zip(columns_of(product.name), most_mw, strict=True)
            )
            self._spinning.append(spinning)
            self._offline.append(offline)
            self._reserve.append(reserve := spinning + offline if product.offline else spinning)
            # A store's energy already backs whatever is held for one interval.
            longer = spinning * max(product.sustain_minutes / 60 / model.auction.hours - 1, 0)
            if product.direction == UP:
                model.reserve_up += reserve
                model.held_up += spinning
                model.sustained_up += longer
            else:
                model.reserve_down += reserve
                model.held_down += spinning
                model.sustained_down += longer

    def constraints(self, model: Model) -> None:
        if not self._products:
            return
        for direction in (UP, DOWN):
            self._share_ramps(model, direction)
        if any(product.offline for product in self._products):
            self._limit_offline(model)
        levels, self._required_mw = [], self._required(model)
        self._sized: dict[str, LargestRisk] = {}
        for product, required_mw in zip(self._products, self._required_mw.T, strict=True):
            shortage = model.add_variables(
                f"shortage:{product.name}",
                len(product.step_price),
                upper=product.steps_mw(required_mw),
                cost=product.step_price,
                kind=Kind.SHORTAGE,
            )
            pairs = zip(self._products, self._reserve, strict=True)
            counted = [mw * product.in_zone for other, mw in pairs if product.name in other.counts_toward]
            held = sum(counted[1:], counted[0])
            need = self._size(model, product, held, required_mw) if product.risks else required_mw
            levels.append(shortage.sum(axis=1) + held.sum(axis=1) >= need)
        for product, relation in zip(self._products, levels, strict=True):
            model.add_rows(f"{ROWS}:{product.name}", relation, gives_way=Rank.RESERVE, reported_by_part=True)

    def update(self, model: Model) -> bool:
        if model.auction.products is not self._products or not self._products:
            return not (model.auction.products or self._products)
        offer, most_mw, size = self._read_offers(model)
        if (offer != self._offer).any() or ((most_mw > 0) != (self._most_mw > 0)).any():
            return False
        if (most_mw != self._most_mw).any():  # only an offline unit's can change, and it has a row too
            return False
        columns, self._required_mw = model.columns, self._required(model)
        for product, required_mw in zip(self._products, self._required_mw.T, strict=True):
            spinning = columns.index[f"spinning:{product.name}"]
            columns.size[spinning[spinning >= 0]] = size[spinning >= 0]
            columns.bounds[1, columns.index[f"shortage:{product.name}"]] = product.steps_mw(required_mw)
            if product.risks:
                self._sized[product.name].at_least(model, required_mw)
            else:
                model.rows.bounds[0, model.rows.index[f"{ROWS}:{product.name}"]] = required_mw
        return True

    def report(self, solved: Solved, report: Report) -> None:
        if not (products := self._products):
            return
        price = {each.name: solved.multiplier(f"{ROWS}:{each.name}") for each in products}
        short_mw = [solved.value(f"shortage:{each.name}") for each in products]  # by interval and step
        mw = np.array([solved.value(each) for each in self._reserve])
        names, held = list(price), []
        for at in range(solved.model.binding):
            awards, cost = {}, (self._offer[:, at] * mw[:, at]).sum(axis=0)
            for product, given_mw in zip(products, mw[:, at], strict=True):
                earned = sum(
                    price[other.name][at] * other.in_zone
                    for other in products
                    if other.name in product.counts_toward
                )
                awards[product.name] = Award(
                    product.direction, given_mw, np.where(product.is_eligible, earned, 0.0)
                )
            required_mw, risks = dict(zip(names, self._required_mw[at], strict=True)), {}
            for name, sized in self._sized.items():
                risks[name], required_mw[name], _ = sized.largest(solved, at)
            cleared = tuple(
                Requirement(name, required_mw[name], float(short[at].sum()), float(price[name][at]))
                for name, short in zip(names, short_mw, strict=True)
            )
            pooled = report.reserve[at] if report.reserve else Reserve.none(mw.shape[-1])
            held.append(replace(pooled.with_products(awards, cost, cleared), risks=risks))
            # Leaving the cheaper steps of a demand curve unfilled is no breach.
            breach_mw = [
                short[at, 0] if product.step_mw is None else short[at].sum()
                for product, short in zip(products, short_mw, strict=True)
            ]
            report.violations += violations_of("reserve_shortage", names, np.array(breach_mw), at)
        report.reserve = held

    def _size(self, model: Model, product: ReserveProduct, held: Expression, least_mw: Floats) -> Expression:
        assert product.risks
        names, of_units, of_links = product.risks
        sized = self._sized[product.name] = LargestRisk(model, product.name, least_mw)
        delivered = model.arriving @ of_links.clip(0).T + model.transfer @ of_links.clip(max=0).T
        sized.cover(model, names, (model.output + held) @ of_units.T + delivered)
        return sized.need

    def _required(self, model: Model) -> Floats:
        """By interval and product."""
        assert model.auction.required_mw
        return np.transpose([model.auction.required_mw[each.name] for each in self._products])

    def _read_offers(self, model: Model) -> tuple[Floats, Floats, Floats]:
        """Prices by product, interval and unit; the most MW by product, kind (spinning, offline), interval
        and unit; and the range by which equal offers share."""
        auction = model.auction
        price = np.array([offered_prices(auction, at) for at in range(model.intervals)]).swapaxes(0, 1)
        is_offered = np.isfinite(price)
        most_mw = np.zeros((len(price), 2, *model.shape("unit")))
        for at, product in enumerate(self._products):
            ramp_mw = _ramp_mw(model, product.direction, product.minutes)
            most_mw[at, 0] = np.where(is_offered[at] & model.can_move, ramp_mw, 0)
            if product.offline:
                most_mw[at, 1] = np.where(is_offered[at] & _can_be_idle(model), _started_mw(model, at), 0)
        width = model.room_mw[1] - model.room_mw[0]
        return np.where(is_offered, price, 0), most_mw, np.where(width > 0, width, 1)

    def _share_ramps(self, model: Model, direction: int) -> None:
        pairs = zip(self._products, self._spinning, strict=True)
        due = [(product.minutes, mw) for product, mw in pairs if product.direction == direction]
        if due and model.pooled_minutes:
            due.append((model.pooled_minutes, model.pooled[direction]))
        units = model.auction.network.units
        width_mw = units.max_mw - units.min_mw.clip(max=0)  # whatever the weather
        for minutes in sorted({minutes for minutes, _ in due}):
            within = [mw for each, mw in due if each <= minutes]
            ramp_mw = _ramp_mw(model, direction, minutes)
            # With one product, a bound does the same, but for a share of a switched unit.
            is_shared = (sum(mw.has_terms * 1 for mw in within) + model.status.has_terms) > 1
            can_bind = is_shared & (ramp_mw < width_mw)
            model.add_rows(
                f"shared_ramp:{direction}:{minutes}",
                sum(within[1:], within[0]) <= np.where(can_bind, ramp_mw, 0) * model.status,
                where=can_bind,
                gives_way=Rank.NEVER,
                auxiliary=True,
            )

    def _limit_offline(self, model: Model) -> None:
        """A unit is free to start if it is off, and has been for its minimum time."""
        is_free = 1 - model.status
        if switching := model.switching:
            is_free -= switching.recent(model.stop, switching.min_down)
        for at, product in enumerate(self._products):
            if product.offline:
                pairs = zip(self._products, self._offline, strict=True)
                within = [mw for other, mw in pairs if other.offline and other.minutes <= product.minutes]
                offered, most_mw = sum(within[1:], within[0]), _started_mw(model, at)
                model.add_rows(
                    f"offline_if_off:{product.name}",
                    offered <= most_mw * is_free,
                    where=self._offline[at].has_terms,
                    gives_way=Rank.NEVER,
                    auxiliary=True,
                )


def columns_of(product: str) -> list[str]:
    return [f"spinning:{product}", f"offline:{product}"]


def _ramp_mw(model: Model, direction: int, minutes: float) -> Floats:
    auction = model.auction
    return (auction.ramp_up_mw, auction.ramp_down_mw)[direction] * (minutes / 60 / auction.hours)


def _can_be_idle(model: Model) -> Flags:
    """By interval and unit: it may be off, and yet be called."""
    auction, standby = model.auction, np.zeros(model.shape("unit"), bool)
    for at, units in enumerate(auction.availability):
        if units.may_start is not None:
            standby[at] = units.may_start & ~units.online
        if switching := model.switching:
            is_held = at * auction.hours < switching.terms.held_hours
            standby[at] |= switching.units & units.online & ~is_held
    return standby


def _started_mw(model: Model, product_number: int) -> Floats:
    """By interval and unit: the output that a start reaches within the product's delivery time."""
    auction, product = model.auction, model.auction.products[product_number]
    minutes_left = product.minutes - product.start_minutes
    with np.errstate(invalid="ignore"):  # no limit on the ramp, and no time for it
        ramped_mw = np.nan_to_num(_ramp_mw(model, UP, 1) * minutes_left.clip(0), nan=np.inf)
    reached = [
        np.minimum(
            np.minimum(units.max_mw - units.withheld_mw, offers.reach_mw[1]), units.min_mw.clip(0) + ramped_mw
        )
        for units, offers in zip(auction.availability, auction.offers, strict=True)
    ]
    return np.where(minutes_left >= 0, reached, 0).clip(0)
