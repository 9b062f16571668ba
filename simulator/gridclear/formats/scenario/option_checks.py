"""Letting each rule check its options against the network and the units."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import Schedule, SettlementSetup
from gridclear.errors import Problems
from gridclear.formats.names import Names, Unknown
from gridclear.formats.scenario.document import Document, Key
from gridclear.formats.scenario.rule_options import lineage
from gridclear.formats.scenario.units import ReadUnits
from gridclear.network.tables import Network


def reviewed(
    schedules: list[Schedule],
    document: Document,
    units: ReadUnits,
    names: Names,
    notes: list[str],
    required: Collection[str],
    plugins: Plugins,
) -> list[Schedule]:
    problems, found = Problems(), []
    for schedule in schedules:
        section = "stages" if schedule.name in document.data.get("stages", {}) else "schedules"
        own = document.data.get(section, {}).get(schedule.name, {}).get("options", {})
        tables: dict[str, Key] = {}
        for name in reversed(lineage(schedule.rule, plugins)):
            tables |= dict.fromkeys(document.data.get("rules", {}).get(name, {}), ("rules", name))
        tables |= dict.fromkeys(own, (section, schedule.name, "options"))
        review = review_of(("rules", schedule.rule.name), document, units, names, problems, notes)
        review.tables, review.required = tables, required
        found.append(replace(schedule, options=schedule.rule.reviewed(schedule.options, review)))
    problems.raise_any()
    return found


def firm_limit_notes(schedules: list[Schedule]) -> list[str]:
    """For a scenario that prices overloads."""
    firm = ((each.rule.name, each.rule.firm_limits(each.options)) for each in schedules)
    return [
        f"The rule {rule!r} cannot let {limits} give way at market.overload_price, so they stay firm."
        for rule, limits in dict.fromkeys(firm)
        if limits
    ]


def scarcity_notes(schedules: list[Schedule]) -> list[str]:
    """For a scenario that sheds load in priced blocks. The rules that are made of parts do that."""
    others = (each.rule.name for each in schedules if not each.rule.sheds_in_blocks(each.options))
    return [
        f"The rule {rule!r} does not know market.scarcity, and sheds all load at the price cap."
        for rule in dict.fromkeys(others)
    ]


def reviewed_settlement(
    settlement: SettlementSetup, document: Document, units: ReadUnits, names: Names, notes: list[str]
) -> SettlementSetup:
    problems, rule = Problems(), settlement.rule
    review = review_of(("settlements", rule.name), document, units, names, problems, notes)
    options = rule.reviewed(settlement.options, review)
    problems.raise_any()
    return replace(settlement, options=options)


def review_of(
    key: Key, document: Document, units: ReadUnits, names: Names, problems: Problems, notes: list[str]
) -> "_Review":
    """For the options that are written under `key`."""
    priced = units.fleet.reserve_price is not None
    return _Review(units.network, priced, names, document, key, {}, problems, notes)


@dataclass
class _Review:
    network: Network
    has_reserve_prices: bool
    names: Names
    document: Document
    key: Key
    tables: Mapping[str, Key]  # where each option is written, if not under `key`
    problems: Problems
    notes: list[str]
    required: Collection[str] = ()

    @property
    def has_frequency_limits(self) -> bool:
        limits = self.document.data.get("frequency")
        if not isinstance(limits, dict) or not limits.get("enforce", True):
            return False
        return bool(limits.get("max_rocof_hz_per_s") or limits.get("min_nadir_hz"))

    def has_requirement(self, product: str) -> bool:
        return product in self.required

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
        table: Key = self.tables.get(str(key[0]) if key else "", self.key)
        self.problems.add(self.document.problem((*table, *key), cause, fix))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
