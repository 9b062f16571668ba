"""The results folder: its layout, and writing to it atomically."""

import json
import os
import re
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import deepcopy
from pathlib import Path
from typing import Any

from gridclear.errors import InputError, Problem
from gridclear.market.table_names import FOLDERS, STATIC, SWINGS, TABLES, is_plain
from gridclear.results.checksums import OF_FILES, OF_PARTS, OWN, file_checksum, json_checksum

FORMAT = 1
MANIFEST, REPORT, INPUTS, PART_PATTERN = "manifest.json", "report.html", "inputs", "part-*.parquet"
CHECKPOINT, DRAFT_PATTERN = "checkpoint.npz", ".*.gridclear-draft"
MEMBERS, MEASURES_CSV = "members", "measures.csv"  # of a comparison or a sweep
PIECES = "split-pieces"  # of a split run, until they are joined; no table can have this name
STARTING = {"status": "starting"}
STATUSES = "starting", "running", "finished", "interrupted", "failed"
START_AGAIN = "To start again, use --overwrite in place of --resume."
REPORT_MARK = '<meta name="generator" content="gridclear">'


def copy_inputs(folder: Path, files: dict[str, Path]) -> dict[str, str]:
    """Keep the inputs with the results, so that any period can be rebuilt. Returns their names by key."""
    stems = {key: re.sub(r"^(data_set|rule_data)\.", r".\1_", key).split(".", 1)[1] for key in files}
    names = {key: stems[key] + path.suffix.lower() for key, path in files.items()}
    (folder / INPUTS).mkdir(exist_ok=True)
    for key, path in files.items():
        with atomically(folder / INPUTS / names[key]) as draft:
            shutil.copyfile(path, draft)
    return names


def with_copies(settings: dict[str, Any], copies: dict[str, str]) -> dict[str, Any]:
    """The settings of a run, naming the copies of its inputs in place of the originals."""
    settings = deepcopy(settings)
    for key, name in copies.items():
        section, option, *number = key.split(".")
        if number:  # one of a table's several files
            settings[section][option][int(number[0]) - 1] = f"{INPUTS}/{name}"
        else:
            settings[section][option] = f"{INPUTS}/{name}"
    return settings


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (manifest := stored_manifest(folder)):
        raise InputError(
            Problem(folder, "these are not gridclear results.", f"Name the folder that holds {MANIFEST}.")
        )
    if manifest["progress"] == STARTING:
        raise InputError(Problem(folder, "no results have been written here yet.", "Run the command again."))
    return manifest


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    with atomically(folder / MANIFEST) as draft:
        dump_manifest(draft, manifest)


def dump_manifest(path: Path, manifest: dict[str, Any]) -> None:
    path.write_text(json.dumps(manifest | {OWN: _checksum_of(manifest)}, indent=1), encoding="utf-8")


def _checksum_of(manifest: dict[str, Any]) -> str:
    """The versions and the status decide nothing that is read, so a script may amend them."""
    return json_checksum(manifest | {"versions": None, "progress": manifest["progress"] | {"status": None}})


def is_foreign_page(path: Path) -> bool:
    """Whether a file is there that is no report of ours."""
    if not path.exists():
        return False
    with path.open("rb") as file:
        return REPORT_MARK.encode() not in file.read(400)


def part_name(number: int) -> str:
    return f"part-{number:07}.parquet"


def static_file(folder: Path, name: str) -> Path:
    return folder / name / part_name(0)


def static_names(manifest: dict[str, Any]) -> list[str]:
    """Of the static tables in the folder. A rule's table of the same name takes the place of one."""
    return [name for name in manifest.get("static", ()) if name not in manifest.get("parts", ())]


def head_files(folder: Path, manifest: dict[str, Any]) -> list[Path]:
    """Those that are written once, before the first period."""
    copies = [folder / INPUTS / name for name in manifest["copies"].values()]
    return copies + [static_file(folder, name) for name in static_names(manifest)]


def head_checksums(folder: Path, manifest: dict[str, Any]) -> dict[str, str]:
    return {path.relative_to(folder).as_posix(): file_checksum(path) for path in head_files(folder, manifest)}


def remove_static_tables(folder: Path) -> None:
    """Whatever the manifest says, since a run may be killed before it names them."""
    for name in STATIC:
        if (directory := folder / name).is_dir() and not directory.is_symlink():
            for path in (static_file(folder, name), *directory.glob(DRAFT_PATTERN)):
                path.unlink(missing_ok=True)
            if not any(directory.iterdir()):
                directory.rmdir()


def draft_of(path: Path) -> Path:
    """Parquet readers skip its hidden name."""
    return path.with_name(f".{path.name}.{os.getpid()}.gridclear-draft")


def force_to_disk(path: Path) -> None:
    with path.open("r+b") as file:  # Windows forces no file that is open only for reading
        os.fsync(file.fileno())


def put_in_place(draft: Path, path: Path) -> None:
    """Windows refuses for as long as a reader or a virus scanner has either file open."""
    for seconds in (0.01, 0.1, 0.5, 2):
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(seconds)
    draft.replace(path)


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a draft that takes the place of `path` once whole."""
    draft = draft_of(path)
    try:
        yield draft
        put_in_place(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def table_names(manifest: dict[str, Any]) -> list[str]:
    """Of all that the folder may hold: for each schedule, the usual tables and then those of its rule."""
    names = []
    for prefix in ("", *(f"{name}/" for name in _schedules(manifest))):
        counted = (name.removeprefix(prefix) for name in manifest.get("parts", ()) if name.startswith(prefix))
        own = sorted(name for name in counted if is_plain(name) and name not in (*TABLES, *FOLDERS))
        names += [prefix + name for name in (*TABLES, *own)]
    return names + ([SWINGS] if SWINGS not in names else [])


def _schedules(manifest: dict[str, Any]) -> list[str]:
    return [name for name in manifest.get("schedules", ()) if name.isidentifier()]


def remove_parts(folder: Path, manifest: dict[str, Any], kept: Mapping[str, int]) -> None:
    """All but the first files of each table in `kept`; and the drafts that a killed process left."""
    schedules, tables = _schedules(manifest), table_names(manifest)
    for name in (*tables, *schedules, INPUTS, ""):
        if (directory := folder / name).is_dir() and not (name and directory.is_symlink()):
            parts = sorted(directory.glob(PART_PATTERN))[kept.get(name, 0) :] if name in tables else []
            for path in (*reversed(parts), *directory.glob(DRAFT_PATTERN)):
                path.unlink()
            if name and not any(directory.iterdir()):
                directory.rmdir()


def stored_manifest(folder: Path) -> dict[str, Any]:
    """The manifest; empty if there is none of ours. Raises InputError if it is damaged or too new."""
    try:
        text = (folder / MANIFEST).read_bytes()
    except OSError:
        return {}
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        manifest: dict[str, Any] = json.loads(text)
        if "gridclear" in manifest["versions"] and isinstance(manifest["format"], int):
            if manifest["format"] > FORMAT:
                cause = f"this release reads results of format {FORMAT}, not {manifest['format']}."
                raise InputError(Problem(folder / MANIFEST, cause, "Upgrade gridclear."))
            if _is_intact(manifest):
                return manifest
    if b'"gridclear":' in text or any(folder.glob(f"*/{part_name(0)}")):
        fix = "Copy it again, or remove the folder and run again. pandas.read_parquet still opens the tables."
        raise InputError(Problem(folder / MANIFEST, "this manifest is damaged, or has been edited.", fix))
    return {}


def _is_intact(manifest: dict[str, Any]) -> bool:
    """Takes its checksum out. Earlier releases wrote none."""
    checksum = manifest.pop(OWN, None)
    is_whole = manifest["progress"]["status"] in STATUSES and {"schedules", "copies"} <= manifest.keys()
    is_older = checksum is None and OF_PARTS not in manifest and OF_FILES not in manifest
    return is_whole and (is_older or checksum == _checksum_of(manifest))
