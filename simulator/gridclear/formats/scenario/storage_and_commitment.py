"""The columns of the units table that describe storage and commitment."""

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.errors import suggest
from gridclear.formats.tables import columns
from gridclear.formats.tables.table import Table
from gridclear.market.commitment import Commitment
from gridclear.market.storage import Storage
from gridclear.network.tables import Units

STORAGE_COLUMNS = [column.name for column in columns.STORAGE]
COMMITMENT_COLUMNS = [column.name for column in columns.COMMITMENT if column.unit]
COMMITS = ("day-ahead", "fast", "always")


def filled(default: Floats, unit: Ints, given: Floats) -> Floats:
    """By unit: `given` by row where it is not NaN."""
    values = default.copy()
    values[unit] = np.where(np.isnan(given), default[unit], given)
    return values


def read_storage(table: Table, unit: Ints, is_store: Flags) -> Storage | None:
    """`unit` and `is_store` are by row."""
    given = np.array([table.numbers(name, optional=True) for name in STORAGE_COLUMNS])
    for name, values in zip(STORAGE_COLUMNS, given, strict=True):
        table.refuse_rows(
            ~is_store & ~np.isnan(values), f"{name} is for storage only.", "Set kind to storage."
        )
    capacity, initial, final, *efficiencies, standing_loss = given
    table.refuse_rows(is_store & ~(capacity > 0), "this store has no energy_mwh.", "Give what it can hold.")
    table.refuse_rows(
        np.fmax(initial, final) > capacity, "it would hold more than energy_mwh.", "Correct one."
    )
    for values in efficiencies:
        table.refuse_rows(
            (values <= 0) | (values > 1), "an efficiency is not above 0 and up to 1.", "Write 90 % as 0.9."
        )
    table.refuse_rows(standing_loss >= 1, "it would lose all in an hour.", "Write 1 % an hour as 0.01.")
    cost = table.numbers("variable_cost", optional=True)
    table.refuse_rows(is_store & (cost < 0), "a store's variable_cost is below 0.", "Give 0 or more.")
    if not is_store.any():
        return None
    rows = np.flatnonzero(is_store)[np.argsort(unit[is_store])]
    initial = np.nan_to_num(initial)
    charge, discharge = np.nan_to_num(efficiencies, nan=1)[:, rows]
    return Storage(
        unit[rows],
        capacity[rows],
        charge,
        discharge,
        initial[rows],
        np.where(np.isnan(final), initial, final)[rows],
        discharge_cost=np.nan_to_num(cost[rows]) if (cost[rows] > 0).any() else 0.0,
        standing_loss=np.nan_to_num(standing_loss[rows]) if (standing_loss > 0).any() else None,
    )


def read_commitment(
    table: Table | None, unit: Ints, units: Units, initial_mw: Floats, filed_cost: Floats
) -> Commitment:
    """`filed_cost` is by kind (start, stop) and unit. Which units need no switching is settled later."""
    count, generates = len(units), units.min_mw >= 0
    given = {
        name: table.numbers(name, optional=True) if table else np.zeros(0) for name in COMMITMENT_COLUMNS
    }
    commit = np.full(count, "", object)

    def column(name: str, default: Floats | float) -> Floats:
        return filled(np.zeros(count) + default, unit, given[name])

    hot = column("start_cost", filed_cost[0])
    warm = column("warm_start_cost", hot)
    cold = column("cold_start_cost", warm)
    cold_after = column("cold_after_hours", np.inf)
    warm_after, hours = column("warm_after_hours", cold_after), column("initial_hours", np.nan)
    on = np.where(np.isnan(hours), initial_mw > 0, hours > 0)
    if table:
        commit[unit] = ["-".join(text.casefold().replace("_", " ").split()) for text in table.text("commit")]
        for row in np.flatnonzero(~np.isin(commit[unit], ("", *COMMITS))).tolist():
            table.refuse(
                row, f"commit cannot be {commit[unit[row]][:40]!r}.", suggest(commit[unit[row]], COMMITS)
            )
        has_terms = ~np.isnan(list(given.values())).all(axis=0) | (commit[unit] != "")
        table.refuse_rows(
            has_terms & ~generates[unit], "only generators start and stop.", "Leave those cells empty."
        )
        checks = (
            ((hot > warm) | (warm > cold), "a start costs less as the unit cools.", "Make the costs rise."),
            (warm_after > cold_after, "it is cold before it is warm.", "Correct warm_after_hours."),
            ((warm > hot) & np.isinf(warm_after), "a warm start has no warm_after_hours.", "Add them."),
            ((cold > warm) & np.isinf(cold_after), "a cold start has no cold_after_hours.", "Add them."),
            (hours == 0, "initial_hours is 0, so neither on nor off.", "Make it positive if the unit is on."),
            ((hours < 0) & (initial_mw > 0), "it is off, but has an initial_mw.", "Correct one."),
            (column("start_mw", np.inf) < units.min_mw, "start_mw is below min_mw.", "Raise it."),
            (column("stop_mw", np.inf) < units.min_mw, "stop_mw is below min_mw.", "Raise it."),
        )
        for wrong, cause, fix in checks:
            table.refuse_rows(wrong[unit], cause, fix)
    return Commitment(
        switchable=generates & (commit != "always"),
        fast_start=commit == "fast",
        start_cost=np.array([hot, warm, cold]),
        cools_hours=np.array([warm_after, cold_after]),
        stop_cost=column("stop_cost", filed_cost[1]),
        min_up_hours=column("min_up_hours", 0),
        min_down_hours=column("min_down_hours", 0),
        start_mw=column("start_mw", np.inf),
        stop_mw=column("stop_mw", np.inf),
        on=on,
        hours=np.where(np.isnan(hours), np.inf, np.abs(hours)),
        start_hours=column("start_hours", np.nan),
    )


def refuse_early_starts(table: Table) -> None:
    """A unit that is always on runs from the first period, which its minimum down time may forbid."""
    hours, least_hours = (table.numbers(name, optional=True) for name in ("initial_hours", "min_down_hours"))
    is_always_on = np.array([text.strip().casefold() == "always" for text in table.text("commit")], bool)
    table.refuse_rows(
        is_always_on & (hours < 0) & (-hours < least_hours),
        "commit is always, but by initial_hours it is off and inside its minimum down time, min_down_hours.",
        "Change one of the three.",
    )
    table.raise_problems()
