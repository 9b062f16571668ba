"""Exciters that are machines themselves: types DC1, DC2 and AC1 of IEEE 421.5, and those of 1968."""

from collections.abc import Iterator

import numpy as np

from gridclear.arrays import Floats
from gridclear.dynamics.diagram.blocks import Blocks
from gridclear.dynamics.diagram.signals import Value, at_rest
from gridclear.dynamics.models import saturation
from gridclear.dynamics.models.contracts import ExciterInputs, ExciterModel, Parameters
from gridclear.dynamics.models.rectifier import rectified, source_per_field

CURVE, NO_LIMIT = "E1 SE1 E2 SE2", 1e4


def _excitation(p: Parameters, volts: Value) -> Value:
    """(KE + SE) times the exciter's voltage: the regulator's output that holds it."""
    return p.KE * volts + saturation.quadratic(volts, p.E1, p.SE1, p.E2, p.SE2)


class _Rotating(ExciterModel):
    positive = "KA"

    def faults(self, p: Parameters) -> Iterator[str]:
        yield from super().faults(p)
        if p.VRMAX and p.VRMIN >= p.VRMAX:
            yield f"VRMIN = {p.VRMIN:g} is not below VRMAX = {p.VRMAX:g}."
        if p.KE <= 0 and not p.TE:
            yield "it excites itself, so TE cannot be 0."

    def fitted(self, p: Parameters, efd: Floats) -> Parameters:
        """A VRMAX of 0 is what holds the top of the saturation curve; without a curve, there is no limit."""
        top = _excitation(p, np.maximum(p.E1, p.E2))
        most = np.where(p.VRMAX != 0, p.VRMAX, np.where(top > np.maximum(p.VRMIN, 0), top, NO_LIMIT))
        return Parameters(**vars(p) | {"VRMAX": most})


class Ieeex1(_Rotating):
    """Type DC1."""

    name, fields = "IEEEX1", f"TR KA TA TB TC VRMAX VRMIN KE TE KF TF - {CURVE}"
    is_bus_fed = is_shaft_driven = False

    def fitted(self, p: Parameters, efd: Floats) -> Parameters:
        """A KE of 0 is a self-excited one, whose rheostat is trimmed so that the regulator starts at 0."""
        p = super().fitted(p, efd)
        return Parameters(**vars(p) | {"KE": np.where(p.KE == 0, -_excitation(p, efd) / efd, p.KE)})

    def field_voltage(self, b: Blocks, p: Parameters, unit: ExciterInputs) -> Value:
        speed, supply = unit.speed if self.is_shaft_driven else 1.0, unit.vm if self.is_bus_fed else 1.0
        volts = b.state(volts_at_rest := unit.efd / at_rest(speed), p.TE)
        error = unit.error(_excitation(p, volts_at_rest) / p.KA, p.TR) - b.washout(volts, p.KF, p.TF)
        error = b.lead_lag(error, getattr(p, "TC", 0.0), getattr(p, "TB", 0.0))
        regulator = b.lag(p.KA * error, p.TA, p.VRMIN * supply, p.VRMAX * supply)
        b.drive(volts, regulator - _excitation(p, volts))
        return volts * speed


class Esdc1a(Ieeex1):
    name = "ESDC1A"


class Esdc2a(Ieeex1):
    """Type DC2, whose regulator is fed from the terminals."""

    name, is_bus_fed = "ESDC2A", True


class Exdc2(Ieeex1):
    """On the machine's shaft, so that its voltage follows speed. Its limits are fixed, as in ANDES."""

    name, is_shaft_driven = "EXDC2", True


class Ieeet1(Ieeex1):
    """DC1 without its lead-lag. The machines table's regulators are these."""

    name, fields = "IEEET1", f"TR KA TA VRMAX VRMIN KE TE KF TF - {CURVE}"


class Ieeet2(Ieeex1):
    """Its rate feedback is from the regulator's output."""

    name, fields = "IEEET2", f"TR KA TA VRMAX VRMIN KE TE KF TF1 TF2 {CURVE}"

    def field_voltage(self, b: Blocks, p: Parameters, unit: ExciterInputs) -> Value:
        needed = _excitation(p, unit.efd)
        efd, regulator = b.state(unit.efd, p.TE), b.state(needed, p.TA, p.VRMIN, p.VRMAX)
        feedback = b.lag(b.washout(regulator, p.KF, p.TF1), p.TF2)
        b.drive(regulator, p.KA * (unit.error(needed / p.KA, p.TR) - feedback) - regulator)
        b.drive(efd, regulator - _excitation(p, efd))
        return efd


class Exac1(_Rotating):
    """Type AC1: an alternator with diodes, which field current demagnetises."""

    name, fields = "EXAC1", f"TR TB TC KA TA VRMAX VRMIN TE KF TF KC KD KE {CURVE}"

    def regulator(self, b: Blocks, p: Parameters, asked: Value) -> Value:
        return b.lag(asked, p.TA, p.VRMIN, p.VRMAX)

    def field_voltage(self, b: Blocks, p: Parameters, unit: ExciterInputs) -> Value:
        volts_at_rest = unit.efd * source_per_field(p.KC)
        volts = b.state(volts_at_rest, p.TE, low=0.0)
        exciter_field = _excitation(p, volts) + p.KD * unit.ifd
        needed = _excitation(p, volts_at_rest) + p.KD * unit.efd
        error = unit.error(needed / p.KA, p.TR) - b.washout(exciter_field, p.KF, p.TF)
        b.drive(volts, self.regulator(b, p, p.KA * b.lead_lag(error, p.TC, p.TB)) - exciter_field)
        return rectified(volts, p.KC, unit.ifd)


class Esac1a(Exac1):
    name, fields = "ESAC1A", f"TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE {CURVE} VRMAX VRMIN"
    ordered = "VAMIN<VAMAX"

    def regulator(self, b: Blocks, p: Parameters, asked: Value) -> Value:
        return b.limit(b.lag(asked, p.TA, p.VAMIN, p.VAMAX), p.VRMIN, p.VRMAX)
