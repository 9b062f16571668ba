"""What the scenario says itself, which counts for more than its PyPSA network."""

from contextlib import suppress
from datetime import datetime
from typing import Any

from gridclear.errors import InputError, Problems
from gridclear.formats.names import Names
from gridclear.formats.scenario.document import Document
from gridclear.formats.scenario.inputs import Inputs
from gridclear.formats.scenario.settings import Settings
from gridclear.formats.scenario.storage_and_commitment import COMMITMENT_COLUMNS
from gridclear.formats.tables import columns
from gridclear.formats.tables.table import Table
from gridclear.formats.tables.timeline import Stamps
from gridclear.network.tables import Network


class OwnInputs:
    """A fault in a table is passed over here. It is reported when the scenario is read."""

    def __init__(self, document: Document) -> None:
        self.settings = document.validate(Settings, document.data, problems=Problems())
        self._inputs = Inputs(document, self.settings, Problems())
        self.zone, self.has_demand = self._inputs.zone, self._inputs.has_table("demand")
        self.demand_stamps: Stamps | None = None
        with suppress(InputError):
            if table := self._table(columns.DEMAND):
                stamps = Stamps.read(table)
                table.raise_problems()
                self.demand_stamps = stamps

    def first_offer_time(self) -> datetime | None:
        if not (table := self._table(columns.OFFERS)):
            return None
        _, times = table.optional_times("time")
        return Stamps("time", times).first_time() if len(times) else None

    def give_way(self, rows: dict[str, dict[str, Any]], network: Network) -> None:
        """Make these rows, by unit, a table on which the user's can be laid."""
        if not (table := self._table(columns.UNITS)):
            return
        units = network.units
        names, terms = Names(network, len(units)), [table.text(name) for name in COMMITMENT_COLUMNS]
        for row, written in enumerate(table.text("unit")):
            if not names.has_unit(written) or (name := units.name[names.unit(written)]) not in rows:
                continue
            cells = rows[written] = rows.pop(name)  # which the user may call G1
            if any(column[row] for column in terms):
                cells.pop("commit", None)
            if table.text("min_mw")[row]:  # which may lie above them
                cells.pop("start_mw", None)
                cells.pop("stop_mw", None)

    def _table(self, layout: columns.Layout) -> Table | None:
        return self._inputs.attempt(self._inputs.table, layout)
