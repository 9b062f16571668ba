"""A replay in a few lines."""

from typing import Any

LIMITS = {
    "unserved": "MW not served at bus",
    "overload": "MVA or MW over the rating of",
    "overvoltage": "pu too high at bus",
    "undervoltage": "pu too low at bus",
    "overfrequency": "Hz too high in the island of bus",
    "underfrequency": "Hz too low in the island of bus",
}
MOST_NAMED = 5


def lines(manifest: dict[str, Any]) -> list[str]:
    labelled = [*figures(manifest), *(("Warning", text) for text in warnings(manifest))]
    return [headline(manifest), *(f"  {label:<12}{text}" for label, text in labelled)]


def headline(manifest: dict[str, Any]) -> str:
    totals, size, status = manifest["summary"], manifest["size"], manifest["progress"]["status"]
    what = f"{totals['outages']:,} outages, each replayed" if "outages" in totals else "replayed"
    unfinished = f"not finished ({status}), " * (status != "finished")
    return (
        f"{manifest['name']}: {unfinished}{what} for {manifest['settings']['replay']['seconds']:,} s "
        f"from {manifest['origin']}, {size['buses']:,} buses, {size['units']:,} units"
    )


def figures(manifest: dict[str, Any]) -> list[tuple[str, str]]:
    totals = manifest["summary"]
    if "outages" in totals:
        counts = ", ".join(
            f"{count} {status.replace('_', ' ')}" for status, count in totals["statuses"].items()
        )
        return [("Outcomes", counts), *((f"Rank {each['rank']}", _outage(each)) for each in totals["worst"])]
    lines = [("Outcome", totals["status"].replace("_", " "))] if totals else []
    for key, label, form in (
        ("lowest_vm", "Lowest", "{value:.4f} pu at bus {element}"),
        ("highest_vm", "Highest", "{value:.4f} pu at bus {element}"),
        ("highest_loading", "Loading", "{value:.0%} of the rating of {element}"),
        ("nadir_hz", "Nadir", "{value:.3f} Hz"),
        ("rocof_hz_per_s", "RoCoF", "{value:+.3f} Hz/s"),
    ):
        if totals.get(key, {}).get("value"):
            lines.append((label, (form + ", at {seconds:g} s").format(**totals[key])))
    if correction := totals.get("correction"):
        result = "did not restore all limits" if correction["unrestored"] else "restored its limits"
        effort = f"objective {correction['objective']:.6g}, {correction['iterations']} iterations"
        lines.append(("Control", f"{manifest['settings']['replay']['control']} {result} ({effort})"))
    return lines


def warnings(manifest: dict[str, Any]) -> list[str]:
    totals, lines = manifest["summary"], []
    for collapse in totals.get("collapses", ()):
        mw = collapse["amount"]
        cause = (
            f"governors are {abs(mw):,.1f} MW {'short' if mw > 0 else 'over'}" if mw else "voltages collapse"
        )
        lines.append(
            f"Equilibrium is lost at {collapse['seconds']:g} s: {cause}. Weakest buses: {collapse['element']}"
        )
    for each in totals.get("stranded", ()):
        lines.append(
            f"Units at bus {each['element']} are cut off from all load at {each['seconds']:g} s, and stop"
        )
    for dark in totals.get("blackouts", ())[:MOST_NAMED]:
        lines.append(f"{dark['amount']:,.1f} MW goes dark at {dark['seconds']:g} s: bus {dark['element']}")
    lines += [
        f"Control cannot mend {text}" for text in _limits(totals.get("correction", {}).get("unrestored", ()))
    ]
    return lines + [f"At the end, {text}" for text in _limits(totals.get("violations", ()))]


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


def _limits(kinds: Any) -> list[str]:
    return [
        f"{each['kind']}: "
        + ", ".join(
            f"{amount:.4g} {LIMITS.get(each['kind'], 'for')} {name}" for name, amount in each["worst"].items()
        )
        + f" and {each['count'] - MOST_NAMED} more" * (each["count"] > MOST_NAMED)
        for each in kinds
    ]


def _outage(row: dict[str, Any]) -> str:
    lost = f", {row['lost_load_mw']:,.1f} MW lost" * bool(row["lost_load_mw"])
    return f"{row['outage']}: {row['status'].replace('_', ' ')}{lost}, severity {row['severity']:.1f}"
