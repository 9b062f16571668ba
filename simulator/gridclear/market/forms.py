"""What must stay the same in a rule's answers, so that its results have the same columns throughout."""

from typing import Any

from gridclear.market.clearing import Outcome

Form = tuple[Any, ...]


def form_of(outcome: Outcome) -> Form:
    """Plain data, since a checkpoint holds it."""
    optional = outcome.flow_mw is None, outcome.ac is None, not outcome.reserve
    if not outcome.tables and not outcome.services:
        return optional, None
    tables = {name: (table.by, set(table.columns)) for name, table in outcome.tables.items()}
    return optional, (tables, set(outcome.services))


def require_form(form: Form, earlier: Form) -> None:
    if form[0] != earlier[0]:
        raise ValueError("each of flow_mw, ac and reserve must be given in all periods or in none")
    if form != earlier:
        raise ValueError(
            "tables, their columns and services must be the same in all periods; give 0 where one is idle"
        )
