"""The columns that equilibrium physics adds to a run's tables."""

from collections.abc import Sequence

import numpy as np

from gridclear.arrays import Floats
from gridclear.engine.records import PeriodRecord
from gridclear.engine.scenario import Scenario


def measured_columns(scenario: Scenario, records: Sequence[PeriodRecord]) -> dict[str, dict[str, Floats]]:
    """By table, then by column; each array is by period and element. None under ideal physics."""
    periods = [record.measured for record in records if record.measured]
    if not periods or scenario.plant is None:
        return {}
    mean = dict(
        zip(
            periods[0].means._fields,
            map(np.array, zip(*(each.means for each in periods), strict=True)),
            strict=True,
        )
    )
    tap = np.tile(scenario.network.branches.tap, (len(periods), 1))
    tap[:, scenario.plant.taps.branch] = [each.settled.ratio for each in periods]
    columns = {
        "periods": {
            "frequency_hz": mean["frequency_hz"],
            "metered_loss_mw": mean["loss_mw"],
            "final_loss_mw": np.array([each.final_loss_mw for each in periods]),
        },
        "dispatch": {
            "metered_mvar": mean["unit_mvar"],
            "pgs_mw": np.array([each.settled.pgs for each in periods]) * scenario.network.base_mva,
            "vref": np.array([each.settled.vref for each in periods]) * scenario.plant.machines.regulates,
        },
        "flows": {"metered_mw": mean["flow_mw"], "tap": tap},
        "voltages": {"metered_vm": mean["vm"], "metered_va": mean["va_deg"]},
    }
    if records[0].outcome.ac is None:  # the rule has none of its own
        columns["dispatch"]["mvar"] = mean["unit_mvar"]
        columns["voltages"] = {"vm": mean["vm"], "va": mean["va_deg"]} | columns["voltages"]
    return columns
