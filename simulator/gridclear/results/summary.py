"""A run in a few lines."""

from datetime import datetime
from typing import Any

from gridclear.results import replay_summary

VIOLATIONS = {
    "unserved": ("Load was shed", "MW at bus"),
    "interrupted": ("Load was cut off between dispatches", "MW at bus"),
    "surplus": ("Fixed injection was spilled", "MW at bus"),
    "ramp": ("A ramp limit gave way", "MW for"),
    "min_output": ("A minimum output gave way", "MW for"),
    "withheld_reserve": ("Withheld reserve gave way", "MW for"),
    "branch_limit": ("A branch rating gave way", "MW on"),
    "angle_limit": ("An angle limit gave way", "degrees on"),
    "link_limit": ("A DC line's limit gave way", "MW on"),
    "no_ac_state": (
        "No AC state fits the dispatch, so limits and losses are rough",
        "MW of demand in the",
    ),
    "reserve_shortage": ("Reserve fell short", "MW of"),
    "outage_islanded": ("An outage would island load", "MW after losing"),
    "outage_shed": ("An outage would need load to be shed", "MW after losing"),
    "outage_imbalance": ("An outage would leave power unbalanced", "MW after losing"),
    "outage_overload": ("An outage would break an emergency rating", "MW or MVA after losing"),
    "outage_reactive": ("An outage would break a reactive limit", "Mvar after losing"),
    "outage_voltage": ("An outage would break a voltage limit", "pu after losing"),
    "outage_not_converged": ("No state was found after an outage", "MW of load at stake after losing"),
    "reserve_fallback": ("The chosen method failed, so the sequential one answered", "outages in the"),
    "normal_rating": ("The dispatch used a branch's emergency rating", "MW or MVA on"),
    "voltage_limit": ("A voltage limit gave way", "pu at bus"),
    "reactive_limit": ("A reactive limit gave way", "Mvar for"),
    "not_converged": ("No solver converged", "MW unserved in the"),
    "repriced": ("Prices came from a separate run, to be rid of a penalty", "$/MWh of change in the"),
    "pgs_move": ("The limit on a governor's move gave way", "MW for"),
    "vref_limit": ("A limit on V_ref gave way", "pu for"),
    "no_equilibrium": ("The grid had no equilibrium until it shed load", "MW, weakest at bus"),
    "overload": ("A metered flow was over its rating", "MVA or MW on"),
    "overvoltage": ("A metered voltage was too high", "pu at bus"),
    "undervoltage": ("A metered voltage was too low", "pu at bus"),
    "overfrequency": ("Frequency was too high", "Hz beyond its band at bus"),
    "underfrequency": ("Frequency was too low", "Hz beyond its band at bus"),
    "target_missed": ("A unit could not follow its target", "MW for"),
    "imbalance": ("The rule's dispatch did not balance", "MW in the"),
}
PAYEES = {
    "demand": "fixed demand",
    "bids": "bidding loads",
    "generators": "generators",
    "balancing": "balancing",
    "operator": "operator",
}


def headline(manifest: dict[str, Any]) -> str:
    settings, size, progress = manifest["settings"], manifest["size"], manifest["progress"]
    done = f"{progress['periods_done']:,}"
    if progress["status"] != "finished":
        done = f"not finished ({progress['status']}), {done} of {progress['periods']:,}"
    time, buses, units = (
        settings["time"],
        counted(size["buses"], "bus", "buses"),
        counted(size["units"], "unit"),
    )
    return (
        f"{manifest['name']}: {done} period{'s' * (progress['periods'] != 1)} "
        f"of {time['dispatch_minutes']:g} min from {local(time['start'])} {time['zone']}, "
        f"rule {settings['market']['rule']}, "
        f"{buses}, {units}"
    )


def figures(manifest: dict[str, Any]) -> list[tuple[str, str]]:
    totals, is_pool = manifest["summary"], manifest["settings"]["market"]["pricing"] == "pool"
    unserved = f"{totals['unserved_mwh']:,.2f} MWh unserved" if totals["unserved_mwh"] > 1e-9 else "none shed"
    lines = [("Cost", dollars(totals["cost"])), ("Demand", f"{totals['demand_mwh']:,.1f} MWh, {unserved}")]
    if totals["mean_price"] is not None:
        basis = "uniform, " * is_pool
        lines.append(("Mean price", f"{totals['mean_price']:,.2f} $/MWh, {basis}weighted by demand"))
    for name in ("lowest", "highest"):
        if at := totals.get(name):
            price = f"{round(at['price'], 2) + 0:,.2f} $/MWh{' nodal' * is_pool}"
            lines.append((name.title(), f"{price} at bus {at['bus']}, {local(at['time'])}"))
    worst = ", ".join(f"{each['name']} ({_periods(each['periods'])})" for each in totals["congested"][:3])
    more = totals["congested_branches"] - 3
    lines.append(("Congested", (worst or "no branch") + f" and {more} more" * (more > 0)))
    for label, sign in (("Paid by", -1), ("Paid to", 1)):
        amounts = {name: sign * totals["paid"][key] for key, name in PAYEES.items()}
        if paid := [f"{name} {dollars(amount)}" for name, amount in amounts.items() if amount >= 0.005]:
            lines.append((label, ", ".join(paid)))
    if side := totals["side_payments"]:
        listed = ", ".join(f"{item.replace('_', '-')} {dollars(amount)}" for item, amount in side.items())
        lines.append(("Of which", f"{listed}; funded by {manifest['settings']['pool']['funding']}"))
    if check := totals["ac_check"]:
        worst = "flows differ by up to {ac_flow_error_mw:,.2f} MW, the slack by {ac_slack_mw:,.2f} MW".format(
            **check
        )
        unsolved = f"; no solution in {_periods(check['unsolved'])}" * bool(check["unsolved"])
        solved = check["unsolved"] < manifest["progress"]["periods_done"]
        lines.append(
            (
                "In AC",
                f"{worst}; loading up to {check['ac_loading']:.2%}{unsolved}" if solved else unsolved[2:],
            )
        )
    return lines


def warnings(manifest: dict[str, Any]) -> list[str]:
    lines = []
    for kind, worst in manifest["summary"]["violations"].items():
        what, unit = VIOLATIONS.get(kind, (f"The limit {kind!r} gave way", "for"))
        most = f"{worst['amount']:,.4g}" if worst["amount"] < 1000 else f"{worst['amount']:,.0f}"
        where = f"{worst['element']}, {local(worst['time'])}"
        lines.append(f"{what} in {_periods(worst['periods'])} ({kind}): at most {most} {unit} {where}")
    return lines


def summary(manifest: dict[str, Any]) -> str:
    if manifest["study"] == "run":
        lines = [headline(manifest), *(f"  {label:<12}{text}" for label, text in figures(manifest))]
        lines += [f"  {'Violation':<12}{text}" for text in warnings(manifest)] or [
            f"  {'Violations':<12}none"
        ]
    elif manifest["study"] == "replay":
        lines = replay_summary.lines(manifest)
    else:
        lines = list(manifest["lines"])
    lines += [f"  {'Note':<12}{note}" for note in manifest["notes"]]
    return "\n".join(lines)


def dollars(amount: float) -> str:
    """
    >>> dollars(-1234.5), dollars(12.5)
    ('-$1,234', '$12.50')
    """
    return "-" * (amount <= -0.005) + (
        f"${abs(amount):,.0f}" if abs(amount) >= 1000 else f"${abs(amount):.2f}"
    )


def local(time: str) -> str:
    return f"{datetime.fromisoformat(time):%Y-%m-%d %H:%M}"


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def _periods(count: int) -> str:
    return counted(count, "period")
