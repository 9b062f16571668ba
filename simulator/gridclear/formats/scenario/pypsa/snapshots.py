"""Where a PyPSA network's snapshots lie on the run's clock."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gridclear.errors import InputError, Problem
from gridclear.formats.cells import Ambiguous, instant
from gridclear.formats.networks.objects.columns import column
from gridclear.formats.networks.objects.pypsa_components import STORES, Components
from gridclear.formats.scenario.pypsa.own_inputs import OwnInputs
from gridclear.formats.scenario.settings import DEFAULT_START
from gridclear.formats.tables.timeline import Timeline

WEIGHTINGS = "objective", "stores", "generators"


@dataclass(frozen=True)
class Placed:
    """Snapshots of one length, end to end, and the run that lies within them."""

    first: datetime
    count: int
    seconds: int
    objective_hours: float  # for which PyPSA counts a snapshot's cost
    generator_hours: float  # and its energy
    run: Timeline
    periods: int

    @property
    def hours(self) -> float:
        return self.seconds / 3600

    @property
    def run_seconds(self) -> int:
        return self.periods * self.run.dispatch_seconds

    @property
    def is_run_whole(self) -> bool:
        return self.run_seconds == self.count * self.seconds

    def time(self, snapshot: int) -> datetime:
        return self.first + timedelta(seconds=snapshot * self.seconds)


def place_snapshots(components: Components, own: OwnInputs, label: Path) -> Placed | None:
    """None if the scenario has a clock of its own, which the snapshots do not cover."""
    network, notes, chosen = components.network, components.notes, own.settings.time
    weights, count = network.snapshot_weightings[list(WEIGHTINGS)].to_numpy(float), len(network.snapshots)
    if not (np.allclose(weights, weights[0], rtol=1e-9) and weights.min() * 3600 >= 1):
        cause = "its snapshot_weightings are uneven or 0, and the periods of a run have one length"
        if not own.has_demand and chosen.periods is None:
            fix = "Resample it to snapshots of one weight, or set time.periods = 1 to run the first alone."
            raise InputError(Problem(label, f"{cause}.", fix))
        notes.append(f"{label}: {cause}.")
        return None
    objective, stores, generators = weights[0].tolist()
    dates = _dates(network.snapshots)
    steps = {(later - earlier).total_seconds() for earlier, later in pairwise(dates)}
    step = min(steps) if len(steps) == 1 and min(steps) >= 1 else None
    # Only a store's energy depends on how long a snapshot really lasts.
    has_stores = any(components.is_active(kind).any() for kind in STORES)
    seconds = round(stores * 3600 if has_stores else step or objective * 3600)

    # A demand table of the user's brings its own clock, as with any other network.
    keeps_dispatch = "dispatch_minutes" in chosen.model_fields_set or own.has_demand
    is_static = count == 1 and not dates and not has_stores and not _counts_hours(components)
    dispatch_seconds = round(chosen.dispatch_minutes * 60) if keeps_dispatch or is_static else seconds
    first = _instant(dates[0], own, label) if dates else None
    try:
        run = Timeline(_start(own, first), dispatch_seconds)
    except Ambiguous:  # which is reported with its key when the scenario is read
        return None
    first = first or run.start
    seconds_left = count * seconds - (run.start - first).total_seconds()
    periods = chosen.periods or _periods_of_demand(own, run)
    periods = periods or (1 if is_static else int(seconds_left // dispatch_seconds))
    placed = Placed(first, count, seconds, objective, generators, run, periods)
    span = f"{count:,} of {seconds / 60:g} minutes from {first.astimezone(own.zone):%Y-%m-%d %H:%M}"
    if run.start < first or not 0 < placed.run_seconds <= seconds_left:
        notes.add("the run does not lie within the snapshots", ([span] if count > 1 else []))
        return None
    if count > 1 and step != seconds:
        why = "are not spaced as they are weighted" if dates else "are no dates"
        notes.add(f"the snapshots {why}, and are laid end to end", [span])
    if not np.isclose(objective, placed.hours, rtol=1e-6):
        notes.append(
            f"{label}: a snapshot lasts {placed.hours:g} h, and PyPSA's objective weights it as "
            f"{objective:g} h. Costs are for the time that it lasts, with those of starts in proportion."
        )
    return placed


def _dates(snapshots: Any) -> list[datetime]:
    """Empty, unless all are dates."""
    if not all(isinstance(each, date) for each in snapshots):
        return []
    return [datetime.fromisoformat(each.isoformat()) for each in snapshots]


def _instant(moment: datetime, own: OwnInputs, label: Path) -> datetime:
    try:
        return instant(moment, own.zone, 0)
    except Ambiguous as error:
        raise InputError(Problem(label, *error.args)) from None


def _start(own: OwnInputs, first_snapshot: datetime | None) -> datetime:
    if own.settings.time.start:
        return instant(own.settings.time.start, own.zone)
    of_demand = own.demand_stamps.first_time() if own.demand_stamps else None
    return of_demand or first_snapshot or own.first_offer_time() or instant(DEFAULT_START, own.zone, 0)


def _periods_of_demand(own: OwnInputs, run: Timeline) -> int | None:
    if own.demand_stamps is None:
        return None
    starts = np.sort(run.in_periods(own.demand_stamps))
    return int(starts[-1] + np.diff(starts).min() + 1e-9) if len(starts) > 1 else 1


def _counts_hours(components: Components) -> bool:
    """Whether the length of a lone snapshot matters."""
    generators = components.first["generators"]
    has_limits = np.isfinite([column(generators, name, np.inf) for name in ("e_sum_min", "e_sum_max")]).any()
    return bool(has_limits or generators.committable.any() or len(components.network.global_constraints))
