"""The one loop that builds a model from its parts, solves it until no row is missing, and prices it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gridclear.arrays import Floats
from gridclear.market.auction import Auction
from gridclear.model.curtailment import CURTAILMENT, allow_curtailment, lowest_shedding_price
from gridclear.model.cuts import add_cuts
from gridclear.model.giving_way import GivingWay
from gridclear.model.grids import DcModel
from gridclear.model.model import Model
from gridclear.model.part import Part
from gridclear.model.prices import marginal_prices, surplus_buses
from gridclear.model.pricing_run import MOST_CAPS, holding_a_penalty, with_bounded_prices
from gridclear.model.search import held_at, integers
from gridclear.model.solved import Edit, Multipliers, Solved
from gridclear.model.tangents import Tangents
from gridclear.model.warm_start import carry_basis
from gridclear.network.tables import Network
from gridclear.solvers.effort import Effort
from gridclear.solvers.program import AT_BOUND, SolverError

MOST_ROUNDS, CUT_ROUNDS = 2000, 4
SHARED_EXPRESSIONS = "output", "status", "reserve_up", "reserve_down", "held_up", "held_down"


class Driver:
    """What it keeps between auctions only saves time. It holds no cycle, so it is freed at once."""

    def __init__(self, parts: list[Part], gap: float, effort: Effort | None = None) -> None:
        for part in parts:
            if not isinstance(part, Part):
                raise TypeError(f"parts() must give instances of Part, and not {part!r}")
        self.parts, self._gap, self._effort = parts, gap, effort or Effort()
        self._lazy = [part for part in parts if type(part).add_lazy_rows is not Part.add_lazy_rows]
        self._iterated = [part for part in parts if type(part).iterate is not Part.iterate]
        self._giving_way = GivingWay(parts, gap, self._effort)
        self._model: Model | None = None
        self._grids: dict[Network, DcModel] = {}  # those of the last model
        self._tangents: Tangents | None = None
        self._standing: tuple[Floats, Multipliers] | None = None  # prices last while their basis does
        self._was_short = False  # the next period is then likely to need shedding too

    def solve(self, auction: Auction, binding: int, price: Callable[[Solved], Solved]) -> Solved:
        solve = partial(self._solve, auction, binding, price)
        for part in self._iterated:
            solve = partial(part.iterate, auction, binding, solve)
        return solve()

    def dispatch(self, auction: Auction) -> Solved:
        """The best dispatch of all its intervals, without prices."""
        solved = self._dispatch(self._build(auction, auction.intervals, may_shed=True))
        assert solved, "only a model that cannot shed has no dispatch"
        return solved

    def _solve(self, auction: Auction, binding: int, price: Callable[[Solved], Solved]) -> Solved:
        model = self._model
        if not (model and model.advance(auction) and all(part.update(model) for part in self.parts)):
            model = self._build(auction, binding, self._was_short)
        while (solved := self._priced(model)) is None:
            model = self._build(auction, binding, may_shed=True)
        self._was_short = model.may_shed and (
            solved.optimum.gave_way or bool((solved.x[model.columns.of(*CURTAILMENT)] > AT_BOUND).any())
        )
        if not isinstance(solved := price(solved), Solved):
            raise TypeError("price() must return a Solved: the one that it is given, or one made from it")
        prices = solved.multipliers
        is_suspect = model.may_shed or max(prices.highest, -prices.lowest) > MOST_CAPS * auction.price_cap
        if is_suspect and (intervals := holding_a_penalty(solved)).any():
            return with_bounded_prices(solved, intervals)
        return solved

    def _build(self, auction: Auction, binding: int, may_shed: bool) -> Model:
        last, self._model = self._model, None
        model = Model(auction, self._grids_for(auction), binding)
        for part in self.parts:
            part.variables(model)
        # Most periods need no columns for shedding, but only the prices of a linear program can tell.
        if may_shed or model.has_integers:
            allow_curtailment(model)
        shared = {name: getattr(model, name) for name in SHARED_EXPRESSIONS}
        for part in self.parts:
            part.constraints(model)
            for name in (name for name in shared if getattr(model, name) is not shared[name]):
                raise ValueError(f"{type(part).__name__} must add to model.{name} in variables(), not later")
        self._model, model.is_built = model, True
        if last and model.is_large:
            carry_basis(last, model, self._giving_way.search.simplex)
        return model

    def _grids_for(self, auction: Auction) -> list[DcModel]:
        known, self._grids, grids = self._grids, {}, []
        for network, references in map(auction.topology, range(auction.intervals)):
            grid = self._grids.get(network) or known.get(network)
            if not (grid and (grid.references is references or np.array_equal(grid.references, references))):
                grid = DcModel(network, references)
            grids.append(self._grids.setdefault(network, grid))
        return grids

    def _priced(self, model: Model) -> Solved | None:
        """None if shedding could pay, and the model has no columns for it."""
        if (solved := self._dispatch(model)) is None:
            return None
        solution, standing = solved.optimum.solution, self._standing
        if solution.unique and standing and standing[0] is solution.reduced_cost:
            prices = standing[1]
        else:
            prices = marginal_prices(solved)
            self._standing = (solution.reduced_cost, prices) if solution.unique else None
        solved.multipliers, solved.pricing_run, auction = prices, self._pricing_run, model.auction
        solved.lazy_rows, solved.of_the_dispatch = self._add_lazy_rows, prices
        if model.may_shed or prices.highest <= (shedding_price := lowest_shedding_price(auction)):
            return solved
        return None if (auction.demand_mw[prices.lmp > shedding_price] > 0).any() else solved

    def _dispatch(self, model: Model, relax: bool = False, statuses: Floats | None = None) -> Solved | None:
        """With integers relaxed, or as in `statuses`, or else at their best."""
        giving_way, share_ties = self._giving_way, True
        giving_way.relax = relax
        if model.has_integers:
            giving_way.restart(model)
            self._effort.begin()
            if not relax and statuses is None:
                self._add_rows_for_relaxation(model)
        for _ in range(MOST_ROUNDS):
            if model.has_integers:
                self._draw_tangents(model)
            program = model.program()
            if statuses is not None:
                program = held_at(program, integers(model)[integers(model) < len(statuses)], statuses)
            if (optimum := giving_way.optimum(model, program)) is None:
                giving_way.restart(model)
                return None
            # While rows are still being found, sharing ties would only cost time.
            share_ties = share_ties and optimum.is_final
            solution = optimum.shared(model) if share_ties else optimum.solution
            solved = Solved(model, optimum, solution, relax)
            if self._add_lazy_rows(solved, 0.0 if relax else self._gap):
                if model.has_integers and not model.may_shed:
                    return None
                share_ties = False
            elif optimum.is_final:
                if share_ties or optimum.shared(model) is solution:
                    return self._finished(solved)
                solved = Solved(model, optimum, optimum.shared(model), relax)
                if not self._add_lazy_rows(solved, self._gap):
                    return self._finished(solved)
        raise SolverError("rows were still being added")

    def _finished(self, solved: Solved) -> Solved:
        if solved.model.has_integers:
            self._giving_way.restart(solved.model)
            self._effort.end()
        return solved

    def _add_rows_for_relaxation(self, model: Model) -> None:
        """Each row that is found now spares a search."""
        for rounds in range(MOST_ROUNDS):
            self._draw_tangents(model)
            found = self._giving_way.relaxation(model, model.program())
            if not found:
                return
            has_rows = self._add_lazy_rows(Solved(model, found, found.solution, True), self._gap)
            has_cuts = rounds < CUT_ROUNDS and model.needs_proof and add_cuts(model, found.solution.x)
            if not (has_rows or has_cuts):
                return

    def _add_lazy_rows(self, solved: Solved, gap: float) -> bool:
        tangents = self._tangents
        refined = bool(tangents and tangents.model is solved.model and tangents.refine(solved.x, gap / 10))
        model = solved.model
        rows, bounds = len(model.rows), model.columns.bounds
        for part in self._lazy:
            if not part.add_lazy_rows(solved):
                continue
            if len(model.rows) > rows:  # a row that gave way is still broken, and is asked for to no effect
                return True
            if model.columns.bounds is not bounds:  # so nothing that a search has proved still holds
                self._giving_way.restart(model)
                return True
        return refined

    def _draw_tangents(self, model: Model) -> None:
        if model.is_curved and not (self._tangents and self._tangents.model is model):
            self._tangents = Tangents(model)

    def _pricing_run(self, solved: Solved, edit: Edit | None, relax: bool) -> Multipliers:
        model, self._model = solved.model, None  # it is spoiled for the next period
        solved.multipliers.complete()
        surplus_buses(solved)  # noted while the model is still that of the dispatch
        if not model.may_shed:
            allow_curtailment(model)
        if edit:
            edit(model)
        run = self._dispatch(model, relax, None if relax else solved.x)
        assert run, "only a model that cannot shed has no dispatch"
        return marginal_prices(run)
