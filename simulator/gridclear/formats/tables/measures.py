"""Units of measure as headers and cells state them, and their conversion to those of a column."""

import re
import unicodedata
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

MONEY, FUEL, SHARE = "$", "fuel", "pu"
THOUSAND = Fraction(1000)
PREFIXES = {"": THOUSAND**-2, "k": 1 / THOUSAND, "m": Fraction(1), "g": THOUSAND, "t": THOUSAND**2}
POUND = Fraction("0.00045359237")
SPELLINGS: dict[str, dict[str, float | Fraction]] = {
    SHARE: {"pu p.u. p.u perunit fraction share cf": 1, "% percent pct": Fraction(1, 100)},
    "h": {
        "h hr hrs hour hours": 1,
        "min mins minute minutes": Fraction(1, 60),
        "s sec seconds": Fraction(1, 3600),
        "d day days": 24,
    },
    "year": {"y yr year a": 1},
    "start": {"start stop": 1},
    "t": {"t tonne tonnes": 1, "kg": 1e-3, "g": 1e-6, "kt": 1000, "mt": 10**6, "lb lbs": POUND},
    "MMBtu": {"mmbtu dth": 1, "btu": 1e-6, "kbtu": 1e-3, "therm": 0.1},
    "GJ": {"gj": 1, "mj": 1e-3, "kj": 1e-6, "tj": 1000, "pj": 10**6},
    "Gcal": {"gcal": 1, "mcal": 1e-3, "kcal": 1e-6},
    "m3": {"m3": 1, "l": 1e-3},
    "bbl": {"bbl": 1},
    "Mcf": {"mcf": 1},
    "ohm": {"ohm ohms ω": 1},
    "A": {"amp amps": 1, "ka": 1000},
}
FUEL_KINDS = "MMBtu", "GJ", "Gcal", "MWh", "t", "m3", "bbl", "Mcf"
DOLLARS = "usd", "aud", "nzd", "cad", "sgd"
SIGNS = {"€": "eur", "euro": "eur", "£": "gbp", "₩": "krw", "원": "krw", "won": "krw", "₹": "inr"}
SIGNS |= {"us$": "usd", "a$": "aud", "au$": "aud", "nz$": "nzd", "c$": "cad", "s$": "sgd", "r$": "brl"}
CODES = "eur gbp krw jpy cny inr chf sek nok dkk pln czk huf brl mxn zar php $ ¥"
CURRENCIES = {*DOLLARS, *CODES.split()}
CENTS = "c", "ct", "¢", "cent", "cents", "p"
ALSO = {
    "": [SHARE],
    "per hour": [f"{SHARE}/h", SHARE],
    "by `per`": ["MW", "MWh", "t", FUEL],
    "per MWh": [SHARE],
    "$": ["$/start"],
    "$/h": [MONEY],
    "$/MWh": ["$/MW", MONEY],
    "$/fuel": [MONEY],
    "$ a year": ["$/year", MONEY],
}
"""What may be stated for a column, besides its own unit."""
UNCONVERTED = "any", "the same"
BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
POWER = re.compile(r"(?i)(?<![a-z])[kmgt]wh?(?![a-z])")
MULTIPLE = re.compile(r"(?i)(?<!co)\d|[十百千万萬億亿천만]|thousand|million")


class Part(NamedTuple):
    """One side of a unit such as $/MWh."""

    kind: str
    size: Fraction
    currency: str = ""


class Conversion(NamedTuple):
    factor: Fraction
    currency: str = ""
    fuel: str = ""  # the unit of fuel, which is the user's to choose


PARTS = {
    word: Part(kind, Fraction(str(size)))
    for kind, sizes in SPELLINGS.items()
    for words, size in sizes.items()
    for word in words.split()
} | {
    prefix + kind[1:].lower(): Part(kind, size)
    for kind in ("MW", "MWh", "Mvar", "MVA")
    for prefix, size in PREFIXES.items()
}


@lru_cache(maxsize=1024)
def parts_of(unit: str) -> tuple[Part, ...]:
    """The numerator, and then any denominator. Empty if this is no unit."""
    text = unicodedata.normalize("NFKC", unit).casefold().strip(" ()[]").replace("per unit", SHARE)
    text = re.sub(r"[\s_]|co2e?|(?<=wh)_?(?:th|el?)\b", "", re.sub(r"[\s_]per[\s_]", "/", text))
    top, *below = (
        re.sub(r"(?<=w)[-/·*]hr?$", "h", text).split("/") if text.count("/") > 1 else text.split("/")
    )
    first = Part(MONEY, Fraction(1, 100)) if below and top in CENTS else PARTS.get(top) or _money(top)
    parts = [first, *(PARTS.get(word.replace("w-h", "wh")) for word in below)]
    return tuple(filter(None, parts)) if all(parts) and len(parts) <= 2 else ()


def _money(text: str) -> Part | None:
    for pattern, size in ("(.+)", 1), ("(?:k|천)(.+)|(.+?)(?:k|'?000s?)", 1000), ("m(.+)|(.+?)m", 10**6):
        if match := re.fullmatch(pattern, text):
            sign = match[match.lastindex or 0]
            if (code := SIGNS.get(sign, sign)) in CURRENCIES:
                return Part(MONEY, Fraction(size), code)
    return None


def kind_of(unit: str) -> str:
    """
    >>> kind_of("EUR per kWh"), kind_of("forecast")
    ('$/MWh', '')
    """
    return "/".join(part.kind for part in parts_of(unit))


def same_currency(one: str, other: str) -> bool:
    return one == other or (MONEY in (one, other) and bool({one, other}.intersection(DOLLARS)))


def conversion(stated: str, wanted: str, currency: str = MONEY) -> Conversion | None:
    """None if the one cannot be brought to the other. The scenario's `currency` may be in thousands.

    >>> float(conversion("Btu/kWh", "fuel/MWh").factor), conversion("MWh", "MW")
    (0.001, None)
    """
    if wanted in UNCONVERTED:
        return Conversion(Fraction(1))
    options = (_converted(parts_of(stated), each, currency) for each in [wanted, *ALSO.get(wanted, ())])
    return next(filter(None, options), None)


def _converted(parts: tuple[Part, ...], wanted: str, currency: str) -> Conversion | None:
    sides, found = wanted.split("/"), Conversion(Fraction(1))
    if len(parts) != len(sides):
        return None
    for part, side, power in zip(parts, sides, (1, -1), strict=False):
        size = part.size
        if side == FUEL and part.kind in FUEL_KINDS:
            found = found._replace(fuel=part.kind)
        elif kind_of(side) != part.kind:
            return None
        elif part.kind == MONEY:
            own = _money(currency.casefold())
            size /= own.size if own and same_currency(own.currency, part.currency or own.currency) else 1
            found = found._replace(currency=part.currency)
        else:
            size /= parts_of(side)[0].size
        found = found._replace(factor=found.factor * size**power)
    return found


def without_unit(header: str) -> list[tuple[str, str]]:
    """The ways in which a header could be a name and a unit. What is in brackets counts as a unit.

    >>> without_unit("Price (EUR/MWh)"), without_unit("total_kw")
    ([('Price', 'EUR/MWh')], [('total', 'kw')])
    """
    if brackets := list(BRACKETS.finditer(header)):
        match = next((each for each in brackets if parts_of(each[1])), brackets[-1])
        return [((header[: match.start()] + header[match.end() :]).strip(), match[1].strip())]
    ways = []
    starts = [0, *(gap.end() for gap in re.finditer(r"[\s_,]+|(?<=\w)(?=%)|(?<=[a-z])(?=[kMG]W)", header))]
    for start in starts[-3:]:
        unit = header[start:]
        if "per" not in unit.casefold():
            unit = unit.replace("_", "/")
        if parts_of(unit) and not (len(unit) == 1 and unit.isascii() and unit.isalpha()):  # as in "Wind W"
            ways.append((re.sub(r"(?i)(?:[\s_,]+in)?[\s_,]*$", "", header[:start]), unit))
    return ways


def unit_within(header: str) -> str:
    """For a header that is known to be one of values, and so may have its unit anywhere. "" for none.

    >>> unit_within("MWh delivered"), unit_within("Demand GW (actual)"), unit_within("Load (10 MW)")
    ('MWh', 'GW', '10 MW')
    """
    for _, unit in without_unit(header):
        if parts_of(unit):
            return unit
    for inside in BRACKETS.findall(header):
        if POWER.search(inside) and MULTIPLE.search(inside):
            return str(inside).strip()
    words = re.split(r"[\s_,;:()\[\]-]+|(?<=[a-z])(?=[kMG]W)|(?<=Wh)(?=[A-Z])", header)
    units = {parts_of(word): word for word in words if parts_of(word) and (POWER.search(word) or word == "%")}
    return " or ".join(units.values())
