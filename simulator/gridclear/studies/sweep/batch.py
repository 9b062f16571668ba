"""What a comparison and a sweep share: a grid of settings, and a folder of runs with one table."""

import logging
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import product
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from gridclear.errors import InputError, Problem, RunError
from gridclear.results.currency import Currency
from gridclear.results.folder import FORMAT, MEMBERS, read_manifest
from gridclear.results.folder_lock import claimed
from gridclear.results.measures import as_text, read_measures, write_measures
from gridclear.results.store import library_versions
from gridclear.studies.results import Results
from gridclear.studies.sweep.measuring import Sampling
from gridclear.studies.sweep.members import Member

if TYPE_CHECKING:
    import pandas as pd

LOG = logging.getLogger("gridclear")
Progress = Callable[[int, int], None] | None
Ended = Iterable[tuple[str, str]]
"""Each member's folder name as it ends, and why it failed, if it did."""


@dataclass(frozen=True)
class GridPoint:
    """One value of each varied key."""

    overrides: dict[str, Any]
    labels: dict[str, Any]  # the same, as the table shows them


def grid(vary: Mapping[str, Iterable[Any]] | None) -> list[GridPoint]:
    """Every combination; the last key changes fastest."""
    axes = []
    for key, given in (vary or {}).items():
        is_one = (
            isinstance(given, str | Mapping) or not isinstance(given, Iterable) or hasattr(given, "columns")
        )
        if is_one or not (values := list(given)):
            raise InputError(Problem("--vary", "this needs a list of values.", "Give one or more.", key=key))
        axes.append([(key, value, _label(value, index)) for index, value in enumerate(values, 1)])
    return [
        GridPoint({key: value for key, value, _ in each}, {key: label for key, _, label in each})
        for each in product(*axes)
    ]


def spelled(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={as_text(_label(value, 1))}" for key, value in labels.items())


def sampling_of(ac_checks: int, n1_checks: int) -> Sampling:
    for option, count in (("--ac-checks", ac_checks), ("--n1-checks", n1_checks)):
        if not isinstance(count, int) or count < 0:
            raise InputError(
                Problem(option, f"{count!r} is no count.", "Give a whole number; 0 checks none.")
            )
    return Sampling(ac_checks, n1_checks)


@dataclass
class Batch:
    """Rows that name the same member share its run."""

    study: str
    describe: Callable[[list[dict[str, Any]], Currency], list[str]]  # the summary's lines, from the rows
    notes: list[str] = field(default_factory=list)
    about: dict[str, dict[str, str]] = field(default_factory=dict)  # a line on each rule, by kind and name
    members: dict[str, Member] = field(default_factory=dict)  # by folder name
    _rows: list[tuple[dict[str, Any], str]] = field(default_factory=list)
    _errors: dict[str, str] = field(default_factory=dict)
    _id: str = field(default_factory=lambda: uuid4().hex)

    def add(self, labels: dict[str, Any], name: str, member: Member) -> None:
        self.members.setdefault(name, member)
        self._rows.append((labels, name))

    def refuse(self, labels: dict[str, Any], error: InputError) -> None:
        self._rows.append((labels | {"status": "failed", "error": str(error)}, ""))
        LOG.warning("Cannot run %s: %s", spelled(labels), error)

    @contextmanager
    def folder(
        self, out: str | PathLike[str] | None, overwrite: bool, reading: Iterable[Path]
    ) -> Iterator[Path]:
        """A sweep carries on in the folder of an earlier one."""
        folder = Path(tempfile.mkdtemp(prefix="gridclear-") if out is None else out).absolute()
        try:
            carries_on = self.study == "sweep" and not overwrite and _holds_sweep(folder)
            with claimed(folder if out is None else Path(out), overwrite, reading, carries_on):
                yield folder
        except OSError as error:
            raise RunError(f"results could not be written to {folder}: {error}") from error
        finally:
            if out is None:
                shutil.rmtree(folder, ignore_errors=True)

    def run(
        self, folder: Path, execute: Callable[[dict[str, Member], Path], Ended], progress: Progress
    ) -> int:
        """Run the members that have not finished. Returns the number that had."""
        self._write(folder, "running")
        (folder / MEMBERS).mkdir(exist_ok=True)
        waiting = {name: each for name, each in self.members.items() if not _measures(folder, name)}
        labels, kept = {name: labels for labels, name in self._rows}, len(self.members) - len(waiting)
        try:
            for done, (name, error) in enumerate(
                execute(waiting, folder / MEMBERS) if waiting else (), kept + 1
            ):
                if error:
                    self._errors[name] = error
                    LOG.warning("Failed with %s: %s", spelled(labels[name]), error)
                if progress:
                    progress(done, len(self.members))
        except BaseException as error:
            with suppress(OSError, InputError):
                self._write(folder, "interrupted" if isinstance(error, KeyboardInterrupt) else "failed")
            raise
        self._write(folder, "finished")
        return kept

    def _write(self, folder: Path, status: str) -> None:
        rows = []
        for labels, name in self._rows:
            measures, error = _measures(folder, name), self._errors.get(name, "")
            state = "finished" if measures else "failed" if error else "pending"
            place = f"{MEMBERS}/{name}" if name and (folder / MEMBERS / name).is_dir() else ""
            rows.append(labels | {"status": state, "error": error, "folder": place} | labels | measures)
        first = next(iter(self.members.values())).told
        used = dict.fromkeys(Currency.of(member.told).label for member in self.members.values())
        currency = Currency(" or ".join(used))
        headline, *lines = self.describe(rows, currency)
        manifest = {
            "format": FORMAT,
            "id": self._id,
            "study": self.study,
            "name": first["name"],
            "currency": currency.label,
            "versions": library_versions(),
            "schedules": [],
            "copies": {},
            "progress": {"status": status},
            "lines": [f"{first['name']}: {headline}", *lines],
            "notes": self.notes,
            "about": self.about,
        }
        write_measures(folder, manifest, rows, with_csv=True)


def one_by_one(members: dict[str, Member], folder: Path) -> Ended:
    return ((name, member.run(folder / name)) for name, member in members.items())


def table_of(folder: Path, lasts: bool) -> "pd.DataFrame":
    table = Results(folder).table("measures")
    return table if lasts else table.drop(columns="folder")


def _measures(folder: Path, name: str) -> dict[str, Any]:
    """Empty for a member that has yet to be run, or to be run again."""
    with suppress(InputError):
        return read_measures(folder / MEMBERS / name)[0] if name else {}
    return {}


def _holds_sweep(folder: Path) -> bool:
    with suppress(InputError):
        return bool(read_manifest(folder)["study"] == "sweep")
    return False


def _label(value: Any, position: int) -> Any:
    if getattr(value, "ndim", None) == 0:
        return value.item()
    if isinstance(value, PathLike):
        return fspath(value)
    if hasattr(value, "isoformat"):
        return value.isoformat()
    plain = value is None or type(value) in (str, int, float, bool, list, tuple, dict)
    return value if plain else f"{type(value).__name__} {position}"
