"""Whether a series has a column for each name, or is long: with a column of names and one of values."""

import pyarrow.compute as pc

from gridclear.formats.tables.headers import LABEL, VALUE, Heading, Match
from gridclear.formats.tables.sheet import Sheet
from gridclear.formats.tables.unknown_columns import is_words


def settle_series(sheet: Sheet, read: dict[int, Heading], left_out: set[int], has_hours: bool) -> None:
    """Rename the columns in `read` to suit its shape, and take out those that have no part in it."""
    layout, values = sheet.layout, {at: each for at, each in read.items() if not each.time}
    # Beside hours, a total is that of the day. Beside mapped demand, it is that of the operator's whole area.
    if has_hours or (layout.bus_columns and any(each.match == Match.MAPPED for each in values.values())):
        for place, each in values.items():
            if each.match != Match.MAPPED and each.name != LABEL and (has_hours or each.name != VALUE):
                del read[place]
    places = {each.name: at for at, each in read.items() if not each.time}
    if LABEL not in places and (has_hours or set(places) == {VALUE}):
        for place in _columns_of_names(sheet, {*read, *left_out})[:1]:
            read[place], places[LABEL] = Heading(LABEL, Match.OTHER_WORD), place
    is_said_long = LABEL in places and read[places[LABEL]].match <= Match.DRESSED
    if is_said_long and set(places) == {LABEL, "total"}:
        read[places["total"]] = read[places["total"]]._replace(name=VALUE)
    elif layout["total"] and set(places) - {"loss"} == {VALUE}:
        read[places[VALUE]] = read[places[VALUE]]._replace(name="total")
    elif set(places) != ({LABEL} if has_hours else {LABEL, VALUE}):
        if is_said_long:
            cause = f"a table with a row for each {layout.long_label} needs one column of values."
            sheet.stop(sheet.header_line, cause, f"Call it mw, or name it in data.columns.{layout.name}.mw.")
        for name in {LABEL, VALUE}.intersection(places):
            del read[places[name]]


def _columns_of_names(sheet: Sheet, taken: set[int]) -> list[int]:
    """Under any header: those in which every cell could itself head a column."""
    found = []
    for place, cells in enumerate(sheet.cells):
        if place not in taken and len(cells) and is_words(cells):
            labels = (sheet.headers.read(text or "") for text in pc.unique(cells).to_pylist())
            if all(each and not each.time and each.name not in (LABEL, VALUE) for each in labels):
                found.append(place)
    return found
