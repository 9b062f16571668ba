"""The DYR models of inverter-based plant. Each marks its unit as an inverter, and some say a little more."""

import re

from gridclear.formats.networks.psse.records import Record

NAMES = re.compile(r"REGC|REEC|REPC|REAX|WT[1-4DGPAT]|PV[GE]U|PVD|DER_?A|CBEST|GEWT")
_REECB = "- - VFLAG QFLAG -" + " -" * 23 + " IMAX -"
FIELDS = {
    "REECA1": "- - VFLAG QFLAG - -" + " -" * 27 + " IMAX" + " -" * 17,
    "REECB1": _REECB,
    "REECC1": _REECB + " -" * 20,
    "REPCA1": "- - - - - REFFLAG -" + " -" * 27,
}


def holds_voltage(record: Record) -> bool:
    """By its own regulator, or by the plant's."""
    return record.get("REFFLAG") == 1 or (record.get("QFLAG") == 1 and record.get("VFLAG") == 0)
