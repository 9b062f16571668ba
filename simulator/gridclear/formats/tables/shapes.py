"""Tables with a column for each hour or for each band, brought to a row for each."""

import re
from collections.abc import Container

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridclear.formats.tables import numbers
from gridclear.formats.tables.headers import LABEL, VALUE, Heading, Match, plain
from gridclear.formats.tables.measures import parts_of, without_unit
from gridclear.formats.tables.sheet import Sheet, as_text, matches
from gridclear.formats.tables.time_columns import CLOCK, COUNT, has_hours, part_name
from gridclear.formats.tables.time_headers import time_header

DAY_COUNTS = {hours * each for hours in (23, 24, 25) for each in (1, 2, 4, 6, 12)}
EMPTY_OR_ZERO = rf"{numbers.MISSING}|^\x00?0(?:[.,]0*)?$"
Hours = dict[int, tuple[str, str]]  # by place: the hour as it is written, and any unit


def hour_columns(
    sheet: Sheet, times: dict[int, Heading], known: dict[int, Heading], left_out: Container[int]
) -> Hours:
    """Those of a series that has a row for each day. Empty if it has another shape."""
    names = {each.name: place for place, each in times.items()}
    of_day = {part_name("time", role) for role in ("hour", "clock", "period")}
    if not sheet.layout.long_label or "time" not in names or of_day.intersection(names):
        return {}
    if has_hours(sheet.cells[names["time"]]):
        return {}
    hours: Hours = {}
    for place, cell in enumerate(sheet.header):
        text, unit = next((way for way in without_unit(plain(cell)) if parts_of(way[1])), (plain(cell), ""))
        is_taken = place in known and (known[place].match == Match.MAPPED or not text.isdecimal())
        if place not in left_out and not is_taken and (COUNT.fullmatch(text) or CLOCK.match(text)):
            hours[place] = text, unit
    labels = [text for text, _ in hours.values()]
    if len(labels) < 2 or not all(map(str.isdecimal, labels)):
        return hours if len(labels) > 1 else {}
    return hours if _count_hours(sheet, [int(text) for text in labels], times[names["time"]], known) else {}


def _count_hours(sheet: Sheet, labels: list[int], date: Heading, known: dict[int, Heading]) -> bool:
    """Whether plain numbers in the header are hours, and not buses or names."""
    if labels[0] > 1 or labels != list(range(labels[0], labels[0] + len(labels))):
        return False
    layout, buses, is_whole_day = sheet.layout, sheet.dialect.buses, len(labels) in DAY_COUNTS
    if layout.bus_columns:
        could_name = buses is None or all(map(buses.has, labels))
    else:
        could_name = all(layout[str(label)] for label in labels)
    if any(each.name == LABEL for each in known.values()):
        return True
    if not could_name:
        return is_whole_day or date.match != Match.EXACT
    what, span = layout.long_label, f"the columns {labels[0]} to {labels[-1]}"
    if date.match == Match.EXACT or not layout.bus_columns:
        if is_whole_day:
            sheet.note(f"{span} are each read as a {what}. If they are hours, head them HE1, HE2, ...")
        return False
    if is_whole_day:
        sheet.note(f"{span} are not read as buses. If they are, head them Bus 1, Bus 2, ...")
    else:
        fix = "Head them HE1, HE2, ... or Bus 1, Bus 2, ..."
        sheet.stop(sheet.header_line, f"{span} could be hours or buses.", fix)
    return True


def stack_hours(sheet: Sheet, hours: Hours, units_row: list[str]) -> None:
    layout, labels = sheet.layout, [text for text, _ in hours.values()]
    if LABEL not in sheet.columns and not layout["total"]:
        cause = f"it has a column for each hour, and none that names the {layout.long_label}."
        sheet.stop(sheet.header_line, cause, f"Add a column {layout.long_label!r}.")
    counts = [COUNT.fullmatch(text) for text in labels]
    role = "clock"
    if all(counts):
        is_period = any("p" in (each["word"] or "").casefold() for each in counts if each)
        role = "period" if is_period or max(int(each["number"]) for each in counts if each) > 25 else "hour"
    name, values = (
        VALUE if LABEL in sheet.columns else "total",
        _interleaved([sheet.cells[at] for at in hours]),
    )
    unit = _one_unit(sheet, [unit or units_row[place] for place, (_, unit) in hours.items()])
    kept = np.flatnonzero(~matches(values, numbers.MISSING))  # such as the hour that a clock change skips
    sheet.cells = []
    sheet.keep_rows(kept // len(hours))
    part = part_name("time", role)
    sheet.columns |= {
        name: values.take(kept),
        part: pa.array(labels, pa.large_string()).take(kept % len(hours)),
    }
    sheet.headings[name] = Heading(name, Match.DRESSED, unit)
    sheet.headings[part] = Heading(part, Match.DRESSED, time=time_header(role.replace("clock", "time")))
    sheet.note(
        f"the columns {labels[0]} to {labels[-1]} are read as times of each row's day"
        + (", which give the total." if name == "total" else ".")
        + (f" {len(values) - len(kept):,} empty cells are left out." if len(kept) < len(values) else "")
    )


def stack_bands(sheet: Sheet, banded: dict[int, Heading]) -> None:
    """From mw1, price1, mw2, price2, ..."""
    names, places = sheet.layout.bands, {(each.name, each.band): place for place, each in banded.items()}
    bands = sorted({each.band or 0 for each in banded.values()})
    for name in {*names, "band"}.intersection(sheet.columns):
        cause = f"it has both {name} and columns for numbered bands."
        sheet.stop(sheet.header_line, cause, f"Remove {name}, or list it in data.ignore_columns.")
    for name, band in ((name, band) for band in bands for name in names if (name, band) not in places):
        sheet.stop(sheet.header_line, f"band {band} has no column for its {name}.", f"Add {name}{band}.")
    stacked = {name: _interleaved([sheet.cells[places[name, band]] for band in bands]) for name in names}
    mw, other = stacked.values()
    is_unused = matches(mw, EMPTY_OR_ZERO) & matches(other, EMPTY_OR_ZERO)  # ERCOT pads its curves with 0
    is_unused = is_unused.reshape(-1, len(bands))
    is_unused[is_unused.all(axis=1), 0] = False  # a row without any band is refused as empty
    kept = np.flatnonzero(~is_unused)
    sheet.cells = []
    sheet.keep_rows(kept // len(bands))
    for name, cells in stacked.items():
        own = [each for each in banded.values() if each.name == name]
        unit, is_cumulative = (
            _one_unit(sheet, [each.unit for each in own]),
            any(each.is_cumulative for each in own),
        )
        sheet.columns[name] = cells.take(kept)
        sheet.headings[name] = Heading(name, Match.DRESSED, unit, is_cumulative=is_cumulative)
    if sheet.layout["band"]:
        sheet.columns["band"] = pa.array(np.array(bands)[kept % len(bands)])
        sheet.headings["band"] = Heading("band", Match.DRESSED)
    sheet.note(f"the numbered columns of {' and '.join(names)} are read as bands {bands[0]} to {bands[-1]}.")


def _interleaved(columns: list[pa.Array]) -> pa.Array:
    """Row by row."""
    if any(map(numbers.is_text, columns)):
        columns = [cells if numbers.is_text(cells) else _as_exact_text(cells) for cells in columns]
    else:
        columns = [pc.cast(cells, pa.float64(), safe=False) for cells in columns]
    order = np.arange(len(columns) * len(columns[0])).reshape(len(columns), -1).T.ravel()
    return pa.concat_arrays(columns).take(order)


def _as_exact_text(cells: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(as_text(cells), "^(.)", re.escape(numbers.EXACT) + r"\1")


def _one_unit(sheet: Sheet, units: list[str]) -> str:
    if len({parts_of(unit) for unit in units}) > 1:
        stated = ", ".join(repr(unit) for unit in dict.fromkeys(units))
        sheet.stop(
            sheet.header_line, f"columns of one kind state different units: {stated}.", "Give all the same."
        )
    return units[0]
