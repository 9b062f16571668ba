"""RoCoF and nadir after the loss of any one unit, after Badesa, Teng and Strbac (2020).

Each test of `Frequency.cover` is linear. For an island, and in MW:

response_room:    output + response <= capacity * status, and less next to a start or a stop
response_droop:   response <= what the governor asks for at the lowest frequency allowed * status
response_energy:  a store's output + response <= what its level keeps up until the next dispatch
frequency_cover:  the sum of all units' cover + load relief + shortfall >= the need
frequency_risk:   the need >= a unit's output + its own cover, which is lost with it
frequency_kept:   shortfall <= 0

A unit's cover is a weighted sum of its inertia and its response. Only the rows that bind are added. The
uniform-frequency model then follows the worst trips, with the network's losses. Where one breaks a limit, a
cut counts that unit's output as so much larger. Reserve may use the same headroom, since it takes over from
the governors.
"""

from functools import partial

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.market.frequency import INERTIA, INFEED, MARGIN, RESPONSE, Dispatches, Frequency
from gridclear.market.frequency_check import Checked
from gridclear.model.blocks import Kind, Places, Rank
from gridclear.model.dive import is_fraction
from gridclear.model.expression import Expression
from gridclear.model.governor_room import GovernorRoom
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.report import Report
from gridclear.model.solved import Solved
from gridclear.model.trip_losses import with_losses
from gridclear.solvers.program import AT_BOUND

COVER, RISK = "frequency_cover", "frequency_risk"
LOSS_SHARES = 1 - np.append(0, np.geomspace(0.002, 0.9, 40))
"""The shares of a loss that are tried for a cut, which is made for the largest that the island survives."""
SHORTFALL_SHARE = 0.1  # of the price of shedding, since a MW that is shed covers only a MW or two of loss
NEIGHBOURS = 2  # tests to either side of the worst, which come with it: the next solve moves the nadir


class FrequencyLimits(Part):
    """The scenario's `[frequency]`. It comes after `Storage`."""

    def __init__(self, with_cuts: bool = True) -> None:
        """Without cuts, it only tells quickly what the linear tests would do, and reports nothing."""
        self._with_cuts = with_cuts

    def constraints(self, model: Model) -> None:
        self._frequency = frequency = model.auction.frequency
        if not frequency:
            return
        self._island = np.array([each.island[each.units.bus] for each in model.networks])
        self._islands, self._is_nadir = int(self._island.max(initial=0)) + 1, frequency.cover.is_nadir
        self._limit = 1 * self._is_nadir  # by test: 0 for RoCoF, and 1 for the nadir
        self._room = GovernorRoom(model, frequency)
        self._factor = np.ones(
            (model.intervals, 2, self._island.shape[1])
        )  # on each loss, by limit, from cuts
        self._risks: dict[str, Floats] = {}  # blocks of rows, each with the factors that it was made for
        self._checked: tuple[Floats, Dispatches, Checked] | None = None

        def by_island(name: str, count: int, **terms: object) -> Expression:
            added = model.add_variables(name, self._islands * count, size=np.inf, **terms)  # type: ignore[arg-type]
            return added.reshape(model.intervals, self._islands, count)

        self._need = by_island("frequency_need", len(self._is_nadir))
        # Where costs alone rank the limits, a price spares a search for each rank in turn.
        price = SHORTFALL_SHARE * model.auction.price_cap if model.sheds_last else 0.0
        self._short = by_island("frequency_shortfall", 2, kind=Kind.SHORTAGE, cost=price)
        if not price:
            model.add_rows("frequency_kept", self._short <= 0, gives_way=Rank.RESERVE, reported_by_part=True)
        damping_mw = self._load_damping_mw(model, frequency)
        self._damping = by_island("load_damping", 1, upper=damping_mw, where=frequency.load_damping > 0)
        model.paid_blocks.append(COVER)
        model.decisive = partial(_too_large_whole, frequency, self._need, self._island)

    def update(self, model: Model) -> bool:
        if not (frequency := self._frequency) or model.auction.frequency is not frequency:
            return model.auction.frequency is frequency
        if (self._factor > 1).any():  # a cut suits only the dispatch that it was made for
            return False
        if frequency.load_damping:
            damping_mw = self._load_damping_mw(model, frequency)
            model.columns.bounds[1, model.columns.index["load_damping"]] = damping_mw
        return self._room.update(model)

    def add_lazy_rows(self, solved: Solved) -> bool:
        if not (frequency := self._frequency):
            return False
        dispatches = self._dispatches(solved, frequency)
        if self._add_broken_tests(solved, frequency, dispatches):
            return True
        return (
            self._with_cuts
            and not solved.is_relaxed
            and self._raise_failed_losses(solved, frequency, dispatches)
            and self._add_broken_tests(solved, frequency, dispatches)
        )

    def report(self, solved: Solved, report: Report) -> None:
        if not (frequency := self._frequency):
            return
        dispatches, cover = self._dispatches(solved, frequency), frequency.cover
        shape = solved.model.intervals, len(self._is_nadir), len(frequency.is_physical)
        of_risks, charge = np.zeros(shape), np.zeros(dispatches.mw.shape)
        for name, factor in self._risks.items():
            multiplier = solved.multiplier(name).reshape(shape).clip(0)
            of_risks += multiplier
            charge += (multiplier * factor[:, self._limit]).sum(axis=1)
        worth = self._of_island(of_risks) - of_risks  # no unit covers its own loss
        inertia_price = np.einsum("itu,t->iu", worth, cover.per_mws)
        response_price = np.einsum("itu,tu->iu", worth, cover.per_response_mw)
        report.pay(INERTIA, dispatches.online * frequency.inertia_mws, inertia_price)
        report.pay(RESPONSE, frequency.held_mw(dispatches), response_price)
        report.pay(INFEED, dispatches.mw.clip(0), 0 - charge)
        checked = self._check(solved, frequency, dispatches)[1]
        report.violations += checked.violations(frequency, solved.model.auction.network.units.name)

    def _dispatches(self, solved: Solved, frequency: Frequency) -> Dispatches:
        model, mw = solved.model, solved.value(solved.model.output)
        status = solved.value(model.status)
        return frequency.dispatches(
            model.networks, status > 0.5, mw, self._room.most_mw(solved), model.auction.demand_mw
        )

    def _unit_cover(
        self, model: Model, frequency: Frequency, at: tuple[Ints, Ints], test: Ints
    ) -> Expression:
        """`at` has intervals and units."""
        per_mw = frequency.cover.per_response_mw[test, at[1]]
        return model.status[at] * frequency.cover_online_mw[test, at[1]] + self._room.response[at] * per_mw

    def _spare_mw(self, solved: Solved, frequency: Frequency, dispatches: Dispatches) -> Floats:
        """By interval, test and unit: by how much the rest of its island covers more than its loss."""
        model, cover, interval = solved.model, frequency.cover, np.arange(len(self._island))[:, None]
        given = cover.per_response_mw * self._room.held_mw(solved)[:, None]
        given += frequency.cover_online_mw * solved.value(model.status)[:, None]
        relief = self._load_damping_mw(model, frequency)[interval, self._island]
        short = solved.value(self._short)[interval, self._island][..., self._limit].swapaxes(1, 2)
        loss_mw = dispatches.mw[:, None] * self._factor[:, self._limit]
        spare: Floats = self._of_island(given) - given + short - loss_mw
        spare += cover.per_damping_mw[:, None] * relief[:, None]
        return spare

    def _add_broken_tests(self, solved: Solved, frequency: Frequency, dispatches: Dispatches) -> bool:
        model, spare_mw = solved.model, self._spare_mw(solved, frequency, dispatches)
        if not (is_broken := spare_mw < -AT_BOUND).any():
            return False
        test, rows = np.arange(len(self._is_nadir))[:, None], len(model.rows)
        worst = np.where(self._is_nadir[:, None], spare_mw, np.inf).argmin(axis=1)[:, None]
        is_near = (np.abs(test - worst) <= NEIGHBOURS) & np.any(
            is_broken[:, self._is_nadir], axis=1, keepdims=True
        )
        wanted = np.where(self._is_nadir[:, None], is_near, is_broken)
        if model.has_integers:  # or a search would move the output to units that have no row yet
            could_break = spare_mw < (self._room.high_mw - dispatches.mw)[:, None] * frequency.is_physical
            wanted |= wanted.any(axis=2, keepdims=True) & could_break & frequency.is_physical
        self._add_risks(model, frequency, wanted)
        self._add_covers(model, frequency, wanted)
        return len(model.rows) > rows

    def _add_risks(self, model: Model, frequency: Frequency, wanted: Flags) -> None:
        if not any(np.array_equal(each, self._factor) for each in self._risks.values()):
            self._risks[f"{RISK}:{len(self._risks)}"] = self._factor
            model.paid_blocks.append(next(reversed(self._risks)))
        for name, factor in self._risks.items():
            if name in model.rows.index:
                is_current = (factor == self._factor)[:, self._limit]
                wanted = wanted & ~((model.rows.index[name].reshape(wanted.shape) >= 0) & is_current)
        interval, test, unit = np.nonzero(wanted)
        at, (tests, units) = (interval, unit), wanted.shape[1:]
        loss = model.output[at] * self._factor[interval, self._limit[test], unit]
        model.add_rows(
            next(reversed(self._risks)),
            self._need[interval, self._island[at], test]
            >= loss + self._unit_cover(model, frequency, at, test),
            gives_way=Rank.NEVER,
            at=Places(interval, test * units + unit, tests * units),
        )

    def _add_covers(self, model: Model, frequency: Frequency, risks: Flags) -> None:
        wanted, (interval, test, unit) = np.zeros(self._need.shape, bool), np.nonzero(risks)
        wanted[interval, self._island[interval, unit], test] = True
        if COVER in model.rows.index:
            wanted &= model.rows.index[COVER].reshape(wanted.shape) < 0
        interval, island, test = np.nonzero(wanted)
        unit = np.flatnonzero(frequency.cover_online_mw.any(axis=0) | (frequency.response_mw > 0))
        at = interval[:, None], unit
        given = self._unit_cover(model, frequency, at, test[:, None]) * (self._island[at] == island[:, None])
        relief = self._damping[interval, island, 0] * frequency.cover.per_damping_mw[test]
        short = self._short[interval, island, self._limit[test]]
        model.add_rows(
            COVER,
            given.sum(axis=1) + relief + short >= self._need[interval, island, test],
            gives_way=Rank.NEVER,
            at=Places(interval, island * wanted.shape[2] + test, wanted[0].size),
        )

    def _raise_failed_losses(self, solved: Solved, frequency: Frequency, dispatches: Dispatches) -> bool:
        """So that the tests, at this dispatch, allow only the loss that the island would survive."""
        metered, (interval, unit, losses) = self._check(solved, frequency, dispatches)
        excess = frequency.excess(losses, (0, MARGIN / 2))  # the losses, too, are only an estimate
        # Where the tests have already given way, no dispatch does better.
        is_kept = solved.value(self._short)[interval, self._island[interval, unit]].T <= AT_BOUND
        limit, case = np.nonzero((excess > 0) & is_kept & (dispatches.mw[interval, unit] > AT_BOUND))
        if not len(case):
            return False
        interval, unit, tries = interval[case], unit[case], len(LOSS_SHARES)
        each_share = unit.repeat(tries), metered.at(interval.repeat(tries)), np.tile(LOSS_SHARES, len(unit))
        failed = (
            frequency.excess(frequency.after_losing(*each_share), (MARGIN, MARGIN)).reshape(2, -1, tries) > 0
        )
        survived = LOSS_SHARES[failed[limit, np.arange(len(unit))].sum(axis=1).clip(max=tries - 1)]
        spare_mw = self._spare_mw(solved, frequency, dispatches)[interval, :, unit]
        least_mw = np.where(self._limit == limit[:, None], spare_mw, np.inf).min(axis=1).clip(0)
        self._factor = self._factor.copy()
        self._factor[interval, limit, unit] += least_mw / dispatches.mw[interval, unit]
        self._factor[interval, limit, unit] /= survived
        return True

    def _check(
        self, solved: Solved, frequency: Frequency, dispatches: Dispatches
    ) -> tuple[Dispatches, Checked]:
        """The last answer is kept, since a dispatch is checked and then reported."""
        key = np.concatenate([*dispatches, solved.injection_mw], axis=None, dtype=float)
        if not (self._checked and np.array_equal(self._checked[0], key)):
            metered = with_losses(solved, frequency, dispatches)
            self._checked = key, metered, Checked.of(frequency, metered)
        return self._checked[1:]

    def _of_island(self, values: Floats) -> Floats:
        """By interval, test and unit: the sum over the units of its island."""
        if self._islands == 1:
            whole: Floats = values.sum(axis=2, keepdims=True)
            return whole
        is_in = 1.0 * (self._island[:, :, None] == np.arange(self._islands))
        total: Floats = values @ is_in @ is_in.swapaxes(1, 2)
        return total

    def _load_damping_mw(self, model: Model, frequency: Frequency) -> Floats:
        """By interval and island, of fixed demand."""
        mw = np.zeros((model.intervals, self._islands))
        for at, network in enumerate(model.networks if frequency.load_damping else ()):
            by_island = np.bincount(network.island, model.auction.demand_mw[at].clip(0), self._islands)
            mw[at] = by_island[: self._islands]
        return frequency.load_damping * mw


def _too_large_whole(frequency: Frequency, need: Expression, island: Ints, model: Model, x: Floats) -> Ints:
    """A share of a unit is only a small loss. These are the statuses of the one that, if it ran whole at its
    minimum, would raise the need most."""
    if COVER not in model.rows.index or "status" not in model.columns.index:
        return np.zeros(0, np.int64)
    is_tested = model.rows.index[COVER].reshape(need.shape) >= 0
    need_mw = np.where(is_tested, need.at(x), np.inf)[np.arange(model.intervals)[:, None], island]
    beyond_mw = (model.range_mw[0][..., None] + frequency.cover_online_mw.T - need_mw).max(axis=2).clip(0)
    beyond_mw *= is_fraction(model.status.at(x))
    unit = beyond_mw.sum(axis=0).argmax()
    statuses: Ints = model.columns.index["status"][beyond_mw[:, unit] > AT_BOUND, unit]
    return statuses
