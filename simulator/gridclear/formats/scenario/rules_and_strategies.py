"""The rules and strategies that a scenario names, with their options checked."""

from collections.abc import Sequence

from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import DAY_AHEAD, REAL_TIME, Bidder, Schedule
from gridclear.errors import InputError, Problems, suggest
from gridclear.formats.scenario.document import Document, Key
from gridclear.formats.scenario.rule_options import Written, written_for
from gridclear.formats.scenario.settings import ScheduleSettings, Settings, StageSettings
from gridclear.market.rule import Rule
from gridclear.market.table_names import TABLES, is_plain

PLUGIN_HINT = " A plug-in must be installed, or given with --plugin FILE.py."


def read_schedules(
    settings: Settings, document: Document, plugins: Plugins, notes: list[str]
) -> list[Schedule]:
    """Real time first."""
    problems, schedules = Problems(), []

    def rule_named(name: str, key: Key) -> type[Rule]:
        if name not in plugins.rules:
            fix = suggest(name, plugins.rules) + PLUGIN_HINT
            raise InputError(document.problem(key, f"there is no rule {name!r}.", fix))
        return plugins.rules[name]

    def written(rule: type[Rule], notes: list[str]) -> Written:
        return written_for(rule, settings.rules, plugins, notes)

    for name in settings.rules:
        with problems.collect():
            # A scenario may hold options for a plug-in that it is not run with today; a near miss is a slip.
            if name in plugins.rules or suggest(name, plugins.rules).startswith("Did"):
                rule = rule_named(name, ("rules", name))
                document.validate(rule.Options, written(rule, notes=[]), ("rules", name))
            else:
                notes.append(f"[rules.{name}] is not used: there is no such rule.")
    markets = [(REAL_TIME, "market", settings.market.rule)]
    if settings.day_ahead and settings.day_ahead.rule:
        markets.append((DAY_AHEAD, DAY_AHEAD, settings.day_ahead.rule))
    for market, section, name in markets:
        with problems.collect():
            rule = rule_named(name, (section, "rule"))
            chosen = document.validate(rule.Options, written(rule, notes), ("rules", name))
            schedules.append(Schedule(market, rule, chosen))
    problems.raise_any()
    others: list[tuple[str, str, StageSettings | ScheduleSettings]] = [
        *(("stages", name, stage) for name, stage in settings.stages.items()),
        *(("schedules", name, schedule) for name, schedule in settings.schedules.items()),
    ]
    for section, name, given in others:
        with problems.collect():
            if section == "stages" and name in (DAY_AHEAD, *settings.schedules):
                other = f"[{name}]" if name == DAY_AHEAD else f"[schedules.{name}]"
                cause, fix = f"that name belongs to {other}.", f"Rename this stage, or write only {other}."
                raise InputError(document.problem((section, name), cause, fix))
            if not can_name_a_schedule(name):
                fix = "Use lower-case letters, digits and _, and no name that results already use."
                raise InputError(
                    document.problem((section, name), f"{name!r} cannot name a folder of results.", fix)
                )
            rule = rule_named(given.rule or settings.market.rule, (section, name, "rule"))
            chosen = document.validate(
                rule.Options, written(rule, notes) | given.options, (section, name, "options")
            )
            schedules.append(Schedule(name, rule, chosen, getattr(given, "intervals", 1)))
    problems.raise_any()
    return schedules


def can_name_a_schedule(name: str) -> bool:
    return is_plain(name) and name not in (REAL_TIME, DAY_AHEAD, "inputs", *TABLES)


def read_bidders(
    settings: Settings, document: Document, plugins: Plugins, owners: Sequence[str]
) -> list[Bidder]:
    problems, bidders = Problems(), []
    spelling = {owner.casefold(): owner for owner in owners}
    for owner, written in settings.strategies.items():
        key, options = ("strategies", owner), dict(written)
        name = str(options.pop("name", ""))
        if owner.casefold() not in spelling:
            problems.add(document.problem(key, f"no unit has the owner {owner!r}.", suggest(owner, owners)))
        elif name not in plugins.strategies:
            fix = suggest(name, plugins.strategies) + PLUGIN_HINT
            problems.add(document.problem((*key, "name"), f"there is no strategy {name!r}.", fix))
        else:
            with problems.collect():
                strategy = plugins.strategies[name]
                bidders.append(
                    Bidder(
                        spelling[owner.casefold()],
                        strategy,
                        document.validate(strategy.Options, options, key),
                    )
                )
    problems.raise_any()
    return bidders
