"""The constraints table, and the extensions that a scenario turns on."""

import re
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from gridclear.agents.fuels import Fuels
from gridclear.arrays import Flags, Floats, Ints
from gridclear.engine.budget_book import SPANS
from gridclear.engine.clock import Clock
from gridclear.engine.constraints import LIMITS, Cells, ConstraintTable, element_edges
from gridclear.engine.plugins import PLUGIN_FAULTS, Plugins, describe
from gridclear.engine.scenario import DAY_AHEAD, Schedule
from gridclear.errors import Problems, suggest
from gridclear.formats.names import Names, Unknown, name_key
from gridclear.formats.scenario.document import Document, Key
from gridclear.formats.scenario.option_checks import review_of
from gridclear.formats.scenario.rule_options import options_if_valid
from gridclear.formats.scenario.rules_and_strategies import PLUGIN_HINT
from gridclear.formats.scenario.settings import Settings
from gridclear.formats.scenario.stages import key_of
from gridclear.formats.scenario.units import ReadUnits
from gridclear.formats.tables.table import Table
from gridclear.formats.tables.timeline import first_periods, row_times
from gridclear.market.extension import Extension
from gridclear.market.rule import Rule
from gridclear.network.tables import Network

CO2, FUEL = "co2", "fuel:"  # elements that stand for all units


@dataclass(frozen=True)
class _Rows:
    table: Table
    names: tuple[str, ...]  # of the constraints
    constraint: Ints  # by row
    when: Floats  # by row, in dispatch periods since the start

    def cells(self, blank: Floats, row: Ints, column: Ints, value: Floats, what: str) -> Cells:
        """`row` is the table's. One cell may not get two values at one time."""
        cell = self.constraint[row] * blank.shape[1] + column
        order = np.lexsort((self.when[row], cell))
        row, cell, value, when = row[order], cell[order], value[order], self.when[row[order]]
        again = (cell[1:] == cell[:-1]) & (when[1:] == when[:-1])
        if what == "limit":  # it may be repeated beside each term
            again &= value[1:] != value[:-1]
        for first, second in zip(row[:-1][again].tolist(), row[1:][again].tolist(), strict=True):
            cause = f"line {self.table.lines[first]} already gives this {what} of {self.name(second)}."
            self.table.refuse(second, cause, "Keep one, or give each the time from which it holds.")
        return Cells(blank, cell, first_periods(when), value)

    def name(self, row: int) -> str:
        return repr(self.names[self.constraint[row]][:40])

    def refuse_unless_any(self, has: Flags, lack: str, fix: str) -> None:
        for missing in np.setdiff1d(self.constraint, self.constraint[has]).tolist():
            row = int(np.argmax(self.constraint == missing))
            self.table.refuse(
                row, f"{self.name(row)} has no {lack}.", fix + " Check how its name is spelled."
            )


@dataclass(frozen=True)
class ReadConstraints:
    """After the network's elements, `table` has a column for CO2 and one for each fuel."""

    table: ConstraintTable
    per: tuple[str, ...]  # by constraint
    rows: _Rows
    has_limit: Flags  # by row

    @property
    def source(self) -> Table:
        return self.rows.table

    @property
    def is_budget(self) -> Flags:
        return np.isin(self.per, SPANS)

    def dated_limits(self, constraint: int) -> list[tuple[int, int]]:
        """In time order: each row that gives it a limit or a breach price, and its first period."""
        own = np.flatnonzero(self.has_limit & (self.rows.constraint == constraint))
        return sorted(
            zip(own.tolist(), first_periods(self.rows.when[own]).tolist(), strict=True), key=itemgetter(1)
        )


def read_constraints(
    table: Table, network: Network, names: Names, fuels: Fuels | None, clock: Clock, notes: list[str]
) -> ReadConstraints:
    texts = table.text("constraint")
    spelling = {text.casefold(): text for text in reversed(texts)}
    listed = {key: at for at, key in enumerate(dict.fromkeys(text.casefold() for text in texts))}
    constraint = np.array([listed[text.casefold()] for text in texts])
    table.refuse_rows(np.array(texts) == "", "the row names no constraint.", "Repeat the name on each row.")
    when = row_times(table, constraint, clock.start, clock.dispatch_seconds)
    rows = _Rows(table, tuple(spelling[key] for key in listed), constraint, when)
    limits = np.array([table.numbers(name, optional=True) for name in LIMITS])
    table.refuse_rows(limits[2] <= 0, "breach_price is not above 0.", "Raise it, or leave the cell empty.")
    elements, has_limit = element_edges(network)[-1], ~np.isnan(limits[:2]).all(axis=0)
    listed_sums = [CO2, *(FUEL + name for name in (fuels.names if fuels else ()))]
    counted = [0, *(1 + np.unique(fuels.fuel[fuels.burns]) if fuels else ())]
    sums = {name_key(listed_sums[at]): elements + int(at) for at in counted}
    has_term, column, coefficient = _terms(table, names, sums)
    per = _per(rows, has_limit)
    hours = np.where(np.array(per) == "period", clock.hours, 1.0)
    for row in np.flatnonzero(has_term)[(column >= elements) & ~np.isin(per, SPANS)[constraint[has_term]]]:
        fix = "Set per to day or longer, or list the units with a coefficient for each."
        table.refuse(row, "only a budget can count CO2 or a fuel.", fix)
    table.raise_problems()

    table.refuse_rows(
        ~has_term & np.isnan(limits).all(axis=0),
        "the row has neither an element nor a limit.",
        "Fill it in; an empty cell lifts no limit, but a very large one does.",
    )
    rows.refuse_unless_any(has_term, "element", "Give it a row for each unit, branch or DC line in it.")
    rows.refuse_unless_any(has_limit, "limit", "Give it a min or a max.")
    limits[:2] /= hours[constraint]
    kind, row = np.nonzero(~np.isnan(limits))
    blank = np.tile(list(LIMITS.values()), (len(listed), 1))
    read = ConstraintTable(
        rows.names,
        hours,
        rows.cells(
            np.zeros((len(listed), elements + len(listed_sums))),
            np.flatnonzero(has_term),
            column,
            coefficient,
            "element",
        ),
        rows.cells(blank, row, kind, limits[kind, row], "limit"),
    )
    table.raise_problems()
    _refuse_crossed_limits(rows, read.limits, np.unique(row[kind < 2]))
    if late := np.count_nonzero(first_periods(rows.when) >= clock.periods):
        notes.append(f"{late:,} of the {len(table):,} rows of constraints are for after the end of the run.")
    return ReadConstraints(read, per, rows, ~np.isnan(limits).all(axis=0))


def _terms(table: Table, names: Names, sums: dict[str, int]) -> tuple[Flags, Ints, Floats]:
    """Which rows have a term; and for those, the element and its coefficient."""
    elements, found = table.text("element"), dict[str, tuple[int, float]]()
    has_term = np.array(elements) != ""
    given = table.numbers("coefficient", optional=True)
    if "coefficient" in table:
        is_empty = np.array(table.text("coefficient")) == ""
        table.refuse_rows(has_term & is_empty, "the element has no coefficient.", "Give it one, such as 1.")
        table.refuse_rows(~has_term & ~is_empty, "the coefficient has no element.", "Name one.")
    for row, name in enumerate(elements):
        if name and name not in found:
            try:
                found[name] = _term(name, names, sums)
            except Unknown as error:
                found[name] = 0, 0.0
                table.refuse(row, *error.args)
    column, sign = np.array([found[name] for name in elements if name]).reshape(-1, 2).T
    return has_term, column.astype(np.int64), sign * np.nan_to_num(given[has_term], nan=1)


def _term(name: str, names: Names, sums: dict[str, int]) -> tuple[int, float]:
    key = re.sub(" ?: ?", ":", name_key(name), count=1)
    if names.has_unit(name) or not (key == CO2 or key.startswith(FUEL)):
        return names.term(name)
    if key not in sums:
        known = [each for each in sums if each != CO2]
        fix = suggest(key, known) if known else "Give units a fuel and a heat rate."
        raise Unknown(f"no unit burns the fuel {name.partition(':')[2].strip()[:40]!r}.", fix)
    return sums[key], 1.0


def _per(rows: _Rows, has_limit: Flags) -> tuple[str, ...]:
    """By constraint."""
    table, stated, texts = rows.table, dict[int, str](), rows.table.text("per")
    for row, text in enumerate(texts):
        if (per := text.casefold()) not in ("", "hour", "period", *SPANS):
            table.refuse(
                row, f"per is {text[:40]!r}.", "Write hour or period; or day, week, month, year or run."
            )
        elif per and (first := stated.setdefault(int(rows.constraint[row]), per)) != per:
            one, other = sorted((first, per))
            table.refuse(row, f"{rows.name(row)} is both per {one} and per {other}.", "Keep one.")
    by_constraint = tuple(stated.get(at, "hour") for at in range(len(rows.names)))
    since, says = np.full(len(rows.names), np.inf), np.array(texts) != ""
    np.minimum.at(since, rows.constraint[says], rows.when[says])
    for row in np.flatnonzero(has_limit & (rows.when < since[rows.constraint])).tolist():
        if (per := by_constraint[rows.constraint[row]]) != "hour":
            cause = f"the limit is per hour by default, but a later one of its constraint is per {per}."
            table.refuse(row, cause, "State per here too, and give all its limits in that unit.")
    return by_constraint


def _refuse_crossed_limits(rows: _Rows, limits: Cells, setting: Ints) -> None:
    """`setting` has the table's rows that give a min or a max."""
    periods = first_periods(rows.when[setting])
    for period in np.unique(periods).tolist():
        low, high, _ = limits.matrix(limits.version(period)).T
        if (crossed := low > high).any():
            for row in setting[(periods == period) & crossed[rows.constraint[setting]]].tolist():
                cause = f"the min of {rows.name(row)} is above its max."
                rows.table.refuse(row, cause, "Correct one; each holds until a later row replaces it.")
    rows.table.raise_problems()


def read_extensions(
    settings: Settings, document: Document, plugins: Plugins, units: ReadUnits, names: Names, notes: list[str]
) -> list[Extension]:
    problems, extensions = Problems(), []
    for name, written in settings.extensions.items():
        key = ("extensions", name)
        if name not in plugins.extensions:
            fix = suggest(name, plugins.extensions) + PLUGIN_HINT
            problems.add(document.problem(key, f"there is no extension {name!r}.", fix))
            continue
        with problems.collect():
            kind = plugins.extensions[name]
            options = document.validate(kind.Options, written, key)
            try:
                extensions.append(
                    kind(kind.reviewed(options, review_of(key, document, units, names, problems, notes)))
                )
            except PLUGIN_FAULTS as error:
                problems.add(document.problem(key, f"it cannot be set up: {describe(error)}", "Mend it."))
    problems.raise_any()
    return extensions


def _honours(rule: type[Rule], settings: Settings, plugins: Plugins) -> bool:
    options = options_if_valid(rule, settings.rules, plugins)
    return rule.honours_constraints if options is None else rule.honours_constraints_with(options)


def refuse_other_rules(
    schedules: list[Schedule], settings: Settings, document: Document, plugins: Plugins
) -> None:
    problems = Problems()
    able = ", ".join(name for name, rule in plugins.rules.items() if _honours(rule, settings, plugins))
    for schedule in schedules:
        if not schedule.rule.honours_constraints_with(schedule.options):
            is_advisory = schedule.name in settings.schedules
            key: Key = ("schedules", schedule.name, "rule") if is_advisory else ("market", "rule")
            key = key_of(schedule.name, "rule") if schedule.name in (DAY_AHEAD, *settings.stages) else key
            when = " with these options" if schedule.rule.honours_constraints else ""
            who = f"the rule {schedule.rule.name!r}"
            cause = f"{who} does not honour added constraints{when}, and would break them."
            fix = f'Use a rule that does ({able}), or set data.constraints = "" and remove [extensions].'
            problems.add(document.problem(key, cause, fix))
    problems.raise_any()
