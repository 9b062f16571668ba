"""One DYR record of each dynamic model, with plausible values that leave no block idle."""

CURVE = "2.8 0.08 3.7 0.3"
MACHINES = {
    "GENCLS": "5 2",
    "GENROU": "6.5 0.04 0.6 0.06 5 1 1.8 1.7 0.3 0.5 0.22 0.15 0.1 0.4",
    "GENROE": "6.5 0.04 0.6 0.06 5 1 1.8 1.7 0.3 0.5 0.22 0.15 0.1 0.4",
    "GENTPJ1": "6.5 0.04 0 0.06 5 1 1.1 0.7 0.3 0.7 0.22 0.22 0.15 0.1 0.4 0.05",
    "GENSAL": "7 0.05 0.1 4 1 1.1 0.7 0.3 0.22 0.15 0.1 0.3",
    "GENSAE": "7 0.05 0.1 4 1 1.1 0.7 0.3 0.22 0.15 0.1 0.3",
}
EXCITERS = {
    "IEEET1": f"0.02 50 0.05 5 -4 1 0.5 0.06 1 0 {CURVE}",
    "IEEET2": f"0.02 50 0.05 5 -4 1 0.5 0.06 1 0.5 {CURVE}",
    "IEEEX1": f"0.02 40 0.05 0.5 0.3 1.5 -1.5 -0.05 0.5 0.08 1 0 {CURVE}",
    "ESDC1A": f"0.02 40 0.05 0.5 0.3 5 -4 1 0.5 0.08 1 0 {CURVE}",
    "ESDC2A": f"0.02 50 0.02 0.5 0.3 5 -4 1 0.5 0.08 1 0 {CURVE}",
    "EXDC2": f"0.02 50 0.02 0.5 0.3 5 -4 1 0.5 0.08 1 0 {CURVE}",
    "EXAC1": f"0.02 0.5 0.3 200 0.02 8 -7 0.8 0.03 1 0.2 0.4 1 {CURVE}",
    "ESAC1A": f"0.02 0.5 0.3 200 0.02 14 -14 0.8 0.03 1 0.2 0.4 1 {CURVE} 8 -7",
    "SEXS": "0.2 5 100 0.05 -3 5",
    "SCRX": "0.2 5 100 0.05 -3 5 0 0",
    "EXAC4": "0.02 1 -1 1 5 100 0.02 5 -4 0.1",
    "EXST1": "0.02 0.5 -0.5 1 5 100 0.02 6 -5 0.1 0.01 1",
    "ESST1A": "1 1 0.02 0.5 -0.5 1 5 0.1 0.1 100 0.02 9 -9 6 -5 0.1 0.01 1 4 4.4",
    "ESST3A": "0.02 0.2 -0.2 8 1 5 50 0.02 10 -10 1 4 0.4 7 0.1 0.08 5.8 3 0.4 1 0",
    "ESST4B": "0.02 4 4 1 -0.87 0.02 1 0 1 -0.87 0 6 0 8 0.1 0.1 0",
}
GOVERNORS = {
    "TGOV1": "0.05 0.4 1.1 0 2 6 0.5",
    "IEEEG1": "0 0 20 0.2 0.1 0.15 0.1 -0.3 1.1 0 0.25 0.3 0 6 0.4 0 0.4 0.3 0 0 0 0",
    "IEESGO": "0.1 0.05 0.15 0.3 6 0.4 20 0.7 0.4 1.1 0",
    "HYGOV": "0.05 0.25 4 0.05 0.3 0.15 1.1 0 1 1.1 0.5 0.08",
    "GAST": "0.05 0.4 0.1 3 1.05 2 1.2 0 0.3",
    "GGOV1": "1 1 0.04 1 0.05 -0.05 10 2 0.5 1 1 0.1 0.4 1.5 0.2 0.1 0 0.05 3 2 0.67 1.1 0.2 0.1 -0.1 0 "
    "0.01 10 0.1 0 0.0003 4 5 99 -99",
    "FFR": "0.03 0.2 0.0003 1.1 0",
}
STABILISERS = {
    "IEEEST": "1 0 0.02 0.0002 0.01 0 0.01 0 0.15 0.05 0.15 0.05 5 5 5 0.1 -0.1 0 0",
    "ST2CUT": "1 0 3 0 5 -0.1 0.02 0.05 5 5 0.15 0.05 0.15 0.05 0 0 0.1 -0.1 0 0",
}
ALL = MACHINES | EXCITERS | GOVERNORS | STABILISERS


def models_around(name):
    """A whole unit that has this model."""
    usual = zip((MACHINES, EXCITERS, GOVERNORS), ("GENROU", "SEXS", "TGOV1"), strict=True)
    chosen = [name if name in family else other for family, other in usual]
    return [each for each in chosen if name != "GENCLS" or each != "SEXS"] + [name] * (name in STABILISERS)


def dyr_text(buses, names, records=ALL):
    return "".join(f"{bus} '{name}' 1 {records[name]} /\n" for bus in buses for name in names)
