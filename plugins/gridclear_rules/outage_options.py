"""The option `outages` of `lp` and `commitment`, and its check against the network."""

from typing import Any, Literal

from pydantic import Field, field_validator

from gridclear.plugin import Options, Review
from gridclear.toolkit import bridges

MOST_NAMED = 5


class OutageOptions(Options):
    outages: Literal["all"] | list[str] = Field(default_factory=list)

    @field_validator("outages", mode="before")
    @classmethod
    def _names(cls, outages: Any) -> Any:
        """One message for a wrong shape, where the type alone would give one for each alternative."""
        if outages != "all" and not (isinstance(outages, list) and all(isinstance(n, str) for n in outages)):
            raise ValueError('"all", or a list of single branches, such as ["1-2", "4-5#2"]')
        return outages


def reviewed_outages(options: OutageOptions, network: str, review: Review) -> Literal["all"] | list[str]:
    """As the network spells them."""
    if network == "none":
        review.note('Outages are not secured where network = "none".')
    elif network not in ("dc", "dc-losses"):
        cause = f'outages are secured only on the DC network, and not where network = "{network}".'
        review.refuse(cause, 'Set network = "dc", or outages = [].', "outages")
    else:
        note_emergency_ratings(review)
    names = review.network.branches.name
    splitting = dict.fromkeys(names[at] for at in bridges(review.network).nonzero()[0])
    if options.outages != "all":
        return _spelled(options.outages, splitting, review)
    if network != "none":
        some = ", ".join(list(splitting)[:MOST_NAMED]) + (", ..." if len(splitting) > MOST_NAMED else "")
        review.note(
            'outages = "all" leaves out a branch for as long as its loss would split the grid. '
            f"As the network is filed, that is {len(splitting):,} of {len(names):,}"
            + (f": {some}" if splitting else "")
            + ("" if some.endswith(".") else ".")
        )
    return "all"


def note_emergency_ratings(review: Review) -> None:
    branches = review.network.branches
    if not (branches.emergency_rating != branches.rating).any() and (branches.rating < float("inf")).any():
        review.note(
            "No branch has an emergency rating (rateC) of its own, so rateA also holds after an outage."
        )


def _spelled(outages: list[str], splitting: dict[str, None], review: Review) -> list[str]:
    network, spelled = review.network, dict[str, None]()
    others = {*network.units.name, *network.links.name} - {*network.branches.name}
    for at, written in enumerate(outages):
        name = review.element(written, "outages", at)
        if name in spelled:
            review.refuse(f"{name} repeats an outage.", "Name it once.", "outages", at)
        elif name in others or name in splitting:
            what = "is not a branch" if name in others else "is the only path between two parts of the grid"
            cause = f"{name} {what}, so its loss cannot be met without a re-dispatch."
            review.refuse(cause, "Remove it, or use the reserve rule, which re-dispatches.", "outages", at)
        spelled[name] = None
    return list(spelled)
