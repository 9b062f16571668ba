"""Helpers for the tests of network formats."""

from dataclasses import fields

import numpy as np


def assert_same_network(found, expected, rtol=1e-14):
    assert found.base_mva == expected.base_mva
    for table in ("buses", "branches", "units", "links"):
        for column in fields(getattr(expected, table)):
            ours, theirs = (getattr(getattr(network, table), column.name) for network in (found, expected))
            if column.name == "name":
                assert ours == theirs
            else:
                np.testing.assert_allclose(ours, theirs, rtol, err_msg=f"{table}.{column.name}")


BUS_KV, WINDING_KV, TAP_KV = (230, 115, 13.8), (220, 121, 13.2), (225.5, 118.0, 13.5)
PAIR_MVA, PAIR_PU = (200, 60, 50), (0.004 + 0.11j, 0.005 + 0.07j, 0.006 + 0.15j)
SHIFT_DEG, MAGNETISING_PU = (4, 0, -30), 0.001 - 0.004j  # on the first pair's MVA and the winding's kV
LOADS = 80 + 20j, 15 + 5j
SECTIONS = (
    "BUS,LOAD,FIXED SHUNT,GENERATOR,BRANCH,SYSTEM SWITCHING DEVICE,TRANSFORMER,AREA,TWO-TERMINAL DC,"
    "VSC DC LINE,IMPEDANCE CORRECTION,MULTI-TERMINAL DC,MULTI-SECTION LINE,ZONE,INTER-AREA TRANSFER,"
    "OWNER,FACTS DEVICE,SWITCHED SHUNT,GNE,INDUCTION MACHINE"
)


def raw_text(version, sections, hz=60):
    """`sections` holds the lines of each, by its name in SECTIONS."""
    absent = {"SYSTEM SWITCHING DEVICE": version < 34, "INDUCTION MACHINE": version < 33}
    names = [name for name in SECTIONS.split(",") if not absent.get(name)]
    lines = [f"0, 100.00, {version}, 0, 1, {hz} / a test", "A title", ""]
    if version >= 34:
        lines = ["@!IC,SBASE,REV", *lines, "GENERAL, THRSHZ=0.0001", 'RATING, 1, "RATE1 ", "SET 1"']
        lines += ["0 / END OF SYSTEM-WIDE DATA, BEGIN BUS DATA"]
    for name, following in zip(names, [*names[1:], None], strict=True):
        lines += [
            *sections.get(name, ()),
            f"0 / END OF {name} DATA" + f", BEGIN {following} DATA" * bool(following),
        ]
    return "\n".join([*lines, "Q", ""])


def ratings(version):
    return "250,260,270" + ",0" * 9 * (version >= 34)


def generator(version, bus, identity="1", mw=0, vm=1.02, mva=100, regulated=0):
    node, base_load = ("0,", "0,") if version >= 35 else ("", "")
    machine = f"{mva},0.002,0.25,0,0,1,1,100,400,10"
    return f"{bus},'{identity} ',{mw},0,300,-300,{vm},{regulated},{node}{machine},{base_load}1,1"


def transformer(version, windings, cw=1, cz=1, cm=1, status=1, table=0):
    """The same physical transformer, in any codes."""
    y, mva = MAGNETISING_PU, PAIR_MVA[0]
    on_system = y * mva / 100 * (BUS_KV[0] / WINDING_KV[0]) ** 2
    first, second = (on_system.real, on_system.imag) if cm == 1 else (y.real * mva * 1e6, abs(y))
    pairs = [
        {
            1: (z.real * 100 / s, z.imag * 100 / s, s),
            2: (z.real, z.imag, s),
            3: (z.real * s * 1e6, abs(z), s),
        }[cz]
        for z, s in zip(PAIR_PU, PAIR_MVA, strict=True)
    ]
    lines = [
        f"1,2,{3 * (windings == 3)},'1 ',{cw},{cz},{cm},{first},{second},2,'T, 1/2',{status},1,1.0",
        ",".join(map(str, [*np.ravel(pairs), 1, 0] if windings == 3 else pairs[0])),
    ]
    for side in range(windings):
        ratio = TAP_KV[side] / {1: BUS_KV[side], 2: 1, 3: WINDING_KV[side]}[cw]
        control = f"0,0,{'0,' * (version >= 35)}1.1,0.9,1.1,0.9,33,{table * (side == 0)},0,0,0"
        rest = f",{SHIFT_DEG[side]},{ratings(version)},{control}" * (side == 0 or windings == 3)
        lines.append(f"{ratio},{WINDING_KV[side]}{rest}")
    return lines


def substation(version=33, windings=3, **codes):
    """The sections of a generator that feeds loads through one transformer."""
    return {
        "BUS": [f"{bus + 1},'B {bus}',{BUS_KV[bus]},{1 if bus else 3},1,1,1,1,0" for bus in range(windings)],
        "LOAD": [
            f"{bus + 2},'1',1,1,1,{LOADS[bus].real},{LOADS[bus].imag},0,0,0,0,1,1"
            for bus in range(windings - 1)
        ],
        "GENERATOR": [generator(version, 1, mw=50)],
        "TRANSFORMER": transformer(version, windings, **codes),
    }


def everything(version):
    """A RAW text with a record of each kind that is read."""
    sections, named = substation(version, cw=2, cz=3, cm=2, table=1), "'N'," * (version >= 34)
    sections["BUS"] += ["4 'B 3' 230 2 7 8 9 1.01 0 / blanks part values too", "5,,230"]
    sections["GENERATOR"] += [generator(version, 4, "G", 60, mva=80, regulated=1)]
    sections["LOAD"] += ["5,'1',1,,,10,2,3,1,4,-2", "5,'2',0,,,500"]
    sections["FIXED SHUNT"] = ["5,'1',1,0.5,7", "5,'2',0,0,90"]
    sections["BRANCH"] = [
        f"1,-4,'1',0.01,0.1,0.02,{named}{ratings(version)},0,0.01,0,0.02,1",
        f"4,5,'1',0.01,0.1,0.02,{named}{ratings(version)},0,0.5,0,0,0",
        "1,5,,,0.2",
    ]
    sections["TWO-TERMINAL DC"] = ["'LCC',1,5,20,100,0,0", "1,1,20,5,0,1,230,0.4,1", "4,1,20,5,0,1,230,0.4,1"]
    sections["VSC DC LINE"] = ["'VSC',1,2", "1,1,1,100,1,50,0,0,40", "4,2,1,10,1,50,0,0,40"]
    sections["IMPEDANCE CORRECTION"] = [
        "1,0.9,1.2,1.1,1.4" if version < 34 else "1,0.9,1.2,0,1.1,1.4,0,0,0,0"
    ]
    sections["SWITCHED SHUNT"] = [
        f"2,1,0,{status},1.05,0.95,0,100,'',12,2,12"
        if version < 35
        else f"2,'{status}',1,0,{status},1.05,0.95,0,0,100,'',12,1,2,12"
        for status in (0, 1)
    ]
    return raw_text(version, sections)


DYR = """1 'GENROU' 1  6 0.05 0.4 0.05  4.5 0 1.8 1.7 0.3
     0.55 0.25 0.2 0.1 0.4 /
1 'SEXS' 1  0.1 10 120 0.1 -1 4.5 / a comment
1 'TGOV1' 1  0.04 0.5 3.5 0 2 7 0 /
1 'STAB1' 1  20 10 0.05 0.02 3 5.4 0.2 /
4, 'GENSAL', 'G', 7, 0.04, 0.1, 3, 0, 1.1, 0.6, 0.3, 0.2, 0.1, 0.1, 0.3 /
4 'IEEET1' G  0 50 0.05 5.5 -3 1 0.5 0.05 1 0  3 0.0833333333333 4 0.25 /
4 'HYGOV' G  0.06 0.3 5 0.05 0.2 0.1 1 0.1 1 1.2 0.5 0.1 /
"""


def octave_text(case):
    """A dict of arrays and names, as Octave saves a struct."""

    def saved(name, value):
        if isinstance(value, str):
            kind, body = "sq_string", f"# elements: 1\n# length: {len(value)}\n{value}"
        elif isinstance(value, float):
            kind, body = "scalar", value
        else:
            kind, body = "matrix", "".join(f" {' '.join(map(str, row))}\n" for row in value)
            if value.dtype == object:
                kind, body = "cell", "".join(saved("<cell-element>", cell) for cell in value.T.ravel())
            body = f"# rows: {len(value)}\n# columns: {value.shape[1]}\n{body}"
        return f"# name: {name}\n# type: {kind}\n{body}\n\n\n"

    head = "# Created by Octave\n# name: mpc\n# type: scalar struct\n# ndims: 2\n 1 1\n"
    return f"{head}# length: {len(case)}\n" + "".join(saved(*each) for each in case.items())
