"""What must hold in the stored tables of any run of `combination_cases`, worked out from its inputs alone."""

import warnings
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd
from matpowercaseframes import CaseFrames
from scipy.sparse.csgraph import connected_components

import gridclear
from gridclear_harness.combination_cases import (
    HOURS,
    INERTIA_MWS,
    LOAD_MW,
    MAX_ROCOF,
    MIN_NADIR,
    PERIODS,
    PLUGINS,
    RATING,
    SECONDS,
    START,
)

NEAR = 2e-3  # MW, Mvar, MWh and $/MWh
PARTS = ["energy", "loss", "congestion", "voltage", "frequency"]
STARTS = np.arange(PERIODS) * SECONDS


class Audit:
    """Each check yields a line of text for each miss. Arrays are by period and element."""

    def __init__(self, case, results):
        self.case, self.results = case, results
        self.units = list(results.dispatch.unit.unique())
        self.bus = results.dispatch.bus[: len(self.units)].to_numpy()
        self.times = list(results.periods.time)
        self.is_closed_loop = case.keys.get("physics.model") == "equilibrium"
        cadences = {"day_ahead": ("day_ahead", 3600), "intraday": ("stages.intraday", 2400)}
        self.stages = {name: seconds for name, (key, seconds) in cadences.items() if key in case.keys}
        self.mw, self.metered_mw = self.read("dispatch", "mw"), self.read("dispatch", "metered_mw")
        self.available = np.array([[self.in_service(unit, at) for unit in self.units] for at in STARTS])
        self.on = self.read("dispatch", "online") if "online" in results.dispatch else self.available
        self.is_quiet = np.array([all(not 0 < e["at"] - at < SECONDS for e in self.events) for at in STARTS])

    def tables(self):
        checks = (self.numbers, self.balance, self.off_units, self.unit_limits, self.network_limits)
        checks += (self.added_constraints, self.emissions, self.frequency_limits)
        for check in (*checks, self.stored_energy, self.commitment, self.prices, self.money):
            yield from check()

    def studies(self, period, folder):
        for check in (self.explained, self.exported, self.secured, self.replayed):
            yield from (f"{check.__name__}, period {period + 1}: {miss}" for miss in check(period, folder))

    def read(self, table, column):
        rows = self.results[table]
        return rows[column].to_numpy().reshape(rows.time.nunique(), -1)

    def given(self, column, default):
        return np.array([self.case.units.get(unit, {}).get(column, default) for unit in self.units], float)

    def reported(self, kinds, elements):
        amount, elements = np.zeros((PERIODS, len(elements))), list(map(str, elements))
        for time, kind, element, mw in self.results.violations.itertuples(index=False):
            if kind in kinds.split() and element in elements:
                amount[self.times.index(time), elements.index(element)] += mw
        return amount

    def above(self, what, excess, names=None, near=NEAR):
        excess = np.reshape(excess, (len(excess), -1))
        if (wrong := excess > near).any():
            period, at = np.argwhere(wrong)[0]
            name = (names or self.units)[at] if excess.shape[1] > 1 else ""
            yield f"{what}: {name} by {excess[period, at]:.4g} in period {period + 1} ({wrong.sum()} in all)"

    @cached_property
    def events(self):
        events = list(self.case.events)
        if "forced_outages" in self.results.tables:
            for row in self.results["forced_outages"].itertuples():
                for action, time in (("trip", row.start), ("restore", row.end)):
                    events.append({"at": (time - self.times[0]).total_seconds(), action: row.unit})
        for row in self.case.tables.get("maintenance", []):
            for action, time in (("trip", row["start"]), ("restore", row["end"])):
                events.append({"at": (pd.Timestamp(time) - START).total_seconds(), action: row["element"]})
        for row in self.case.tables.get("switching", []):
            action = "restore" if row["in_service"] else "trip"
            events.append({"at": STARTS[row["period"] - 1], action: row["element"]})
        return sorted(events, key=lambda event: event["at"])

    def until(self, seconds):
        return [event for event in self.events if event["at"] <= seconds]

    def in_service(self, name, seconds):
        last = [event for event in self.until(seconds) if name in (event.get("trip"), event.get("restore"))]
        return not last or "restore" in last[-1]

    def islands(self, seconds):
        """By bus, from bus 1."""
        joined = np.zeros((len(LOAD_MW),) * 2)
        for name in RATING:
            joined[tuple(int(bus) - 1 for bus in name.split("-"))] = self.in_service(name, seconds)
        return connected_components(joined, directed=False)[1]

    def most_mw(self, seconds):
        most, rated = self.given("max_mw", 0), self.given("max_mw", 0)
        for event in self.until(seconds):
            if "derate" in event:
                most[self.units.index(event["derate"]["unit"])] = event["derate"]["mw"]
            elif event.get("restore") in self.units:
                at = self.units.index(event["restore"])
                most[at] = rated[at]
        for row in self.case.tables.get("availability", [])[int(seconds // SECONDS) :][:1]:
            most[self.units.index("G4")] = min(most[self.units.index("G4")], row["G4"])
        return most

    def numbers(self):
        for name in self.results.tables:
            rows = self.results[name]
            if not len(self.results.flows):
                rows = rows.drop(columns="ac_flow_error_mw", errors="ignore")
            if (empty := rows.isna().any()).any():
                yield f"NaN in {name}: {', '.join(empty.index[empty])}"
            if name.endswith("prices"):
                parts = sum(self.read(name, part) for part in PARTS)
                yield from self.above(
                    f"parts of {name}", abs(parts - self.read(name, "lmp")), list(LOAD_MW), 1e-6
                )
        never = {"target_missed", "stored_energy", "not_converged", "reserve_fallback", "no_ac_state"}
        if self.case.keys.get("market.rule") != "merit-order":
            never.add("imbalance")
        for kind in never & set(self.results.violations.kind):
            yield f"a violation {kind}"

    def balance(self):
        periods, share = self.results.periods, np.array(list(LOAD_MW.values())) / sum(LOAD_MW.values())
        curtailed = self.reported("unserved", LOAD_MW) - self.reported("surplus", LOAD_MW)
        gap = self.mw.sum(axis=1) + curtailed.sum(axis=1) - periods.demand_mw - periods.loss_mw
        yield from self.above("imbalance", abs(gap.to_numpy()) - self.reported("imbalance", ["system"])[:, 0])
        short = np.zeros(PERIODS)
        for period, seconds in enumerate(STARTS):
            steps = np.zeros(len(LOAD_MW))
            for step in (event["load"] for event in self.until(seconds) if "load" in event):
                steps[step["bus"] - 1] += step["mw"]
            need = (periods.demand_mw[period] - steps.sum()) * share + steps - curtailed[period]
            need -= np.bincount(self.bus - 1, self.mw[period], len(need))
            short[period] = np.bincount(self.islands(seconds), need).clip(0).sum()
        told = self.reported("imbalance", ["system", *(f"island of bus {bus}" for bus in LOAD_MW)]).sum(
            axis=1
        )
        yield from self.above("an island is short", short - told + periods.loss_mw.clip(upper=0).to_numpy())
        if self.is_closed_loop:
            gap = self.metered_mw.sum(axis=1) - periods.metered_demand_mw - periods.metered_loss_mw
            yield from self.above("metered imbalance", abs(gap.to_numpy()))
        else:
            yield from self.above("left its target", abs(self.metered_mw - self.mw) * self.is_quiet[:, None])

    def off_units(self):
        yield from self.above("on while out of service", 1.0 * (self.on & ~self.available))
        dispatch, is_off = self.results.dispatch, ~self.on
        cleared = ["mw", "reserve_up", "reserve_down", *["mvar"] * ("lmp_q" in self.results.prices)]
        for column in filter(dispatch.__contains__, cleared):
            yield from self.above(f"{column} while off", abs(self.read("dispatch", column)) * is_off)
        stays_off = is_off & (self.available | self.is_quiet[:, None])
        for column in filter(dispatch.__contains__, ["metered_mw", "metered_mvar", "final_mw"]):
            yield from self.above(f"{column} while off", abs(self.read("dispatch", column)) * stays_off)
        for table, column in (("contingencies", "outage"), ("redispatch", "unit")):
            if table in self.results.tables:
                named = set(zip(self.results[table].time, self.results[table][column], strict=True))
                listed = np.array([[(time, unit) in named for unit in self.units] for time in self.times])
                yield from self.above(f"in {table} while off", 1.0 * (listed & is_off))
                outages = self.case.keys.get("rules.reserve.outages", self.units)
                wanted = (
                    self.on & np.isin(self.units, outages) & (self.mw > NEAR) & (table == "contingencies")
                )
                yield from self.above("runs, but its outage is not listed", 1.0 * (wanted & ~listed))

    def unit_limits(self):
        mw, dispatch, most = self.mw, self.results.dispatch, np.array([self.most_mw(at) for at in STARTS])
        up, down = (self.read("dispatch", c) if c in dispatch else 0 for c in ("reserve_up", "reserve_down"))
        least = np.minimum(self.given("min_mw", -np.inf), most)
        yield from self.above("above capacity", mw + up - most)
        yield from self.above(
            "below minimum", np.where(self.on, least - mw + down - self.reported("min_output", self.units), 0)
        )
        at_end = np.array([self.most_mw(at + SECONDS - 1e-3) for at in STARTS])
        final_mw = self.read("dispatch", "final_mw")
        yield from self.above("ends above capacity", final_mw - at_end)
        yield from self.above("metered above capacity", self.metered_mw - np.maximum(most, at_end))
        # A trip on the stroke of a period deploys reserve, from which ramps then count.
        deployed = np.array([any(e["at"] == at and "trip" in e for e in self.events) for at in STARTS])
        deployed &= "contingencies" in self.results.tables
        move = np.vstack([0 * mw[0], mw[1:] - final_mw[:-1]]) * self.on * ~deployed[:, None]
        # A unit that a plan starts takes no time to reach its minimum.
        jump = np.vstack([self.on[0], ~self.on[:-1]]) * least.clip(0) * bool(self.stages)
        rise, fall = (self.given(name, np.inf) * SECONDS / 60 for name in ("ramp_up", "ramp_down"))
        beyond = np.maximum(move - rise - jump, -move - fall) - self.reported("ramp", self.units)
        yield from self.above("past its ramp", beyond)

    def added_constraints(self):
        rows, mw = self.case.tables.get("constraints", []), self.mw
        for budget in (row for row in rows if "per" in row):
            used_mwh = mw[:, self.units.index(budget["element"])].cumsum() * HOURS
            told = self.reported("constraint", [budget["constraint"]]).max()
            # Meters count toward it, and in a closed loop they stray from the dispatch.
            yield from self.above(
                "past its budget", (used_mwh - budget["max"] - told) * (not self.is_closed_loop)
            )
        if rows := [row for row in rows if "per" not in row]:
            level = sum(row["coefficient"] * mw[:, self.units.index(row["element"])] for row in rows)
            told = self.reported("constraint", [rows[0]["constraint"]])[:, 0]
            yield from self.above("past the added constraint", level - rows[0]["max"] - told)

    def emissions(self):
        for fuel in self.case.tables.get("fuels", []):
            burnt = self.metered_mw * HOURS * self.given("heat_rate", 0)
            yield from self.above(
                "CO2 is not as burnt", abs(self.read("dispatch", "co2_t") - burnt * fuel["co2_t"])
            )

    def service(self, name, column):
        """0 where the rule does not pay for it."""
        if "services" not in self.results.tables or name not in set(self.results.services.service):
            return np.zeros(self.mw.shape)
        return self.results.services.query("service == @name")[column].to_numpy().reshape(self.mw.shape)

    def frequency_limits(self):
        if "frequency" not in self.case.keys:
            return
        inertia = self.on * [INERTIA_MWS.get(unit, 0) for unit in self.units]
        island = np.array([self.islands(at)[self.bus - 1] for at in STARTS])
        left = np.einsum("pu,puv->pv", inertia, island[:, :, None] == island[:, None]) - inertia
        # A loss that leaves no inertia counts as nominal frequency in a second.
        rocof = (self.mw * (self.mw > NEAR) * 60 / (2 * left + 1e-9)).clip(max=60)
        told = {kind: self.reported(kind, self.units).max(axis=1) for kind in ("rocof", "nadir")}
        yield from self.above("RoCoF", rocof.max(axis=1) - MAX_ROCOF - told["rocof"])
        table = self.results.frequency
        yield from self.above("nadir", MIN_NADIR - table.nadir_hz.to_numpy() - told["nadir"])
        yield from self.above("the largest loss", abs(table.loss_mw.to_numpy() - self.mw.max(axis=1)))
        sold = self.service("frequency_inertia", "mw")
        yield from self.above("inertia is not as sold", abs(sold - inertia) * sold.any())
        room = np.array([self.most_mw(at) for at in STARTS]) * self.on - self.mw
        sold = self.service("frequency_response", "mw")
        yield from self.above("response without headroom", sold - room.clip(0))

    def network_limits(self):
        flows, names = self.results.flows, list(RATING)
        dated = self.case.tables.get("ratings", [{}] * PERIODS)
        rating = np.array([[row.get(name, RATING[name]) for name in names] for row in dated])
        if len(flows) and self.case.keys.get("rules.lp.network") != "none":
            flow = abs(self.read("flows", "mw"))
            yield from self.above(
                "past its rating", flow - rating - self.reported("branch_limit", names), names
            )
            is_open = np.array([[not self.in_service(name, at) for name in names] for at in STARTS])
            yield from self.above("flows while open", flow * is_open, names)
        if not self.is_closed_loop:
            return
        if len(flows):
            over = abs(self.read("flows", "metered_mw")) - rating - self.reported("overload", names)
            yield from self.above("metered past its rating", over, names)
        vm, quiet = self.read("voltages", "metered_vm"), self.is_quiet[:, None]
        beyond = abs(vm - 1) - 0.08 - self.reported("overvoltage undervoltage", LOAD_MW)
        yield from self.above("voltage", beyond * (vm > 0) * quiet, list(LOAD_MW), 1e-4)
        told = self.reported("overfrequency underfrequency", LOAD_MW).max(axis=1, keepdims=True)
        yield from self.above(
            "frequency", (abs(self.read("periods", "frequency_hz") - 60) - 0.06 - told) * quiet
        )
        if "demand_response" not in self.case.keys and not any("load" in event for event in self.events):
            asked = np.array([row["total"] for row in self.case.tables["demand"]])
            lost = asked - self.results.periods.metered_demand_mw.to_numpy()
            told = self.reported("unserved interrupted", LOAD_MW).sum(axis=1)
            yield from self.above("load lost", abs(lost - told) * ("forecast.error" not in self.case.keys))

    def stored_energy(self):
        if store := self.case.units.get("S"):
            mw, stored = (
                self.read("dispatch", c)[:, self.units.index("S")] for c in ("metered_mw", "stored_mwh")
            )
            gain = np.where(mw < 0, store["charge_efficiency"], 1 / store["discharge_efficiency"])
            level = store["initial_mwh"] - np.cumsum(mw * gain * HOURS)
            yield from self.above("stored energy is not as metered", abs(level - stored))
            yield from self.above(
                "stored energy out of bounds", np.maximum(-level, level - store["energy_mwh"])
            )

    def commitment(self):
        """Minimum times hold unless a trip ends a run, and each start is paid for."""
        if not self.stages:
            yield from self.above("off without a reason", 1.0 * (self.available & ~self.on))
            return
        tripped = {event.get("trip") for event in self.events}
        for at, unit in enumerate(self.units):
            terms, on = self.case.units.get(unit, {}), self.on[:, at]
            if unit in tripped:
                continue
            for is_on, periods in [(is_on, len(list(same))) for is_on, same in groupby(on)][1:-1]:
                if periods * HOURS < terms.get("min_up_hours" if is_on else "min_down_hours", 0):
                    yield f"{unit} is {'on' if is_on else 'off'} for only {periods} periods"
            starts = on & ~np.append(terms.get("initial_hours", 1) > 0, on[:-1])
            cost = self.read("dispatch", "start_cost")[:, at]
            yield from self.above(f"start cost of {unit}", abs(cost - starts * terms.get("start_cost", 0)))

    def prices(self):
        """Where only its own limits hold a unit, it does not want to move at its bus's price."""
        keys, mw = self.case.keys, self.mw
        is_coupled = any(
            key.startswith(("rules.lp.lookahead", "rules.lp.reserves", "reserves.")) for key in keys
        )
        if is_coupled or "constraints" in self.case.tables or keys["market.rule"] == "reserve":
            return
        lmp = self.read("prices", "lmp")[:, self.bus - 1] + self.service("frequency_infeed", "price")
        is_plain = np.array(
            [f"strategies.{self.case.units.get(u, {}).get('owner')}" not in keys for u in self.units]
        )
        if self.stages:
            is_plain &= self.given("start_cost", 0) == 0
        margin = np.nan_to_num(lmp - self.given("price", np.nan)) * is_plain * self.on
        # A limit that gave way holds units too. And a pricing run, which buys at the cap rather than keep
        # frequency at a higher cost, has a dispatch of its own.
        unsupported = self.times_of("ramp", "min_output", *["repriced"] * ("frequency" in keys))
        margin[[at for at, time in enumerate(self.times) if time in unsupported]] = 0
        move = np.vstack([0 * mw[0], mw[1:] - self.read("dispatch", "final_mw")[:-1]])
        rise, fall = (self.given(name, np.inf) * SECONDS / 60 - 0.01 for name in ("ramp_up", "ramp_down"))
        can_rise = (mw < np.array([self.most_mw(at) for at in STARTS]) - 0.01) & (move < rise)
        # Real-time commitment raises the minimum of a unit that it ramps early.
        least = self.read("dispatch", "min_mw") if self.stages else self.given("min_mw", 0)
        can_fall = (mw > least + 0.01) & (-move < fall)
        forgone = self.service("frequency_response", "price")  # at most, by using its headroom
        yield from self.above("would make more at its price", (margin - forgone) * can_rise, near=0.01)
        yield from self.above("would make less at its price", -margin * can_fall, near=0.01)

    def times_of(self, *kinds):
        return set(self.results.violations.time[self.results.violations.kind.isin(kinds)])

    def money(self):
        rows = self.results.settlement
        yield from self.above(
            "settlement does not sum to 0", abs(rows.groupby("time").amount.sum().to_numpy())
        )
        mwh = self.metered_mw.reshape(-1, 2, len(self.units)).sum(axis=1) * HOURS
        yield from self.above("energy is not as metered", abs(mwh - self.read("profits", "mwh")))
        if "market.settlement" in self.case.keys:
            return
        owed = np.array([self.owed(period) for period in range(PERIODS)])
        items = [*PARTS, *(f"{stage}_{part}" for stage in self.stages for part in PARTS)]
        paid = rows[rows["item"].isin(items)]
        paid = paid.groupby(["time", "participant"]).amount.sum().unstack()[self.units].to_numpy()
        owed = owed.reshape(-1, 2, len(self.units)).sum(axis=1) * HOURS
        yield from self.above("energy is not paid at its price", abs(paid - owed))

    def owed(self, period):
        """$/h by unit. Stages trade in the order in which they cleared, and the meter comes last."""
        owed = sold_mw = 0
        for stage in sorted(self.stages, key=lambda name: -(STARTS[period] % self.stages[name])):
            planned_mw = self.read(f"{stage}/dispatch", "mw")[period // 2]
            owed += (planned_mw - sold_mw) * self.read(f"{stage}/prices", "lmp")[period // 2, self.bus - 1]
            sold_mw = planned_mw
        return owed + (self.metered_mw[period] - sold_mw) * self.read("prices", "lmp")[period, self.bus - 1]

    def compared(self, row):
        """`row` is this run's in a comparison."""
        if row.status != "finished":
            yield f"compared: it is {row.status}: {row.error}"
            return
        rows = self.results.settlement
        is_load = rows.participant.str.startswith(("demand", "response"))
        lost = self.reported("unserved interrupted", LOAD_MW).sum() * HOURS
        wanted = {"consumer_payment": -rows.amount[is_load].sum()}
        wanted["generator_revenue"] = rows.amount[rows.participant.isin(self.case.units)].sum()
        if not self.is_closed_loop:
            wanted["unserved_mwh"] = lost
        for name, value in wanted.items():
            if not abs(row[name] - value) < NEAR:
                yield f"compared: {name} is {row[name]:.8g}, not {value:.8g}"

    def off(self, period):
        return {unit for unit, on in zip(self.units, self.on[period], strict=True) if not on}

    def explained(self, period, _):
        found = gridclear.explain(self.results, 4, period + 1, plugins=PLUGINS)
        yield from (note for note in found.notes if note.startswith("Cleared again") or "not loaded" in note)
        if named := self.off(period) & {each.unit for each in (*found.marginal, *found.ramps)}:
            yield f"it names {named}, which is off"

    def exported(self, period, folder):
        (path,) = gridclear.export(self.results, folder / f"p{period}.m", at=period + 1, plugins=PLUGINS)
        with warnings.catch_warnings(action="ignore"):  # of mixed cost models, which are not read here
            case = CaseFrames(str(path))
        is_live = (case.bus.BUS_TYPE != 4).to_numpy()[self.bus - 1]
        status, mw = case.gen.GEN_STATUS.to_numpy() > 0, case.gen.PG.to_numpy()
        if (status != (self.on[period] & is_live)).any():
            yield f"units in service are {status}"
        if abs(mw * status - self.mw[period]).max() > NEAR:
            yield f"output is {mw * status}"
        if (status & ((mw > case.gen.PMAX + NEAR) | (mw < case.gen.PMIN - NEAR))).any():
            yield "output is outside the limits"

    def secured(self, period, _):
        found = gridclear.security(self.results, at=period + 1, plugins=PLUGINS)
        if named := self.off(period) & {*found.outage, *found.element}:
            yield f"it names {named}, which is off"
        expected = self.on[period].sum() + sum(self.in_service(name, STARTS[period]) for name in RATING)
        loads = sum(unit.startswith("response") for unit in self.units)
        if found.attrs["checked"] != expected - loads:
            yield f"{found.attrs['checked']} outages were checked, not {expected - loads}"

    def replayed(self, period, _):
        trip = next(unit for unit in ("G4", "G5", "G2", "G1") if unit not in self.off(period))
        keys = {"replay.seconds": 3, "replay.transient_seconds": 1}
        rows = gridclear.replay(
            self.results, None, keys, at=period + 1, trip=trip, plugins=PLUGINS
        ).trajectory
        if rows.empty or rows.value.isna().any():
            yield "the trajectory is empty or holds NaN"
            return
        mw, mvar = (
            pd.pivot(rows[rows.quantity == name], index="seconds", columns="element", values="value")[
                self.units
            ]
            for name in ("mw", "mvar")
        )
        if (abs(mw) + abs(mvar))[list(self.off(period))].to_numpy().max(initial=0) > NEAR:
            yield "a unit that is off has output"
        if (mw.to_numpy() > self.most_mw(STARTS[period]) + NEAR).any():
            yield "a unit is above its capacity"
        gap = abs(mw.to_numpy()[0] - self.metered_mw[period]).max()
        if self.is_closed_loop and self.is_quiet[period] and gap > NEAR:
            yield f"it starts {gap:.4g} MW from the meters"
