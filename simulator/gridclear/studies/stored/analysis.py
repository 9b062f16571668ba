"""The statistics and explanations that a report shows, from one rebuilding of the run."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from gridclear.arrays import Floats
from gridclear.engine.scenario import DAY_AHEAD
from gridclear.reports.analysis import Columns
from gridclear.results.reader import ResultsReader
from gridclear.studies.results import Results
from gridclear.studies.stats.by_unit import GROUPINGS, grouped_figures, unit_sums
from gridclear.studies.stats.table import FIGURES, calendar_of
from gridclear.studies.stored.explanation import Explanation, explain_briefly, explain_day_ahead
from gridclear.studies.stored.run import StoredRun

MANY_PERIODS, FEW_BUSES = 100, 60
"""With either, clearing a few periods again is a small share of the run, or no time at all."""


class RunAnalysis:
    """A `reports.analysis.Analysis`."""

    def __init__(self, results: ResultsReader) -> None:
        self._run = StoredRun(results if isinstance(results, Results) else results.folder)
        self._calendar = calendar_of(self._run, None)
        self.node_names = self._run.scenario.node_names

    def stats(self, by: str) -> Columns:
        run, calendar = self._run, self._calendar
        if by in GROUPINGS:
            groups, columns, _ = grouped_figures(run, calendar, by, self._unit_sums)
        else:
            groups, columns, _ = FIGURES[by](run, calendar, by)
        found = {by: list(groups)} | {name: values[0] for name, values in columns.items()}
        return found | self._about_units() if by == "unit" else found

    def divides(self, by: str) -> bool:
        fleet, places = self._run.scenario.units, self._run.scenario.places
        if by == "hub":
            return bool(places.hubs)
        if by == "zone":
            return len(set(places.zones)) > 1
        labels = {"fuel": fleet.fuel, "technology": fleet.technology, "owner": fleet.owner}[by]
        return any(label and label != name for label, name in zip(labels, fleet.name, strict=True))

    def explain(self, market: str, bus: int, period: int) -> Explanation:
        run = self._run
        if market == DAY_AHEAD:
            return explain_day_ahead(run, period, bus)
        may_clear = run.periods >= MANY_PERIODS or len(run.scenario.network.buses) <= FEW_BUSES
        return explain_briefly(run, period, bus, may_clear)

    @cached_property
    def _unit_sums(self) -> defaultdict[str, Floats]:
        return unit_sums(self._run, self._calendar)

    def _about_units(self) -> Columns:
        network, fleet = self._run.scenario.network, self._run.scenario.units
        storage_mwh = np.full(len(fleet.name), np.nan)
        if fleet.storage:
            storage_mwh[fleet.storage.unit] = fleet.storage.capacity_mwh
        return {
            "fuel": fleet.fuel,
            "technology": fleet.technology,
            "bus": network.buses.number[network.units.bus],
            "storage_mwh": storage_mwh,
        }
