"""Power system stabilisers: PSS1A of IEEE 421.5, and one with two inputs."""

from collections.abc import Iterator

import numpy as np

from gridclear.arrays import Floats
from gridclear.dynamics.diagram.blocks import Blocks
from gridclear.dynamics.diagram.signals import Value, at_rest, clip, where
from gridclear.dynamics.models.contracts import Parameters, StabiliserInputs, StabiliserModel

CUT_OFF_WIDTH = 0.002
"""Per unit of voltage, over which the output fades. A sudden cut could chatter for ever."""


def _cut_off(output: Value, vm: Value, low: Floats, high: Floats) -> Value:
    """Nothing passes while voltage is outside these, which are NaN for none."""
    if np.isnan(low).all() and np.isnan(high).all():
        return output
    above, below = (vm - np.nan_to_num(low, nan=-1.0)), (np.nan_to_num(high, nan=9.0) - vm)
    return output * clip(clip(above, high=below) / CUT_OFF_WIDTH, 0.0, 1.0)


def _second_order(b: Blocks, value: Value, lags: tuple[Floats, Floats], leads: tuple[Value, Value]) -> Value:
    """(1 + s leads[0] + s^2 leads[1]) / (1 + s lags[0] + s^2 lags[1])"""
    is_second, square = lags[1] > 0, np.where(lags[1] > 0, lags[1], 1.0)
    level, rate = b.state(at_rest(value) * is_second), b.state(0.0, square)
    turning = (value - level - lags[0] * rate) * is_second
    b.drive(level, rate)
    b.drive(rate, turning)
    first_order = b.lead_lag(value, leads[0], lags[0] * ~is_second)
    return where(is_second, level + leads[0] * rate + leads[1] / square * turning, first_order)


def _input_faults(*codes: float) -> Iterator[str]:
    yield from (f"the input code {code:g} is not one of 0 to 6." for code in codes if code not in range(7))


class Ieeest(StabiliserModel):
    name, fields = "IEEEST", "MODE BUS A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL"
    ordered = "LSMIN<LSMAX"

    def faults(self, p: Parameters) -> Iterator[str]:
        yield from super().faults(p)
        yield from _input_faults(p.MODE)

    def omissions(self, p: Parameters) -> Iterator[str]:
        if p.KS and not p.T5 * p.T6:
            yield "all its output, as it has no washout"
        if p.A6 and not (p.A2 or p.A4):
            yield "A6, as neither A2 nor A4 is given"

    def output(self, b: Blocks, p: Parameters, unit: StabiliserInputs) -> Value:
        # The filter's numerator goes with the denominator of the higher order.
        is_first = (p.A2 > 0) | ((p.A4 <= 0) & (p.A1 > 0))
        signal = _second_order(
            b, unit.signal(p.MODE, p.BUS), (p.A1, p.A2), (p.A5 * is_first, p.A6 * is_first)
        )
        signal = _second_order(b, signal, (p.A3, p.A4), (p.A5 * ~is_first, p.A6 * ~is_first))
        signal = b.lead_lag(b.lead_lag(signal, p.T1, p.T2), p.T3, p.T4)
        output = clip(b.washout(signal, p.KS * p.T5, p.T6), p.LSMIN.clip(max=0), p.LSMAX.clip(0))
        return _cut_off(output, unit.vm, np.where(p.VCL, p.VCL, np.nan), np.where(p.VCU, p.VCU, np.nan))


class St2cut(StabiliserModel):
    """Its cut-offs are changes from the filed voltage."""

    name, fields = "ST2CUT", "MODE1 BUS1 MODE2 BUS2 K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 LSMAX LSMIN VCU VCL"
    ordered = "LSMIN<LSMAX"

    def faults(self, p: Parameters) -> Iterator[str]:
        yield from super().faults(p)
        yield from _input_faults(p.MODE1, p.MODE2)

    def omissions(self, p: Parameters) -> Iterator[str]:
        if (p.K1 or p.K2) and not p.T3 * p.T4:
            yield "all its output, as it has no washout"

    def output(self, b: Blocks, p: Parameters, unit: StabiliserInputs) -> Value:
        first = b.lag(p.K1 * unit.signal(p.MODE1, p.BUS1), p.T1)
        second = b.lag(p.K2 * unit.signal(p.MODE2, p.BUS2), p.T2)
        signal = b.washout(first + second, p.T3, p.T4)
        for lead, lag in (p.T5, p.T6), (p.T7, p.T8), (p.T9, p.T10):
            signal = b.lead_lag(signal, lead, lag)
        low, high = (unit.filed_vm + np.where(change, change, np.nan) for change in (-np.abs(p.VCL), p.VCU))
        return _cut_off(clip(signal, p.LSMIN.clip(max=0), p.LSMAX.clip(0)), unit.vm, low, high)
