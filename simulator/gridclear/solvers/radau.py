"""Radau IIA of order 5, for `mass dz/dt = rates(z)` (Hairer and Wanner, 1996, section IV.8).

A row without mass is an algebraic equation, which SciPy's integrators cannot take. The three stages are
evaluated in one call, which on small systems costs no more than one.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridclear.arrays import Floats, Ints

ROOT_6 = np.sqrt(6)
NODES = np.array([(4 - ROOT_6) / 10, (4 + ROOT_6) / 10, 1])
POWERS = np.arange(1, 4)
TO_POLYNOMIAL = np.linalg.inv(NODES ** POWERS[:, None])
"""The stages' increments times this are the coefficients of s, s^2 and s^3 over a step from 0 to 1."""
TO_SLOPES = TO_POLYNOMIAL @ (POWERS[:, None] * NODES ** (POWERS[:, None] - 1))
TO_ERROR = np.array([-13 - 7 * ROOT_6, -13 + 7 * ROOT_6, -1]) / 3
# The stages decouple into one real system and a conjugate pair.
_values, _vectors = np.linalg.eig(TO_SLOPES)
_real, _complex = np.argsort(_values.imag)[1:]
REAL_SHIFT, COMPLEX_SHIFT = float(_values[_real].real), complex(_values[_complex])
INTO_REAL, INTO_COMPLEX = _vectors[:, _real].real, _vectors[:, _complex]
FROM_REAL, FROM_COMPLEX = np.linalg.inv(_vectors)[_real].real, 2 * np.linalg.inv(_vectors)[_complex]

MOST_ITERATIONS, MOST_ALGEBRAIC_ITERATIONS = 7, 30
NEWTON_SHARE = 0.03  # of the tolerance
ROUNDING_SHARE = 1e-6
SLOW_CONTRACTION = 0.25  # beyond it, the next step gets a new Jacobian
RUNG = 2**0.5
"""Steps keep to a ladder of lengths, so that their factors can be used again."""
SHORTEST_STEP = 1e-9
MOST_FACTORS_KEPT = 4


class System(Protocol):
    mass: Floats
    scale: Floats  # of each unknown, below which its error is no longer judged by its own size

    @property
    def pattern(self) -> tuple[Ints, Ints]:
        """The rows and columns of the Jacobian's entries, with all of the diagonal."""

    def rates(self, z: Floats) -> Floats:
        """For each column of `z`."""

    def jacobian(self, z: Floats) -> Floats: ...

    def hold(self, z: Floats) -> Floats:
        """After each step: `z`, with its states brought within their limits."""


class Radau:
    """`seconds` and `z` are the end of the last step."""

    def __init__(
        self, system: System, seconds: float, z: Floats, tolerance: float, first: float, longest: float
    ) -> None:
        self._system, self._tolerance, self._longest = system, tolerance, longest
        self.seconds, self.z = seconds, system.hold(z)
        self._rung = int(np.log(longest / first) / np.log(RUNG))
        self._matrix, self._is_state = _Shifted(system), system.mass > 0
        self._factors: dict[int, tuple[Any, Any]] = {}
        self._jacobian: Floats | None = None
        self._last = seconds, 1.0, self.z, np.zeros((len(z), 3))  # its start, length, origin and polynomial

    def solve_algebraic(self) -> bool:
        """Make the algebraic unknowns agree with the states, by Newton's method."""
        system, z = self._system, self.z
        for _ in range(MOST_ALGEBRAIC_ITERATIONS):
            if (factors := self._matrix.factors(system.jacobian(z), 1 / SHORTEST_STEP**2)) is None:
                break
            step = factors(system.rates(z[:, None])[:, 0] * ~self._is_state)
            if not np.isfinite(size := np.abs(step).max()):
                break
            z = z + step
            if size < self._tolerance * NEWTON_SHARE:
                self.z, self._last = z, (self.seconds, 1.0, z, np.zeros((len(z), 3)))
                return True
        return False

    def at(self, times: Floats, has_ended: Callable[[Floats], bool] = lambda _: False) -> Floats:
        """A column for each of these rising times, or for as many as can be reached before it has ended."""
        rows, done = np.empty((len(times), len(self.z))), 0  # megabytes, so they are written only once
        with np.errstate(all="ignore"):  # a diverging trial overflows, and is then given up
            while True:
                if (reached := int(times.searchsorted(self.seconds, "right"))) > done:
                    start, length, origin, polynomial = self._last
                    way = (times[done:reached] - start) / length
                    terms = np.vstack([origin, polynomial.T])
                    np.matmul(way[:, None] ** np.append(0, POWERS), terms, out=rows[done:reached])
                    done = reached
                if done == len(times) or has_ended(self.z) or not self._step():
                    return rows[:done].T

    def _step(self) -> bool:
        system, z, is_fresh, is_retry = self._system, self.z, False, False
        weight = 1 / (self._tolerance * np.maximum(np.abs(z), system.scale))
        while (length := self._longest / RUNG**self._rung) > SHORTEST_STEP:
            if self._jacobian is None:
                self._jacobian, self._factors, is_fresh = system.jacobian(z), {}, True
            if (found := self._stages(length, weight)) is None:
                self._jacobian = self._jacobian if is_fresh else None
                self._rung, is_retry = self._rung + 2 * is_fresh, is_retry or is_fresh
                continue
            stages, error, contraction = found
            rungs = int(np.floor(np.log(0.9 / max(error, 1e-4) ** 0.25) / np.log(RUNG)))
            if error > 1:
                self._rung, is_retry = self._rung + min(-rungs, 6), True
                continue
            self._last = self.seconds, length, z, stages @ TO_POLYNOMIAL
            self.seconds, self.z = self.seconds + length, system.hold(z + stages[:, -1])
            self._rung = max(self._rung - (0 if is_retry else max(rungs, 0)), 0)
            if contraction > SLOW_CONTRACTION:
                self._jacobian = None
            return True
        return False

    def _stages(self, length: float, weight: Floats) -> tuple[Floats, float, float] | None:
        """The increments, the error in tolerances, and how fast Newton's method closed in; or None."""
        system, mass = self._system, self._system.mass[:, None] / length
        if (factors := self._factorised(length)) is None:
            return None
        real, conjugate = factors
        _, last_length, _, polynomial = self._last
        points = np.zeros((len(self.z), 4))  # the step's start, and then its stages
        stages = points[:, 1:]
        if (np.abs(polynomial) * weight[:, None]).max() > NEWTON_SHARE:  # or rounding would be carried on
            stages += polynomial @ ((1 + NODES * length / last_length) ** POWERS[:, None] - 1)
        before = contraction = 0.0
        for iteration in range(MOST_ITERATIONS):
            rates = system.rates(self.z[:, None] + points)
            mismatch = rates[:, 1:] - mass * (stages @ TO_SLOPES)
            change = real(mismatch @ INTO_REAL)[:, None] * FROM_REAL
            change += (conjugate(mismatch @ INTO_COMPLEX)[:, None] * FROM_COMPLEX).real
            size = float((np.abs(change) * weight[:, None]).max())
            # At rest on a limit, rounding picks the Jacobian's side, and a wrong one would magnify it.
            if size < ROUNDING_SHARE and not stages.any():
                return stages, 0.0, 0.0
            stages += change
            contraction = size / before if iteration else 0.5
            if size < NEWTON_SHARE / 10 or (
                contraction < 1 and size * contraction / (1 - contraction) < NEWTON_SHARE
            ):
                error = real((rates[:, 0] + mass[:, 0] * (stages @ TO_ERROR)) * self._is_state)
                return stages, float((np.abs(error) * weight).max()), contraction * bool(iteration)
            if not (contraction < 1 or iteration == 1) or not np.isfinite(size):
                break
            before = size
        return None

    def _factorised(self, length: float) -> tuple[Any, Any] | None:
        if self._rung not in self._factors:
            assert self._jacobian is not None
            real, conjugate = (
                self._matrix.factors(self._jacobian, shift / length) for shift in (REAL_SHIFT, COMPLEX_SHIFT)
            )
            if real is None or conjugate is None:
                return None
            if len(self._factors) == MOST_FACTORS_KEPT:
                del self._factors[next(iter(self._factors))]
            self._factors[self._rung] = real, conjugate
        return self._factors[self._rung]


class _Shifted:
    """Factorises `shift mass - Jacobian`. The order that suits the first such matrix serves for all."""

    def __init__(self, system: System) -> None:
        self._rows, self._columns = system.pattern
        self._size = len(system.mass)
        self._mass = np.where(self._rows == self._columns, system.mass[self._rows], 0)
        self._arrange(np.arange(self._size))
        self._is_ordered = False

    def factors(self, jacobian: Floats, shift: complex) -> Any:
        """A function that solves with the matrix, or None if that is singular."""
        self._matrix.data = (shift * self._mass - jacobian)[self._entries]
        method: Any = "NATURAL" if self._is_ordered else "MMD_AT_PLUS_A"
        try:
            lu = splu(self._matrix, method, 0.001, relax=1, panel_size=1)
        except RuntimeError:
            return None
        order, place = self._order, self._place
        if not self._is_ordered:
            self._arrange(lu.perm_c.astype(np.int64))
            self._is_ordered = True
        return lambda values: lu.solve(values[order])[place]

    def _arrange(self, place: Ints) -> None:
        rows, columns = place[self._rows], place[self._columns]
        self._place, self._order = place, np.argsort(place)
        self._entries = np.argsort(columns * self._size + rows)
        starts = np.searchsorted(columns[self._entries], np.arange(self._size + 1))
        parts = np.ones(len(rows)), rows[self._entries].astype(np.intc), starts.astype(np.intc)
        self._matrix: Any = sparse.csc_array(parts, shape=(self._size, self._size))
