"""One file of a series, which may be long: a row for each time and name."""

import re
from collections.abc import Iterator

import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.formats.tables.headers import LABEL, VALUE, Heading, Match
from gridclear.formats.tables.other_rows import SUMMARY
from gridclear.formats.tables.sheet import as_text
from gridclear.formats.tables.table import Table
from gridclear.formats.tables.unknown_columns import listed, unknown_fix


class SeriesFile(Table):
    def series_columns(self) -> Iterator[tuple[str, Ints, Floats]]:
        """Each name, the rows that have its values, and those values."""
        if LABEL not in self:
            names = (name for name in self._columns if not self._sheet.headings[name].time)
            yield from ((name, np.arange(len(self)), self.numbers(name)) for name in names)
            return
        encoded = as_text(self._columns[LABEL]).dictionary_encode()
        of_row, left_out = encoded.indices.to_numpy(), []
        groups = np.split(np.argsort(of_row, kind="stable"), np.cumsum(np.bincount(of_row))[:-1])
        texts = encoded.dictionary.to_pylist()
        headings = list(map(self._sheet.headers.read, texts))
        has_mapped = any(each and each.match == Match.MAPPED for each in headings)
        for text, heading, rows in zip(texts, headings, groups, strict=True):
            is_known = heading and not heading.time and heading.name not in (LABEL, VALUE)
            if (
                heading
                and is_known
                and (heading.match == Match.MAPPED or not (has_mapped and self._layout.bus_columns))
            ):
                yield heading.name, rows, self._values(heading, rows)
            elif has_mapped or self._layout.others_unused or re.search(SUMMARY, text, re.IGNORECASE):
                left_out.append(repr(text[:40]))
            elif self._dialect.buses is not None:
                cause = f"{self.name} has no {self._layout.long_label} {text[:40]!r}."
                fix = f"{unknown_fix(self._sheet, text)} data.columns.{self.name} maps names of your own."
                self.refuse(int(rows[0]), cause, fix)
        if left_out:
            self.note(f"the rows of these are left out: {listed(left_out)}.")

    def _values(self, heading: Heading, rows: Ints) -> Floats:
        spec = self._spec(heading.name)
        unit = self._numbers.units.of(spec, heading.unit or self._in_header[VALUE])
        return self._read(
            self._columns[VALUE].take(rows),
            spec,
            unit,
            None,
            lambda at, *why: self.refuse(int(rows[at]), *why),
        )
