"""A PyPSA network, turned into a case, tables and settings of our own."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from gridclear.formats.networks.case import Case, checked_case
from gridclear.formats.networks.case_tables import Notes
from gridclear.formats.networks.objects import converting, write_case
from gridclear.formats.networks.objects.from_pypsa import pypsa_tables
from gridclear.formats.networks.objects.pypsa_components import Components
from gridclear.formats.networks.pypsa_files import logging_left_alone, read_pypsa
from gridclear.formats.scenario.document import Document
from gridclear.formats.scenario.pypsa.defaults import default_settings
from gridclear.formats.scenario.pypsa.draft import Draft
from gridclear.formats.scenario.pypsa.energy_limits import add_energy_limits
from gridclear.formats.scenario.pypsa.generators import add_generators
from gridclear.formats.scenario.pypsa.grid import add_grid
from gridclear.formats.scenario.pypsa.left_out import name_left_out
from gridclear.formats.scenario.pypsa.own_inputs import OwnInputs
from gridclear.formats.scenario.pypsa.snapshots import Placed, place_snapshots
from gridclear.formats.scenario.pypsa.stores import add_stores
from gridclear.market.rule import Rule

Rules = Mapping[str, type[Rule]]


def expand_pypsa(document: Document, source: Any, rules: Rules | None) -> None:
    """Fill in every key that the scenario does not set itself. `source` is a network or its path.

    Without `rules` no market is run, and only the case of the first snapshot is made.
    """
    is_file = isinstance(source, Path)
    label = Path(source.resolve().name if is_file else "the PyPSA network")
    own = None if rules is None else OwnInputs(document)
    with logging_left_alone(), converting(label, "PyPSA"):
        components = Components(read_pypsa(source) if is_file else source, notes := Notes(label))
        case = checked_case(pypsa_tables(label, components))
        noted = len(notes)
        placed = own and place_snapshots(components, own, label)
        name_left_out(components, follows_snapshots=placed is not None)
        if rules and own and placed:
            case = _follow_snapshots(document, components, case, placed, own, rules)
    write_case(replace(case, notes=[*case.notes, *notes[noted:]]), document.converted_case())


def _follow_snapshots(
    document: Document, components: Components, case: Case, placed: Placed, own: OwnInputs, rules: Rules
) -> Case:
    """Returns the case with limits that are wide enough for every snapshot."""
    draft = Draft(case.network, placed)
    add_grid(draft, components)
    add_generators(draft, components)
    if document.wants_table("units"):
        add_stores(draft, components)
    else:
        draft.units.clear()
    add_energy_limits(draft, components)
    rule = rules.get(own.settings.market.rule)
    if rule and not rule.honours_constraints:
        what = f"the rule {rule.name!r} honours no added constraints, so these are LEFT OUT"
        components.notes.add(what, dict.fromkeys(row["constraint"] for row in draft.constraints))
        draft.constraints.clear()
    defaults = default_settings(draft, own, components.notes)
    own.give_way(draft.units, draft.network)
    for name, table in draft.tables().items():
        if path := document.data_set_table(name):
            pq.write_table(table, path)
    document.fill_in(defaults)
    return replace(case, network=draft.network)
