"""The stages before real time, and how real time departs from their plans."""

import math
from itertools import combinations

import numpy as np

from gridclear.agents.units import UnitFleet
from gridclear.engine.plugins import Plugins
from gridclear.engine.scenario import DAY_AHEAD, CommitmentPass, Operation, Schedule, Stage
from gridclear.errors import Problems
from gridclear.formats.scenario.document import Document, Key
from gridclear.formats.scenario.settings import Settings
from gridclear.model import ModelRule
from gridclear.network.tables import Units

LEAST_INTERVALS = 4  # of real-time commitment, so that it sees past long dispatch periods too
USUAL_MINUTES = 15  # of its intervals
MOST_RAMP_HOURS = 12


def key_of(stage: str, *key: str) -> Key:
    return (DAY_AHEAD, *key) if stage == DAY_AHEAD else ("stages", stage, *key)


def usual_interval_minutes(settings: Settings) -> float:
    period = settings.time.dispatch_minutes
    return period * math.ceil(60 / period - 1e-9)


def read_stages(
    settings: Settings, document: Document, schedules: list[Schedule], per_trading: int
) -> tuple[Stage, ...]:
    """In the order in which they clear at one instant: the rarest first, and else as written."""
    problems, period, stages = Problems(), settings.time.dispatch_minutes, []
    by_name = {schedule.name: schedule for schedule in schedules}

    def counted(key: Key, minutes: float, step: float, what: str) -> int:
        if abs(minutes / step - round(minutes / step)) > 1e-9:
            cause = f"{minutes:g} minutes is not a multiple of {what} ({step:g})."
            problems.add(document.problem(key, cause, "Make it a multiple."))
        return round(minutes / period)

    if (ahead := settings.day_ahead) and ahead.rule:
        interval = ahead.interval_minutes or usual_interval_minutes(settings)
        counted((DAY_AHEAD, "hours"), ahead.hours * 60, period * per_trading, "trading_minutes")
        step = counted((DAY_AHEAD, "interval_minutes"), interval, period, "dispatch_minutes")
        every, more = (
            counted((DAY_AHEAD, key), getattr(ahead, key) * 60, interval, "interval_minutes")
            for key in ("hours", "lookahead_hours")
        )
        stages.append(Stage(by_name[DAY_AHEAD], step, every, every + more, settles=True, is_day_ahead=True))
    for name, chosen in settings.stages.items():
        interval = chosen.interval_minutes or min(usual_interval_minutes(settings), chosen.every_minutes)
        horizon = chosen.horizon_hours * 60 if chosen.horizon_hours else chosen.every_minutes
        if horizon < chosen.every_minutes - 1e-9:
            cause = f"its horizon of {horizon:g} minutes ends before it clears again."
            fix = f"Make it {chosen.every_minutes / 60:g} or more, or lower every_minutes."
            problems.add(document.problem(key_of(name, "horizon_hours"), cause, fix))
        stages.append(
            Stage(
                by_name[name],
                counted(
                    key_of(name, "interval_minutes" if chosen.interval_minutes else "every_minutes"),
                    interval,
                    period,
                    "dispatch_minutes",
                ),
                counted(key_of(name, "every_minutes"), chosen.every_minutes, interval, "interval_minutes"),
                counted(key_of(name, "horizon_hours"), horizon, interval, "interval_minutes"),
                settles=chosen.settles,
                is_day_ahead=chosen.forecast == "day-ahead",
                paid=chosen.paid,
                may_stop=chosen.may_stop,
            )
        )
    problems.raise_any()
    stages.sort(key=lambda stage: -stage.every_periods)
    _check_together(stages, document, period, per_trading, problems)
    problems.raise_any()
    return tuple(stages)


def _check_together(
    stages: list[Stage], document: Document, period: float, per_trading: int, problems: Problems
) -> None:
    for first, second in combinations(stages, 2):
        short, long = sorted((first.periods_per_interval, second.periods_per_interval))
        if long % short:
            blamed, other = (first, second) if second.name == DAY_AHEAD else (second, first)
            minutes = other.periods_per_interval * period
            cause = f"its intervals do not nest in those of {other.name} ({minutes:g} minutes)."
            fix = "Make one length a multiple of the other."
            problems.add(document.problem(key_of(blamed.name, "interval_minutes"), cause, fix))
    for at, stage in enumerate(stages):
        sellers = [each for each in stages[:at] if each.settles and each.paid == "price"]
        if stage.paid != "price" and not stage.settles:
            cause = "a stage that does not settle pays nobody."
            problems.add(document.problem(key_of(stage.name, "paid"), cause, "Set settles = true."))
        elif stage.paid != "price" and not any(
            not each.every_periods % stage.every_periods for each in sellers
        ):
            cause = "it pays for moving units from a schedule, and no stage sells one just before it."
            fix = "Add [day_ahead], with hours that are a multiple of this stage's every_minutes."
            problems.add(document.problem(key_of(stage.name, "paid"), cause, fix))
    main = next((stage for stage in stages if stage.settles), stages[0] if stages else None)
    if main and main.every_periods % per_trading and per_trading % main.every_periods:
        cause = f"it does not nest with trading_minutes ({per_trading * period:g})."
        problems.add(document.problem(key_of(main.name, "every_minutes"), cause, "Make it a multiple."))


def check_rules(
    stages: tuple[Stage, ...],
    real_time: Schedule,
    document: Document,
    plugins: Plugins,
    fleet: UnitFleet,
    are_all_guided: bool,
    notes: list[str],
) -> None:
    """Whether each rule can do what its place in the run asks of it. A long-term plan may guide stores."""
    problems = Problems()
    able = " or ".join(f'"{name}"' for name, rule in plugins.rules.items() if rule.plans_ahead)
    for stage in stages:
        rule, key = stage.schedule.rule, key_of(stage.name, "rule")
        cause, intervals = f"the rule {rule.name!r} clears one interval at a time", stage.intervals
        if rule.plans_ahead:
            continue
        if stage.settles and stage is not stages[0]:
            notes.append(
                f"The stage {stage.name} starts no unit, as {rule.name!r} does not commit. Where earlier "
                "stages have committed too little, it trades at the cap."
            )
        if fleet.storage and stage is stages[0]:
            problems.add(document.problem(key, f"{cause}, and so cannot plan for storage.", f"Use {able}."))
        elif intervals > 1 and stage.name != DAY_AHEAD and not issubclass(rule, ModelRule):
            fix = f'Use {able} or "lp", make the horizon one interval, or write it under [schedules].'
            problems.add(document.problem(key, f"{cause}, and this stage asks it for {intervals}.", fix))
    problems.raise_any()
    if fleet.is_virtual.any() and all(stage.name != DAY_AHEAD for stage in stages):
        notes.append("Virtual bids are not used, as there is no [day_ahead] market.")
    if real_time.rule.plans_ahead and not stages:
        notes.append(
            f"The rule {real_time.rule.name!r} starts and stops no unit in real time; see [day_ahead]."
        )
    if fleet.storage and not stages and real_time.lookahead == 1 and not are_all_guided:
        notes.append(
            "Stores act on their offers alone, and see no later price: see lookahead and [day_ahead]."
        )


def read_operation(
    settings: Settings, stages: tuple[Stage, ...], fleet: UnitFleet, units: Units
) -> Operation:
    """Real-time commitment has up to three passes: over hours, for units that need long notice or ramp
    slowly; over quarter hours; and over dispatch periods, for a shortage that those hide."""
    chosen, period, terms = settings.real_time, settings.time.dispatch_minutes, fleet.commitment
    stores_respond = chosen.stores == "respond"
    if not (chosen.commitment and terms):
        return Operation(stores_respond, chosen.gap, ())
    every = max(round(chosen.every_minutes / period), 1)
    step = math.gcd(
        max(int(USUAL_MINUTES / period), 1), every, *(stage.periods_per_interval for stage in stages)
    )
    horizon = (
        max(math.ceil(chosen.horizon_hours * 60 / period / step - 1e-9), LEAST_INTERVALS, every // step + 1)
        * step
    )

    notice = terms.notice_hours(in_real_time=True) * 60 / period
    notice = np.where(terms.switchable & np.isfinite(notice), notice, 0)
    width_mw = np.nan_to_num(units.max_mw - units.min_mw, posinf=0) * units.in_service
    climb = np.divide(width_mw, fleet.ramp_up_mw, out=np.zeros(len(units)), where=fleet.ramp_up_mw > 0)
    climb = climb.clip(max=MOST_RAMP_HOURS * 60 / period)
    needed, passes = notice + climb, []
    if (is_slow := needed > horizon - every).any():
        hour = round(usual_interval_minutes(settings) / period)
        long_step = math.gcd(hour, *(stage.periods_per_interval for stage in stages))
        long_horizon = (math.ceil(needed.max() / hour - 1e-9) + LEAST_INTERVALS) * hour
        if long_step == step:
            horizon = max(horizon, long_horizon)
        else:
            passes.append(CommitmentPass(long_step, hour, long_horizon, is_slow & terms.switchable))
    passes.append(CommitmentPass(step, every, horizon, terms.switchable))
    if step > 1:
        reach = math.ceil(climb.max()) + every + 1
        passes.append(
            CommitmentPass(1, every, horizon, terms.switchable, for_shortage_only=True, climb_periods=reach)
        )
    return Operation(stores_respond, chosen.gap, tuple(passes))


def periods_ahead(settings: Settings, schedules: list[Schedule]) -> int:
    """How far past the run's end any schedule may want to see."""
    ahead = settings.day_ahead
    minutes = [ahead.lookahead_hours * 60 if ahead and ahead.rule else 0]
    minutes += [(each.horizon_hours or 0) * 60 - each.every_minutes for each in settings.stages.values()]
    in_view = max(schedule.lookahead for schedule in schedules) - 1
    return max(in_view, math.ceil(max(minutes) / settings.time.dispatch_minutes))
