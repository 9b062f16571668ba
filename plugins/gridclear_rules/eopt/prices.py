"""EOPT's prices in five parts, by how governors and regulators answer more load at fixed set points.

With d[q] the change that one more unit of load at a bus makes in any quantity q, c each machine's marginal
offer, a its share of its island's governor gain, and mu the multiplier of a limit:

    energy       E = sum of a (c + mu_shaft)
    loss         E d[network loss] + sum of (E - c) d[stator loss]
    congestion   sum of mu d[flow or angle]
    voltage      sum of mu d[voltage, field or Mvar] + E d[load, through voltage]
    frequency    mu d[frequency] + E d[load, through frequency]
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridclear.plugin import Prices, Share
from gridclear.toolkit import Floats, Ints, summed
from gridclear_rules.ac.answer import NEGLIGIBLE_PRICE
from gridclear_rules.ac.solving import Solved
from gridclear_rules.eopt.program import EquilibriumProgram

MOST_UNEXPLAINED = 1e-4
"""As a share of the largest price. Beyond it, the equilibrium is too near to collapse to split by."""


class Response:
    """The equilibrium of a solved period, linearised."""

    def __init__(self, solved: Solved) -> None:
        assert isinstance(solved.program, EquilibriumProgram)
        self._solved, self._program = solved, (program := solved.program)
        rows, steady, frame, prices = program.rows, program.rows.steady, program.frame, solved.row_prices
        self._point, bus, island = program.point(solved.answer.x), rows.network.units.bus, rows.network.island
        self._state_prices = solved.answer.multipliers[: program.states] * program.price_unit
        self._offer, self._mvar_offer = (
            prices[rows.balances[:, bus]] + prices[[rows.unit_p, rows.unit_q]]
        ) * frame.running
        self._mvar_offer += self._state_prices[steady.q] * frame.running  # an under-excitation limit

        gain = steady.plant.machines.gain * frame.running
        stand_in = frame.running & (
            np.bincount(island[bus], gain)[island[bus]] == 0
        )  # no governor: all alike
        weight, count = gain + stand_in, len(rows.references)
        worth = np.bincount(island[bus], weight * (self._offer + prices[rows.shaft]), count)
        self._energy = (worth / np.bincount(island[bus], weight, count).clip(1e-300))[island]

        shape = rows.count, program.states
        blocks = zip(rows.places()[0], program.rows_at(solved.answer.x)[1], strict=True)
        self._jacobian = summed(shape, *((values, *place) for place, values in blocks))
        closed = self._jacobian + summed(
            shape,
            (-1, rows.balances[:, bus], steady.terminal[:2]),
            (stand_in, rows.governor, steady.bus_frequency[bus]),
        )
        live, running, tap_live = frame.live, frame.running, frame.live[steady.tap_variables[0] - len(island)]
        self._equations = np.concatenate(
            [rows.p[live], rows.q[live], rows.tap[tap_live], rows.governor[running], rows.regulator[running]]
        )
        free = np.concatenate([live, live, tap_live, running, running, live[rows.references]])
        free[steady.va[rows.references]] = False
        self._unknowns = np.flatnonzero(free)
        try:
            self._factors: Any = splu(sparse.csc_array(closed[self._equations][:, self._unknowns]))
        except (RuntimeError, ValueError):
            self._factors = None

    def prices(self, dark_price: Floats) -> tuple[Prices, Prices]:
        """Active and reactive. Where the equilibrium is singular, all but energy counts as voltage."""
        rows, live = self._program.rows, self._program.frame.live
        total = np.where(live, self._solved.row_prices[rows.balances], [dark_price, 0 * dark_price])
        energy = np.array([np.where(live, self._energy, dark_price), 0 * dark_price])
        by_row = np.zeros((rows.count, 4))
        if self._factors is not None:
            by_row[self._equations] = -self._factors.solve(self._gradients()[self._unknowns], trans="T")
        loss, congestion, voltage, frequency = np.moveaxis(by_row[rows.balances], 2, 0)
        unexplained = total - energy - loss - congestion - voltage - frequency
        if np.abs(unexplained).max() <= MOST_UNEXPLAINED * max(1, np.abs(total).max()):
            loss = loss + unexplained  # the solver's rounding
        else:
            voltage, (loss, congestion, frequency) = total - energy, np.zeros((3, *total.shape))
        active, reactive = (
            Prices(
                energy=energy[k],
                loss=loss[k],
                congestion=congestion[k],
                voltage=voltage[k],
                frequency=frequency[k],
            )
            for k in (0, 1)
        )
        return active, reactive

    def shares(self, bus: int) -> list[Share]:
        """Of the active price at a bus. Shadow prices are for each MW, Mvar, or per unit over the base."""
        program, rows, steady = self._program, self._program.rows, self._program.rows.steady
        if self._factors is None or not program.frame.live[bus]:
            return []
        state, network, prices = np.zeros(program.states), rows.network, self._solved.row_prices
        state[self._unknowns] = -self._factors.solve(1.0 * (self._equations == rows.p[bus]))
        moved, branch, number = self._jacobian @ state, np.array(network.branches.name), network.buses.number
        vm_prices, frequency_prices = self._band_prices()
        units, ends, islands = (
            network.units.name,
            np.tile(branch, 2)[rows.rated_ends],
            number[rows.references],
        )
        limits = (
            ("congestion", "rating of branch", ends, prices[rows.flow], moved[rows.flow]),
            ("congestion", "angle limit of", branch[rows.angled], prices[rows.angle], moved[rows.angle]),
            ("voltage", "voltage limit of bus", number, vm_prices, state[steady.vm]),
            ("voltage", "field limit of", units, prices[rows.field], moved[rows.field]),
            ("voltage", "Mvar limit or cost of", units, self._mvar_offer, state[steady.q]),
            ("frequency", "frequency band at bus", islands, frequency_prices, state[steady.frequency]),
        )
        shares = [
            Share(
                part,
                f"the {what} {names[index]}",
                float(abs(price[index])),
                float(price[index] * change[index]),
            )
            for part, what, names, price, change in limits
            for index in np.flatnonzero(np.abs(price) > NEGLIGIBLE_PRICE * program.price_unit)
        ]
        for part, gradient in zip(("voltage", "frequency"), self._load_gradients(), strict=True):
            if gradient.any():
                shares.append(
                    Share(
                        part, f"load that follows {part}", float(self._energy[bus]), float(gradient @ state)
                    )
                )
        return shares

    def _band_prices(self) -> tuple[Floats, Floats]:
        """Of voltage by bus and of frequency by island, whether they bound the state or a row."""
        rows, prices = self._program.rows, self._solved.row_prices
        vm, frequency = self._state_prices[rows.steady.vm], self._state_prices[rows.steady.frequency]
        return (
            (vm + prices[rows.voltage], frequency + prices[rows.frequency])
            if len(rows.voltage)
            else (vm, frequency)
        )

    def _load_gradients(self) -> tuple[Floats, Floats]:
        """Of the load's worth, to the state: through voltage, and through frequency."""
        steady, (to_vm, to_frequency) = self._program.rows.steady, self._energy * self._point.d_load[:, 0]
        through_vm, through_frequency = np.zeros((2, steady.size))
        through_vm[steady.vm] = to_vm
        np.add.at(through_frequency, steady.bus_frequency, to_frequency)
        return through_vm, through_frequency

    def _gradients(self) -> Floats:
        """State by part, from loss on: the derivative of what that part weighs."""
        rows, steady, prices = self._program.rows, self._program.rows.steady, self._solved.row_prices

        def weighed(row: Ints, weight: Floats) -> Floats:
            gradient: Floats = self._jacobian.T @ np.bincount(row, weight, rows.count)
            return gradient

        voltage, frequency = self._load_gradients()
        stator = self._energy[rows.network.units.bus] - self._offer
        loss = weighed(rows.p, self._energy) - voltage - frequency
        loss += weighed(rows.shaft, stator) - weighed(rows.unit_p, stator)
        congestion = weighed(rows.flow, prices[rows.flow]) + weighed(rows.angle, prices[rows.angle])
        voltage += weighed(rows.field, prices[rows.field]) + weighed(rows.unit_q, self._mvar_offer)
        vm_prices, frequency_prices = self._band_prices()
        voltage[steady.vm] += vm_prices
        frequency[steady.frequency] += frequency_prices
        return np.column_stack([loss, congestion, voltage, frequency])
