"""The branches table: new branches and DC lines, and changes to those of the case and their names."""

from collections import Counter
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from gridclear.arrays import Flags, Floats, Ints
from gridclear.errors import suggest
from gridclear.formats.names import BRANCH, Names, Unknown, name_key
from gridclear.formats.networks.case import Case, FiledCost
from gridclear.formats.networks.case_elements import branch_names
from gridclear.formats.scenario.storage_and_commitment import filled
from gridclear.formats.tables.table import Table
from gridclear.market.costs import Polynomial
from gridclear.network.tables import Branches, HvdcLinks, Network

Lines = TypeVar("Lines", Branches, HvdcLinks)
IMPEDANCE = "resistance", "reactance", "charging"
KINDS = "ac", "dc"


def with_new_lines(table: Table, case: Case, notes: list[str]) -> Case:
    network, names = case.network, Names(case.network, 0)
    given = {
        name: table.numbers(name, optional=True)
        for name in ("from_bus", "to_bus", *IMPEDANCE, "rating", "emergency_rating", "loss_rate")
    }
    table.raise_problems()
    link_rows = _rows_naming_links(table, network, given)
    filed, ends = _identify(table, names, given, link_rows)
    kinds, is_new = np.array([kind.casefold() for kind in table.text("kind")]), (filed < 0) & (link_rows < 0)
    for row in np.flatnonzero(~np.isin(kinds, ("", *KINDS))).tolist():
        table.refuse(row, f"kind cannot be {kinds[row][:40]!r}.", suggest(kinds[row], KINDS))
    is_dc, has = kinds == "dc", {name: ~np.isnan(values) for name, values in given.items()}
    of_ac = np.any([has[name] for name in (*IMPEDANCE, "emergency_rating")], axis=0)
    checks = (
        (is_dc & ~is_new, "a branch of the case cannot become a DC line.", "Add one in a row of its own."),
        (is_dc & of_ac, "a DC line has no impedance or emergency rating.", "Leave those cells empty."),
        (is_dc & ~has["rating"], "this DC line has no rating.", "Give the MW that it can take."),
        (~is_dc & has["loss_rate"], "loss_rate is for DC lines only.", "Set kind to dc, or leave it empty."),
        (given["loss_rate"] >= 1, "it would lose all the flow.", "Give a share, such as 0.01."),
        (is_new & ~is_dc & ~has["reactance"], "this new branch has no reactance.", "Give it, per unit."),
        (given["reactance"] == 0, "reactance is 0.", "Give a small one, such as 0.0001."),
        ((given["rating"] == 0) | (given["emergency_rating"] == 0), "a rating is 0.", "Raise or empty it."),
    )
    for wrong, cause, fix in checks:
        table.refuse_rows(wrong, cause, fix)
    table.raise_problems()
    is_ac = ~is_dc & (link_rows < 0)
    branches, links = _branches(case, given, filed, ends, is_ac), _links(case, given, ends, is_dc)
    if "name" in table:
        new_links = np.where(is_dc, 1 + (given["loss_rate"] > 0), 0)
        link = np.where(is_dc, len(network.links) + np.cumsum(new_links) - new_links, link_rows)
        branch = np.where(is_new, len(network.branches) + np.cumsum(is_new & is_ac) - 1, filed)
        lines = _named(
            table, network, [*branches.name, *links.name], np.where(is_ac, branch, len(branches) + link)
        )
        branches, links = (
            replace(branches, name=lines[: len(branches)]),
            replace(links, name=lines[len(branches) :]),
        )
    if added := [*branches.name[len(network.branches) :], *links.name[len(network.links) :]]:
        notes.append(f"{table.path.name}: the new lines are named {', '.join(added)}.")
    free = [FiledCost(Polynomial(()), 0)] * (len(links) - len(network.links))
    return replace(
        case,
        network=replace(network, branches=branches, links=links),
        link_costs=[*case.link_costs, *free] if case.link_costs else [],
    )


def _rows_naming_links(table: Table, network: Network, given: dict[str, Floats]) -> Ints:
    """By row: the DC line of the case that it gives a name, or else -1."""
    position = {name_key(name): at for at, name in enumerate(network.links.name)}
    link = np.array([position.get(name_key(name), -1) for name in table.text("branch")])
    changes = ~np.isnan(list(given.values())).all(axis=0)
    table.refuse_rows(
        (link >= 0) & changes, "a DC line of the case can only be named.", "Empty the other cells."
    )
    return link


def _named(table: Table, network: Network, names: list[str], line: Ints) -> tuple[str, ...]:
    """`names` are those of all branches and DC lines, and `line` is by row."""
    for at, name in zip(line.tolist(), table.text("name"), strict=True):
        names[at] = name.strip() or names[at]
    uses = Counter(map(name_key, [*names, *network.units.name]))
    for row, name in enumerate(table.text("name")):
        if name and (uses[name_key(name)] > 1 or name.strip().isdecimal() or BRANCH.fullmatch(name.strip())):
            cause = f"{name[:40]!r} could mean another unit, branch or DC line."
            table.refuse(row, cause, "Give it a name of its own, which is no number and no pair of buses.")
    table.raise_problems()
    return tuple(names)


def _identify(table: Table, names: Names, given: dict[str, Floats], link_rows: Ints) -> tuple[Ints, Ints]:
    """By row: the branch of the case, or else -1 and the positions of the two ends."""
    filed, ends = np.full(len(table), -1), np.zeros((2, len(table)), np.int64)
    for row, name in enumerate(table.text("branch")):
        numbers = [given[end][row] for end in ("from_bus", "to_bus")]
        try:
            if np.isnan(numbers).sum() != (2 if name else 0):
                fix = "Name a branch of the case to change it, or give from_bus and to_bus to add one."
                raise Unknown("the row needs a branch or two buses, and not both.", fix)
            if name:
                filed[row] = names.branch(name) if link_rows[row] < 0 else -1
            elif numbers[0] == numbers[1]:
                raise Unknown("both ends are at one bus.", "Correct one.")
            else:
                ends[:, row] = [names.bus(number) for number in numbers]
        except Unknown as error:
            table.refuse(row, *error.args)
    twice = [branch for branch, count in Counter(filed[filed >= 0].tolist()).items() if count > 1]
    table.refuse_rows(np.isin(filed, twice), "this branch is there twice.", "Give each one row.")
    table.raise_problems()
    return filed, ends


def _branches(case: Case, given: dict[str, Floats], filed: Ints, ends: Ints, is_ac: Flags) -> Branches:
    is_new, number = is_ac & (filed < 0), case.network.buses.number
    usual = {"tap": 1, "min_angle_deg": -np.inf, "max_angle_deg": np.inf}
    unrated = dict.fromkeys(("rating", "emergency_rating"), np.inf)
    branches = _extended(case.network.branches, ends[:, is_new], usual | unrated)
    at = np.where(is_new, len(case.network.branches) + np.cumsum(is_new) - 1, filed)[is_ac]
    changed = {
        name: filled(getattr(branches, name), at, given[name][is_ac]) for name in (*IMPEDANCE, "rating")
    }
    emergency = branches.rated(changed["rating"]).emergency_rating
    return replace(
        branches,
        name=branches.name
        + branch_names(number[branches.from_bus], number[branches.to_bus])[len(branches.name) :],
        emergency_rating=filled(emergency, at, given["emergency_rating"][is_ac]),
        **changed,  # type: ignore[arg-type]
    )


def _links(case: Case, given: dict[str, Floats], ends: Ints, is_dc: Flags) -> HvdcLinks:
    """One with a loss is a line each way, since a single one would gain that share in reverse."""
    rating, loss_rate = given["rating"][is_dc], np.nan_to_num(given["loss_rate"][is_dc])
    line = np.repeat(np.arange(len(rating)), 1 + (loss_rate > 0))
    is_back = np.append(False, np.diff(line) == 0)[: len(line)]
    ends, vm = np.where(is_back, ends[::-1, is_dc][:, line], ends[:, is_dc][:, line]), case.network.buses.vm
    own = {
        "min_mw": (-rating * (loss_rate == 0))[line],
        "max_mw": rating[line],
        "loss_rate": loss_rate[line],
        "from_vm": vm[ends[0]],
        "to_vm": vm[ends[1]],
    }
    links = _extended(case.network.links, ends, own)
    return replace(
        links, name=(*links.name, *(f"DC{row + 1}" for row in range(len(links.name), len(links.from_bus))))
    )


def _extended(lines: Lines, ends: Ints, values: dict[str, Any]) -> Lines:
    """With more rows, which are 0 but for these values, and as yet without names."""
    values = {"from_bus": ends[0], "to_bus": ends[1], "in_service": True, **values}
    columns = {
        field.name: np.append(column, np.full(ends.shape[1], values.get(field.name, 0), column.dtype))
        for field in fields(lines)
        if isinstance(column := getattr(lines, field.name), np.ndarray)
    }
    return replace(lines, **columns)  # type: ignore[arg-type]
