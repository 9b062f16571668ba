"""The sections of a RAW file in order, and the fields of each line of their records, by version."""

VERSIONS = range(30, 36)

SECTION_WORDS = {
    "LOAD": "load", "FIXED SHUNT": "fixed shunt", "GENERATOR": "generator", "BRANCH": "branch",
    "SYSTEM SWITCHING DEVICE": "switching device", "TRANSFORMER": "transformer", "AREA": "area",
    "TWO-TERMINAL DC": "two-terminal DC", "IMPEDANCE CORRECTION": "impedance correction", "ZONE": "zone",
    "SWITCHED SHUNT": "switched shunt",
}  # fmt: skip
"""By the words in which a comment announces them."""


def sections(version: int) -> dict[str, list[str]]:
    """A transformer's last line is for a third winding. A section without lines is only counted."""

    def since(first: int, fields: str, before: str = "") -> str:
        return fields if version >= first else before

    ratings = "RATEA=0 RATEB=0 RATEC=0" + since(34, " -" * 9)
    winding = f"WINDV? NOMV=0 ANG=0 {ratings} COD=0 - {since(35, '-')} - - - - - TAB=0"
    converter = "I NB=1 - - - - EBAS=0 TR=1 TAP=1"
    voltage_source = "I TYPE MODE=1 DCSET ACSET=1 ALOSS=0 BLOSS=0 MINLOSS=0 SMAX=0 - - MAXQ=9999 MINQ=-9999"
    switched_shunt = [
        f"I {since(35, '-')} MODSW=1 {since(32, '- STAT=1')} - - - {since(35, '-')} - - BINIT=0",
    ]
    found = {
        "bus": [
            f"I NAME BASKV=0 IDE=1 {since(31, '', 'GL=0 BL=0')} AREA=1 ZONE=1 {since(31, '-')} VM=1 VA=0 "
            + since(33, "NVHI? NVLO?")
        ],
        "load": [
            "I - STAT=1 - - PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0" + since(34, " - - - DGENP=0 DGENQ=0 DGENF=0")
        ],
        "fixed shunt": ["I - STAT=1 GL=0 BL=0"],
        "generator": [
            f"I ID PG=0 QG=0 QT=9999 QB=-9999 VS=1 IREG=0 {since(35, '-')} MBASE? ZR=0 ZX=1 RT=0 XT=0 - "
            f"STAT=1 - PT=9999 PB=-9999 {since(35, '-')} {'- ' * 8} WMOD=0 WPF=1"
        ],
        "branch": [f"I J ID R=0 X B=0 {since(34, '-')} {ratings} GI=0 BI=0 GJ=0 BJ=0 STAT=1"],
        "switching device": [f"I J ID X=0.0001 {ratings} STAT=1"],
        "transformer": [
            f"I J K=0 ID CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 - - STAT=1 {'- ' * 9} {since(34, 'ZCOD=0')}",
            "R1-2=0 X1-2 SBASE1-2? R2-3=0 X2-3? SBASE2-3? R3-1=0 X3-1? SBASE3-1? VMSTAR=1 ANSTAR=0",
            *[winding] * 3,
        ],
        "area": [],
        "two-terminal DC": ["NAME MDC=0 RDC SETVL VSCHD - RCOMP=0", converter, converter],
        "VSC DC": ["NAME MDC=1 RDC", voltage_source, voltage_source],
        "switched shunt of version 30": switched_shunt,
        "impedance correction": [],
        "multi-terminal DC": ["NAME NCONV NDCBS NDCLN MDC=0"],
        "multi-section line": [],
        "zone": [],
        "inter-area transfer": [],
        "owner": [],
        "FACTS": ["NAME - - MODE=1"],
        "switched shunt": switched_shunt,
        "GNE": [],
        "induction machine": ["I - STAT=1"],
        "substation": [],
    }
    first = {"fixed shunt": 31, "switched shunt": 31, "GNE": 32, "induction machine": 33}
    first |= {
        "switching device": 34,
        "substation": 34,
        "switched shunt of version 30": 30 if version == 30 else 99,
    }
    return {
        name.removesuffix(" of version 30"): lines
        for name, lines in found.items()
        if version >= first.get(name, 0)
    }
