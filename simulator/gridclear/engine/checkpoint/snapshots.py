"""Plug-ins' instances across a checkpoint."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

from gridclear.engine.checkpoint.serialisation import NotPlainData, Serialiser, records_in
from gridclear.engine.plugins import PLUGIN_FAULTS, describe, set_up
from gridclear.engine.scenario import Scenario
from gridclear.engine.state import Snapshot, State
from gridclear.errors import RunError
from gridclear.market.rule import Named, Options, Rule


class Instances:
    """Rules restart at fixed periods, as a warm start changes last digits. Others are kept, as what
    they remember may decide their answers."""

    def __init__(
        self, scenario: Scenario, strategies: Sequence[Named], settlement: Named, period: int
    ) -> None:
        self._schedules, self._inputs = scenario.schedules, dict(records_in(scenario))
        self.rules = {each.name: set_up(each.rule, each.options, period) for each in self._schedules}
        self._kept, self._owners = [*strategies, settlement], [bidder.owner for bidder in scenario.bidders]
        self._as_set_up = [_contents(each, self._inputs) for each in self._all]
        least = min(_warm_periods(rule, scenario) for rule in self.rules.values())
        self.warm_periods = least - least % scenario.clock.periods_per_trading or least

    @property
    def _all(self) -> list[Named]:
        return [*self.rules.values(), *self._kept]

    def restart(self, period: int) -> None:
        """Replace each rule that holds more than plain data."""
        for schedule in self._schedules:
            if None in _contents(self.rules[schedule.name], self._inputs).values():
                self.rules[schedule.name] = set_up(schedule.rule, schedule.options, period)

    def snapshot(self, state: State) -> Snapshot:
        """Just after `restart`. What is still as it was set up is left out, for a mended plug-in to set."""
        changed, unsaved = [], []
        for instance, at_first in zip(self._all, self._as_set_up, strict=True):
            now = _contents(instance, self._inputs)
            changed.append(
                {name: vars(instance)[name] for name in now if now[name] not in (None, at_first.get(name))}
            )
            if not isinstance(instance, Rule):
                whose = f"of {instance.name!r}"
                unsaved += [f"the attribute {name!r} {whose}" for name in now if now[name] is None]
        return Snapshot(state, changed, unsaved)

    def remembered(self, state: State) -> dict[str, str | None]:
        """By plug-in, in words: a digest of what would outlast a restart, or None if it is not plain data."""
        *strategies, settlement = self._kept
        found = {f"the settlement rule {settlement.name!r}": self._digest(settlement)}
        for owner, strategy in zip(self._owners, strategies, strict=True):
            memory = _comparable(state.memory.get(owner), self._inputs)
            found[f"the strategy {strategy.name!r} of {owner}"] = self._digest(strategy, memory)
        for schedule, rule in self.rules.items():
            if digest := self._digest(rule):
                found[f"the rule {rule.name!r} of {schedule}"] = digest
        return found

    def _digest(self, instance: Named, *more: object) -> str | None:
        if None in (contents := _contents(instance, self._inputs)).values():
            return None
        return hashlib.sha256(repr((contents, more)).encode()).hexdigest()

    def restore(self, snapshot: Snapshot) -> None:
        for instance, attributes in zip(self._all, snapshot.attributes, strict=True):
            vars(instance).update(attributes)


def _contents(instance: Named, inputs: Mapping[str, object]) -> dict[str, Any]:
    """By attribute: something to compare it by, or None if it is not plain data."""
    attributes = vars(instance).items()
    return {name: _comparable(value, inputs) for name, value in attributes if not isinstance(value, Options)}


def _comparable(value: object, inputs: Mapping[str, object]) -> Any:
    serialiser = Serialiser(inputs)
    try:
        tree = repr(serialiser.pack(value, "it"))
    except NotPlainData:
        return None
    return tree, [(each.dtype, each.shape, each.tobytes()) for each in serialiser.arrays.values()]


def _warm_periods(rule: Rule, scenario: Scenario) -> int:
    try:
        return max(int(rule.warm_periods(scenario.network)), 1)
    except PLUGIN_FAULTS as error:
        raise RunError(f"warm_periods of the rule {rule.name!r} failed: {describe(error)}") from error
