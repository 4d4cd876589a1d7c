"""The order of the sections in each version of RAW, and of the fields in each line of a record.

The fields have the names of PSS/E's manual. Those after the last that is needed are left out.
"""

VERSIONS = range(29, 37)

HEADER = "IC SBASE REV XFRRAT NXFRAT"


def sections(version: int) -> list[str]:
    def since(first: int, name: str) -> list[str]:
        return [name] if version >= first else []

    return [
        "bus",
        "load",
        *since(31, "fixed shunt"),
        *since(36, "voltage droop control"),
        "generator",
        *since(36, "rating set"),
        "branch",
        *since(34, "switching device"),
        "transformer",
        "area",
        "two-terminal DC line",
        "VSC DC line",
        *(["switched shunt"] if version < 31 else []),
        "impedance correction",
        "multi-terminal DC line",
        "multi-section line",
        "zone",
        "inter-area transfer",
        "owner",
        "FACTS device",
        *since(31, "switched shunt"),
        *since(32, "GNE device"),
        *since(33, "induction machine"),
        *since(34, "substation"),
    ]


def lines(version: int) -> dict[str, list[str]]:
    """For each kind of record, the fields of each of its lines."""

    def since(first: int, names: str) -> str:
        return names if version >= first else ""

    ratings = _numbered("RATE#", 12 if version >= 34 else 3)
    owners, bypass = _numbered("O# F#", 4), since(36, "BP MET")
    winding = f"WINDV NOMV ANG {ratings} COD CONT {since(35, 'NODE')} RMA RMI VMA VMI NTP TAB"
    bridge = "IP NB ANMX ANMN RC XC EBAS TR TAP"
    converter = "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ REMOT"
    return {
        "bus": [
            "I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO"
            if version >= 31
            else "I NAME BASKV IDE GL BL AREA ZONE VM VA"
        ],
        "load": [
            "I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT "
            + since(34, "DGENP DGENQ DGENF")
        ],
        "fixed shunt": ["I ID STATUS GL BL"],
        "generator": [
            f"I ID PG QG QT QB VS IREG {since(35, 'NREG')} MBASE ZR ZX RT XT GTAP STAT RMPCT "
            f"PT PB {since(35, 'BASLOD')} {owners} WMOD WPF"
        ],
        "branch": [f"I J CKT R X B {since(34, 'NAME')} {ratings} GI BI GJ BJ ST {bypass}"],
        "voltage droop control": ["NAME STATUS"],
        "rating set": [f"RSETNAM DESCRIPTION {ratings}"],
        "switching device": [
            f"I J CKT X {since(36, 'RSETNAM') or ratings} ST NSTAT MET STYPE NAME"
        ],
        "transformer": [
            f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {owners} VECGRP ZCOD",
            "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR",
            *[winding] * 3,
        ],
        "area": ["I ISW"],
        "two-terminal DC line": ["NAME MDC RDC SETVL VSCHD VCMOD RCOMP", bridge, bridge],
        "VSC DC line": ["NAME MDC RDC", converter, converter],
        "multi-terminal DC line": ["NAME NCONV NDCBS NDCLN MDC"],
        "FACTS device": ["NAME I J MODE"],
        "switched shunt": [
            f"I {since(35, 'ID')} MODSW {since(32, 'ADJM STAT')} VSWHI VSWLO SWREM "
            f"{since(35, 'NREG')} {since(30, 'RMPCT')} RMIDNT BINIT {since(36, 'NAME')} "
            + _numbered(f"{since(35, 'S#')} N# B#", 8)
        ],
        "GNE device": ["NAME MODEL NTERM", "STATUS"],
        "induction machine": ["I ID STAT"],
    }


def _numbered(names: str, count: int) -> str:
    return " ".join(names.replace("#", str(number)) for number in range(1, count + 1))
