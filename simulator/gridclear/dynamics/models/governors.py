"""Governors of steam and water turbines (IEEE PES-TR1, 2013), and the fast response of an inverter."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from gridclear.arrays import Floats
from gridclear.dynamics.diagram.blocks import Blocks
from gridclear.dynamics.diagram.signals import Value, clip
from gridclear.dynamics.models.contracts import Droop, GovernorInputs, GovernorModel, Parameters

LEAST_GATE = 1e-3  # head is flow over gate, squared
LAST_SECONDS = 1.0
"""A store gives no more than would empty it in this time, and takes no more than would fill it."""


def rate_limit(per_second: Floats, seconds: Floats | float) -> Floats:
    """For a state of that time constant. Files write 0 for none."""
    return np.where(per_second * seconds != 0, np.abs(per_second) * seconds, np.inf)


class Tgov1(GovernorModel):
    """A valve and a reheat turbine. Without T2, it is the machines table's own."""

    name, fields = "TGOV1", "R T1 VMAX VMIN T2 T3 DT"
    positive, ordered, lags = "R", "VMIN<VMAX", ("T1", "T3")
    typical: ClassVar = {"T1": 0.2, "T2": 0.0, "T3": 2.0, "DT": 0.0}

    def droop(self, p: Parameters) -> Droop:
        return Droop(1 / p.R, p.VMIN, p.VMAX, p.DT)

    def power(self, b: Blocks, p: Parameters, unit: GovernorInputs) -> Value:
        valve = b.lag(unit.order - unit.sensed / p.R, p.T1, unit.low, unit.high)
        return b.lead_lag(valve, p.T2, p.T3) - p.DT * unit.speed


class Ieeeg1(GovernorModel):
    """A servo with rate limits, and four stages of turbine."""

    name, fields = "IEEEG1", "JBUS - K T1 T2 T3 UO UC PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"
    ordered, lags = "PMIN<PMAX", ("T3", "T5")
    typical: ClassVar = dict.fromkeys(("JBUS", "T1", "T2", "T7", "K2", "K4", "K6", "K7", "K8"), 0.0) | {
        "T3": 0.1, "UO": 0.1, "UC": -1.0, "T4": 0.3, "K1": 0.3, "T5": 7.0, "K3": 0.3, "T6": 0.5, "K5": 0.4,
    }  # fmt: skip

    def from_table(self, r: Floats) -> dict[str, Floats]:
        return {"K": 1 / r}

    def faults(self, p: Parameters) -> Iterator[str]:
        yield from super().faults(p)
        if sum(self._shares(p)) <= 0:
            yield "its turbine's stages give no power."

    def omissions(self, p: Parameters) -> Iterator[str]:
        if p.JBUS:
            yield "the drive of a second shaft"

    def droop(self, p: Parameters) -> Droop:
        whole = sum(self._shares(p))
        return Droop(p.K * whole, p.PMIN * whole, p.PMAX * whole)

    def power(self, b: Blocks, p: Parameters, unit: GovernorInputs) -> Value:
        whole, power = sum(shares := self._shares(p)), 0.0
        steam = valve = b.state(unit.power / whole, p.T3, unit.low / whole, unit.high / whole)
        asked = unit.order / whole - p.K * b.lead_lag(unit.sensed, p.T2, p.T1)
        b.drive(valve, clip(asked - valve, -rate_limit(p.UC, p.T3), rate_limit(p.UO, p.T3)))
        for share, seconds in zip(shares, (p.T4, p.T5, p.T6, p.T7), strict=True):
            steam = b.lag(steam, seconds)
            power = power + share * steam
        return power

    def _shares(self, p: Parameters) -> list[Value]:
        """The even ones drive a second shaft if the record names one, and else this one."""
        pairs = (p.K1, p.K2), (p.K3, p.K4), (p.K5, p.K6), (p.K7, p.K8)
        return [first + second * (p.JBUS == 0) for first, second in pairs]


class Ieesgo(GovernorModel):
    name, fields = "IEESGO", "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN"
    ordered, lags = "PMIN<PMAX", ("T3", "T5")
    typical: ClassVar = {
        "T1": 0.0,
        "T2": 0.0,
        "T3": 0.2,
        "T4": 0.3,
        "T5": 7.0,
        "T6": 0.5,
        "K2": 0.7,
        "K3": 0.57,
    }

    def from_table(self, r: Floats) -> dict[str, Floats]:
        return {"K1": 1 / r}

    def droop(self, p: Parameters) -> Droop:
        return Droop(p.K1, p.PMIN, p.PMAX)

    def power(self, b: Blocks, p: Parameters, unit: GovernorInputs) -> Value:
        speed = b.lag(b.lead_lag(unit.sensed, p.T2, np.maximum(p.T1, p.T3)), np.minimum(p.T1, p.T3))
        high_pressure = b.lag(b.limit(unit.order - p.K1 * speed, unit.low, unit.high), p.T4)
        reheated = b.lag(p.K2 * high_pressure, p.T5)
        return (1 - p.K2) * high_pressure + (1 - p.K3) * reheated + b.lag(p.K3 * reheated, p.T6)


class Hygov(GovernorModel):
    """Temporary droop, and a rigid column of water, whose inertia makes power dip as the gate opens."""

    name, fields = "HYGOV", "R RTEMP TR TF TG VELM GMAX GMIN TW AT DTURB QNL"
    positive, ordered, lags = "R RTEMP TR AT", "GMIN<GMAX", ("TG", "TW")
    typical: ClassVar = {
        "RTEMP": 0.4, "TR": 6.0, "TF": 0.05, "TG": 0.5, "VELM": 0.16, "TW": 1.0,
        "AT": 1.1, "DTURB": 0.0, "QNL": 0.08,
    }  # fmt: skip

    def from_table(self, r: Floats) -> dict[str, Floats]:
        return {"R": r * self.typical["AT"]}

    def droop(self, p: Parameters) -> Droop:
        low, high = p.AT * (p.GMIN - p.QNL), p.AT * (p.GMAX - p.QNL)
        return Droop(p.AT / p.R, low, high, p.DTURB * p.QNL, p.DTURB / p.AT)

    def power(self, b: Blocks, p: Parameters, unit: GovernorInputs) -> Value:
        order, start, low, high = (
            each / p.AT + p.QNL for each in (unit.order, unit.power, unit.low, unit.high)
        )
        desired = b.state(start, 1.0, low, high)
        error = p.R * (order - desired) - unit.sensed
        # (1 + s TR) / (s TR RTEMP) is taken as a rate, so that the gate's speed can be limited.
        rate = b.washout(error, 1.0, np.where(p.TF > 0, p.TF, p.TR / 1000)) + b.lag(error, p.TF) / p.TR
        b.drive(desired, clip(rate / p.RTEMP, -rate_limit(p.VELM, 1.0), rate_limit(p.VELM, 1.0)))
        gate = b.lag(desired, p.TG)
        opening = clip(gate, LEAST_GATE)
        flow = b.state(opening, p.TW)
        head = (flow / opening) ** 2
        b.drive(flow, 1 - head)
        # A gate below the least is that of a unit which pumps, and is taken as prompt.
        return p.AT * (head * (flow - p.QNL) + gate - opening) - p.DTURB * gate * unit.speed


class FastResponse(GovernorModel):
    """An inverter's droop, within its power and a store's energy."""

    name, fields = "FFR", "R T DB PMAX PMIN"
    positive, ordered, lags = "R", "PMIN<PMAX", ("T",)
    typical: ClassVar = {"T": 0.1, "DB": 0.0}

    def droop(self, p: Parameters) -> Droop:
        return Droop(1 / p.R, p.PMIN, p.PMAX, dead_band=p.DB)

    def power(self, b: Blocks, p: Parameters, unit: GovernorInputs) -> Value:
        asked, given = b.lag(unit.order - unit.sensed / p.R, p.T, unit.low, unit.high), b.state(0.0)
        room, left = unit.energy
        power = clip(asked, -(room + given) / LAST_SECONDS, (left - given) / LAST_SECONDS)
        b.drive(given, power * np.isfinite(left))
        return power
