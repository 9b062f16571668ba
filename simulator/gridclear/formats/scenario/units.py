"""The units table: changes to the case's units, and new ones."""

from dataclasses import dataclass, fields, replace

import numpy as np

from gridclear.agents.bidders import OfferBook
from gridclear.agents.units import UnitFleet
from gridclear.arrays import Flags, Ints
from gridclear.errors import some, suggest
from gridclear.formats.names import Names, Unknown, name_key, one_spelling
from gridclear.formats.networks.case import Case
from gridclear.formats.scenario.storage_and_commitment import filled, read_commitment, read_storage
from gridclear.formats.tables.table import Table
from gridclear.network.tables import Network, Units
from gridclear.settlement.accounts import can_name_a_unit

KINDS = ("generator", "load", "storage", "virtual", "interruptible")
Labels = tuple[str, ...]  # by unit


@dataclass(frozen=True)
class ReadUnits:
    network: Network
    fleet: UnitFleet
    is_load: Flags


def read_units(table: Table | None, network: Network, case: Case, minutes: float) -> ReadUnits:
    filed, switching_cost = network.units, np.zeros((2, len(network.units)))
    switching_cost.T[: len(case.unit_costs)] = np.reshape(
        [cost.switching for cost in case.unit_costs], (-1, 2)
    )
    if table is None:
        none, free = np.zeros(len(filed)), np.full(len(filed), np.inf)
        terms = read_commitment(None, np.zeros(0, np.int64), filed, none, switching_cost)
        labels = _labels(None, np.zeros(0, np.int64), case, len(filed))
        fleet = UnitFleet(filed.name, filed.name, none * np.nan, free, free, none, *labels, commitment=terms)
        return ReadUnits(network, fleet, filed.is_load)

    unit, bus, added = _identify(table, network)
    units = _extended(filed, added)
    is_load = units.is_load.copy()
    kinds = [kind.casefold() for kind in table.text("kind")]
    for row, kind in enumerate(kinds):
        if kind and kind not in KINDS:
            table.refuse(
                row, f"{kind[:40]!r} is not a kind of unit that gridclear clears.", suggest(kind, KINDS)
            )
        elif (
            kind
            and 0 <= unit[row] < len(filed)
            and (kind in ("virtual", "interruptible") or (kind == "load") != is_load[unit[row]])
        ):
            table.refuse(
                row, f"the case has {units.name[unit[row]]} as another kind.", "Add a unit with a new name."
            )
    low, high, up, down, initial, withheld, mvar_per_mw = (
        table.numbers(name, optional=True)
        for name in ("min_mw", "max_mw", "ramp_up", "ramp_down", "initial_mw", "withheld_mw", "mvar_per_mw")
    )
    reserve = [table.numbers(f"reserve_{direction}_price", optional=True) for direction in ("up", "down")]
    least_mvar, most_mvar = table.numbers("min_mvar", optional=True), table.numbers("max_mvar", optional=True)
    in_service = table.numbers("in_service", optional=True, whole=True)
    table.refuse_rows(in_service > 1, "in_service is above 1.", "Write 1 or 0.")
    table.raise_problems()
    is_load[unit] |= np.array(kinds) == "load"
    load = is_load[unit]
    table.refuse_rows(~load & ~np.isnan(mvar_per_mw), "mvar_per_mw is for loads only.", "Leave it empty.")
    # A load's limits may be written as consumption, or as negative output like the case's.
    consumption = load & ~(low < 0) & ~(high < 0)
    table.refuse_rows(
        load & ~consumption & (high > 0), "this load's limits differ in sign.", "Give its consumption."
    )
    low, high = np.where(consumption, -high, low), np.where(consumption, -low, high)
    new_load = is_load & (np.arange(len(units)) >= len(filed))
    min_mw = filled(np.where(new_load, -np.inf, units.min_mw), unit, low)
    max_mw = filled(np.where(new_load, 0, units.max_mw), unit, high)
    store, virtual = np.array(kinds) == "storage", np.array(kinds) == "virtual"
    has_plant = ~np.isnan([low, high, up, down, initial, withheld, *reserve]).all(axis=0)
    table.refuse_rows(
        virtual & has_plant, "a virtual bid has no plant.", "Give only its bus and owner, and bands."
    )
    min_mw[unit[virtual]] = -np.inf
    interruptible = np.array(kinds) == "interruptible"
    table.refuse_rows(
        interruptible & ~((high >= 0) & np.isnan([low, initial, withheld]).all(axis=0)),
        "interruptible load has a max_mw, and no output.",
        "Give the MW of its bus's demand that may be cut as max_mw, and no other MW.",
    )
    interruptible_mw = filled(np.zeros(len(units)), unit[interruptible], high[interruptible])
    max_mw[unit[interruptible]] = 0
    table.refuse_rows(store & np.isinf(max_mw[unit]), "this store has no max_mw.", "Give its power.")
    table.refuse_rows(
        store & (low > 0), "a store's min_mw is positive.", "Write its charging power as negative."
    )
    min_mw[unit] = np.where(store & np.isnan(low) & (min_mw[unit] >= 0), -max_mw[unit], min_mw[unit])
    table.refuse_rows(
        (min_mw > max_mw)[unit], "min_mw is above max_mw.", "Correct one; the case gives the other."
    )
    # NaN until the offers show the capacity of a new generator.
    unknown = np.where((np.arange(len(units)) >= len(filed)) & ~new_load, np.nan, 0)
    min_mvar, max_mvar = (
        filled(units.min_mvar + unknown, unit, least_mvar),
        filled(units.max_mvar + unknown, unit, most_mvar),
    )
    table.refuse_rows((min_mvar > max_mvar)[unit], "min_mvar is above max_mvar.", "Correct one.")
    too_much = withheld > (max_mw - min_mw)[unit] + 1e-9
    table.refuse_rows(too_much, "withheld_mw is more than max_mw less min_mw.", "Withhold less.")
    table.raise_problems()

    owner, none, free = list(units.name), np.zeros(len(units)), np.full(len(units), np.inf)
    spelling: dict[str, str] = {}
    for index, name in zip(unit.tolist(), table.text("owner"), strict=True):
        owner[index] = spelling.setdefault(name.casefold(), name) or owner[index]
    technology, fuel = _labels(table, unit, case, len(units))
    fleet = UnitFleet(
        name=units.name,
        owner=tuple(owner),
        technology=technology,
        fuel=fuel,
        initial_mw=filled(none * np.nan, unit, np.where(load, -np.abs(initial), initial)),
        ramp_up_mw=filled(free, unit, np.where(load, down, up) * minutes),
        ramp_down_mw=filled(free, unit, np.where(load, up, down) * minutes),
        withheld_mw=filled(none, unit, withheld),
        reserve_price=None if np.isnan(reserve).all() else np.array([filled(free, unit, p) for p in reserve]),
        virtual=unit[virtual],
        interruptible_mw=interruptible_mw if interruptible_mw.any() else None,
    )
    buses = units.bus.copy()
    buses[unit[bus >= 0]] = bus[bus >= 0]
    # A new unit leaves its bus's voltage set point as it is.
    bus_vm = network.buses.vm.copy()
    bus_vm[filed.bus[filed.in_service]] = filed.vm[filed.in_service]
    serves = (filled(units.in_service.astype(float), unit, in_service) > 0) & network.buses.in_service[buses]
    table.refuse_rows(
        (in_service > 0) & ~serves[unit], "its bus is isolated (type 4).", "Move it, or leave it out."
    )
    if len(idle := unit[~serves[unit] & np.isnan(in_service)]):
        listed = some(units.name[each] for each in idle)
        table.notes.append(
            f"{table.path.name}: the case has {listed} out of service; in_service = 1 would change that."
        )
    units = replace(
        units,
        bus=buses,
        in_service=serves & ~fleet.is_virtual,
        min_mw=min_mw,
        max_mw=max_mw,
        min_mvar=min_mvar,
        max_mvar=max_mvar,
        vm=np.concatenate([filed.vm, bus_vm[buses[len(filed) :]]]),
        fixed_power_factor=units.fixed_power_factor
        | new_load
        | np.isin(np.arange(len(units)), unit[~np.isnan(mvar_per_mw)]),
        mvar_per_mw=filled(units.mvar_per_mw, unit, mvar_per_mw),
    )
    switching_cost = np.pad(switching_cost, ((0, 0), (0, len(added))))
    fleet = replace(
        fleet,
        storage=read_storage(table, unit, store),
        commitment=read_commitment(table, unit, units, fleet.initial_mw, switching_cost),
        no_load_cost=filled(none * np.nan, unit, table.numbers("no_load_cost", optional=True)),
    )
    table.raise_problems()
    return ReadUnits(replace(network, units=units), fleet, is_load)


def with_usual_mvar(network: Network, book: OfferBook) -> Network:
    """A new generator's Mvar limits default to half its capacity, which is a power factor of about 0.9."""
    units = network.units
    if not np.isnan([units.min_mvar, units.max_mvar]).any():
        return network
    stacks, stack = np.unique([book.unit, book.period], axis=1, return_inverse=True)
    offered_mw = np.zeros(len(units))
    np.maximum.at(offered_mw, stacks[0], np.bincount(stack.ravel(), book.mw))
    half = np.where(np.isinf(units.max_mw), offered_mw, units.max_mw) / 2
    low = np.where(np.isnan(units.min_mvar), np.fmin(-half, units.max_mvar), units.min_mvar)
    high = np.where(np.isnan(units.max_mvar), np.maximum(half, low), units.max_mvar)
    return replace(network, units=replace(units, min_mvar=low, max_mvar=high))


def _labels(table: Table | None, unit: Ints, case: Case, count: int) -> tuple[Labels, Labels]:
    """Technologies, and then fuels."""
    filed = [*(name.strip() for name in case.fuels), *[""] * (count - len(case.fuels))]
    technology, fuel = list(filed), list(filed)
    if table:
        for at, kind, burnt in zip(unit.tolist(), table.text("technology"), table.text("fuel"), strict=True):
            technology[at], fuel[at] = kind or filed[at] or burnt, burnt or filed[at]
    return one_spelling(technology), one_spelling(fuel)


def _identify(table: Table, network: Network) -> tuple[Ints, Ints, list[str]]:
    """Each row's unit and bus (-1 if not given), and the names of the units to add."""
    names, numbers = Names(network, len(network.units)), table.numbers("bus", optional=True)
    unit, bus = np.full(len(table), -1), np.full(len(table), -1)
    added: list[str] = []
    first_row: dict[int | str, int] = {}
    for row, name in enumerate(table.text("unit")):
        try:
            if not np.isnan(numbers[row]):
                bus[row] = names.bus(numbers[row])
            if not can_name_a_unit(name):
                raise Unknown(f"{name!r} cannot name a unit.", "Give it another name.")
            is_new = not names.has_unit(name) and bool(bus[row] >= 0)
            identity = name_key(name) if is_new else names.unit(name)
        except Unknown as error:
            cause, fix = error.args
            table.refuse(
                row,
                cause,
                fix + (" To add a unit, give its bus." if cause.startswith("there is no unit") else ""),
            )
            continue
        if (first := first_row.setdefault(identity, row)) != row:
            table.refuse(row, f"{name} is already on line {table.lines[first]}.", "Give each unit one row.")
        unit[row] = identity if isinstance(identity, int) else len(network.units) + len(added)
        if is_new:
            added.append(name)
    return unit, bus, added


def _extended(units: Units, names: list[str]) -> Units:
    defaults = {"max_mw": np.inf, "in_service": True}
    columns = {
        field.name: np.append(column, np.full(len(names), defaults.get(field.name, 0), column.dtype))
        for field in fields(units)
        if isinstance(column := getattr(units, field.name), np.ndarray)
    }
    return Units(name=(*units.name, *names), **columns)
