"""What several panels need of a market run, each read once."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from gridclear.arrays import Flags, Floats, Ints
from gridclear.engine.scenario import DAY_AHEAD, REAL_TIME
from gridclear.errors import InputError
from gridclear.formats.names import BusNames
from gridclear.formats.networks.case import Case
from gridclear.formats.networks.reader import read_network
from gridclear.formats.scenario.data_settings import DataSettings
from gridclear.formats.scenario.inputs import dialect_of
from gridclear.formats.scenario.nodes import with_lines_and_nodes
from gridclear.formats.scenario.settings import TimeSettings
from gridclear.formats.tables.columns import BRANCHES, NODES, Layout
from gridclear.formats.tables.opening import open_table
from gridclear.formats.tables.table import Dialect, Table
from gridclear.reports import plots
from gridclear.reports.analysis import Analyse, Analysis, Columns
from gridclear.reports.timeline import Timeline
from gridclear.results import series
from gridclear.results.currency import Currency
from gridclear.results.damaged_files import reading
from gridclear.results.folder import INPUTS
from gridclear.results.reader import ResultsReader
from gridclear.results.summary import schedule_in_words
from gridclear.results.topology_changes import flags_at

CENT = 0.005
ELEMENTS = {"prices": "buses", "dispatch": "units", "profits": "units", "flows": "branches"}


def table_of(market: str, table: str) -> str:
    return table if market == REAL_TIME else f"{market}/{table}"


class Run:
    def __init__(self, results: ResultsReader, analyse: Analyse | None = None) -> None:
        self.results, self.manifest, self._analyse = results, results.manifest, analyse
        self.summary: dict[str, Any] = self.manifest.get("summary", {})
        self.notes: list[str] = list(self.manifest.get("notes", ()))
        self.currency = Currency.of(self.manifest)
        self.price_title = plots.relabel("Price, $/MWh", self.currency)
        self._ranges: dict[tuple[str, str], Floats] = {}
        self._stats: dict[str, Columns] = {}
        self._timelines: dict[str, Timeline] = {}

    @cached_property
    def analysis(self) -> Analysis | None:
        try:
            return self._analyse(self.results) if self._analyse else None
        except InputError as error:
            self.notes.append(
                "Prices are not explained, and there are no totals by unit, zone or branch, as the run"
                f" could not be rebuilt from {INPUTS}: {error.problems[0].cause}"
            )
            return None

    def stats(self, by: str) -> Columns:
        assert self.analysis
        if by not in self._stats:
            self._stats[by] = self.analysis.stats(by)
        return self._stats[by]

    @cached_property
    def markets(self) -> list[str]:
        """Real time, and the stages that have cleared."""
        stages = *self.summary.get("stages", ()), DAY_AHEAD
        return [REAL_TIME, *(name for name in stages if self.has(f"{name}/prices", "lmp"))]

    def titled(self, title: str, market: str = REAL_TIME) -> str:
        """With the market's name, if there is more than one."""
        return f"{title}, {schedule_in_words(market)}" if len(self.markets) > 1 else title

    def timeline_of(self, market: str) -> Timeline:
        if market not in self._timelines:
            self._timelines[market] = Timeline(self.results, "" if market == REAL_TIME else market)
        return self._timelines[market]

    def step(self, market: str) -> int:
        """Dispatch periods in one of its intervals."""
        return int(self.timeline_of(market).step // self.timeline.step)

    def count(self, table: str) -> int:
        """Of rows in a period."""
        return int(self.manifest["size"][ELEMENTS[table.rpartition("/")[2]]])

    def has(self, table: str, column: str) -> bool:
        return series.has_column(self.results, table, column)

    def blocks(self, table: str, column: str) -> Iterator[Floats]:
        return series.by_period(self.results, table, column, self.count(table))

    def reduced(self, table: str, column: str, reduce: Callable[[Floats], Any]) -> Floats:
        return series.reduced(self.results, table, column, self.count(table), reduce)

    def total(self, table: str, column: str) -> Floats:
        """By element, over all periods."""
        return sum((block.sum(axis=0) for block in self.blocks(table, column)), np.zeros(self.count(table)))

    def at(self, table: str, column: str, periods: Any) -> Floats:
        return series.at_periods(self.results, table, column, self.count(table), np.asarray(periods))

    def static(self, table: str, column: str) -> list[Any]:
        """Empty if the folder does not hold that table."""
        if not (path := self.results._stored_static(table)):
            return []
        with reading([path]):
            return list(pq.ParquetFile(path).read([column], use_threads=False)[column].to_pylist())

    def unpriced(self, periods: Any) -> Flags:
        """By period and bus: cut off, with nothing to trade."""
        return flags_at(self.summary.get("unpriced_buses", ()), np.asarray(periods), self.count("prices"))

    def prices_at(self, column: str, periods: Any) -> Floats:
        """By period and bus in service; NaN where there is no price."""
        return np.where(self.unpriced(periods), np.nan, self.at("prices", column, periods))[
            :, self.in_service
        ]

    def price_blocks(self, column: str, buses: Ints) -> Iterator[Floats]:
        """`blocks` of some buses' prices; NaN where there is no price."""
        done = 0
        for block in self.blocks("prices", column):
            yield np.where(self.unpriced(done + np.arange(len(block)))[:, buses], np.nan, block[:, buses])
            done += len(block)

    def price_range(self, column: str = "lmp", table: str = "prices", step: int = 1) -> Floats:
        """The lowest, the median and the highest price of the buses that have one, each by `step` periods."""
        done = 0

        def ranked(block: Floats) -> Floats:
            nonlocal done
            rows, priced = np.arange(len(block)), self.in_service | ~self.in_service.any()
            has_price = priced & ~self.unpriced(step * (done + rows))
            prices, last = np.sort(np.where(has_price, block, np.inf)), has_price.sum(axis=1) - 1
            median = (prices[rows, last // 2] + prices[rows, (last + 1) // 2]) / 2
            done += len(block)
            return np.column_stack([prices[:, 0], median, prices[rows, last]])

        if (table, column) not in self._ranges:
            self._ranges[table, column] = self.reduced(table, column, ranked).T
        return self._ranges[table, column]

    @property
    def timeline(self) -> Timeline:
        return self.timeline_of(REAL_TIME)

    @cached_property
    def widest(self) -> int:
        """The period in which prices differ most; of equal ones, the dearest."""
        lowest, _, highest = self.price_range()
        return int(np.lexsort((-highest.round(4), (lowest - highest).round(4)))[0])

    @cached_property
    def bus_numbers(self) -> Ints:
        return np.array(series.labels(self.results, "prices", "bus", self.count("prices")))

    @cached_property
    def bus_labels(self) -> list[str]:
        numbers = self.bus_numbers.tolist()
        names = self.static("buses", "name") or (self.case.bus_names if self.case else ())
        names = [name.strip()[:40] for name in names] if len(names) == len(numbers) else [""] * len(numbers)
        return [
            f"{number}" + (f" {name}" if name != str(number) and name else "")
            for number, name in zip(numbers, names, strict=True)
        ]

    @cached_property
    def in_service(self) -> Flags:
        return ~np.isin(self.bus_numbers, self.manifest.get("isolated_buses", ()))

    @cached_property
    def unit_names(self) -> list[str]:
        return series.labels(self.results, "dispatch", "unit", self.count("dispatch"))

    def input_tables(self, layout: Layout, case: Case) -> list[Table]:
        """The results' copies of the user's own, and then of a data set's."""
        settings, copies = self.manifest["settings"], self.manifest.get("copies", {})
        data, time = DataSettings(**settings["data"]), TimeSettings(**settings["time"])
        numbers = self.static("buses", "bus") or case.network.buses.number.tolist()
        buses = BusNames(numbers, self.static("buses", "name") or case.bus_names)
        own = replace(dialect_of(data, time, settings["market"].get("currency", "$")), buses=buses)
        tables = []
        for section, dialect in ("data", own), ("data_set", Dialect(own.zone, decimal=".")):
            if names := [
                name for key, name in copies.items() if key.split(".")[:2] == [section, layout.name]
            ]:
                tables.append(open_table(list(map(self.results._stored_input, names)), layout, dialect))
        return tables

    def input_table(self, layout: Layout, case: Case) -> Table | None:
        return next(iter(self.input_tables(layout, case)), None)

    @cached_property
    def case(self) -> Case | None:
        name = self.manifest.get("copies", {}).get("network.case", "case.m")
        try:
            case = read_network(self.results._stored_input(name))
            lines, nodes = (self.input_tables(each, case) for each in (BRANCHES, NODES))
            return with_lines_and_nodes(case, lines, nodes, [])
        except InputError:
            self.notes.append(f"There is no diagram, as {INPUTS}/{name} could not be read.")
            return None
