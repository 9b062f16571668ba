"""DYR models as columns of the machines table, per unit on the machine's base.

An exciter keeps its gain at rest and its ceiling. A governor keeps its droop, its limits and its mean delay.
"""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

from gridclear.formats.networks.psse.records import Record

Columns = dict[str, float]
NO_DROOP, NO_GAIN, NO_CEILING, INTEGRAL_GAIN, INFINITE_H = 100.0, 0.01, 1000.0, 1000.0, 1e6


class Model(NamedTuple):
    part: str
    fields: str
    columns: Callable[[Record], Columns]
    lost: str


def _machine(p: Record) -> Columns:
    return {"h": p.positive("H"), "xd": p.positive("XD"), "xq": p.positive("XQ")}


def _classical(p: Record) -> Columns:
    """A fixed voltage behind the network file's source reactance: a regulator of next to no gain."""
    fixed = {"xd": p["ZX"], "xq": p["ZX"], "ka": NO_GAIN, "ke": 1, "vrmin": -NO_CEILING, "vrmax": NO_CEILING}
    return {"h": p.positive("H", INFINITE_H)} | (fixed if p["ZX"] > 0 else {})


def _rotating(p: Record) -> Columns:
    """`ke` is the secant of the saturation curve at the ceiling, where (KE + SE(E)) E = VRMAX."""
    ke, most = p["KE"] + p.get("KD"), p["VRMAX"]
    (low, at_low), (high, at_high) = sorted([(p["E1"], p["SE1"] * p["E1"]), (p["E2"], p["SE2"] * p["E2"])])
    if 0 < low < high and 0 <= at_low < at_high:  # SE(E) E = (slope (E - knee))^2
        slope = (sqrt(at_high) - sqrt(at_low)) / (high - low)
        knee, most = high - sqrt(at_high) / slope, most or ke * high + at_high
        if (excess := most - ke * knee) > 0:
            ke = most / (knee + (sqrt(ke**2 + 4 * slope**2 * excess) - ke) / (2 * slope**2))
    if ke <= 0 or most <= 0:  # self-excited with no curve: the record does not fix a ceiling
        return {"ka": p.positive("KA")}
    return {"ka": p.positive("KA"), "ke": ke, "vrmax": most, "vrmin": p["VRMIN"]}


def _static(p: Record) -> Columns:
    """The rectifier's drop, KC times the field current, lowers the ceiling."""
    return {"ka": p.positive("KA"), "ke": 1, "vrmax": p["VRMAX"] / (1 + p.get("KC")), "vrmin": p["VRMIN"]}


def _compound(p: Record) -> Columns:
    source = min(p["KP"] or p["VBMAX"], p.positive("VBMAX"))
    if "KM" in p.values:
        inner = p["KM"] * source / (1 + p["KM"] * source * p["KG"])
        gain, most = p.positive("KA") * inner, min(source * p["VMMAX"], inner * p["VRMAX"])
    else:
        gain = INTEGRAL_GAIN if p["KIR"] or p["KIM"] else p["KPR"] * p["KPM"] * source
        most = source * p["VMMAX"]
    return {"ka": gain, "ke": 1, "vrmax": most, "vrmin": source * p["VMMIN"]}


def _governor(gain: float, valve: float, turbine: float, low: float, high: float) -> Columns:
    droop = 1 / max(gain, 1 / NO_DROOP)
    return {"r": droop, "tg": max(valve, 0), "tch": max(turbine, 0), "pmin": low, "pmax": high}


def _tgov1(p: Record) -> Columns:
    return _governor(1 / p.positive("R") + p["DT"], p["T1"], p["T3"] - p["T2"], p["VMIN"], p["VMAX"])


def _gast(p: Record) -> Columns:
    return _governor(1 / p.positive("R") + p["DT"], p["T1"], p["T2"], p["VMIN"], min(p["VMAX"], p["AT"]))


def _ieeeg1(p: Record) -> Columns:
    """The even shares drive a second shaft if the record names one, and else this one."""
    shares = [p[f"K{2 * stage + 1}"] + p[f"K{2 * stage + 2}"] * (not p["JBUS"]) for stage in range(4)]
    whole = sum(shares) or 1.0
    delay = sum(p[f"T{stage + 4}"] * sum(shares[stage:]) for stage in range(4)) / whole
    return _governor(p["K"] * whole, p["T1"] - p["T2"] + p["T3"], delay, p["PMIN"] * whole, p["PMAX"] * whole)


def _ieesgo(p: Record) -> Columns:
    delay = p["T4"] + p["K2"] * (p["T5"] + p["K3"] * p["T6"])
    return _governor(p["K1"], p["T1"] - p["T2"] + p["T3"], delay, p["PMIN"], p["PMAX"])


def _hygov(p: Record) -> Columns:
    low, high = (p["AT"] * (p[gate] - p["QNL"]) for gate in ("GMIN", "GMAX"))
    delay = p["TR"] * p["RTEMP"] / p.positive("R") + 1.5 * p["TW"]
    return _governor(p["AT"] / p["R"], p["TF"] + p["TG"], delay, low, high)


def _ggov1(p: Record) -> Columns:
    size, turbine = p["TRATE"] / p["MBASE"] or 1.0, p.positive("KTURB")
    # RSELECT 1 feeds back power, a negative one the valve's stroke, and 0 nothing.
    droop = p["R"] / (1 if p["RSELECT"] > 0 else turbine)
    if not p["RSELECT"] or droop <= 0:
        p.refuse("this governor is isochronous, and gridclear's have a droop.", "Give it one, and use AGC.")
    low, high = (turbine * (p[valve] - p["WFNL"]) for valve in ("VMIN", "VMAX"))
    if p["KIGOV"] > 0:
        gain, delay = 1 / droop, 1 / (droop * p["KIGOV"] * turbine)
    else:
        gain, delay = 1 / (droop + 1 / (p.positive("KPGOV") * turbine)), p["TB"] - p["TC"]
    return _governor(size * gain, p["TACT"], delay, size * low, size * min(high, p["LDREF"] or high))


def _family(
    names: str, part: str, fields: str, columns: Callable[[Record], Columns], lost: str
) -> dict[str, Model]:
    return dict.fromkeys(names.split(), Model(part, fields, columns, lost))


CURVE = "E1 SE1 E2 SE2"
ROTOR = "transients, damping and saturation are left out"
CEILING = "saturation is taken at the ceiling, and lags are left out"
SUPPLY = "the ceiling is that at 1 pu, and lags are left out"
DELAY = "two lags of the same mean delay stand for it"

# fmt: off
MODELS = {
    **_family("GENCLS", "machine", "H D", _classical, "damping is left out"),
    **_family("GENROU GENROE", "machine", "- - - - H D XD XQ - - - - - S12", _machine, ROTOR),
    **_family("GENSAL GENSAE", "machine", "- - - H D XD XQ - - - - S12", _machine, ROTOR),
    **_family("GENTPJ1", "machine", "- - - - H D XD XQ - - - - - - - KIS", _machine, ROTOR),
    **_family("IEEET1 IEEET2", "exciter", f"- KA - VRMAX VRMIN KE - - - - {CURVE}", _rotating, CEILING),
    **_family("IEEEX1 EXDC2 ESDC1A ESDC2A", "exciter", f"- KA - - - VRMAX VRMIN KE - - - - {CURVE}",
              _rotating, CEILING),
    **_family("EXAC1", "exciter", f"- - - KA - VRMAX VRMIN - - - - KD KE {CURVE}", _rotating, CEILING),
    **_family("ESAC1A", "exciter", f"- - - KA - - - - - - - KD KE {CURVE} VRMAX VRMIN", _rotating, CEILING),
    **_family("SEXS", "exciter", "- - KA - VRMIN VRMAX", _static, "lags are left out"),
    **_family("SCRX", "exciter", "- - KA - VRMIN VRMAX - RC", _static, SUPPLY),
    **_family("EXAC4", "exciter", "- - - - - KA - VRMAX VRMIN KC", _static, SUPPLY),
    **_family("EXST1", "exciter", "- - - - - KA - VRMAX VRMIN KC - TF", _static, SUPPLY),
    **_family("ESST1A", "exciter", "- - - - - - - - - KA - - - VRMAX VRMIN KC - - - ILR", _static, SUPPLY),
    **_family("ESST3A", "exciter", "- - - KM - - KA - VRMAX - KG KP - VBMAX - - - - - VMMAX VMMIN",
              _compound, SUPPLY),
    **_family("ESST4B", "exciter", "- KPR KIR - - - KPM KIM VMMAX VMMIN - KP - VBMAX - - THETAP",
              _compound, f"integral action is a gain of {INTEGRAL_GAIN:g}, {SUPPLY}"),
    **_family("TGOV1", "governor", "R T1 VMAX VMIN T2 T3 DT", _tgov1, DELAY),
    **_family("GAST", "governor", "R T1 T2 - AT - VMAX VMIN DT", _gast, "its temperature limit is fixed"),
    **_family("IEEEG1", "governor", "JBUS - K T1 T2 T3 - - PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8",
              _ieeeg1, f"{DELAY}, with no rate limits or second shaft"),
    **_family("IEESGO", "governor", "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN", _ieesgo, DELAY),
    **_family("HYGOV", "governor", "R RTEMP TR TF TG - GMAX GMIN TW AT - QNL", _hygov,
              f"{DELAY}, with no water hammer or rate limit"),
    **_family("GGOV1", "governor", "RSELECT - R - - - KPGOV KIGOV - - VMAX VMIN TACT KTURB WFNL TB TC "
              "- - - - LDREF - - - - - - - TRATE - - - - RDOWN", _ggov1,
              f"{DELAY}, with no dead band or rate limits"),
}
# fmt: on
