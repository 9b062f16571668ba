"""Why the variants of a comparison differ: their settings, payments and output, each less the first's."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gridclear.reports.content import Panel, Table, in_words, number
from gridclear.reports.run_data import CENT, Run
from gridclear.results.currency import Currency
from gridclear.results.measures import as_text
from gridclear.results.summary import PAYEES

Line = tuple[Sequence[str], Sequence[float | None], int]
"""A row's labels, its value in each variant, and its decimals."""


def side_by_side(
    title: str,
    labels: Sequence[str],
    variants: Sequence[str],
    lines: Sequence[Line],
    caption: str,
    **more: Any,
) -> Table:
    """Each variant's values, and then each later variant's less the first's."""
    rows = []
    for names, values, decimals in lines:
        known = np.array(values, float)
        finite = np.where(np.isfinite(known), known, np.nan)  # a RoCoF can be infinite
        changes = (number(each, decimals, signed=True) for each in finite[1:] - finite[0])
        rows.append([*names, *(number(each, decimals) for each in known), *changes])
    first, *others = variants
    header = [*labels, *variants, *(f"{other} less {first}" for other in others)]
    return Table(title, header, rows, caption, tuple(range(len(labels))), **more)


def variants(runs: Mapping[str, Run], about: Mapping[str, Mapping[str, str]]) -> Iterator[Panel]:
    """`about` has a line on each rule and each settlement rule."""
    settings = [dict(_flat(run.manifest["settings"])) for run in runs.values()]
    rows = []
    for key in dict.fromkeys(key for each in settings for key in each):
        given = [each[key] for each in settings if key in each]
        # A rule that only some variants run has options in those alone, which is no news.
        is_own = key.startswith(("rules.", "settlements.")) and len(given) < len(settings)
        cells = [as_text(each[key])[:200] if each.get(key) is not None else "-" for each in settings]
        if any(each != given[0] for each in given) or (not is_own and len(set(cells)) > 1):
            rows.append([key, *cells])
    used = {
        ("settlements" if key == "market.settlement" else "rules", name): None
        for each in settings
        for key, name in each.items()
        if key == "market.settlement" or (key.endswith(".rule") and isinstance(name, str))
    }
    lines = [
        f"The {kind.removesuffix('s')} {name}: {about[kind][name]}"
        for kind, name in sorted(used, key=lambda each: each[0])
        if about.get(kind, {}).get(name)
    ]
    header = "Scenario key", *runs
    yield Table("What sets the variants apart", header, rows, "", tuple(range(len(header))), lines)


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def panels(runs: Mapping[str, Run], currency: Currency) -> Iterator[Panel]:
    if len(runs) > 1:
        yield _payments(runs, currency)
        yield from _output(runs)


def _payments(runs: Mapping[str, Run], currency: Currency) -> Table:
    paid = [run.summary.get("paid_by_item", {}) for run in runs.values()]
    lines: list[Line] = []
    for group, name in PAYEES.items():
        items = dict.fromkeys(item for each in paid for item in each.get(group, {}))
        amounts = {in_words(item): [each.get(group, {}).get(item, 0) for each in paid] for item in items}
        amounts = {item: each for item, each in amounts.items() if max(map(abs, each)) >= CENT}
        if len(amounts) > 1:
            amounts["Total"] = np.sum(list(amounts.values()), axis=0).tolist()
        lines += [((name.capitalize(), item), each, 2) for item, each in amounts.items()]
    title = f"Payments by price part, {currency.label}"
    caption = "Amounts are paid to each group, so what it pays is negative."
    return side_by_side(title, ("Paid to", "For"), list(runs), lines, caption, keeps_order=True)


def _output(runs: Mapping[str, Run]) -> Iterator[Table]:
    analyses = [run.analysis for run in runs.values() if run.analysis]
    if len(analyses) < len(runs):
        return
    kinds = [by for by in ("fuel", "technology") if all(each.divides(by) for each in analyses)]
    for by in (*kinds[:1], "unit"):
        mwh = [dict(zip(run.stats(by)[by], run.stats(by)["mwh"], strict=True)) for run in runs.values()]
        names = dict.fromkeys(name for each in mwh for name in each)
        amounts = {name: [each.get(name, 0.0) for each in mwh] for name in names}
        lines: list[Line] = [
            ((name,), amounts[name], 2)
            for name in sorted(amounts, key=lambda name: -np.ptp(amounts[name]).round(2))
            if np.ptp(amounts[name]) >= CENT
        ]
        caption = "Only where variants differ, from the largest difference down."
        yield side_by_side(f"Energy by {by}, MWh", (in_words(by),), list(runs), lines, caption)
