"""Exciters with controlled rectifiers: types AC4, ST1, ST3 and ST4 of IEEE 421.5, and two simple ones."""

from collections.abc import Iterator

import numpy as np

from gridclear.dynamics.diagram.blocks import Blocks
from gridclear.dynamics.diagram.signals import Value, at_rest, clip, hypot, where
from gridclear.dynamics.models.contracts import ExciterInputs, ExciterModel, Parameters
from gridclear.dynamics.models.rectifier import LEAST_SOURCE, rectified

INTEGRAL_DROOP = 1e-5
"""Volts for each unit of field current. Without any, integrators on one bus would have no one equilibrium."""


class FixedField(ExciterModel):
    """No regulator: the set point is the field voltage itself."""

    name, fields = "fixed field", ""

    def field_voltage(self, b: Blocks, p: Parameters, unit: ExciterInputs) -> Value:
        return unit.error(unit.efd, 0.0)


class Sexs(ExciterModel):
    name, fields = "SEXS", "LEAD TB K TE EMIN EMAX"  # LEAD is TA / TB
    positive, ordered = "K", "EMIN<EMAX"

    def supply(self, p: Parameters, unit: ExciterInputs) -> Value:
        return 1.0

    def field_voltage(self, b: Blocks, p: Parameters, unit: ExciterInputs) -> Value:
        supply = self.supply(p, unit)
        error = unit.error(unit.efd / at_rest(supply) / p.K, 0.0)
        return supply * b.lag(p.K * b.lead_lag(error, p.LEAD * p.TB, p.TB), p.TE, p.EMIN, p.EMAX)


class Scrx(Sexs):
    """Fed from the terminals, unless CSWITCH is 1."""

    name, fields = "SCRX", "LEAD TB K TE EMIN EMAX CSWITCH RC"

    def omissions(self, p: Parameters) -> Iterator[str]:
        if p.RC:
            yield "the crowbar for negative field current"

    def supply(self, p: Parameters, unit: ExciterInputs) -> Value:
        return where(p.CSWITCH == 0, unit.vm, 1.0)


class Exac4(ExciterModel):
    name, fields = "EXAC4", "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC"
    positive, ordered = "KA", "VIMIN<VIMAX VRMIN<VRMAX"

    def field_voltage(self, b: Blocks, p: Parameters, unit: ExciterInputs) -> Value:
        error, drop = b.limit(unit.error(unit.efd / p.KA, p.TR), p.VIMIN, p.VIMAX), p.KC * unit.ifd
        return b.limit(b.lag(p.KA * b.lead_lag(error, p.TC, p.TB), p.TA), p.VRMIN - drop, p.VRMAX - drop)


class Exst1(Exac4):
    name, fields = "EXST1", "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF"

    def field_voltage(self, b: Blocks, p: Parameters, unit: ExciterInputs) -> Value:
        error, drop = unit.error(unit.efd / p.KA, p.TR), p.KC * unit.ifd
        regulator = b.state(p.KA * b.limit(at_rest(error), p.VIMIN, p.VIMAX), p.TA)
        error = b.limit(error - b.washout(regulator, p.KF, p.TF), p.VIMIN, p.VIMAX)
        b.drive(regulator, p.KA * b.lead_lag(error, p.TC, p.TB) - regulator)
        return b.limit(regulator, unit.vm * p.VRMIN - drop, unit.vm * p.VRMAX - drop)


class Esst1a(ExciterModel):
    """With a limiter of field current. If VOS is 2, the stabiliser acts after the regulator."""

    name = "ESST1A"
    fields = "- VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR"
    positive, ordered = "KA", "VIMIN<VIMAX VAMIN<VAMAX VRMIN<VRMAX"

    def field_voltage(self, b: Blocks, p: Parameters, unit: ExciterInputs) -> Value:
        late, limiter = unit.stabiliser * (p.VOS == 2), clip(p.KLR * (unit.ifd - p.ILR), 0.0)
        error = unit.error((unit.efd + at_rest(limiter)) / p.KA, p.TR) - late
        regulator = b.state(p.KA * b.limit(at_rest(error), p.VIMIN, p.VIMAX), p.TA, p.VAMIN, p.VAMAX)
        asked = regulator + late - limiter
        error = b.limit(error - b.washout(asked, p.KF, p.TF), p.VIMIN, p.VIMAX)
        b.drive(regulator, p.KA * b.lead_lag(b.lead_lag(error, p.TC, p.TB), p.TC1, p.TB1) - regulator)
        return b.limit(asked, unit.vm * p.VRMIN, unit.vm * p.VRMAX - p.KC * unit.ifd)


def _compound_source(p: Parameters, unit: ExciterInputs) -> Value:
    """VB, from |KP V + j (KI + KP XL) I|. With neither KP nor KI, the source is a steady VBMAX."""
    (vr, vi), (ir, ii) = unit.voltage, unit.current
    on_voltage = p.KP * np.exp(1j * np.radians(p.ANGLE))
    on_current = 1j * (p.KI + on_voltage * p.XL)
    real = on_voltage.real * vr - on_voltage.imag * vi + on_current.real * ir - on_current.imag * ii
    imaginary = on_voltage.imag * vr + on_voltage.real * vi + on_current.imag * ir + on_current.real * ii
    source = clip(rectified(hypot(real, imaginary), p.KC, unit.ifd), LEAST_SOURCE, p.VBMAX)
    return where((p.KP == 0) & (p.KI == 0), p.VBMAX, source)


class Esst3a(ExciterModel):
    name = "ESST3A"
    fields = "TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX ANGLE TM VMMAX VMMIN"
    positive, ordered = "KA KM VBMAX", "VIMIN<VIMAX VRMIN<VRMAX VMMIN<VMMAX"

    def field_voltage(self, b: Blocks, p: Parameters, unit: ExciterInputs) -> Value:
        source = _compound_source(p, unit)
        firing_at_rest = unit.efd / at_rest(source)
        firing = b.state(firing_at_rest, p.TM, p.VMMIN, p.VMMAX)
        efd = source * firing
        needed = firing_at_rest / p.KM + np.minimum(p.KG * unit.efd, p.VGMAX)
        error = b.limit(unit.error(needed / p.KA, p.TR), p.VIMIN, p.VIMAX)
        regulator = b.lag(p.KA * b.lead_lag(error, p.TC, p.TB), p.TA, p.VRMIN, p.VRMAX)
        b.drive(firing, p.KM * (regulator - clip(p.KG * efd, high=p.VGMAX)) - firing)
        return efd


class Esst4b(ExciterModel):
    """Two PI loops in cascade: on terminal voltage, and on field voltage."""

    name, fields = "ESST4B", "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL ANGLE"
    positive, ordered = "VBMAX", "VRMIN<VRMAX VMMIN<VMMAX"

    def faults(self, p: Parameters) -> Iterator[str]:
        yield from super().faults(p)
        if max(p.KPR, p.KIR) <= 0 or max(p.KPM, p.KIM) <= 0:
            yield "one of its two loops has no gain."

    def field_voltage(self, b: Blocks, p: Parameters, unit: ExciterInputs) -> Value:
        source, droop = _compound_source(p, unit), INTEGRAL_DROOP * ((p.KIR > 0) | (p.KIM > 0))
        firing_at_rest = unit.efd / at_rest(source)
        needed = p.KG * unit.efd + firing_at_rest / np.where(p.KIM > 0, np.inf, p.KPM)
        error = unit.error(needed / np.where(p.KIR > 0, np.inf, p.KPR) + droop * unit.efd, p.TR)
        outer = b.proportional_integral(error - droop * unit.ifd, p.KPR, p.KIR, needed, p.VRMIN, p.VRMAX)
        efd = b.state(unit.efd, 0.0)  # the inner loop has no lag
        inner_error = b.lag(outer, p.TA) - p.KG * efd
        firing = b.proportional_integral(inner_error, p.KPM, p.KIM, firing_at_rest, p.VMMIN, p.VMMAX)
        b.drive(efd, source * firing - efd)
        return efd
