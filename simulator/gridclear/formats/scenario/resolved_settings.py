"""A scenario's settings with every default filled in, for the manifest."""

from pathlib import Path
from typing import Any

from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import DAY_AHEAD, REAL_TIME, Scenario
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
    for key, names in inputs.listed.items():
        settings["data"][key] = [Path(name).name if Path(name).is_absolute() else name for name in names]
    if given.data.time_marks and inputs.converted:  # whose copies will look like the user's own
        settings["data"]["time_marks"] = inputs.time_marks
    for key, path in inputs.files.items():  # a manifest is passed on, and its inputs have copies
        section, option, *_ = key.split(".")
        if isinstance(name := settings[section][option], str) and Path(name).is_absolute():
            settings[section][option] = path.name
    for schedule in scenario.schedules:
        options = schedule.options.model_dump(mode="json")
        if schedule.name in (REAL_TIME, DAY_AHEAD):
            settings["rules"][schedule.rule.name] = options
        elif parent_of(
            schedule.rule, plugins
        ):  # or else, read again, it would inherit the defaults just filled in
            for section in ("stages", "schedules"):
                if schedule.name in settings[section]:
                    settings[section][schedule.name]["options"] = options
    settings["settlements"][settlement.rule.name] = settlement.options.model_dump(mode="json")
    return settings
