"""The settlement rule that a scenario names, with its options checked."""

import re

from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import DAY_AHEAD, Schedule, SettlementSetup
from gridclear.errors import InputError, Problems, suggest
from gridclear.formats.scenario.document import Document, Key
from gridclear.formats.scenario.rules_and_strategies import PLUGIN_HINT, can_name_a_schedule
from gridclear.formats.scenario.settings import Settings
from gridclear.settlement.accounts import OWN_ITEMS
from gridclear.settlement.ledger import items_of
from gridclear.settlement.rule import Settlement

KEY = ("market", "settlement")


def read_settlement(
    settings: Settings, document: Document, plugins: Plugins, notes: list[str]
) -> SettlementSetup:
    problems, known, chosen = Problems(), plugins.settlements, settings.market.settlement
    options = {}
    for name in dict.fromkeys([chosen, *settings.settlements]):
        written = settings.settlements.get(name, {})
        key: Key = KEY if name == chosen else ("settlements", name)
        # As for rules: options may wait for a plug-in that is not there today, but a near miss is a slip.
        if name in known:
            with problems.collect():
                options[name] = document.validate(known[name].Options, written, ("settlements", name))
        elif name == chosen or suggest(name, known).startswith("Did"):
            fix = suggest(name, known) + PLUGIN_HINT
            problems.add(document.problem(key, f"there is no settlement rule {name!r}.", fix))
        else:
            notes.append(f"[settlements.{name}] is not used: there is no such settlement rule.")
    problems.raise_any()
    try:
        _check_items(known[chosen])
        return SettlementSetup(
            known[chosen], options[chosen], _own_schedules(known[chosen], settings, plugins)
        )
    except ValueError as error:
        cause = f"the settlement rule {chosen!r} cannot be used: {error}."
        raise InputError(document.problem(KEY, cause, "Mend its plug-in, or rename the schedule.")) from None


def _check_items(rule: type[Settlement]) -> None:
    names = rule.side_payments
    if isinstance(names, str) or len(set(names)) < len(names):
        raise ValueError("its side_payments are not a tuple of different names")
    for name in names:
        if name in (*OWN_ITEMS, *items_of(DAY_AHEAD)) or not re.fullmatch(r"[a-z][a-z0-9_]*", str(name)):
            raise ValueError(f"{name!r} cannot name a side payment")


def _own_schedules(rule: type[Settlement], settings: Settings, plugins: Plugins) -> tuple[Schedule, ...]:
    schedules = []
    for name, (clearing, options) in rule.schedules.items():
        if not can_name_a_schedule(name) or name in (*settings.schedules, *settings.stages):
            raise ValueError(f"its schedule {name!r} has a name that is taken or not allowed")
        if clearing not in plugins.rules:
            raise ValueError(f"there is no rule {clearing!r} for its schedule {name!r}")
        found = plugins.rules[clearing]
        schedules.append(Schedule(name, found, found.Options.model_validate(dict(options))))
    return tuple(schedules)
