"""A scenario's TOML: finding it, overriding its keys, and pointing at the line that is wrong."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from copy import deepcopy
from functools import cached_property, reduce
from importlib.resources import files
from operator import getitem
from os import PathLike, fspath
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from gridclear.errors import InputError, Problem, Problems, suggest
from gridclear.formats.code_pages import UNKNOWN
from gridclear.formats.networks import pandapower_files
from gridclear.formats.networks.objects import Source, is_pypsa, save_network
from gridclear.formats.networks.pypsa_files import BUSES_FILE, is_pypsa_path
from gridclear.formats.scenario.python_objects import NETWORK, Objects, is_object
from gridclear.formats.scenario.settings import FORMAT, Refused
from gridclear.formats.temporary_files import CONVERTED
from gridclear.formats.text import missing_file_fix, read_bytes, read_guessing, read_text

SCENARIO_FILE, PYPSA_CASE = "scenario.toml", "pypsa.m"
USUAL = ".csv", ".xlsx"
TABLE_LIKE = (
    *USUAL, ".xls", ".xlsm", ".xlsb", ".ods", ".numbers", ".parquet", ".tsv", ".txt", ".dyr", ".gz", ".zip",
)  # fmt: skip
MOST_BYTES, MOST_ERRORS = 10_000_000, Problems.MOST_PER_FILE + 1
DEEP_KEY = re.compile(r"^(?:[^.=#,\n]*+\.){200}", re.MULTILINE)  # the parser takes quadratic time on one
Key = tuple[str | int, ...]
Model = TypeVar("Model", bound=BaseModel)


def bundled_scenarios() -> dict[str, Path]:
    root = Path(str(files("gridclear_scenarios")))
    return {path.parent.name: path.parent for path in sorted(root.glob(f"*/{SCENARIO_FILE}"))}


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it is that, else a string.

    >>> parse_value("288"), parse_value("Pacific/Auckland")
    (288, 'Pacific/Auckland')
    """
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


class Document:
    def __init__(
        self,
        source: Source,
        overrides: Mapping[str, Any] | None = None,
        data: dict[str, Any] | None = None,
    ) -> None:
        """With `data`, those are the settings, and `source` only tells where they come from."""
        self.objects, self.was_read_before = Objects(), bool(data)
        self._pypsa_object: Any = None
        if not isinstance(source, str | PathLike):
            self._save(NETWORK, source)
            source = self.objects.files[NETWORK]
        self.path = Path(source) if data else _locate(fspath(source))
        self.is_bare_network = not data and self.path.suffix.lower() != ".toml"
        self._has_own_folder = not data and not self.is_bare_network
        self.name = self.path.resolve().parent.name if self.path.name == SCENARIO_FILE else self.path.stem
        if self.is_bare_network:
            data = {"format": FORMAT, "network": {"case": self.path.name}}
        if self.is_bare_network and self.path.is_dir():
            self.name, self.path = self.path.resolve().name, self.path / BUSES_FILE
        self.notes: list[str] = []
        self._text = "" if data else self._read()
        self.data = data or self._parse()
        self._overridden: list[Key] = []
        for key, value in _flattened(overrides or {}):
            self._override(key, self._save(key, value) if is_object(key, value) else value)
        self._convert_pandapower_file()

    def pypsa_source(self) -> Any:
        """The PyPSA network, file or folder that `network.case` stands for; or else None."""
        section = self.data.get("network")
        if not isinstance(section, dict) or not isinstance(name := section.get("case"), str):
            return None
        if NETWORK in self.objects.files and self.objects.files[NETWORK].name == name:
            return self._pypsa_object if name == PYPSA_CASE else None
        if self.is_bare_network and not self._is_overridden(NETWORK):
            path = self.path.parent if self.path.name == BUSES_FILE else self.path
            return path if is_pypsa_path(path) else None
        places = [self.path.parent / name, *([Path(name)] if self._is_overridden(NETWORK) else [])]
        found = [path for path in places if is_pypsa_path(path)]
        if len({path.resolve() for path in found}) > 1:
            raise self._in_two_places(NETWORK, name)
        return found[0] if found else None

    def converted_case(self, name: str = PYPSA_CASE) -> Path:
        """Where to write the case that `network.case` names from now on."""
        self.data["network"]["case"] = name
        if NETWORK not in self.objects.files or self.objects.files[NETWORK].name != name:
            self.objects.files[NETWORK] = self.objects.folder(CONVERTED) / name
        return self.objects.files[NETWORK]

    def fill_in(self, defaults: Mapping[str, Any]) -> None:
        """Set the keys that are not set yet."""
        _fill_in(self.data, defaults)

    def stand_in(self, key: tuple[str, str], name: str) -> Path | None:
        """Where to write a file that the key is to name; None if it names one already."""
        if not isinstance(section := self.data.setdefault(key[0], {}), dict) or key[1] in section:
            return None
        section[key[1]] = name
        return self.objects.files.setdefault(key, self.objects.folder(CONVERTED) / name)

    def data_set_table(self, table: str) -> Path | None:
        """Where to write a data set's table, on which any of the user's is laid. None if it is not wanted."""
        if not self.wants_table(table):
            return None
        has_own = table in self.data.get("data", {}) or bool(self.usual_file(table))
        return self.stand_in(("data_set" if has_own else "data", table), f"{table}.parquet")

    def wants_table(self, table: str) -> bool:
        data = self.data.get("data", {})
        return isinstance(data, dict) and data.get(table) != ""

    def usual_file(self, table: str) -> str:
        """The file of that name beside the scenario, or ""."""
        return next(filter(None, (self.beside.get(table + suffix) for suffix in USUAL)), "")

    @cached_property
    def beside(self) -> dict[str, str]:
        """Files like tables, by their names in lower case, so that every system finds the same ones."""
        paths = sorted(self.path.parent.glob("*.*")) if self._has_own_folder else []
        return {
            path.name.lower(): path.name
            for path in paths
            if path.suffix.lower() in TABLE_LIKE and path.is_file()
        }

    def problem(self, key: Key, cause: str, fix: str) -> Problem:
        name = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")
        if self._is_overridden(key):
            return Problem("override", cause, fix, key=name)
        return Problem(self.path, cause, fix, self._line(key), name)

    def validate(
        self, model: type[Model], data: Any, at: Key = (), problems: Problems | None = None
    ) -> Model:
        """With `problems`, unknown keys are noted there and left out, so the rest can be checked."""
        try:
            return model.model_validate(data)
        except ValidationError as error:
            errors = error.errors()
        # The other keys of another format may be right.
        errors = [e for e in errors if e["loc"] == ("format",) and e["type"] == "value_error"] or errors
        found = [self.problem((*at, *each["loc"]), *_explain(model, each)) for each in errors[:MOST_ERRORS]]
        if problems is None or any(each["type"] != "extra_forbidden" for each in errors):
            raise InputError(*found)
        known = deepcopy(data)
        for problem in found:
            problems.add(problem)
        for each in errors:
            del reduce(getitem, each["loc"][:-1], known)[each["loc"][-1]]
        try:
            return self.validate(model, known, at)
        except InputError as error:
            raise InputError(*found, *error.problems) from None

    def file(self, key: Key, name: str) -> Path:
        """Relative to the scenario; an override may also be relative to the working folder."""
        if key in self.objects.files and self.objects.files[key].name == name:
            return self.objects.files[key]
        if self.is_bare_network and not self._is_overridden(key):
            return self.path
        path, here = self.path.parent / name, Path(name)
        if self._is_overridden(key) and _is_file(here):
            if _is_file(path) and not path.samefile(here):
                raise self._in_two_places(key, name)
            return here
        if not _is_file(path):
            raise InputError(self.problem(key, f"there is no file {path}.", missing_file_fix(path)))
        return path

    def _in_two_places(self, key: Key, name: str) -> InputError:
        cause = f"{name} is both here and beside the scenario."
        return InputError(self.problem(key, cause, "Give its full path."))

    def _save(self, key: tuple[str, ...], value: Any) -> str:
        """Returns the name that stands for the object in the settings."""
        if key != NETWORK or not is_pypsa(value):
            return self.objects.save(key, value)
        # What its case holds depends on the other settings, so the file stays empty until those are known.
        self._pypsa_object, self.objects.files[NETWORK] = value, self.objects.folder() / PYPSA_CASE
        self.objects.files[NETWORK].touch()
        return PYPSA_CASE

    def _convert_pandapower_file(self) -> None:
        """Results then keep a case, and open without pandapower."""
        section = self.data.get("network")
        if isinstance(section, dict) and str(section.get("case")).lower().endswith(pandapower_files.SUFFIX):
            path = self.file(NETWORK, str(section["case"]))
            network = pandapower_files.read_pandapower(path)
            self.objects.files[NETWORK] = save_network(network, self.objects.folder(CONVERTED), path)
            section["case"] = self.objects.files[NETWORK].name

    def _read(self) -> str:
        if len(read_bytes(self.path, MOST_BYTES + 1)) > MOST_BYTES:
            cause = f"a scenario file has a limit of {MOST_BYTES / 1e6:g} MB."
            raise InputError(Problem(self.path, cause, "Check that it is the right file."))
        text, guess = read_guessing(self.path, None, "Save it as UTF-8.")
        if guess == UNKNOWN:
            return read_text(self.path)  # which names the line
        if guess:
            self.notes.append(f"{self.path.name}: it is not UTF-8, and is read as {guess}.")
        return text

    def _parse(self) -> dict[str, Any]:
        if deep := DEEP_KEY.search(self._text):
            line = self._text.count("\n", 0, deep.start()) + 1
            raise InputError(Problem(self.path, "this key has too many parts.", "Check the file.", line))
        try:
            return tomllib.loads(self._text)
        except (ValueError, RecursionError) as error:
            place = re.search(r" \(at line (\d+), column \d+\)", str(error))
            cause = f"this is not valid TOML: {str(error).removesuffix(place[0] if place else '')}."
            fix = "Put text in quotes, use / in paths, and give each key once."
            raise InputError(Problem(self.path, cause, fix, int(place[1]) if place else None)) from None

    def _override(self, names: tuple[str, ...], value: Any) -> None:
        inner: Any = self.data
        key: Key = ()
        for depth, name in enumerate(names, 1):
            part: str | int = name
            if isinstance(inner, list) and name.isdecimal() and 1 <= int(name) <= len(inner):
                part = int(name) - 1
            elif not isinstance(inner, dict):
                cause = f"{'.'.join(names[: depth - 1])} has no key {name!r}."
                raise InputError(Problem("override", cause, "Check the key.", key=".".join(names)))
            key = (*key, part)
            if isinstance(inner, dict) and part not in inner:
                self._overridden.append(key)
                inner[part] = {}
            if depth == len(names):
                inner[part] = value
            inner = inner[part]
        self._overridden.append(key)

    def _is_overridden(self, key: Key) -> bool:
        return any(key[: len(other)] == other for other in self._overridden)

    def _line(self, key: Key) -> int | None:
        """Where the key, or else the nearest table round it, is written."""
        table: Key = ()
        here: Key
        repeats: dict[Key, int] = {}
        best, best_line = 0, None
        for number, line in enumerate(self._text.split("\n"), 1):
            if header := re.match(r"\s*(\[\[?)([^\[\]=]+)\]", line):
                table = here = _dotted(header[2])
                if header[1] == "[[":
                    repeats[table] = repeats.get(table, -1) + 1
                    table = here = (*table, repeats[table])
            elif assignment := re.match(r"([^#=]+)=", line):
                here = (*table, *_dotted(assignment[1]))
            else:
                continue
            shared = min(len(here), len(key))
            if here[:shared] == key[:shared] and shared > best:
                best, best_line = shared, number
        return best_line


def _dotted(text: str) -> tuple[str, ...]:
    return tuple(part.strip().strip("\"'") for part in re.findall(r'\s*"[^"]*"\s*|[^.]+', text))


def _fill_in(data: dict[str, Any], defaults: Mapping[str, Any]) -> None:
    for key, value in defaults.items():
        if isinstance(data.setdefault(key, value), dict) and isinstance(value, dict):
            _fill_in(data[key], value)


def _flattened(
    overrides: Mapping[str, Any], at: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in overrides.items():
        names = (*at, *(_dotted(str(key)) or ("",)))
        if is_object(names, value):
            yield names, value
        elif isinstance(value, Mapping) and value:
            yield from _flattened(value, names)
        elif isinstance(value, PathLike):
            yield names, fspath(value)
        else:
            yield (
                names,
                value.item() if getattr(value, "ndim", None) == 0 else deepcopy(value),
            )  # a NumPy scalar


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def _locate(source: str) -> Path:
    path, bundled = Path(source), bundled_scenarios()
    if _is_file(path / SCENARIO_FILE):
        return path / SCENARIO_FILE
    if is_pypsa_path(path):
        return path
    if _is_file(path):
        return path
    if source in bundled:
        return bundled[source] / SCENARIO_FILE
    if len(source) < 250 and path.is_dir():
        raise InputError(
            Problem(path, f"this folder has no {SCENARIO_FILE}.", "Name the scenario's .toml file.")
        )
    fix = missing_file_fix(path)
    if not path.suffix and len(path.parts) == 1 and not fix.startswith("Did"):
        fix = suggest(source, bundled)
    raise InputError(Problem(source, "there is no such file, folder or bundled scenario.", fix))


def _explain(model: type[BaseModel], error: ErrorDetails) -> tuple[str, str]:
    name = str(error["loc"][-1]) if error["loc"] else "it"
    if isinstance(refusal := error.get("ctx", {}).get("error"), Refused):
        return refusal.args[0], refusal.args[1]
    if error["type"] == "extra_forbidden":
        return f"there is no key {name!r} here.", suggest(name, _keys_at(model, error["loc"][:-1]))
    if error["type"] == "missing":
        return f"{name} is required.", f"Add {name} = {FORMAT}." if name == "format" else "Add it."
    wanted = (
        "a table"
        if error["type"] in ("model_type", "dict_type")
        else error["msg"].removeprefix("Input should be ")
    )
    return f"{str(error['input'])[:60]!r} is not allowed.", f"It should be {wanted}."


def _keys_at(model: type[BaseModel], location: Key) -> list[str]:
    for part in location:
        if field := model.model_fields.get(str(part)):
            kinds = (field.annotation, *get_args(field.annotation))
            model = next((kind for kind in kinds if hasattr(kind, "model_fields")), model)  # type: ignore[assignment]
    return list(model.model_fields)
