"""minimise      overload price * overload
outage_limit:  |flow + LODF * the flow of the lost branch| <= emergency rating + overload

Preventive N-1 security: nothing moves after an outage. A branch has one overload in an interval, that of its
worst outage. Without a price it is held at 0 until no dispatch can keep it there.

A pair of branch and outage gets its row once it reaches the limit, the worst outage first. The row's
multiplier is its shadow price, and that times the PTDF after the outage is its share of congestion prices.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.market.clearing import TOLERANCE_MW, OutageLimit, Violation, after_losing, violations_of
from gridclear.market.rule import Share
from gridclear.model.blocks import Kind, Places, Rank
from gridclear.model.expression import Expression
from gridclear.model.grids import DcModel
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.parts.flow_limits import NEAR_SHARE, new_rows
from gridclear.model.report import Report
from gridclear.model.solved import Solved
from gridclear.network.outage_screen import CHUNK, OutageScreen
from gridclear.network.tables import Network
from gridclear.solvers.program import AT_BOUND, ZERO_COST

ROWS, OVERLOAD = "outage_limit", "outage_overload"
PAIR = np.dtype([("branch", np.int64), ("outage", np.int64), ("lodf", float), ("direction", np.int64)])
"""A limited branch, a position among the screen's outages, and the sign of the flow that is limited."""


@lru_cache(maxsize=4)
def _screen(network: Network, names: tuple[str, ...] | None) -> OutageScreen:
    """One for each topology, whichever stage or search asks."""
    position = {name: at for at, name in enumerate(network.branches.name)}
    if unknown := [name for name in names or () if name not in position]:
        raise ValueError(f"Contingencies() was given {unknown[0]!r}, and the network has no such branch")
    listed = position.values() if names is None else [position[name] for name in names]
    return OutageScreen(network, np.unique(np.fromiter(listed, np.int64)))


class _Watch:
    """The pairs of one interval that have rows."""

    def __init__(self, grid: DcModel, screen: OutageScreen) -> None:
        self.grid, self.screen, self.pairs = grid, screen, np.zeros(0, PAIR)

    @property
    def lost(self) -> Ints:
        """By pair: the position of the branch that is out."""
        return self.screen.outages.take(self.pairs["outage"])

    def rows(self, first: int) -> tuple[Floats, Floats]:
        """From that pair on: the PTDF and the flow with nothing injected, both in the limited direction."""
        pairs = self.pairs[first:]
        (own, own_mw), (lost, lost_mw) = self.grid.rows(pairs["branch"]), self.grid.rows(self.lost[first:])
        direction, lodf = pairs["direction"], pairs["lodf"]
        return direction[:, None] * (own + lodf[:, None] * lost), direction * (own_mw + lodf * lost_mw)

    def limits(self, before_mw: Floats, dual: Floats) -> list[OutageLimit]:
        """Those that have a multiplier or are passed, in the order of branches and then of outages."""
        branch, lost, dual = self.pairs["branch"], self.lost, dual[: len(self.pairs)]
        mw = before_mw[branch] + self.pairs["lodf"] * before_mw[lost]
        rating = self.grid.network.branches.emergency_rating[branch]
        kept = (dual != 0) | (self.pairs["direction"] * mw > rating)
        columns = branch, lost, self.pairs["direction"], mw, rating, np.abs(dual)
        return sorted(map(OutageLimit, *(each[kept].tolist() for each in columns)))

    def missing(self, before_mw: Floats, overload_mw: Floats, near_share: float) -> np.ndarray:
        """Pairs without a row that pass or reach their limit, or come near it on a branch that has no row."""
        screen, allowed_mw = self.screen, self.grid.network.branches.emergency_rating + overload_mw
        margin = np.full(len(allowed_mw), 1 + near_share)
        margin[self.pairs["branch"]] = 1
        alarm_mw = allowed_mw / margin - AT_BOUND
        suspects = screen.monitored[screen.most_mw(before_mw) >= alarm_mw[screen.monitored]]
        if not len(suspects) or not len(screen.outages):
            return self.pairs[:0]
        found, excess_mw = [], []
        for first in range(0, len(suspects), CHUNK):
            branches = suspects[first : first + CHUNK]
            lodf = screen.lodf(branches)
            after_mw = before_mw[branches, None] + lodf * before_mw[screen.outages]
            size_mw = np.where(self._is_open(branches, lodf, after_mw), np.abs(after_mw), -np.inf)
            # Prices are shared among all the rows that bind, so those on their limit are added together.
            is_wanted = np.abs(size_mw - allowed_mw[branches, None]) <= AT_BOUND
            each, worst = np.arange(len(branches)), size_mw.argmax(axis=1)
            is_wanted[size_mw[each, worst] > allowed_mw[branches] + AT_BOUND] = False
            is_wanted[each, worst] = size_mw[each, worst] >= alarm_mw[branches]
            at, outage = np.nonzero(is_wanted)
            columns = branches[at], outage, lodf[at, outage], np.copysign(1, after_mw[at, outage])
            found.append(np.rec.fromarrays(columns, dtype=PAIR))
            excess_mw.append(size_mw[at, outage] - allowed_mw[branches[at]])
        return np.concatenate(found)[np.argsort(-np.concatenate(excess_mw), kind="stable")]

    def _is_open(self, branches: Ints, lodf: Floats, after_mw: Floats) -> Flags:
        """By these branches and outage: whether no row yet limits that flow.

        All outages that leave a branch's flow as it is make one limit, which its normal rating implies unless
        that is the higher one.
        """
        table, is_open = self.grid.network.branches, lodf != 0
        is_tighter = np.flatnonzero(table.emergency_rating[branches] < table.rating[branches])
        is_open[is_tighter, is_open[is_tighter].argmin(axis=1)] = True
        pairs = self.pairs[np.isin(self.pairs["branch"], branches)]
        at, outage = np.searchsorted(branches, pairs["branch"]), pairs["outage"]
        is_same_way = np.copysign(1, after_mw[at, outage]) == pairs["direction"]
        is_open[at[is_same_way], outage[is_same_way]] = False
        flags: Flags = is_open
        return flags


class Contingencies(Part):
    """After the loss of any one of these branches, and with no re-dispatch, flows keep emergency ratings."""

    def __init__(self, outages: Literal["all"] | Sequence[str] = "all") -> None:
        if isinstance(outages, str) and outages != "all":
            raise ValueError(f'Contingencies() takes "all" or a list of names, such as [{outages!r}]')
        self._names = None if outages == "all" else tuple(outages)
        self._watches: dict[int, _Watch] = {}

    def constraints(self, model: Model) -> None:
        self._price = model.auction.overload_price
        model.wider_bounds[Rank.CONTINGENCY, OVERLOAD] = np.array([0, np.inf])
        for at, grid in enumerate(model.grids):
            if not isinstance(grid, DcModel) or grid.network is not model.auction.topology(at).network:
                raise ValueError("Contingencies() needs the DC network, and not a linearised AC one")
            watch = self._watches.get(at)
            # Where a search stops within its gap, rows kept from an earlier auction would change the answer.
            if watch is None or watch.grid is not grid or model.has_integers:
                self._watches[at] = _Watch(grid, _screen(grid.network, self._names))
            self._add_rows(model, at, 0)

    def update(self, model: Model) -> bool:
        return model.auction.overload_price == self._price

    def add_lazy_rows(self, solved: Solved) -> bool:
        added, columns = False, solved.model.columns.index[OVERLOAD]
        overload_mw = np.append(solved.x, 0)[np.minimum(columns, len(solved.x))]
        for at in range(solved.model.intervals):
            watch = self._watches[at]
            new = watch.missing(solved.grid_values(at), overload_mw[at], NEAR_SHARE * solved.is_relaxed)
            if len(new):
                first, added = len(watch.pairs), True
                watch.pairs = np.append(watch.pairs, new[: new_rows(solved.model, first)])
                self._add_rows(solved.model, at, first)
        return added

    def report(self, solved: Solved, report: Report) -> None:
        names, dual = solved.model.auction.network.branches.name, solved.multiplier(ROWS)
        report.arrays["outage_limits"] = by_interval = []
        for at in range(solved.model.binding):
            watch, before_mw = self._watches[at], solved.grid_values(at)
            limits = watch.limits(before_mw, dual[at])
            overloads = _worst_overloads(limits)
            by_interval.append(
                [each for each in limits if each.shadow_price > ZERO_COST or each in overloads]
            )
            report.violations += [
                Violation("outage_limit", after_losing(names[branch], names[outage]), abs(mw) - limit, at)
                for branch, outage, _, mw, limit, _ in overloads
            ]
            if self._names and len(splitting := watch.screen.splitting):
                lost = [names[each] for each in splitting]
                report.violations += violations_of("outage_unsecured", lost, np.abs(before_mw[splitting]), at)

    def shares(self, solved: Solved, bus: int) -> list[Share]:
        watch, names = self._watches[0], solved.model.auction.network.branches.name
        dual = solved.multiplier(ROWS)[0, : len(watch.pairs)]
        columns = watch.pairs["branch"], watch.lost, -dual, dual * watch.rows(0)[0][:, bus]
        return [
            outage_share(names[branch], names[outage], shadow_price, amount)
            for branch, outage, shadow_price, amount in zip(*(each.tolist() for each in columns), strict=True)
        ]

    def _add_rows(self, model: Model, at: int, first: int) -> None:
        """For the pairs from `first` on."""
        watch, branches = self._watches[at], model.auction.network.branches
        limited, is_priced = watch.pairs["branch"], np.isfinite(self._price)
        model.add_variables(
            OVERLOAD,
            Places(at, np.setdiff1d(limited[first:], limited[:first]), len(branches)),
            upper=np.inf if is_priced else 0.0,
            cost=self._price if is_priced else 0.0,
            kind=Kind.SHORTAGE if is_priced else Kind.BREACH,
        )
        overload = Expression.of_columns(model.columns.index[OVERLOAD][at, limited[first:]])
        ptdf, idle_mw = watch.rows(first)
        relation = (
            model.injection(ptdf, at) - overload <= branches.emergency_rating[limited[first:]] - idle_mw
        )
        places = Places(at, np.arange(first, len(limited)), len(limited))
        model.add_rows(ROWS, relation, at=places, gives_way=Rank.NEVER)


def outage_share(branch: str, outage: str, shadow_price: float, amount: float) -> Share:
    return Share(
        "congestion", f"the emergency rating of branch {after_losing(branch, outage)}", shadow_price, amount
    )


def _worst_overloads(limits: list[OutageLimit]) -> list[OutageLimit]:
    """One for each branch that an outage would overload. Of equal ones, the first."""
    worst: dict[int, OutageLimit] = {}
    for each in limits:
        so_far_mw = abs(worst[each.branch].mw) if each.branch in worst else each.limit
        if each.direction * each.mw > so_far_mw + TOLERANCE_MW:
            worst[each.branch] = each
    return list(worst.values())
