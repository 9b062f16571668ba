"""A replay in a few lines."""

from typing import Any

from gridclear.dynamics.uniform_frequency import FARTHEST_FOLLOWED
from gridclear.engine.physics.replay_outcome import EXTREMES, has_no_nadir
from gridclear.results.plurals import sizes

LIMITS = {
    "unserved": "MW not served at bus",
    "overload": "{flow} over the rating of",
    "overvoltage": "pu too high at bus",
    "undervoltage": "pu too low at bus",
    "overfrequency": "Hz too high in the island of bus",
    "underfrequency": "Hz too low in the island of bus",
}
MOST_NAMED = 5


def extent(manifest: dict[str, Any]) -> str:
    totals, size, status = (
        manifest.get("summary", {}),
        manifest.get("size", {}),
        manifest["progress"]["status"],
    )
    what = f"{totals['outages']:,} outages, each replayed" if "outages" in totals else "replayed"
    if (asked := totals.get("outages_asked", 0)) > totals.get("outages", 0):
        what = what.replace(" outages", f" of {asked:,} outages")
    if seconds := manifest.get("settings", {}).get("replay", {}).get("seconds"):
        what += f" for {seconds:,} s"
    if "origin" in manifest:
        what += f" from {manifest['origin']}"
    return ", ".join([*([f"not finished ({status})"] if status != "finished" else []), what, *sizes(size)])


def extremes(manifest: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Each with a remark. The peak of frequency is left out unless it strays further than the nadir."""
    totals = manifest.get("summary", {})
    found = {key: totals[key] | {"remark": ""} for key in EXTREMES if totals.get(key, {}).get("value")}
    nominal_hz = manifest.get("settings", {}).get("network", {}).get("nominal_hz")
    if not nominal_hz or not {"nadir_hz", "peak_hz"} <= found.keys():
        return found
    off = {key: abs(found[key]["value"] / nominal_hz - 1) for key in ("nadir_hz", "peak_hz")}
    for key in (key for key, share in off.items() if share > FARTHEST_FOLLOWED - 1e-9):
        found[key]["remark"] = ", where the model stops following it"
    if off["peak_hz"] <= off["nadir_hz"] + 1e-6:
        del found["peak_hz"]
    if has_no_nadir(totals, nominal_hz):
        del found["nadir_hz"]
    return found


def figures(manifest: dict[str, Any]) -> list[tuple[str, str]]:
    totals = manifest.get("summary", {})
    if "outages" in totals:
        counts = ", ".join(
            f"{count} {status.replace('_', ' ')}" for status, count in totals.get("statuses", {}).items()
        )
        return [
            ("Outcomes", counts),
            *_against_base(totals),
            *((f"Rank {each['rank']}", _outage(each)) for each in totals.get("worst", ())),
            *_assumed(totals),
        ]
    lines = [("Outcome", totals["status"].replace("_", " "))] if "status" in totals else []
    found = extremes(manifest)
    for key, label, form in (
        ("lowest_vm", "Lowest", "{value:.4f} pu at bus {element}"),
        ("highest_vm", "Highest", "{value:.4f} pu at bus {element}"),
        ("highest_loading", "Loading", "{value:.0%} of the rating of {element}"),
        ("nadir_hz", "Nadir", "{value:.3f} Hz"),
        ("peak_hz", "Peak", "{value:.3f} Hz"),
        ("rocof_hz_per_s", "RoCoF", "{value:+.3f} Hz/s"),
    ):
        if at := found.get(key):
            lines.append((label, (form + ", at {seconds:g} s{remark}").format(**at)))
    if handovers := totals.get("handover"):
        widest = max(handovers, key=lambda each: each["amount"])
        lines.append(
            ("Handover", "{element} is still {amount:,.1f} MW from rest, at {seconds:.6g} s".format(**widest))
        )
    if totals.get("correction"):
        lines.append(("Control", _control(manifest)))
    return lines + _assumed(totals)


def _control(manifest: dict[str, Any]) -> str:
    """A control answers only for the limits that it was given, so the end of the replay has the last word."""
    totals = manifest["summary"]
    correction, broken = totals["correction"], [each["kind"] for each in totals.get("violations", ())]
    broken = [kind for kind in broken if kind != "unserved"]
    if correction["unrestored"]:
        result = "did not restore all limits"
    elif totals.get("status") == "collapsed":
        result = "acted, but the grid collapsed"
    elif broken:
        result = f"acted, but {' and '.join(broken)} {'remain' if broken[1:] else 'remains'} at the end"
        if "overload" in broken and control_options(manifest).get("flow_limits") is False:
            result += ": flow_limits = false told it to ignore ratings"
    else:
        result = "restored all limits"
    effort = f"objective {correction['objective']:.6g}, {correction['iterations']} iterations"
    return f"{manifest.get('settings', {}).get('replay', {}).get('control', 'it')} {result} ({effort})"


def control_options(manifest: dict[str, Any]) -> dict[str, Any]:
    """Those that have a value."""
    settings = manifest.get("settings", {})
    options = settings.get("controls", {}).get(settings.get("replay", {}).get("control"), {})
    return {key: value for key, value in options.items() if value is not None}


def _against_base(totals: dict[str, Any]) -> list[tuple[str, str]]:
    if "base" not in totals:  # as in earlier releases
        return []
    added = f"{totals['harmful']:,} put load at risk, or break a limit that the base case keeps"
    return [("Base case", totals["base"]["status"].replace("_", " ")), ("Outages", added)]


def _assumed(totals: dict[str, Any]) -> list[tuple[str, str]]:
    if not any((shares := totals.get("assumed", {})).values()):
        return []
    return [("Assumed", "{inertia:.0%} of inertia and {response:.0%} of governor response".format(**shares))]


def warnings(manifest: dict[str, Any]) -> list[str]:
    totals, flow = manifest.get("summary", {}), flow_unit(manifest)
    if "base" in totals:
        return [f"Base case. {line}" for line in _troubles(totals["base"], flow)]
    return _troubles(totals, flow)


def _troubles(totals: dict[str, Any], flow: str) -> list[str]:
    lines = []
    for collapse in totals.get("collapses", ()):
        if collapse["kind"] == "loss_of_synchronism":
            lines.append(f"Synchronism is lost at {collapse['seconds']:g} s, by {collapse['element']}")
            continue
        mw = collapse["amount"]
        cause = (
            f"governors are {abs(mw):,.1f} MW {'short' if mw > 0 else 'over'}" if mw else "voltages collapse"
        )
        lines.append(
            f"Equilibrium is lost at {collapse['seconds']:g} s: {cause}. Weakest buses: {collapse['element']}"
        )
    for each in totals.get("no_equilibrium", ()):
        lines.append(
            f"At {each['seconds']:g} s there is no equilibrium to go to. Weakest buses: {each['element']}"
        )
    for each in totals.get("stranded", ()):
        lines.append(
            f"Units at bus {each['element']} are cut off from all load at {each['seconds']:g} s, and stop"
        )
    for dark in totals.get("blackouts", ())[:MOST_NAMED]:
        lines.append(f"{dark['amount']:,.1f} MW goes dark at {dark['seconds']:g} s: bus {dark['element']}")
    unrestored = totals.get("correction", {}).get("unrestored", ())
    lines += [f"Control cannot mend {text}" for text in _limits(unrestored, flow)]
    return lines + [f"At the end, {text}" for text in _limits(totals.get("violations", ()), flow)]


def flow_unit(manifest: dict[str, Any]) -> str:
    return str(manifest.get("settings", {}).get("market", {}).get("flow_limit", "mva")).upper()


def worst_of_each_kind(violations: Any) -> list[dict[str, Any]]:
    """For the manifest: each kind's count, and its largest few."""
    ranked = sorted(violations, key=lambda each: -each.amount)
    by_kind = {
        kind: [each for each in ranked if each.kind == kind] for kind in {each.kind: 0 for each in ranked}
    }
    return [
        {"kind": kind, "count": len(same), "worst": {each.element: each.amount for each in same[:MOST_NAMED]}}
        for kind, same in by_kind.items()
    ]


def _limits(kinds: Any, flow: str) -> list[str]:
    return [
        f"{each['kind']}: "
        + ", ".join(
            f"{amount:.4g} {LIMITS.get(each['kind'], 'for').format(flow=flow)} {name}"
            for name, amount in each["worst"].items()
        )
        + (f" and {each['count'] - MOST_NAMED} more" if each["count"] > MOST_NAMED else "")
        for each in kinds
    ]


def _outage(row: dict[str, Any]) -> str:
    lost = f", {row['lost_load_mw']:,.1f} MW lost" if row["lost_load_mw"] else ""
    if (at_risk_mw := row.get("load_at_risk_mw", 0)) > row["lost_load_mw"] + 0.05:
        lost += f", nadir {row['nadir_hz']:.2f} Hz, {at_risk_mw:,.1f} MW at risk"
    severity = f"+{row['added_severity']:.1f}" if "added_severity" in row else f"{row['severity']:.1f}"
    return f"{row['outage']}: {row['status'].replace('_', ' ')}{lost}, severity {severity}"
