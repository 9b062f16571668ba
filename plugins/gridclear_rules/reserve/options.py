"""The options of the `reserve` rule, and their check against the network."""

from typing import Any, Literal

from pydantic import field_validator

from gridclear.plugin import Review
from gridclear.toolkit import named_outages, note_default_price, review_products
from gridclear_rules.lp import ReserveOptions
from gridclear_rules.network_checks import refuse_nodes, review_network
from gridclear_rules.outage_options import note_emergency_ratings

MOST_STORED_ROWS = 100_000
"""Of the redispatch table in one period, unless asked for."""


class SecurityOptions(ReserveOptions):
    network: Literal["ac", "dc", "dc-losses"] = "ac"
    method: Literal["joint", "sequential", "sensitivity"] = "joint"
    outages: Literal["all"] | list[str | list[str]] = "all"
    base_ratings: Literal["normal", "emergency"] = "normal"
    screening: bool = True
    store_redispatch: bool | None = None

    @field_validator("outages", mode="before")
    @classmethod
    def _names(cls, outages: Any) -> Any:
        """One message for a wrong shape, where the type alone would give one for each alternative."""
        groups = outages if isinstance(outages, list) else [None]
        groups = [group if isinstance(group, list) else [group] for group in groups]
        if outages != "all" and not all(group and all(isinstance(n, str) for n in group) for group in groups):
            raise ValueError(
                '"all", or a list of names and of groups of names, such as ["G1", ["1-2", "G2"]]'
            )
        return outages


def reviewed(options: SecurityOptions, review: Review) -> SecurityOptions:
    note_default_price(review)
    review_network(options.network, review)
    refuse_nodes("the reserve rule", review)
    review_products(options.reserves, review)
    if options.reserves and options.network == "ac":
        review.refuse(
            "reserve products are cleared only in DC.", 'Set network = "dc", or remove them.', "reserves"
        )
    note_emergency_ratings(review)
    if options.method == "sensitivity" and options.network != "ac":
        review.note("In DC the sensitivities are exact, so the sensitivity method is the sequential one.")
    if not options.screening and (options.method, options.network) != ("joint", "ac"):
        review.refuse("only the joint AC method can do without screening.", "Remove this key.", "screening")

    outages = options.outages if options.outages == "all" else _spelled(options.outages, review)
    count = len(named_outages(review.network, outages) if outages == "all" else outages)
    stored = options.store_redispatch
    if stored is None and not (stored := count * len(review.network.units) <= MOST_STORED_ROWS):
        review.note(
            f"The redispatch table would take up to {count * len(review.network.units):,} rows a period, "
            "so it is left out; rules.reserve.store_redispatch = true keeps it."
        )
    return options.model_copy(update={"outages": outages, "store_redispatch": stored})


def _spelled(outages: list[str | list[str]], review: Review) -> list[str | list[str]]:
    spelled: list[str | list[str]] = []
    seen: set[frozenset[str]] = set()
    for at, written in enumerate(outages):
        names = [
            review.element(name, "outages", at)
            for name in ([written] if isinstance(written, str) else written)
        ]
        if len(set(names)) < len(names) or frozenset(names) in seen:
            review.refuse(
                f"{'+'.join(names)} repeats an element or an outage.", "Name it once.", "outages", at
            )
        seen.add(frozenset(names))
        spelled.append(names if len(names) > 1 else names[0])
    return spelled
