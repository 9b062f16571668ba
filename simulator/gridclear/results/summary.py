"""A run in a few lines."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from gridclear.market.clearing import after_losing
from gridclear.results import replay_summary, split_summary
from gridclear.results.currency import Currency
from gridclear.results.plurals import counted, sizes
from gridclear.settlement.rule import DEFAULT_SETTLEMENT

VIOLATIONS = {
    "unserved": ("Load was shed", "MW at bus"),
    "interrupted": ("Load was cut off between dispatches", "MW at bus"),
    "surplus": ("Fixed injection was spilled", "MW at bus"),
    "ramp": ("A ramp limit gave way", "MW for"),
    "min_output": ("A minimum output gave way", "MW for"),
    "withheld_reserve": ("Withheld reserve gave way", "MW for"),
    "branch_limit": ("A branch rating gave way", "MW on"),
    "outage_limit": ("An emergency rating gave way", "MW on"),
    "outage_unsecured": ("A listed outage would split the grid, so it was not secured", "MW on"),
    "angle_limit": ("An angle limit gave way", "degrees on"),
    "link_limit": ("A DC line's limit gave way", "MW on"),
    "false_loss": ("A line's loss was not brought onto its curve", "MW on"),
    "load_moved": ("Load that was cut off went to another bus", "MW from bus"),
    "not_modelled": ("The market's own engine takes a step that is left out here", "time:"),
    "no_ac_state": (
        "No AC state fits the dispatch, so limits and losses are rough",
        "MW of demand in the",
    ),
    "reserve_shortage": ("Reserve fell short", "MW of"),
    "rocof": ("Frequency would fall too fast", "Hz/s over the limit after losing"),
    "nadir": ("Frequency would fall too far", "Hz under the limit after losing"),
    "outage_islanded": ("An outage would island load", "MW after losing"),
    "outage_shed": ("An outage would need load to be shed", "MW after losing"),
    "outage_imbalance": ("An outage would leave power unbalanced", "MW after losing"),
    "outage_overload": ("An outage would break an emergency rating", "{flow} after losing"),
    "outage_reactive": ("An outage would break a reactive limit", "Mvar after losing"),
    "outage_voltage": ("An outage would break a voltage limit", "pu after losing"),
    "outage_not_converged": ("No state was found after an outage", "MW of load at stake after losing"),
    "outage_left_out": (
        "The search for reserve ended before it reached an outage",
        "MW at stake after losing",
    ),
    "reserve_fallback": ("The chosen method failed, so the sequential one answered", "outages in the"),
    "normal_rating": ("The dispatch used a branch's emergency rating", "{flow} on"),
    "voltage_limit": ("A voltage limit gave way", "pu at bus"),
    "reactive_limit": ("A reactive limit gave way", "Mvar for"),
    "not_converged": ("No solver converged", "MW unserved in the"),
    "repriced": ("Prices came from a separate run, to be rid of a penalty", "$/MWh of change in the"),
    "search_stopped": ("A search reached its limit on work", "% of cost not proved least in the"),
    "inexact_prices": ("The search for convex-hull prices ended early", "$ of avoidable uplift in the"),
    "pgs_move": ("The limit on a governor's move gave way", "MW for"),
    "vref_limit": ("A limit on V_ref gave way", "pu for"),
    "no_equilibrium": ("The grid had no equilibrium until it shed load", "MW, weakest at bus"),
    "overload": ("A metered flow was over its rating", "{flow} on"),
    "overvoltage": ("A metered voltage was too high", "pu at bus"),
    "undervoltage": ("A metered voltage was too low", "pu at bus"),
    "overfrequency": ("Frequency was too high", "Hz beyond its band at bus"),
    "underfrequency": ("Frequency was too low", "Hz beyond its band at bus"),
    "stored_energy": ("A store ran past empty or full", "MWh for"),
    "target_missed": ("A unit could not follow its target", "MW for"),
    "imbalance": ("The rule's dispatch did not balance", "MW in the"),
}
SHED = {
    "capacity": "for want of capacity",
    "notice": "beside units that had no notice to start",
    "ramps": "for want of ramp",
    "network": "behind limits of the network",
    "interrupted": "cut off between dispatches",
}
SEARCHES = {"converged": "converged", "cycle": "went round a cycle", "unfinished": "ran out of passes"}
PAYEES = {
    "demand": "fixed demand",
    "bids": "bidding loads",
    "generators": "generators",
    "balancing": "balancing",
    "operator": "operator",
    "rights": "holders of rights",
}
Lines = Iterator[tuple[str, str]]


def extent(manifest: dict[str, Any]) -> str:
    """The periods, the rule and the size. Here and below, what the manifest lacks is left out."""
    settings, size, progress = manifest.get("settings", {}), manifest.get("size", {}), manifest["progress"]
    done, periods = progress.get("periods_done", 0), progress.get("periods", 0)
    span, time = counted(done, "period"), settings.get("time", {})
    if progress["status"] != "finished":
        span = f"not finished ({progress['status']}), {done:,} of {counted(periods, 'period')}"
    if {"dispatch_minutes", "start", "zone"} <= time.keys():
        span += f" of {time['dispatch_minutes']:g} min from {local(time['start'])} {time['zone']}"
    rule = settings.get("market", {}).get("rule")
    return ", ".join([span, *([f"rule {rule}"] if rule else []), *sizes(size)])


def figures(manifest: dict[str, Any]) -> list[tuple[str, str]]:
    totals, settings = manifest.get("summary", {}), manifest.get("settings", {})
    currency = Currency.of(manifest)
    return [
        *_amounts(totals, settings.get("market", {}).get("settlement", DEFAULT_SETTLEMENT), currency),
        *_payments(totals, currency),
        *_studies(totals, settings, currency),
        *_ac_check(totals.get("ac_check", {}), manifest["progress"].get("periods_done", 0)),
        *split_summary.figures(manifest),
    ]


def _amounts(totals: dict[str, Any], settlement: str, currency: Currency) -> Lines:
    is_nodal = settlement == DEFAULT_SETTLEMENT
    if "cost" in totals:
        yield "Cost", currency.amount(totals["cost"])
    if {"demand_mwh", "unserved_mwh"} <= totals.keys():
        yield "Demand", f"{totals['demand_mwh']:,.1f} MWh, {unserved(totals)}"
    causes = totals.get("shed_mwh", {}) | {"interrupted": totals.get("interrupted_mwh", 0)}
    if "shed_mwh" in totals and (shed := {cause: mwh for cause, mwh in causes.items() if mwh > 1e-9}):
        yield "Shed", ", ".join(f"{mwh:,.2f} MWh {SHED[cause]}" for cause, mwh in shed.items())
    if totals.get("mean_price") is not None:
        basis = ("real time, " if totals.get("day_ahead") else "") + ("" if is_nodal else f"{settlement}, ")
        yield "Mean price", f"{totals['mean_price']:,.2f} {currency.per_mwh}, {basis}weighted by demand"
    if totals.get("curtailed_mwh") is not None:
        yield "Curtailed", f"{totals['curtailed_mwh']:,.1f} MWh"
    if totals.get("co2_t"):
        yield "CO2", f"{totals['co2_t']:,.1f} t"
    for name, stage in {"day_ahead": totals.get("day_ahead"), **totals.get("stages", {})}.items():
        if stage:
            yield (
                ("Day-ahead", _stage(name, stage, currency))
                if name == "day_ahead"
                else ("Stage", f"{name}: {_stage(name, stage, currency)}")
            )
    for name in ("lowest", "highest"):
        if at := totals.get(name):
            price = f"{round(at['price'], 2) + 0:,.2f} {currency.per_mwh}{' nodal' if not is_nodal else ''}"
            yield name.title(), f"{price} at {bus_in_words(at['bus'], at.get('node'))}, {local(at['time'])}"
    if totals.get("congested_branches") is not None:
        named = {each["name"]: each["periods"] for each in totals["congested"][:3]}
        links = list(totals.get("congested_dc_lines", {}).items())
        named |= {f"DC line {name}": periods for name, periods in links[:3]}
        worst = ", ".join(f"{name} ({_periods(periods)})" for name, periods in named.items())
        more = totals["congested_branches"] + len(links) - len(named)
        none = "no branch" + (" before an outage" if "real_time" in totals.get("outage_limits", {}) else "")
        market = "real time: " if has_stages(totals) else ""
        if worst or "real_time" not in totals.get("constraints", {}):
            yield "Congested", market + (worst or none) + (f" and {more} more" if more > 0 else "")
    for schedule, binding in totals.get("constraints", {}).items():
        yield "Constraints", f"{schedule_in_words(schedule)}: {_constraints(binding, schedule)}"
    for schedule, limits in totals.get("outage_limits", {}).items():
        yield "N-1 limits", f"{schedule_in_words(schedule)}: {_outage_limits(limits, schedule)}"


def bus_in_words(number: int | str, node: str | None) -> str:
    """A pricing node is known by its name, as its number is ours."""
    return f"node {node}" if node else f"bus {number}"


def has_stages(totals: dict[str, Any]) -> bool:
    return bool(totals.get("day_ahead") or totals.get("stages"))


def _constraints(binding: dict[str, Any], schedule: str) -> str:
    span, more = "period" if schedule == "real_time" else "interval", binding["count"] - 3
    most = ", ".join(
        f"{each['name']} binds ({counted(each['periods'], span)})" for each in binding["most"][:3]
    )
    return most + (f" and {more} more" if more > 0 else "")


def schedule_in_words(name: str) -> str:
    return {"real_time": "real time", "day_ahead": "day-ahead"}.get(name, name)


def _outage_limits(limits: dict[str, Any], schedule: str) -> str:
    span, more = "period" if schedule == "real_time" else "interval", limits["count"] - 2
    worst = ", ".join(
        f"{after_losing(each['branch'], each['outage'])} ({counted(each['periods'], span)})"
        for each in limits["largest"][:2]
    )
    return (worst or "none binds") + (f" and {more} more" if more > 0 else "")


def _stage(name: str, sums: dict[str, Any], currency: Currency) -> str:
    price = sums["value"] / (sums["weight"] or 1)
    text = f"{currency.amount(sums['cost'])}, at {price:,.2f} {currency.per_mwh}"
    if "gap" in sums:
        text += f"; each plan is within {sums['gap']:.2%} of the least possible production cost"
    for key in sorted(key for key in sums if key.startswith("stopped_by ")):
        searches = counted(sums[key], "search", "searches")
        text += f" (more than was asked: the {key.removeprefix('stopped_by ')} ended {searches})"
    if inexact := sums.get("inexact_prices"):
        text += f"; the search for convex-hull prices ended early in {counted(inexact, 'window')}"
    if sums.get("relaxed"):
        text += f"; see {name}/violations for {counted(sums['relaxed'], 'interval')}"
    return text


def unserved(totals: dict[str, Any]) -> str:
    mwh = totals.get("unserved_mwh", 0) + totals.get("interrupted_mwh", 0)
    return f"{mwh:,.2f} MWh unserved" if mwh > 1e-9 else "none shed"


def net_payments(totals: dict[str, Any]) -> dict[str, float]:
    """$ paid to each group, by its name."""
    paid = totals.get("paid", {}) | {"rights": totals.get("rights", {}).get("paid", 0)}
    return {name: paid.get(key, 0) for key, name in PAYEES.items()}


def _payments(totals: dict[str, Any], currency: Currency) -> Lines:
    for label, sign in (("Paid by", -1), ("Paid to", 1)):
        amounts = {name: sign * amount for name, amount in net_payments(totals).items()}
        if paid := [
            f"{name} {currency.amount(amount)}" for name, amount in amounts.items() if amount >= 0.005
        ]:
            yield label, ", ".join(paid)
    if side := totals.get("side_payments"):
        listed = ", ".join(
            f"{item.replace('_', '-')} {currency.amount(amount)}" for item, amount in side.items()
        )
        uplift = f"; {currency.amount(totals['uplift'])} recovered as uplift" if "uplift" in totals else ""
        yield "Of which", listed + uplift
    if services := totals.get("services"):
        yield "Services", ", ".join(f"{name} {currency.amount(amount)}" for name, amount in services.items())


def _studies(totals: dict[str, Any], settings: dict[str, Any], currency: Currency) -> Lines:
    if rights := totals.get("rights"):
        verdict = "adequate in every trading period"
        if rights["short_periods"]:
            when = counted(rights["short_periods"], "trading period")
            verdict = f"{currency.amount(rights['shortfall'])} short in {when}"
            if bearer := settings.get("rights", {}).get("shortfall"):
                verdict += f", borne by {'the operator' if bearer == 'operator' else 'holders'}"
        owed, rent = currency.amount(rights["owed"]), currency.amount(rights["rent"])
        yield "Rights", f"{owed} owed from a rent of {rent}; {verdict}"
    if counts := totals.get("equilibria"):
        ends = (f"{SEARCHES.get(status, status)} in {count:,}" for status, count in counts.items())
        rounds = counted(sum(counts.values()), "round")
        yield "Bidding", f"best responses {' and '.join(ends)} of {rounds} of offers"
    if "forced_outages" in totals:
        yield "Outages", counted(totals["forced_outages"], "forced outage")


def _ac_check(check: dict[str, Any], periods: int) -> Lines:
    if check:
        worst = "the slack differs by up to"
        if "ac_flow_error_mw" in check:
            worst = f"flows differ by up to {check['ac_flow_error_mw']:,.2f} MW, the slack by"
        worst += f" {check['ac_slack_mw']:,.2f} MW"
        solved = [worst, f"loading up to {check['ac_loading']:.2%}"] if check["unsolved"] < periods else []
        unsolved = [f"no solution in {_periods(check['unsolved'])}"] if check["unsolved"] else []
        yield "In AC", "; ".join(solved + unsolved)


def warnings(manifest: dict[str, Any]) -> list[str]:
    lines, flow = [], replay_summary.flow_unit(manifest)
    for kind, worst in manifest.get("summary", {}).get("violations", {}).items():
        what, unit = VIOLATIONS.get(kind, (f"The limit {kind!r} gave way", "for"))
        most = f"{worst['amount']:,.4g}" if worst["amount"] < 1000 else f"{worst['amount']:,.0f}"
        node = f" (node {worst['node']})" if "node" in worst else ""
        where = f"{worst['element']}{node}, {local(worst['time'])}"
        amount = f"{most} {Currency.of(manifest).relabel(unit.format(flow=flow))}"
        lines.append(f"{what} in {_periods(worst['periods'])} ({kind}): at most {amount} {where}")
    return lines


def summary(manifest: dict[str, Any]) -> str:
    name, labelled = manifest.get("name", "results"), []
    if manifest["study"] == "run":
        lines = [f"{name}: {extent(manifest)}"]
        none = [("Violations", "none")] if "violations" in manifest.get("summary", {}) else []
        labelled = figures(manifest) + ([("Violation", text) for text in warnings(manifest)] or none)
    elif manifest["study"] == "replay":
        lines = [f"{name}: {replay_summary.extent(manifest)}"]
        labelled = replay_summary.figures(manifest)
        labelled += [("Warning", text) for text in replay_summary.warnings(manifest)]
    else:
        lines = list(manifest.get("lines", [name]))
    labelled += [("Note", note) for note in manifest.get("notes", ())]
    return "\n".join([*lines, *(f"  {label:<12}{text}" for label, text in labelled)])


def local(time: str) -> str:
    return f"{datetime.fromisoformat(time):%Y-%m-%d %H:%M}"


def _periods(count: int) -> str:
    return counted(count, "period")
