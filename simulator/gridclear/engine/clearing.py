"""Getting a checked answer for every interval of an auction from a rule."""

from dataclasses import replace

import numpy as np

from gridclear.market.auction import Auction
from gridclear.market.clearing import Clearing, Outcome, Violation, checked
from gridclear.market.forms import form_of, require_form
from gridclear.market.frequency import INERTIA
from gridclear.market.frequency_check import frequency_violations
from gridclear.market.intervals import joined
from gridclear.market.rule import Rule


def outcome_of(rule: Rule, auction: Auction, lookahead: int) -> Outcome:
    """A rule that answers several intervals with one dispatch has seen only one, so it is asked for each.
    So is one that does not plan ahead, if the network changes between them."""
    is_in_turn = auction.intervals > 1 and not rule.plans_ahead
    outcome = None
    if not (is_in_turn and auction.topologies):
        clearing = rule.clear(auction)
        outcome = None if is_in_turn and _has_one_dispatch(clearing) else checked(clearing, auction)
    outcome = outcome or _interval_by_interval(rule, auction, lookahead)
    if auction.frequency and INERTIA not in outcome.services:  # the rule has ignored the limits
        outcome = replace(outcome, violations=(*outcome.violations, *frequency_violations(auction, outcome)))
    return _with_unbought_reserve(auction, outcome) if auction.products else outcome


def _with_unbought_reserve(auction: Auction, outcome: Outcome) -> Outcome:
    """A product that the rule has ignored is short in full."""
    assert auction.required_mw
    bought = {each.name for held in outcome.reserve[:1] for each in held.requirements}
    short = [
        Violation("reserve_shortage", product.name, mw, at)
        for product in auction.products
        if product.name not in bought
        for at, mw in enumerate(auction.required_mw[product.name].tolist())
        if mw > 0
    ]
    return replace(outcome, violations=(*outcome.violations, *short)) if short else outcome


def _has_one_dispatch(clearing: Clearing) -> bool:
    return isinstance(clearing, Clearing) and len(np.atleast_2d(clearing.mw)) == 1


def _interval_by_interval(rule: Rule, auction: Auction, lookahead: int) -> Outcome:
    """Each starts from the outputs and the commitment of the one before."""
    whole, previous_mw = auction.outlook or auction, auction.initial_mw
    outcomes: list[Outcome] = []
    for at in range(auction.intervals):
        seen = whole.window(at, at + lookahead, previous_mw)
        asked = replace(seen.window(0, 1), outlook=seen) if seen.intervals > 1 else seen
        outcomes.append(outcome := checked(rule.clear(asked), asked))
        require_form(form_of(outcome), form_of(outcomes[0]))
        if (outcome.online is None) != (outcomes[0].online is None):
            raise ValueError("online must be given in all intervals or in none")
        previous_mw = outcome.mw[0]
        if whole.commitment and outcome.online is not None:
            whole = replace(whole, commitment=whole.commitment.after(outcome.online[0], whole.hours))
    return joined(outcomes)
