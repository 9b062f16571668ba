"""A scenario's settings with every default filled in, for the manifest."""

from pathlib import Path
from typing import Any

from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import Scenario
from gridclear.formats.scenario.inputs import Inputs
from gridclear.formats.scenario.rule_options import parent_of
from gridclear.formats.scenario.settings import Settings
from gridclear.formats.tables import columns

TABLE_KEYS = {layout.name for layout in vars(columns).values() if isinstance(layout, columns.Layout)}


def as_run(given: Settings, inputs: Inputs, scenario: Scenario, plugins: Plugins) -> dict[str, Any]:
    settings, clock, settlement = given.model_dump(mode="json"), scenario.clock, scenario.settlement
    settings["time"] |= {
        "start": clock.time(0).isoformat(),
        "periods": clock.periods,
        "trading_minutes": clock.periods_per_trading * clock.dispatch_seconds / 60,
    }
    settings["data"] |= {
        key: inputs.table_name(key)
        for key, name in settings["data"].items()
        if name is None and key in TABLE_KEYS
    }
    for key, path in inputs.files.items():  # a manifest is passed on, and its inputs have copies
        section, option = key.split(".")
        if isinstance(name := settings[section][option], str) and Path(name).is_absolute():
            settings[section][option] = path.name
    for market in scenario.schedules[: 1 + bool(scenario.day_ahead)]:
        settings["rules"][market.rule.name] = market.options.model_dump(mode="json")
    for schedule in scenario.advisory:
        if parent_of(
            schedule.rule, plugins
        ):  # or else, read again, it would inherit the defaults just filled in
            settings["schedules"][schedule.name]["options"] = schedule.options.model_dump(mode="json")
    settings["settlements"][settlement.rule.name] = settlement.options.model_dump(mode="json")
    return settings
