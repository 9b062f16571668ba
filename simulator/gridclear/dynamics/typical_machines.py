"""Machines from what is known of them, with typical values for the rest."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridclear.arrays import Flags, Floats
from gridclear.dynamics.current_limit import ROUNDING, active_share
from gridclear.dynamics.excitation import NO_CEILING, Excitation
from gridclear.dynamics.governor_check import check_governor
from gridclear.dynamics.machine_data import BASE_EXPONENT, MachineData
from gridclear.dynamics.machines import Machines, Models
from gridclear.dynamics.models import BUILT_IN
from gridclear.dynamics.models.contracts import Droop, GovernorModel, Group, Parameters, among
from gridclear.dynamics.models.governors import FastResponse, Tgov1
from gridclear.dynamics.models.machines import TwoAxis
from gridclear.dynamics.models.rotating_exciters import Ieeet1
from gridclear.dynamics.models.static_exciters import FixedField
from gridclear.network.tables import BusKind, Network

TYPICAL = {
    "h": 5.0, "ra": 0.0, "xd": 1.2, "xq": 0.7, "ka": 200.0, "ke": 1.0, "vrmin": -3.0, "vrmax": 3.0, "r": 0.05,
    "d": 0.0, "td01": 6.0, "tq01": 0.1, "ta": 0.02, "te": 0.1, "kf": 0.05, "tf": 1.0,
}  # fmt: skip
"""Of a salient-pole machine, per unit on its own size."""
TYPICAL_INVERTER = {"h": 0.0, "ka": 20.0, "te": 1.0, "imax": 1.1}
TRANSIENT_SHARE = 0.25  # of xd, on both axes
SWING_DECAY = 0.5
"""A second: what dampers and stabilisers, of which nothing is known, add to the decay of a machine's swings.
Without it, typical regulators alone would make some public cases swing for ever."""
CONDENSER_H, NO_LIMIT = 1.5, 9900


def machines_of(
    network: Network, data: MachineData, filed: Floats | None = None, stretch: bool = False
) -> Machines:
    """`filed` is P, Q and V by unit, per unit; by default the network file's, with no power flow.

    With `stretch`, a limit of field or current that it is beyond is moved to there. A DYR file's always are.
    """
    units, base = network.units, network.base_mva
    filed = np.array([units.mw / base, units.mvar / base, units.vm]) if filed is None else filed
    filed = np.array([*filed[:2], np.where(filed[2] > 0, filed[2], 1.0)])
    table = _Table(network, data, filed)
    governors, (gain, pmin, pmax, damping, damping_per_power, dead_band) = _governors(table)
    has_exciter = data.having("exciter")
    is_inverter, regulates = table.is_inverter, table.regulates
    imax = np.where(is_inverter, table["imax"], np.inf)
    # A regulator that could order more than the rated current would wind up during a fault.
    mvar_limits = (np.array([units.min_mvar, units.max_mvar]) / base).clip(-imax, imax) / table.size
    vrmin, vrmax = np.where(is_inverter, mvar_limits, [table["vrmin"], table["vrmax"]])
    machines = Machines(
        regulates=regulates,
        holds_voltage=regulates & (has_exciter | ~data.is_recorded),
        is_inverter=is_inverter,
        has_field_data=~is_inverter & (table.gives("vrmax") | has_exciter),
        is_stretched=np.zeros(len(units), bool),
        mvar_per_mw=units.mvar_per_mw,
        size=table.size,
        turbine=table.turbine,
        h=table["h"],
        xd=table["xd"],
        xq=table["xq"],
        ka=table["ka"],
        ke=table["ke"],
        te=table["te"],
        ra=table["ra"] * ~is_inverter,
        vrmin=vrmin,
        vrmax=vrmax,
        # Absorbing more than its rating, an assumed machine would near the edge of stability.
        min_q=np.where(
            regulates & ~is_inverter & ~table.gives("xq"), np.minimum(-table.size, filed[1]), -np.inf
        ),
        imax=imax,
        gain=gain,
        tg=_lags(governors, 0, len(units)),
        tch=_lags(governors, 1, len(units)),
        dead_band=dead_band,
        rotor_damping=table["d"],
        slip_damping=2
        * SWING_DECAY
        * 2
        * table["h"]
        * ~(table.gives("td01") | table.gives("d") | data.having("machine")),
        damping=table["d"] + damping,
        damping_per_power=damping_per_power,
        pmin=pmin,
        pmax=pmax,
        agc_share=table.filled("agc", 0) * (gain > 0) if table.gives("agc").any() else gain,
        assumed_h=table["h"] * ~table.gives("h"),
        assumed_gain=gain * ~table.gives("r") * ~data.having("governor"),
        models=Models(),
    )
    if stretch:
        machines = _stretched(machines, filed)
    return _with_models(machines, table, governors, filed)


class _Table:
    """The machines table with no empty cell. A unit's size is its `mva`, or else enough for its limits and
    for the output that it starts with."""

    def __init__(self, network: Network, data: MachineData, filed: Floats) -> None:
        units, base, self.data = network.units, network.base_mva, data
        self.is_generator = ~units.is_load
        self.is_inverter: Flags = data.flags(data.kind, "inverter") & self.is_generator
        self.regulates = regulating(network, data)
        self.pmin, self.pmax = (
            self.filled("pmin", units.min_mw / base),
            self.filled("pmax", units.max_mw / base),
        )
        # Files write "no limit" as infinity, 9999 or 9900, which says nothing of a machine's size.
        plausible = max(np.abs(network.buses.load_mw).sum() / base, np.abs(filed[0]).sum(), 1)
        limits = np.array(
            [
                np.maximum(self.pmax, np.where(self.is_inverter, -self.pmin, 0)),
                np.maximum(units.max_mvar, -units.min_mvar) / base,
            ]
        ).clip(0)
        most_p, most_q = np.where(limits * base < NO_LIMIT, limits, limits.clip(max=plausible))
        most_q = np.where(self.is_inverter & (most_p > 0) & (limits[1] * base >= NO_LIMIT), 0, most_q)
        stator = np.maximum(np.hypot(most_p, most_q), np.hypot(filed[0], filed[1]))
        self.size: Floats = self.filled("mva", base * np.where(stator > 0, stator, 1)) / base
        self.turbine: Floats = self.filled("mva", base * np.where(most_p > 0, most_p, self.size)) / base
        self._typical_h = np.where(most_p > 0, TYPICAL["h"], CONDENSER_H) * self.is_generator

    def gives(self, name: str) -> Flags:
        return ~np.isnan(self.data.columns[name])

    def filled(self, name: str, otherwise: Floats | float) -> Floats:
        return np.where(self.gives(name), self.data.columns[name], otherwise)

    def __getitem__(self, name: str) -> Floats:
        """On the system base."""
        if name in ("xd1", "xq1"):
            transient = self.filled("xd1", TRANSIENT_SHARE * self["xd"])
            return self.filled(name, np.minimum(transient, self[name[:2]]))
        usual = self._typical_h if name == "h" else TYPICAL.get(name, np.nan)
        typical = np.where(self.is_inverter, TYPICAL_INVERTER.get(name, usual), usual)
        size = self.turbine if name in ("h", "r") else self.size
        return self.filled(name, typical * size ** BASE_EXPONENT.get(name, 0))

    def group(self, model: Any, chosen: Flags, **values: Floats | float) -> Any:
        at = np.flatnonzero(chosen)
        p = {name: np.broadcast_to(1.0 * value, chosen.shape)[at] for name, value in values.items()}
        return Group(model, at, Parameters(**p))

    def recorded(self, part: str) -> list[Any]:
        return [group for group in self.data.records if group.model.part == part]


def regulating(network: Network, data: MachineData) -> Flags:
    """Machines with data or a Mvar range, and the first at any other bus that holds its voltage. An inverter
    does if it is told to, or if it has a Mvar range at such a bus."""
    units, is_inverter = network.units, data.flags(data.kind, "inverter")
    has_range, at_held_bus = units.min_mvar < units.max_mvar, network.buses.kind[units.bus] != BusKind.PQ
    controls = data.flags(data.control, "voltage") | (at_held_bus & ~data.flags(data.control, "mvar"))
    regulates: Flags = ~units.is_load & np.where(is_inverter, has_range & controls, data.listed | has_range)
    unheld = ~np.isin(units.bus, units.bus[regulates & units.in_service])
    others = np.flatnonzero(~units.is_load & ~is_inverter & unheld & units.in_service & at_held_bus)
    regulates[others[np.unique(units.bus[others], return_index=True)[1]]] = True
    return regulates


def _governors(table: _Table) -> tuple[list[Group[GovernorModel]], Floats]:
    """The groups, and the fields of `Droop` by unit, on the system base."""
    data, count = table.data, len(table.size)
    responds = table.gives("r") | np.isin(np.arange(count), data.stores)
    usual = {Tgov1(): ~table.is_inverter & ~data.is_recorded, FastResponse(): table.is_inverter & responds}
    is_open = table.is_generator & ~data.having("governor") & ~np.isin(np.arange(count), list(data.governor))
    chosen: dict[GovernorModel, Flags] = {model: flags & is_open for model, flags in usual.items()}
    for unit, named in data.governor.items():
        if named:
            same = next((model for model in chosen if model.name == named.name), named)
            chosen.setdefault(same, np.zeros(count, bool))[unit] = True
    groups = table.recorded("governor")
    for model, flags in chosen.items():
        values: dict[str, Any] = dict.fromkeys(model.fields.split(), np.nan) | model.typical
        values |= model.from_table(table["r"] * table.turbine)
        values |= {
            name: table.filled(lag, values[name])
            for name, lag in zip(model.lags, ("tg", "tch"), strict=False)
        }
        if flags.any():
            groups.append(table.group(model, flags, **values))
    droop = np.zeros((len(Droop._fields), count))
    droop[1:3] = np.nan
    for group in groups:
        for row, value in zip(droop, group.model.droop(group.p), strict=True):
            row[group.units] = value
    droop[:4] *= table.turbine
    droop[1:3] = np.where(np.isnan(droop[1:3]), [table.pmin, table.pmax], droop[1:3])
    droop[5] = table.filled("dead_band", droop[5])
    is_governed = (droop[0] > 0) & (droop[1] < droop[2])
    droop[[0, 3, 4, 5]] *= is_governed
    groups = among(tuple(groups), is_governed)
    for group in groups:
        if type(group.model) not in BUILT_IN:  # which the tests have checked
            check_governor(group)
    return groups, droop


def _lags(governors: list[Group[GovernorModel]], which: int, count: int) -> Floats:
    seconds = np.zeros(count)
    for group in governors:
        if which < len(group.model.lags):
            seconds[group.units] = getattr(group.p, group.model.lags[which])
    return seconds


def _stretched(machines: Machines, filed: Floats) -> Machines:
    field, current = machines.at(*filed).field, np.hypot(filed[0], filed[1]) / filed[2]
    vrmin = np.where(machines.regulates, np.minimum(machines.vrmin, field), machines.vrmin)
    vrmax = np.where(machines.regulates, np.maximum(machines.vrmax, field), machines.vrmax)
    in_dip = np.abs(filed[0]) / filed[2] / active_share(filed[2]).clip(ROUNDING)
    imax = np.maximum(machines.imax, np.maximum(current, in_dip) / (1 - ROUNDING))
    beyond = (field > machines.vrmax + 1e-6) | (field < machines.vrmin - 1e-6)
    is_stretched = (machines.regulates & beyond) | (imax > machines.imax)
    return replace(machines, vrmin=vrmin, vrmax=vrmax, imax=imax, is_stretched=is_stretched)


def _with_models(
    machines: Machines, table: _Table, governors: list[Group[GovernorModel]], filed: Floats
) -> Machines:
    """Every synchronous unit gets a machine and an exciter: its records', or else those of the table."""
    has_machine, has_exciter = table.data.having("machine"), table.data.having("exciter")
    rotates, is_recorded = (
        table.is_generator & ~table.is_inverter,
        table.data.is_recorded & ~table.is_inverter,
    )
    stator = {name.upper(): table[name] * table.size for name in ("ra", "xd", "xq", "xd1", "xq1")}
    two_axis = table.group(
        TwoAxis(), rotates & ~has_machine, TD01=table["td01"], TQ01=table["tq01"], **stator
    )
    rotors = among((*table.recorded("machine"), two_axis), rotates)
    # One that holds its Mvar has no field limits in an equilibrium.
    least, most = np.where(
        machines.regulates, [machines.vrmin, machines.vrmax], [[-NO_CEILING], [NO_CEILING]]
    )
    regulator = {name.upper(): table[name] for name in ("ka", "ta", "ke", "te", "kf", "tf")}
    regulator |= dict.fromkeys(("TR", "E1", "SE1", "E2", "SE2"), np.zeros(len(least)))
    exciters = [table.group(Ieeet1(), rotates & ~is_recorded, VRMIN=least, VRMAX=most, **regulator)]
    if is_recorded.any():
        recorded = among(
            (*table.recorded("exciter"), table.group(FixedField(), is_recorded & ~has_exciter)), rotates
        )
        excitation = Excitation.fitted(among(tuple(rotors), is_recorded), recorded, table.size, filed)
        exciters += [each.group for each in excitation.exciters]
        is_stretched, ka = machines.is_stretched & ~is_recorded, machines.ka.copy()
        for each in excitation.exciters:
            is_stretched[each.group.units], ka[each.group.units] = each.is_moved, each.gain
        vrmin, vrmax = np.where(is_recorded, excitation.rated_bounds, [machines.vrmin, machines.vrmax])
        machines = replace(
            machines, ka=ka, vrmin=vrmin, vrmax=vrmax, is_stretched=is_stretched, excitation=excitation
        )
    parts = (
        rotors,
        among(tuple(exciters), rotates),
        governors,
        among(tuple(table.recorded("stabiliser")), has_exciter),
    )
    return replace(machines, models=Models(*map(tuple, parts)))
