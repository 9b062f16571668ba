"""The DYR models of inverter-based plant. Each marks its unit as an inverter, and some say a little more."""

import re

from gridclear.formats.networks.psse.records import Record

NAMES = re.compile(r"REGC|REEC|REPC|REAX|WT[1-4DGPAT]|PV[GE]U|PVD|DER_?A|CBEST|GEWT")


def _layout(length: int, **places: int) -> str:
    """Of a record of so many values, of which only these are read. Places count from 1."""
    named = {place: field for field, place in places.items()}
    return " ".join(named.get(place, "-") for place in range(1, length + 1))


FIELDS = {
    "REECA1": _layout(51, VFLAG=3, QFLAG=4, IMAX=34),
    "REECB1": _layout(30, VFLAG=3, QFLAG=4, IMAX=29),
    "REECC1": _layout(50, VFLAG=3, QFLAG=4, IMAX=29),
    "REPCA1": _layout(34, REFFLAG=6),
}


def holds_voltage(record: Record) -> bool:
    """By its own regulator, or by the plant's."""
    return record.get("REFFLAG") == 1 or (record.get("QFLAG") == 1 and record.get("VFLAG") == 0)
