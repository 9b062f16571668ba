"""For a plug-in's author: check a rule against the market's invariants, on small cases."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from gridclear.errors import suggest
from gridclear.market.rule import Rule
from gridclear.testing import cases, feasibility, prices, sameness
from gridclear.testing.trial import NoAnswer, Trial

__all__ = ["INVARIANTS", "Failure", "RuleFailed", "check_rule"]

_ONE_INTERVAL = [case for case in cases.CASES if case is not cases.RISING]
_MET = [case for case in _ONE_INTERVAL if case is not cases.SURPLUS]  # no limit has to give way in these
_PLAIN = [cases.MERIT, cases.CONGESTED]
_CHECKS: dict[str, tuple[Callable[[Trial, cases.Case], feasibility.Findings], Sequence[cases.Case]]] = {
    "answers": (feasibility.answers, cases.CASES),
    "balance": (feasibility.balance, cases.CASES),
    "unit_limits": (feasibility.unit_limits, cases.CASES),
    "ramps": (feasibility.ramps, [cases.RAMP_UP, cases.RAMP_DOWN, cases.RISING]),
    "branch_limits": (feasibility.branch_limits, _PLAIN),
    "shortage": (feasibility.shortage, [cases.SHORT]),
    "surplus": (feasibility.surplus, [cases.SURPLUS]),
    "islands": (feasibility.islands, [cases.ISLANDS]),
    "intervals": (feasibility.intervals, [cases.RISING]),
    "constraints": (feasibility.constraints, [cases.CAPPED, cases.INTERFACE]),
    "price_parts": (prices.price_parts, _ONE_INTERVAL),
    "support": (prices.support, _MET),
    "marginal_cost": (prices.marginal_cost, [*_PLAIN, cases.RAMP_UP, cases.CAPPED, cases.INTERFACE]),
    "period_length": (sameness.period_length, [*_PLAIN, cases.CAPPED]),
    "row_order": (sameness.row_order, [*_PLAIN, cases.TIED]),
    "reference_bus": (sameness.reference_bus, [*_PLAIN, cases.INTERFACE]),
    "warm_start": (sameness.warm_start, [*_PLAIN, cases.TIED, cases.RAMP_UP, cases.CAPPED]),
}
INVARIANTS = tuple(_CHECKS)


class Failure(NamedTuple):
    invariant: str
    case: str
    expected: str
    found: str

    def __str__(self) -> str:
        return f"{self.invariant}, on the case {self.case!r}: expected {self.expected}; found {self.found}"


class RuleFailed(AssertionError):
    """`failures` holds each one."""

    def __init__(self, rule: str, failures: Sequence[Failure]) -> None:
        super().__init__(rule, failures)
        self.rule, self.failures = rule, list(failures)

    def __str__(self) -> str:
        lines = [f"the rule {self.rule!r} breaks these invariants:", *map(str, self.failures)]
        if any(each.invariant == "support" for each in self.failures):
            lines.append('If a limit of its own holds those units on purpose, pass skip="support".')
        return "\n  ".join(lines)


def check_rule(
    rule: type[Rule], options: Mapping[str, Any] | None = None, *, skip: Iterable[str] = ()
) -> list[str]:
    """Return the invariants that the rule keeps, or raise `RuleFailed`.

    `options` are as under `[rules.NAME]`. `skip` names those of `INVARIANTS` that the design gives up.
    """
    if not (isinstance(rule, type) and issubclass(rule, Rule) and hasattr(rule, "name")):
        raise TypeError(f"{rule!r} is not a subclass of Rule with a name.")
    skipped = {skip} if isinstance(skip, str) else set(skip)
    for name in skipped - set(INVARIANTS):
        raise ValueError(f"there is no invariant {name!r}. {suggest(name, INVARIANTS)}")
    if "answers" in skipped:
        raise ValueError("'answers' cannot be skipped: a run stops at a rule that gives none.")
    failures, unanswered = [], set()
    with TemporaryDirectory() as folder:
        trial = Trial(rule, options or {}, Path(folder))
        if not rule.honours_constraints_with(trial.options(cases.MERIT)):
            skipped.add("constraints")
        kept = [name for name in INVARIANTS if name not in skipped]
        for name in kept:
            check, listed = _CHECKS[name]
            for case in (each for each in listed if each.needs not in skipped and each not in unanswered):
                try:
                    failures += [Failure(name, case.name, *found) for found in check(trial, case)]
                except NoAnswer as error:
                    failures.append(Failure(name, case.name, "a Clearing that a run accepts", str(error)))
                    if name == "answers":
                        unanswered.add(case)
    if failures:
        raise RuleFailed(rule.name, failures)
    return kept
