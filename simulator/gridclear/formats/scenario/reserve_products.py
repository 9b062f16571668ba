"""The reserve products under `[reserves]`, which every stage is asked to buy."""

from collections.abc import Collection, Sequence

import numpy as np

from gridclear.agents.series import Series
from gridclear.engine.scenario import Schedule
from gridclear.errors import Problems, suggest
from gridclear.formats.names import Names, Unknown
from gridclear.formats.scenario.document import Document
from gridclear.formats.scenario.risks import read_risks
from gridclear.formats.scenario.settings import ReserveSettings, Settings
from gridclear.formats.scenario.units import ReadUnits
from gridclear.market.products import DEFAULT_PRICE_NOTE
from gridclear.market.reserve import DOWN, UP, ReserveProduct


def read_products(
    settings: Settings,
    document: Document,
    units: ReadUnits,
    names: Names,
    tabled: Collection[str],
    notes: list[str],
) -> tuple[ReserveProduct, ...]:
    problems, fleet, products = Problems(), units.fleet, []
    assert fleet.commitment
    bus_numbers = units.network.buses.number[units.network.units.bus]
    for name, chosen in settings.reserves.items():

        def refuse(cause: str, fix: str, *key: str | int, name: str = name) -> None:
            problems.add(document.problem(("reserves", name, *key), cause, fix))

        def positions(listed: Collection[str], key: str) -> list[int]:
            try:
                return [names.unit(each) for each in listed]
            except Unknown as error:
                refuse(error.args[0], error.args[1], key)
                return [0] * len(listed)

        if chosen.mw is None and not chosen.curve and not chosen.risks and name not in tabled:
            refuse(
                "this product has no requirement.",
                "Give it mw, a curve, risks, or a column in the reserves table.",
            )
        if name.startswith(":"):
            refuse("a product's name cannot start with a colon.", "Rename it.")
        for number in chosen.buses or ():
            try:
                names.bus(number)
            except Unknown as error:
                refuse(error.args[0], error.args[1], "buses")
        for other in chosen.counts_toward:
            if other not in settings.reserves:
                refuse(f"there is no product {other!r}.", suggest(other, settings.reserves), "counts_toward")
            elif settings.reserves[other].direction != chosen.direction:
                refuse(f"{other} is of the other direction.", "Leave it out.", "counts_toward")
            elif settings.reserves[other].minutes < chosen.minutes:
                refuse(
                    f"{other} is due sooner than this product.",
                    "Nest the faster in the slower.",
                    "counts_toward",
                )
        is_eligible = np.full(len(bus_numbers), chosen.units is None)
        is_eligible[positions(chosen.units or (), "units")] = True
        in_zone = np.isin(bus_numbers, chosen.buses) if chosen.buses else np.ones(len(bus_numbers), bool)
        offer_price = np.full(len(bus_numbers), np.nan)
        offer_price[positions(chosen.offers, "offers")] = list(chosen.offers.values())
        is_eligible &= in_zone & ~units.fleet.is_virtual
        lacks_price = fleet.reserve_price is None and (is_eligible & np.isnan(offer_price)).any()
        if lacks_price and DEFAULT_PRICE_NOTE not in notes:
            notes.append(DEFAULT_PRICE_NOTE)
        step_mw, step_price = np.transpose(chosen.curve or [[1.0, chosen.shortage_price]])
        blocks_mw = None
        if chosen.risks or chosen.scarcity:
            blocks_mw, step_price = np.transpose([[np.inf, chosen.shortage_price], *chosen.scarcity[::-1]])
        products.append(
            ReserveProduct(
                name=name,
                direction=UP if chosen.direction == "up" else DOWN,
                minutes=chosen.minutes,
                sustain_minutes=chosen.sustain_minutes,
                is_eligible=is_eligible,
                in_zone=in_zone,
                offer_price=offer_price,
                offline=chosen.offline,
                start_minutes=fleet.commitment.notice_hours(in_real_time=True) * 60,
                counts_toward=_served_by(name, settings.reserves),
                step_share=step_mw / step_mw.sum(),
                step_price=step_price,
                in_real_time=chosen.real_time,
                risks=read_risks(chosen, units, names, refuse) if chosen.risks else None,
                step_mw=blocks_mw,
            )
        )
    problems.raise_any()
    return tuple(products)


def with_fixed_requirements(tabled: Series | None, settings: Settings, periods: int) -> Series | None:
    """A product that the reserves table lacks gets a column of its `mw`, or of the sum of its curve."""
    fixed = {
        name: sum(mw for mw, _ in chosen.curve or ()) if chosen.mw is None else chosen.mw
        for name, chosen in settings.reserves.items()
        if not (tabled and name in tabled.names)
    }
    if not fixed:
        return tabled
    tabled = tabled or Series((), np.zeros(periods, np.int64), np.zeros((1, 0)))
    values = np.hstack([tabled.values, np.tile(list(fixed.values()), (len(tabled.values), 1))])
    return Series((*tabled.names, *fixed), tabled.row, values)


def check_rules_hold_reserve(
    settings: Settings,
    document: Document,
    schedules: Sequence[Schedule],
    asked: Collection[str],
    notes: list[str],
) -> None:
    """`asked` are the products of any rule's own options, whether or not that rule is in use."""
    problems = Problems()
    for name in settings.reserves.keys() & set(asked):
        cause = "a rule has a product of this name too."
        problems.add(document.problem(("reserves", name), cause, "Rename one, or keep only this."))
    problems.raise_any()
    for at, schedule in enumerate(schedules):
        rule, text = schedule.rule, ""
        if settings.reserves and not rule.honours_products_with(schedule.options):
            text = f"cannot buy reserve, so {', '.join(settings.reserves)} will be short in full"
        elif asked and not at and not hasattr(schedule.options, "reserves"):
            text = f"holds none of the reserve that other rules are given ({', '.join(asked)})"
        if text and (note := f"The rule {rule.name!r} {text}.") not in notes:
            notes.append(note)


def _served_by(name: str, products: dict[str, ReserveSettings]) -> tuple[str, ...]:
    """The product, those that it counts toward, those that they do, and so on."""
    served = [name]
    for each in served:
        served += [
            other for other in products[each].counts_toward if other in products and other not in served
        ]
    return tuple(served)
