"""Small markets that any rule can clear, in DC or in AC."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

RESISTANCE, REACTANCE = 0.001, 0.02  # per unit: stiff, so that Mvar and loss stay small


class Unit(NamedTuple):
    name: str
    bus: int
    price: float
    max_mw: float
    min_mw: float = 0
    ramp: float | None = None  # MW a minute
    initial_mw: float | None = None
    filed_mw: float = 0  # in the case's own power flow


class Line(NamedTuple):
    start: int
    end: int
    rating: float = 0  # none


@dataclass(frozen=True)
class Case:
    name: str
    load_mw: tuple[tuple[int, float], ...]  # by bus number
    units: tuple[Unit, ...]
    lines: tuple[Line, ...]
    needs: str = ""  # an invariant without which the case makes no sense
    scales: tuple[float, ...] = (1,)  # of demand, by interval
    minutes: float = 5
    slack_buses: tuple[int, ...] = (1,)
    reference_bus: int | None = None
    constraints: str = ""

    def reversed(self) -> "Case":
        return replace(self, load_mw=self.load_mw[::-1], units=self.units[::-1], lines=self.lines[::-1])

    def write(self, folder: Path) -> Path:
        """As a user's files, so that a rule gets its auction as it would in a run."""
        units = self.units
        matrices: dict[str, list[tuple[float, ...]]] = {
            "bus": [
                (bus, 3 if bus in self.slack_buses else 2, mw, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9)
                for bus, mw in self.load_mw
            ],
            "gen": [
                (each.bus, each.filed_mw, 0, 100, -100, 1, 100, 1, each.max_mw, each.min_mw) for each in units
            ],
            "branch": [
                (start, end, RESISTANCE, REACTANCE, 0, rating, 0, 0, 0, 0, 1, -360, 360)
                for start, end, rating in self.lines
            ],
            "gencost": [(2, 0, 0, 2, each.price, 0) for each in units],
        }
        ramps = [(each.name, each.ramp, each.ramp, each.initial_mw) for each in units]
        names = "".join(f"'{each.name}';\n" for each in units)
        files = {
            "grid.m": "function mpc = grid\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
            + f"mpc.gen_name = {{\n{names}}};\n"
            + "".join(f"mpc.{name} = [\n{_rows(rows, ' ')}];\n" for name, rows in matrices.items()),
            "units.csv": "unit,ramp_up,ramp_down,initial_mw\n" + _rows(ramps, ","),
            "demand.csv": "period,scale\n" + _rows(enumerate(self.scales, 1), ","),
            "constraints.csv": self.constraints,
            "scenario.toml": f'format = 1\nnetwork.case = "grid.m"\ntime.dispatch_minutes = {self.minutes}\n'
            + (f"market.reference_bus = {self.reference_bus}\n" if self.reference_bus else ""),
        }
        folder.mkdir()
        for name in filter(files.get, files):
            (folder / name).write_text(files[name], "utf-8")
        return folder / "scenario.toml"


def _rows(rows: Iterable[Iterable[object]], between: str) -> str:
    return "".join(between.join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows)


def _triangle(name: str, load_mw: float, *units: Unit, rating: float = 0) -> Case:
    return Case(name, ((1, 0), (2, 0), (3, load_mw)), units, (Line(1, 2), Line(1, 3, rating), Line(2, 3)))


_A, _B, _C = Unit("A", 1, 10, 200), Unit("B", 2, 30, 200), Unit("C", 3, 70, 200)
_SLOW = _A._replace(ramp=2, initial_mw=50)

MERIT = _triangle("merit order", 150, _A._replace(max_mw=100), _B, _C)
CONGESTED = _triangle("congested triangle", 150, _A, _B, _C, rating=80)
# The filed outputs meet the load, or the slack bus's first unit would, and row order would move set points.
_EQUALS = Unit("A", 1, 25, 100, filed_mw=80), Unit("B", 1, 25, 300, filed_mw=120)
TIED = _triangle("equal offers", 200, *_EQUALS, _C._replace(max_mw=400))
MINIMUM = _triangle("minimum output", 150, _A, _B._replace(min_mw=40), _C)
RAMP_UP = _triangle("ramp up", 150, _SLOW, _B, _C)
RAMP_DOWN = _triangle("ramp down", 150, _A, _B._replace(ramp=2, initial_mw=80), _C)
SHORT = replace(_triangle("shortage", 150, _A._replace(max_mw=60), _B._replace(max_mw=40)), needs="shortage")
SURPLUS = replace(_triangle("surplus", 50, _A._replace(min_mw=80), _B), needs="surplus")
ISLANDS = Case(
    "three islands",
    ((1, 0), (2, 30), (3, 0), (4, 40), (5, 50)),
    (_A, _B, _C, Unit("D", 4, 90, 200)),
    (Line(1, 2), Line(3, 4)),
    needs="islands",
    slack_buses=(1, 3),
)
RISING = replace(RAMP_UP, name="three intervals", scales=(0.8, 1, 1.2), needs="intervals")
CAPPED = replace(
    _triangle("emissions cap", 100, _A, _B, _C),
    needs="constraints",
    constraints="constraint,element,coefficient,max\nco2,A,1,80\nco2,B,0.5,\nco2,C,0.5,\n",
)
INTERFACE = replace(
    CAPPED, name="interface", constraints="constraint,element,max\nexports,1-2,60\nexports,1-3,\n"
)
CASES = (
    MERIT,
    CONGESTED,
    TIED,
    MINIMUM,
    RAMP_UP,
    RAMP_DOWN,
    SHORT,
    SURPLUS,
    ISLANDS,
    RISING,
    CAPPED,
    INTERFACE,
)
