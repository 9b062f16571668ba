"""Whether a rule's network model suits the scenario's network."""

import numpy as np

from gridclear.plugin import Review


def review_network(model: str, review: Review) -> None:
    branches = review.network.branches
    if model in ("ac-linear", "ntc", "flow-based"):
        refuse_nodes(f'network = "{model}"', review)
    if model == "dc-losses" and (count := np.count_nonzero(branches.in_service & (branches.resistance < 0))):
        review.note(f"Under dc-losses, the {count:,} branches with a negative resistance lose nothing.")
    if model == "dc-losses" and not (branches.resistance > 0).any():
        review.note("No branch has resistance, so dc-losses finds no loss.")


def refuse_nodes(what: str, review: Review) -> None:
    if review.network.nodes:
        fix = 'Use lp or commitment on the DC network, or set data.nodes = "".'
        review.refuse(f"{what} cannot spread a pricing node over its buses.", fix)
