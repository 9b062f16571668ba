"""Letting each rule check its options against the network and the units."""

from dataclasses import dataclass, replace

from gridclear.engine.scenario import REAL_TIME, Schedule
from gridclear.errors import Problems
from gridclear.formats.document import Document, Key
from gridclear.formats.names import Names, Unknown
from gridclear.formats.units import ReadUnits
from gridclear.grid.network import Network


def reviewed(
    schedules: list[Schedule], document: Document, units: ReadUnits, names: Names, notes: list[str]
) -> list[Schedule]:
    problems, found = Problems(), []
    for schedule in schedules:
        own = (
            {} if schedule.name == REAL_TIME else document.data["schedules"][schedule.name].get("options", {})
        )
        tables = dict.fromkeys(own, ("schedules", schedule.name, "options"))
        priced = units.fleet.reserve_price is not None
        review = _Review(units.network, priced, names, document, schedule.rule.name, tables, problems, notes)
        found.append(replace(schedule, options=schedule.rule.reviewed(schedule.options, review)))
    problems.raise_any()
    return found


@dataclass
class _Review:
    network: Network
    has_reserve_prices: bool
    names: Names
    document: Document
    rule: str
    tables: dict[str, tuple[str, str, str]]  # of the options that are not written under [rules]
    problems: Problems
    notes: list[str]

    def element(self, name: str, *key: str | int) -> str:
        try:
            return self.names.spelled(name)
        except Unknown as error:
            self.refuse(error.args[0], error.args[1], *key)
            return name

    def bus(self, number: int, *key: str | int) -> None:
        try:
            self.names.bus(number)
        except Unknown as error:
            self.refuse(error.args[0], error.args[1], *key)

    def refuse(self, cause: str, fix: str, *key: str | int) -> None:
        table: Key = self.tables.get(str(key[0]) if key else "", ("rules", self.rule))
        self.problems.add(self.document.problem((*table, *key), cause, fix))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
