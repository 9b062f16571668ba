"""A market in which a report has every question to answer, and a reader of a page's tables."""

import re
from html import unescape

from support.markets import Market, bus, gen, line

MARKUP = "</script><img src=x onerror=alert(1)><b>$a$</b>"
ODD_NAMES = ["=1+1", "007", MARKUP]
SMALL_UNITS = [*ODD_NAMES, *(f"U{each}" for each in range(4, 17))]
BUSES = range(1, 66)


def crowded_market(folder):
    """Three hours. G1, at bus 1, sets 10 $/MWh there throughout.

    Day-ahead, 1-3 is full for two hours, at a shadow price of 60. In real time only 1-4 is, in the last hour,
    when bus 4 pays G3's 40. A constraint always holds G4, at 1, to 25 MW.
    The kth small unit offers 1 MW at k / 2. Buses 3 and 4 stand at one place, and most others in a heap.
    """
    buses = [bus(1, kind=3), *map(bus, BUSES[1:])]
    lines = [line(1, 2), line(1, 3, 80), line(2, 3), line(1, 4, 20), line(5, 1)]
    lines += [line(each - 1, each) for each in BUSES[5:]]
    gens = [gen(1, 10), gen(2, 30), gen(4, 40), gen(5, 1, most=30)]
    places = {1: (0, 0), 2: (40, 0), 3: (20, 30), 4: (20, 30)}
    places |= {each: (10 + each % 8 / 2, 10 + each // 8 / 2) for each in BUSES[4:]}
    return Market(buses, gens, lines).write(
        folder,
        f'description = "{MARKUP}"\ntime.dispatch_minutes = 60\n[day_ahead]',
        demand="period,3,4 / 1,60,10 / 2,60,10 / 3,60,30",
        demand_forecast="period,3,4 / 1,150,10 / 2,150,10 / 3,60,10",
        units=" / ".join(["unit,bus,max_mw", *(f"{name},1,1" for name in SMALL_UNITS)]),
        offers=" / ".join(
            ["unit,mw,price", *(f"{name},1,{at / 2}" for at, name in enumerate(SMALL_UNITS, 1))]
        ),
        constraints="constraint,element,max / corridor,5-1,25",
        coordinates=" / ".join(["bus,x,y", *(f"{each},{x},{y}" for each, (x, y) in places.items())]),
    )


class Shown:
    """One table of a page: its rows, each by header, and the sentences beneath it."""

    def __init__(self, html):
        header, *rows = (_texts("t[hd]", row) for row in re.findall("<tr>(.*?)</tr>", html) or [""])
        self.rows = [dict(zip(header, map(str.strip, row), strict=True)) for row in rows]
        self.lines = _texts("li", html)

    def by_name(self, *headers):
        """Those columns, by the first cell of each row. Numbers are floats."""
        cells = {next(iter(row.values())): [_value(row[each]) for each in headers] for row in self.rows}
        return {name: found if len(headers) > 1 else found[0] for name, found in cells.items()}


def tables_of(path):
    """By title."""
    page = path.read_text("utf-8").partition("</main>")[0]
    panel = '<div class="table[^>]*><h3>(.*?)</h3>(.*?)(?=<div class="table|<figure|</section>)'
    found = re.findall(panel, page, re.DOTALL)
    return {unescape(title): Shown(html) for title, html in found}


def _texts(tag, html):
    return [unescape(text) for text in re.findall(f"<{tag}(?: [^>]*)?>(.*?)</{tag}>", html)]


def _value(cell):
    return float(cell.replace(",", "")) if re.fullmatch(r"[-+]?[\d,]+(\.\d+)?", cell) else cell
