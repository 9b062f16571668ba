"""Synchronous machines (Sauer and Pai, 1998), without the stator's transients or speed in its voltages."""

from collections.abc import Iterator

import numpy as np

from gridclear.dynamics.diagram.blocks import Blocks
from gridclear.dynamics.diagram.signals import Value, at_rest, hypot
from gridclear.dynamics.models import saturation
from gridclear.dynamics.models.contracts import MachineModel, Parameters, Stator, Windings


def _currents(
    p: Parameters, stator: Stator, ed: Value, eq: Value, xd: Value, xq: Value
) -> tuple[Value, Value]:
    """Of the voltages `ed` and `eq`, behind these reactances."""
    across_d, across_q, determinant = ed - stator.vd, eq - stator.vq, p.RA**2 + xd * xq
    return (p.RA * across_d + xq * across_q) / determinant, (p.RA * across_q - xd * across_d) / determinant


def _behind(p: Parameters, stator: Stator, xd: Value, xq: Value) -> tuple[Value, Value]:
    """The d and q voltages behind these reactances, at rest."""
    i_d, i_q = stator.id_at_rest, stator.iq_at_rest
    return at_rest(stator.vd) + p.RA * i_d - xq * i_q, at_rest(stator.vq) + p.RA * i_q + xd * i_d


def _on_axes(phasor: Value, q_axis: Value) -> tuple[Value, Value]:
    turned = 1j * phasor / q_axis
    return turned.real, turned.imag


class Gencls(MachineModel):
    """The classical machine: a fixed voltage behind XD, which is the network file's source reactance."""

    name, fields = "GENCLS", "H D"

    def faults(self, p: Parameters) -> Iterator[str]:
        if p.H < 0:
            yield f"H = {p.H:g} is not positive."

    def at_rest(self, p: Parameters, voltage: Value, current: Value) -> tuple[Value, Value]:
        behind = voltage + (p.RA + 1j * p.XD) * current
        return behind / np.abs(behind), np.abs(behind)

    def windings(self, b: Blocks, p: Parameters, stator: Stator) -> Windings:
        eq = b.state(_behind(p, stator, p.XD, p.XD)[1], 0.0)
        b.drive(eq, -eq)
        return Windings(*_currents(p, stator, 0.0, eq, p.XD, p.XD), eq, eq)


class TwoAxis(MachineModel):
    """Song and Dosano's machine, and that of the machines table: one winding on each axis."""

    name, fields = "two-axis", "TD01 TQ01 XD XQ XD1 XQ1"

    def at_rest(self, p: Parameters, voltage: Value, current: Value) -> tuple[Value, Value]:
        behind = voltage + (p.RA + 1j * p.XQ) * current
        q_axis = behind / np.abs(behind)
        return q_axis, np.abs(behind) + (p.XD - p.XQ) * _on_axes(current, q_axis)[0]

    def windings(self, b: Blocks, p: Parameters, stator: Stator) -> Windings:
        start_d, start_q = _behind(p, stator, p.XD1, p.XQ1)
        ed1, eq1 = b.state(start_d, p.TQ01), b.state(start_q, p.TD01)
        i_d, i_q = _currents(p, stator, ed1, eq1, p.XD1, p.XQ1)
        ifd = eq1 + (p.XD - p.XD1) * i_d
        b.drive(eq1, -ifd)
        b.drive(ed1, (p.XQ - p.XQ1) * i_q - ed1)
        return Windings(i_d, i_q, ifd, eq1)


class _Subtransient(MachineModel):
    """With a damper on the d axis, and one subtransient reactance XD2 for both axes."""

    positive, ordered = "H XD XQ XD1 XD2", "XD1<XD XD2<XD1 XD2<XQ"

    def faults(self, p: Parameters) -> Iterator[str]:
        yield from super().faults(p)
        if min(p.XD1, getattr(p, "XQ1", p.XD1)) <= p.XL:
            yield f"XL = {p.XL:g} is not below the transient reactances."

    def omissions(self, p: Parameters) -> Iterator[str]:
        if p.S10 > 0 and p.S12 * 1.2 <= p.S10:
            yield "a saturation curve that does not rise"

    def curve(self, p: Parameters, level: Value) -> Value:
        return saturation.quadratic(level, 1.0, p.S10, 1.2, p.S12)

    def saturated(self, p: Parameters, ed2: Value, eq2: Value, eq1: Value) -> tuple[Value, Value]:
        """The current that saturation adds on the field's axis, and on the other."""
        if not np.any(p.S12):
            return 0.0, 0.0
        flux = hypot(ed2, eq2)
        share = self.curve(p, flux) / flux
        return share * eq2, share * ed2 * ((p.XQ - p.XL) / (p.XD - p.XL))

    def at_rest(self, p: Parameters, voltage: Value, current: Value) -> tuple[Value, Value]:
        flux = voltage + (p.RA + 1j * p.XD2) * current
        size = np.abs(flux)
        on_q_axis = self.saturated(p, size, 0 * size, size)[1] / size
        behind = flux * (1 + on_q_axis) + 1j * (p.XQ - p.XD2) * current
        q_axis = behind / np.abs(behind)
        (ed2, eq2), i_d = _on_axes(flux, q_axis), _on_axes(current, q_axis)[0]
        eq1 = eq2 + (p.XD1 - p.XD2) * i_d
        return q_axis, eq1 + (p.XD - p.XD1) * i_d + self.saturated(p, ed2, eq2, eq1)[0]

    def _with_d_axis(self, b: Blocks, p: Parameters, stator: Stator, ed2: Value) -> tuple[Windings, Value]:
        """The windings, and what saturation adds on the q axis."""
        leakage, start = p.XD1 - p.XL, _behind(p, stator, p.XD1, 0.0)[1]
        eq1, damper = b.state(start, p.TD01), b.state(start - leakage * stator.id_at_rest, p.TD02)
        share = (p.XD2 - p.XL) / leakage
        eq2 = share * eq1 + (1 - share) * damper
        i_d, i_q = _currents(p, stator, ed2, eq2, p.XD2, p.XD2)
        in_damper = eq1 - damper - leakage * i_d
        on_d_axis, on_q_axis = self.saturated(p, ed2, eq2, eq1)
        ifd = eq1 + (p.XD - p.XD1) * (i_d + (1 - share) / leakage * in_damper) + on_d_axis
        b.drive(eq1, -ifd)
        b.drive(damper, in_damper)
        return Windings(i_d, i_q, ifd, eq1), on_q_axis


class Genrou(_Subtransient):
    """A round rotor, with two windings on the q axis."""

    name, fields = "GENROU", "TD01 TD02 TQ01 TQ02 H D XD XQ XD1 XQ1 XD2 XL S10 S12"
    ordered = _Subtransient.ordered + " XQ1<XQ"

    def windings(self, b: Blocks, p: Parameters, stator: Stator) -> Windings:
        leakage, start = p.XQ1 - p.XL, _behind(p, stator, 0.0, p.XQ1)[0]
        ed1, damper = b.state(start, p.TQ01), b.state(start + leakage * stator.iq_at_rest, p.TQ02)
        share = (p.XD2 - p.XL) / leakage
        windings, saturated = self._with_d_axis(b, p, stator, share * ed1 + (1 - share) * damper)
        in_damper = ed1 - damper + leakage * windings.iq
        b.drive(ed1, (p.XQ - p.XQ1) * (windings.iq - (1 - share) / leakage * in_damper) - ed1 - saturated)
        b.drive(damper, in_damper)
        return windings


class Genroe(Genrou):
    name = "GENROE"

    def curve(self, p: Parameters, level: Value) -> Value:
        return saturation.exponential(level, p.S10, p.S12)


class Gentpj1(Genrou):
    name, fields = "GENTPJ1", "TD01 TD02 TQ01 TQ02 H D XD XQ XD1 XQ1 XD2 - XL S10 S12 -"

    def omissions(self, p: Parameters) -> Iterator[str]:
        yield "X''q, Kis and its own form of saturation, as it runs as a GENROU"


class Gensae(_Subtransient):
    """Salient poles, with one damper on the q axis."""

    name, fields = "GENSAE", "TD01 TD02 TQ02 H D XD XQ XD1 XD2 XL S10 S12"

    def curve(self, p: Parameters, level: Value) -> Value:
        return saturation.exponential(level, p.S10, p.S12)

    def windings(self, b: Blocks, p: Parameters, stator: Stator) -> Windings:
        ed2 = b.state(_behind(p, stator, 0.0, p.XD2)[0], p.TQ02)
        windings, saturated = self._with_d_axis(b, p, stator, ed2)
        b.drive(ed2, (p.XQ - p.XD2) * windings.iq - ed2 - saturated)
        return windings


class Gensal(Gensae):
    """Only its field's axis saturates."""

    name = "GENSAL"

    def saturated(self, p: Parameters, ed2: Value, eq2: Value, eq1: Value) -> tuple[Value, Value]:
        return saturation.quadratic(eq1, 1.0, p.S10, 1.2, p.S12), 0.0
