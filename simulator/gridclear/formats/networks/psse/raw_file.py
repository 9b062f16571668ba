"""A RAW file's records by section, before any meaning is given to them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

import numpy as np

from gridclear.arrays import Floats
from gridclear.errors import InputError, Problem
from gridclear.formats.networks.case_tables import MOST_BUSES, MOST_ROWS, SMALLER_FIX
from gridclear.formats.networks.psse.layouts import SECTION_WORDS, VERSIONS, sections
from gridclear.formats.networks.psse.records import Record, record, split
from gridclear.formats.text import read_network_text

ANNOUNCEMENT = re.compile(r"BEGIN ([A-Z -]{1,40}?) DATA", re.IGNORECASE)
BUS_RECORD = re.compile(
    r"""\s*+\d++[\s,]++(['"]).{0,80}\1[\s,]++[\d.]++[\s,]++[1-4]\b"""
)  # I, NAME, BASKV, IDE
MAY_BE_ABSENT = ("GNE", "induction machine", "substation")


class RawFile:
    """`records` holds, by section, the lines of each record. `corrections` are rows of T, Re F and Im F."""

    def __init__(self, path: Path) -> None:
        self.path, self._line = path, 0
        self.records: dict[str, list[tuple[Record, ...]]] = defaultdict(list)
        self.corrections: dict[float, Floats] = {}
        self.places: dict[float, tuple[float, float]] = {}  # by bus: its substation's longitude and latitude
        self.unread: dict[str, int] = {}  # the first line of a section that has records and no layout
        self._lines = read_network_text(path)[0].rstrip("\x1a \t\n").split("\n")
        self._announced: str | None = None
        self._read_header()
        for name, layouts in sections(self.version).items():
            if name != "switching device" or self._announced != "transformer":
                for words in self._first_lines(name):
                    self._read_record(name, layouts, words)
        self._lines = []

    def single(self, section: str) -> list[Record]:
        return [lines[0] for lines in self.records[section]]

    def _read_header(self) -> None:
        words, comment = self._next("header")
        header = record(self.path, self._line, words, "IC=0 SBASE=100 REV? - - BASFRQ=0", "header")
        in_comment = re.search(r"PSS\S{0,5}E[- ](\d\d)", comment or "")
        version = header.get("REV", float(in_comment[1]) if in_comment else 0)
        if version not in VERSIONS:
            cause = f"RAW version {version:g} is not supported." if version else "it states no RAW version."
            header.refuse(cause, f"Save it in a version from {VERSIONS[0]} to {VERSIONS[-1]}.")
        if header["IC"]:
            header.refuse("this file only changes another case (IC = 1).", "Save the whole case.")
        self.version, self.base_mva, self.nominal_hz = (
            int(version),
            header.positive("SBASE"),
            header["BASFRQ"],
        )
        for title in self._lines[self._line : self._line + 2]:
            self._line += 1
            if BUS_RECORD.match(title):
                cause = "a title line is missing, so this bus record stands in its place."
                self._refuse(
                    cause, "Put two lines, of any text or none, between the header and the first bus."
                )
        start = self._line
        while (words := self._next("bus")[0])[0][:1].isalpha():  # the solver's settings
            start = self._line
        if words != ["0"]:
            self._line = start

    def _first_lines(self, section: str) -> Iterator[list[str]]:
        count, most = 0, MOST_BUSES if section == "bus" else MOST_ROWS
        while self._line >= 0 and not (section in MAY_BE_ABSENT and self._line >= len(self._lines)):
            words, comment = self._next(section)
            if words[0].upper() == "Q":
                self._line = -1
            elif words[0] == "0" and (section != "GNE" or len(words) == 1):
                announced = ANNOUNCEMENT.search(comment or "")
                self._announced = SECTION_WORDS.get(announced[1].upper()) if announced else None
                return
            elif self._announced not in (None, section):
                cause = f"{self._announced} data begin where version {self.version} has {section} data."
                self._refuse(cause, "Correct the version on the first line, or add the missing section.")
            elif (count := count + 1) > most:
                self._refuse(f"there are over {most:,} {section} records, the limit.", SMALLER_FIX)
            else:
                yield words

    def _read_record(self, section: str, layouts: list[str], words: list[str]) -> None:
        if section == "impedance correction":
            self._read_correction(words)
        elif not layouts:
            self.unread.setdefault(section, self._line)
            if section == "substation":  # the last section, with sections of its own
                self._read_places(words)
                self._line = -1
        else:
            lines = [record(self.path, self._line, words, layouts[0], section)]
            for layout in layouts[1 : 4 if section == "transformer" and not lines[0]["K"] else None]:
                words = self._next(section, skip_blank=False)[0]
                lines.append(record(self.path, self._line, words, layout, section))
            self.records[section].append(tuple(lines))
            if section == "multi-terminal DC":
                for _ in range(int(lines[0]["NCONV"] + lines[0]["NDCBS"] + lines[0]["NDCLN"])):
                    self._next(section)

    def _read_places(self, words: list[str]) -> None:
        """A substation is followed by its nodes, switches and terminals. Only a diagram needs these."""
        with suppress(InputError):
            while words[0].upper() not in ("0", "Q"):
                station = record(self.path, self._line, words, "- - LATI=0 LONG=0", "substation")
                for part in ("nodes", "switches", "terminals"):
                    while (words := self._next("substation")[0])[0] != "0":
                        if part == "nodes" and (station["LATI"] or station["LONG"]):
                            bus = record(self.path, self._line, words, "- - I", "node")["I"]
                            self.places[bus] = station["LONG"], station["LATI"]
                words = self._next("substation")[0]

    def _read_correction(self, words: list[str]) -> None:
        """From version 34 factors are complex, and a table runs over lines until a point of zeros."""

        def numbers(words: list[str]) -> list[float]:
            return [
                record(self.path, self._line, [word], "F=0", "impedance correction")["F"] for word in words
            ]

        (table, *values), width = numbers(words), 3 if self.version >= 34 else 2
        while width == 3 and values and len(values) % 18 == 0 and any(values[-3:]):
            values += numbers(self._next("impedance correction")[0])
        points = np.append(values, np.zeros(-len(values) % width)).reshape(-1, width)
        points = np.pad(points[points[:, 1:].any(axis=1)], ((0, 0), (0, 3 - width)))
        if not len(points) or (np.diff(points[:, 0]) < 0).any():
            self._refuse("this impedance correction table is empty or out of order.", "List T rising.")
        self.corrections[table] = points

    def _next(self, section: str, skip_blank: bool = True) -> tuple[list[str], str | None]:
        while self._line < len(self._lines):
            text = self._lines[self._line]
            self._line += 1
            if not text.lstrip().startswith("@!"):
                words, comment = split(self.path, self._line, text)
                if words or not skip_blank:
                    return words, comment
        self._line = len(self._lines)
        self._refuse(
            f"the file ends in its {section} data.", "Check that it is whole; if so, add a last line Q."
        )

    def _refuse(self, cause: str, fix: str) -> NoReturn:
        raise InputError(Problem(self.path, cause, fix, self._line))
