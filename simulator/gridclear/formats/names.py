"""From the names that users write to positions in the network's tables."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

from gridclear.errors import suggest
from gridclear.network.tables import RESPONSE_PREFIX, Network

BRANCH = re.compile(r"(\d+) ?- ?(\d+)(?: ?# ?(\d+))?")
NUMBERED_BUS = re.compile(r"(?:bus|node)[ #:-]*([0-9]{1,15})")
DATE = re.compile(r"\d+[-/.]\d+[-/.]\d|\d+-[A-Za-z]{3}$")


class Unknown(LookupError):
    """Carries the cause, then the fix."""


class BusNames:
    """A bus's name, or "Bus 2", in any letter case."""

    def __init__(self, numbers: Sequence[int] = (), names: Sequence[str] = ()) -> None:
        self._numbers, self._names = set(numbers), [name.strip() for name in names if name.strip()]
        self._by_name: dict[str, list[int]] = {}
        for number, name in zip(numbers, names, strict=True) if len(names) == len(numbers) else ():
            self._by_name.setdefault(_bus_key(name), []).append(number)
        self._by_name.pop("", None)

    def has(self, number: int) -> bool:
        return number in self._numbers

    def number(self, name: str) -> int:
        key = _bus_key(name)
        found = self._by_name.get(key, [])
        if len(found) > 1:
            raise Unknown(
                f"buses {found[0]} and {found[1]} are both called {name[:40]!r}.", "Use the number."
            )
        if found:
            return found[0]
        if (match := NUMBERED_BUS.fullmatch(key)) and not self._has_other_numbers:
            return int(match[1])
        hint = suggest(name, self._names) if self._names else ""
        fix = hint if hint.startswith("Did") else "Use its number, or name it in the buses table."
        raise Unknown(f"there is no bus {name[:40]!r}.", fix)

    @cached_property
    def _has_other_numbers(self) -> bool:
        """Where bus 1 is called "Bus 0", such a text can only be a name."""
        numbered = ((NUMBERED_BUS.fullmatch(key), numbers) for key, numbers in self._by_name.items())
        return any(match and [int(match[1])] != numbers for match, numbers in numbered)


def _bus_key(name: str) -> str:
    return name_key(name.replace("_", " "))


class Names:
    """Letter case does not matter, nor which end of a branch comes first."""

    def __init__(self, network: Network, filed_units: int) -> None:
        self.network = network
        names = network.units.name
        rows = (row for row in range(filed_units) if not names[row].startswith(RESPONSE_PREFIX))
        self._units = {f"g{row + 1}": row for row in rows} | _folded(names)

    @cached_property
    def _branches(self) -> dict[tuple[int, ...] | str, int]:
        return {_branch_key(name): index for index, name in enumerate(self.network.branches.name)}

    def has_unit(self, name: str) -> bool:
        return name_key(name) in self._units

    def unit(self, name: str) -> int:
        if not self.has_unit(name):
            raise Unknown(f"there is no unit {name[:40]!r}.", suggest(name, self.network.units.name))
        return self._units[name_key(name)]

    def bus(self, number: float) -> int:
        buses = self.network.buses
        if number not in buses.position:
            fix = f"Use a bus number of the case; they run from {buses.number.min()} to {buses.number.max()}."
            raise Unknown(f"there is no bus {number:.15g}.", fix)
        if not buses.in_service[position := buses.position[int(number)]]:
            raise Unknown(f"bus {number:.15g} is isolated (type 4).", "Use another bus, or change its type.")
        return position

    def branch(self, name: str) -> int:
        """By name, or by row from 1."""
        branches = self.network.branches
        if name.isdecimal() and 1 <= int(name) <= len(branches):
            return int(name) - 1
        if (key := _branch_key(name)) not in self._branches:
            fix = suggest(name, branches.name) + f" Or give its row, from 1 to {len(branches)}."
            raise Unknown(f"there is no branch {name[:40]!r}.", _if_dated(name) or fix)
        return self._branches[key]

    @cached_property
    def _links(self) -> dict[str, int]:
        return _folded(self.network.links.name)

    def element(self, name: str) -> tuple[Literal["unit", "branch", "link"], int]:
        network, links = self.network, self._links
        if self.has_unit(name):
            return "unit", self.unit(name)
        if (key := _branch_key(name)) in self._branches:
            return "branch", self._branches[key]
        if name_key(name) in links:
            return "link", links[name_key(name)]
        named = [each for each in network.branches.name if not BRANCH.fullmatch(each)]
        known = (
            (*network.units.name, *network.links.name, *named)
            if isinstance(key, str)
            else network.branches.name
        )
        raise Unknown(
            f"there is no unit, branch or DC line {name[:40]!r}.", _if_dated(name) or suggest(name, known)
        )

    def term(self, name: str) -> tuple[int, float]:
        """The position among units, branches and DC lines; and -1 for a branch named from its to end."""
        network, name = self.network, name.strip()
        by_row = name.isdecimal() and not self.has_unit(name)
        table, index = ("branch", self.branch(name)) if by_row else self.element(name)
        if table != "branch":
            return index + (len(network.units) + len(network.branches)) * (table == "link"), 1.0
        ends, start = BRANCH.fullmatch(name), network.buses.number[network.branches.from_bus[index]]
        return len(network.units) + index, -1.0 if ends and int(ends[1]) != start else 1.0

    def spelled(self, name: str) -> str:
        """The network's own name for a unit, branch or DC line."""
        (table, index), network = self.element(name), self.network
        return (
            network.units if table == "unit" else network.branches if table == "branch" else network.links
        ).name[index]


def _if_dated(name: str) -> str:
    fix = "A spreadsheet may have made a date of a name such as 1-3. Type it again, formatted as text."
    return fix * bool(DATE.match(name))


def name_key(name: str) -> str:
    return " ".join(name.split()).casefold()


def one_spelling(names: Sequence[str]) -> tuple[str, ...]:
    """Each as it is first written.

    >>> one_spelling(["Gas CT", "gas ct"])
    ('Gas CT', 'Gas CT')
    """
    first: dict[str, str] = {}
    return tuple(first.setdefault(name_key(name), name) for name in names)


def _folded(names: Sequence[str]) -> dict[str, int]:
    return {name_key(name): index for index, name in enumerate(names)}


def _branch_key(name: str) -> tuple[int, ...] | str:
    match = BRANCH.fullmatch(name.strip())
    return (*sorted([int(match[1]), int(match[2])]), int(match[3] or 1)) if match else name_key(name)
