"""The tables of a replay."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa

from gridclear.arrays import Floats, Ints
from gridclear.dynamics.plant import Equilibrium
from gridclear.engine.physics.replay_state import Incident, ReplayState, Swings
from gridclear.engine.scenario import Scenario
from gridclear.market.clearing import Violation
from gridclear.market.table_names import SWINGS
from gridclear.results.store import CHUNK_ROWS

Write = Callable[[str, pa.Table], None]


class Trajectory:
    """Buffers one set of rows a second, and writes them in chunks."""

    def __init__(self, scenario: Scenario, write: Write) -> None:
        assert scenario.plant is not None
        network, self._plant, self._write = scenario.network, scenario.plant, write
        self._base, self._branches = network.base_mva, len(network.branches)
        buses, units = [str(number) for number in network.buses.number], network.units.name
        elements: dict[str, Sequence[str]] = {
            "vm": buses,
            "va": buses,
            **dict.fromkeys(("mw", "mvar", "shaft_mw", "pgs_mw"), units),
            "vref": [units[unit] for unit in np.flatnonzero(self._plant.machines.regulates)],
            "flow_mw": network.branches.name,
            "tap": [network.branches.name[branch] for branch in self._plant.taps.branch],
            "load_mw": ["system"],
            "loss_mw": ["system"],
            "frequency_hz": buses,  # of these, only each live island's reference bus is written
        }
        self._quantity = pa.array([name for name, each in elements.items() for _ in each])
        self._element = pa.array([name for each in elements.values() for name in each])
        self._fixed_rows = np.arange(len(self._element) - len(buses))
        self._buffer: list[tuple[float, Ints, Floats]] = []
        self._written = False

    def add(self, state: ReplayState) -> None:
        physical = state.physical
        self._buffer.append(
            (state.seconds, *self._rows(physical.now, physical.conditions.vref, state.grid.references))
        )
        if len(self._buffer) * len(self._fixed_rows) > CHUNK_ROWS:
            self.flush()

    def flush(self) -> None:
        if self._buffer or not self._written:
            self._write("trajectory", self._table(self._buffer))
        self._buffer, self._written = [], True

    def predicted(self, seconds: float, state: Equilibrium, vref: Floats, references: Ints) -> pa.Table:
        return self._table([(seconds, *self._rows(state, vref, references))])

    def _rows(self, now: Equilibrium, vref: Floats, references: Ints) -> tuple[Ints, Floats]:
        base, islands = self._base, np.sort(references[now.live[references]])
        values = [
            now.vm,
            np.degrees(now.va_rad),
            *(base * np.array([*now.output, now.shaft, now.pgs])),
            vref[self._plant.machines.regulates],
            base * now.flow[0, : self._branches],
            now.ratio,
            base * np.array([now.load[0].sum(), now.flow[0].sum()]),
            now.frequency[islands] * self._plant.nominal_hz,
        ]
        return np.concatenate([self._fixed_rows, len(self._fixed_rows) + islands]), np.concatenate(values)

    def _table(self, instants: Sequence[tuple[float, Ints, Floats]]) -> pa.Table:
        rows = np.concatenate([np.zeros(0, np.int64), *(each[1] for each in instants)])
        seconds = np.array([each[0] for each in instants], float)
        return pa.table(
            {
                "seconds": np.repeat(seconds, [len(each[1]) for each in instants]),
                "quantity": self._quantity.take(rows),
                "element": self._element.take(rows),
                "value": np.concatenate([np.zeros(0), *(each[2] for each in instants)]),
            }
        )


class SwingTable:
    """The samples of the time domain, in the form of the trajectory."""

    def __init__(self, scenario: Scenario, write: Write) -> None:
        network, self._write, self._nominal_hz = scenario.network, write, scenario.physics.nominal_hz
        units, buses = network.units.name, [str(number) for number in network.buses.number]
        self._quantity = pa.array(["angle"] * len(units) + ["speed_hz"] * len(units) + ["vm"] * len(buses))
        self._element, self._units = pa.array([*units, *units, *buses]), len(units)
        self._buffer: list[tuple[Floats, Ints, Floats]] = []

    def add(self, swings: Sequence[Swings]) -> None:
        for each in swings:
            rows = np.concatenate(
                [each.rotors, self._units + each.rotors, 2 * self._units + np.flatnonzero(each.live)]
            )
            values = np.concatenate([np.degrees(each.angle), (1 + each.speed) * self._nominal_hz, each.vm])
            self._buffer.append(
                (each.seconds.repeat(len(rows)), np.tile(rows, len(each.seconds)), values.T.ravel())
            )
        if swings and sum(len(each[0]) for each in self._buffer) > CHUNK_ROWS:
            self.flush()

    def flush(self) -> None:
        if self._buffer:
            seconds, rows, values = map(np.concatenate, zip(*self._buffer, strict=True))
            names = {"quantity": self._quantity.take(rows), "element": self._element.take(rows)}
            self._write(SWINGS, pa.table({"seconds": seconds, **names, "value": values}))
        self._buffer = []


def event_tables(
    scenario: Scenario, state: ReplayState, violations: Sequence[Violation], start: datetime
) -> Iterator[tuple[str, pa.Table]]:
    text, number, traces = pa.string(), pa.float64(), state.traces
    incidents = sorted(state.incidents, key=lambda incident: incident.seconds)
    schema = pa.schema(zip(Incident._fields, (number, text, text, number), strict=True))
    yield "incidents", pa.Table.from_pylist([each._asdict() for each in incidents], schema)

    moment = pa.timestamp("us", scenario.clock.zone.key)
    rows = [{"time": start + timedelta(0, state.seconds), **each._asdict()} for each in violations]
    schema = pa.schema({"time": moment, "kind": text, "element": text, "amount": number})
    yield "violations", pa.Table.from_pylist(rows, schema)

    islands = [str(scenario.network.buses.number[trace.reference]) for trace in traces for _ in trace.seconds]
    frequency = np.concatenate([np.zeros(0), *(trace.frequency for trace in traces)])
    columns = {
        "seconds": np.concatenate([np.zeros(0), *(trace.seconds for trace in traces)]),
        "island": pa.array(islands, text),
        "frequency_hz": frequency * scenario.physics.nominal_hz,
    }
    yield "transient", pa.table(columns).sort_by("seconds")
