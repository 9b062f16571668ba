"""Governors of gas turbines (IEEE PES-TR1, 2013)."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from gridclear.arrays import Floats
from gridclear.dynamics.diagram.blocks import Blocks
from gridclear.dynamics.diagram.signals import Value, at_rest, clip, where
from gridclear.dynamics.models.contracts import Droop, GovernorInputs, GovernorModel, Parameters
from gridclear.dynamics.models.governors import rate_limit

QUICKEST_TRANSDUCER = 0.01  # seconds; it stands for one of no lag, which would differentiate speed


def _ceilings(valve: Floats, lasting: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The limits of the valve and of temperature, once the lower of them has been moved to `high`."""
    filed = np.fmin(valve, lasting)
    is_derated = ~(high > filed - 1e-9)
    return np.where(is_derated, high, np.fmax(valve, high)), np.fmax(lasting, high)


class Gast(GovernorModel):
    """Exhaust temperature limits it to AT, after a while."""

    name, fields = "GAST", "R T1 T2 T3 AT KT VMAX VMIN DT"
    positive, ordered, lags = "R", "VMIN<VMAX VMIN<AT", ("T1", "T2")
    typical: ClassVar = {"T1": 0.4, "T2": 0.1, "T3": 3.0, "KT": 2.0, "DT": 0.0}

    def droop(self, p: Parameters) -> Droop:
        return Droop(1 / p.R, p.VMIN, np.minimum(p.VMAX, p.AT), p.DT)

    def power(self, b: Blocks, p: Parameters, unit: GovernorInputs) -> Value:
        most, lasting = _ceilings(p.VMAX, p.AT, unit.high)
        valve = b.state(unit.power, p.T1, unit.low, most)
        fuel = b.lag(valve, p.T2)
        allowed = lasting + p.KT * (lasting - b.lag(fuel, p.T3))
        b.drive(valve, clip(unit.order - unit.sensed / p.R, high=allowed) - valve)
        return fuel - p.DT * unit.speed


class Ggov1(GovernorModel):
    """A PID governor, with limiters of load and acceleration. Its own base is TRATE."""

    name = "GGOV1"
    fields = (
        "RSELECT FLAG R TPELEC MAXERR MINERR KPGOV KIGOV KDGOV TDGOV VMAX VMIN TACT KTURB WFNL TB TC TENG "
        "TFLOAD KPLOAD KILOAD LDREF DM ROPEN RCLOSE KIMW ASET KA TA TRATE DB TSA TSB - -"
    )
    positive, ordered, lags = "KTURB", "VMIN<VMAX MINERR<MAXERR", ("TACT", "TB")
    typical: ClassVar = {
        "FLAG": 0, "KDGOV": 0, "TC": 0, "TENG": 0, "DM": 0, "KIMW": 0, "TRATE": 0, "DB": 0, "LDREF": 0,
        "RSELECT": 1, "TPELEC": 1, "MAXERR": 0.05, "MINERR": -0.05, "KPGOV": 10, "KIGOV": 2, "TDGOV": 1,
        "TACT": 0.5, "KTURB": 1.5, "WFNL": 0.2, "TB": 0.1, "TFLOAD": 3, "KPLOAD": 2, "KILOAD": 0.67,
        "ROPEN": 0.1, "RCLOSE": -0.1, "ASET": 0.01, "KA": 10, "TA": 0.1, "TSA": 4, "TSB": 5, "MBASE": 1,
    }  # fmt: skip

    def faults(self, p: Parameters) -> Iterator[str]:
        yield from super().faults(p)
        if not p.RSELECT or p.R <= 0:
            yield "this governor is isochronous, and gridclear's have a droop; AGC can restore frequency."
        if max(p.KPGOV, p.KIGOV) <= 0:
            yield "it has neither KPGOV nor KIGOV."

    def omissions(self, p: Parameters) -> Iterator[str]:
        if p.KIMW:
            yield "the plant's load controller, KIMW"
        if p.DM < 0:
            yield "the fall of its ceiling with speed, DM"

    def droop(self, p: Parameters) -> Droop:
        size, on_power = self._size(p), p.RSELECT > 0
        # Feeding back power hides the turbine's own dependence on speed.
        droop = p.R / np.where(on_power, 1, p.KTURB) + 1 / np.where(p.KIGOV > 0, np.inf, p.KPGOV * p.KTURB)
        low, high = p.KTURB * (p.VMIN - p.WFNL), p.KTURB * (p.VMAX - p.WFNL)
        high = np.where(p.LDREF > 0, np.minimum(high, p.LDREF), high)
        by_fuel = (p.FLAG == 1) * ~on_power
        damping = size * (np.maximum(p.DM, 0) * ~on_power - by_fuel * p.KTURB * p.WFNL)
        return Droop(size / droop, size * low, size * high, damping, -1.0 * by_fuel, p.DB)

    def power(self, b: Blocks, p: Parameters, unit: GovernorInputs) -> Value:
        size, on_power, by_speed = self._size(p), p.RSELECT > 0, 1.0 * (p.FLAG == 1)
        order, start, low, high = (
            each / size / p.KTURB + p.WFNL for each in (unit.order, unit.power, unit.low, unit.high)
        )
        most, lasting = _ceilings(p.VMAX, np.where(p.LDREF > 0, p.LDREF / p.KTURB + p.WFNL, np.nan), high)
        speed, loss = at_rest(unit.speed), np.maximum(p.DM, 0) / p.KTURB
        start = np.where(on_power, (start + loss * speed) / (1 + by_speed * speed), start)
        valve = b.state(start, p.TACT, low, most)
        fuel = valve + by_speed * valve * unit.speed
        burnt = b.lead_lag(fuel, -p.TENG / 2, p.TENG / 2)  # Pade's form of a delay
        turbine = b.lead_lag(burnt, p.TC, p.TB) - loss * unit.speed  # in terms of fuel, as is the next
        transducer = np.maximum(p.TPELEC, QUICKEST_TRANSDUCER) * on_power
        electrical = b.lag(turbine, transducer) - b.washout(
            unit.speed, 2 * unit.h / size / p.KTURB, transducer
        )
        error = p.R * where(on_power, p.KTURB * (order - electrical), order - valve) - unit.sensed
        error = clip(error, -rate_limit(p.MINERR, 1.0), rate_limit(p.MAXERR, 1.0))
        heat = b.lag(b.lead_lag(fuel, p.TSA, p.TSB), p.TFLOAD)

        # Each integrator tracks the lowest request, so that none winds up.
        governing, limiting = b.state(start), b.state(start)
        governor = where(p.KIGOV > 0, governing, order) + p.KPGOV * error + b.washout(error, p.KDGOV, p.TDGOV)
        limiter = where((p.LDREF > 0) & (p.KPLOAD > 0), limiting + p.KPLOAD * (lasting - heat), lasting)
        request = clip(clip(governor, high=where(p.LDREF > 0, limiter, np.inf)), low, most)
        tracking = p.KIGOV / np.where(p.KPGOV > 0, p.KPGOV, p.KIGOV)
        b.drive(governing, p.KIGOV * error + tracking * (request - governor))
        b.drive(limiting, p.KILOAD / np.where(p.KPLOAD > 0, p.KPLOAD, np.inf) * (request - limiting))

        opening = p.TACT * p.KA * (p.ASET - b.washout(unit.speed, 1.0, p.TA))
        move = clip(request - valve, high=where(p.TACT * p.KA * p.ASET > 0, opening, np.inf))
        b.drive(valve, clip(move, -rate_limit(p.RCLOSE, p.TACT), rate_limit(p.ROPEN, p.TACT)))
        return size * p.KTURB * (turbine - p.WFNL)

    def _size(self, p: Parameters) -> Value:
        return np.where(p.TRATE > 0, p.TRATE / p.MBASE, 1.0)
