"""Two-terminal and VSC lines as DC links, with the loss and Mvar of their scheduled flow."""

from math import pi, sqrt

from gridclear.formats.networks.psse.draft import Draft
from gridclear.formats.networks.psse.records import Record


def add_dc_lines(draft: Draft) -> None:
    for line, rectifier, inverter in draft.raw.records["two-terminal DC"]:
        _two_terminal(draft, line, rectifier, inverter)
    for line, first, second in draft.raw.records["VSC DC"]:
        _voltage_source(draft, line, first, second)


def _two_terminal(draft: Draft, line: Record, rectifier: Record, inverter: Record) -> None:
    sent_mw = loss_rate = from_mvar = to_mvar = 0.0
    sending, receiving = draft.bus(rectifier), draft.bus(inverter)
    if mode := line.code("MDC", 0, 1, 2):
        # VSCHD is the inverter's voltage plus RCOMP times the current. A negative SETVL is the inverter's MW.
        kv, order = line.positive("VSCHD"), line["SETVL"]
        beyond_ohm = line["RDC"] * (order > 0) - line["RCOMP"]
        ka = abs(order) / 1000 if mode == 2 else _current_ka(line, abs(order), kv, beyond_ohm)
        to_kv = kv - line["RCOMP"] * ka
        from_kv = to_kv + line["RDC"] * ka
        if min(to_kv, from_kv) <= 0:
            line.refuse("this DC line cannot carry its SETVL.", "Check RDC, RCOMP and VSCHD.")
        sent_mw, loss_rate = from_kv * ka, 1 - to_kv / from_kv
        from_mvar = -_absorbed_mvar(rectifier, sending, from_kv, ka)
        to_mvar = -_absorbed_mvar(inverter, receiving, to_kv, ka)
        draft.note(
            "two-terminal DC lines run from 0 to their schedule, with its Mvar and loss rate", line.line
        )
    draft.add(
        "dcline", line, fbus=sending["I"], tbus=receiving["I"], status=mode > 0, Pf=sent_mw, Pmax=sent_mw,
        Vf=sending["VM"], Vt=receiving["VM"], loss1=loss_rate, Qf=from_mvar, QminF=from_mvar, QmaxF=from_mvar,
        Qt=to_mvar, QminT=to_mvar, QmaxT=to_mvar,
    )  # fmt: skip


def _voltage_source(draft: Draft, line: Record, first: Record, second: Record) -> None:
    """One converter holds the DC voltage (TYPE 1), and the other feeds DCSET MW to its bus (TYPE 2)."""
    working = bool(line["MDC"] and first["TYPE"] and second["TYPE"])
    sent_mw = loss_mw = 0.0
    if working:
        if {first["TYPE"], second["TYPE"]} != {1, 2}:
            line.refuse("this VSC line does not have one converter of each TYPE.", "Give one 1 and one 2.")
        holding, ordered = (first, second) if first["TYPE"] == 1 else (second, first)
        fed_mw, kv = ordered["DCSET"], holding.positive("DCSET")
        ka = abs(fed_mw) / kv
        loss_mw = line["RDC"] * ka**2
        loss_mw += sum(
            max(end["ALOSS"] / 1e3 + end["BLOSS"] * ka, end["MINLOSS"] / 1e3) for end in (first, second)
        )
        first, second = (holding, ordered) if fed_mw > 0 else (ordered, holding)
        sent_mw = fed_mw + loss_mw if fed_mw > 0 else -fed_mw
        draft.note("VSC lines keep the loss of their schedule, and their ends' stored voltages", line.line)
    most_mw = max(min(first["SMAX"] or float("inf"), second["SMAX"] or float("inf")), sent_mw)
    sending, receiving = draft.bus(first), draft.bus(second)
    draft.add(
        "dcline", line, fbus=sending["I"], tbus=receiving["I"], status=working, Pf=sent_mw, Pmin=-most_mw,
        Pmax=most_mw, Vf=sending["VM"], Vt=receiving["VM"], loss0=loss_mw, QminF=first["MINQ"],
        QmaxF=first["MAXQ"], QminT=second["MINQ"], QmaxT=second["MAXQ"],
    )  # fmt: skip


def _current_ka(line: Record, mw: float, kv: float, ohm: float) -> float:
    """Solves mw = (kv + ohm * current) * current."""
    if kv**2 + 4 * ohm * mw < 0:
        line.refuse("this DC line cannot carry its SETVL.", "Check RDC, RCOMP and VSCHD.")
    return 2 * mw / (kv + sqrt(kv**2 + 4 * ohm * mw))


def _absorbed_mvar(converter: Record, bus: Record, kv: float, ka: float) -> float:
    """The power factor is about the DC voltage over that of no load and no delay (Kundur, 1994)."""
    valve_kv = converter["EBAS"] * bus["VM"] * converter["TR"] / converter.positive("TAP")
    ideal_kv = converter["NB"] * 3 * sqrt(2) / pi * valve_kv
    return ka * sqrt(max(ideal_kv**2 - kv**2, 0))
