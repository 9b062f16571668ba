"""The results folder: claiming it without harm to other files, and writing to it atomically."""

import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridclear.engine.records import TABLES
from gridclear.errors import InputError, Problem

FORMAT = 1
MANIFEST, REPORT, INPUTS, PART_PATTERN = "manifest.json", "report.html", "inputs", "part-*.parquet"
REPORT_MARK = '<meta name="generator" content="gridclear">'


def claim(folder: Path, overwrite: bool, reading: Iterable[Path] = ()) -> None:
    """Make an empty folder ours. With `overwrite`, remove earlier results from it, and nothing else."""
    try:
        if (folder / MANIFEST).is_file() and _is_ours(folder):
            if not overwrite:
                raise InputError(
                    Problem(
                        folder, "this folder holds earlier results.", "Choose another, or add --overwrite."
                    )
                )
            if any(path.resolve().parent == (folder / INPUTS).resolve() for path in reading):
                raise InputError(
                    Problem(folder, "this study reads files that it would replace.", "Choose another folder.")
                )
            if (folder / REPORT).exists() and REPORT_MARK.encode() not in (folder / REPORT).read_bytes()[
                :400
            ]:
                raise InputError(Problem(folder / REPORT, "gridclear did not write this.", "Move it away."))
            _remove_results(folder)
        elif folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(
                Problem(folder, "other files are already there.", "Choose a new or an empty folder.")
            )
        folder.mkdir(parents=True, exist_ok=True)
        (folder / MANIFEST).touch(exist_ok=False)  # fails if another run got here first
    except OSError as error:
        raise InputError(
            Problem(folder, f"results cannot go there ({error.strerror}).", "Choose another folder.")
        ) from None


def copy_inputs(folder: Path, files: dict[str, Path]) -> dict[str, str]:
    """Keep the inputs with the results, so that any period can be rebuilt. Returns their names by key."""
    names = {key: key.split(".")[1] + path.suffix.lower() for key, path in files.items()}
    (folder / INPUTS).mkdir(exist_ok=True)
    for key, path in files.items():
        with atomically(folder / INPUTS / names[key]) as draft:
            shutil.copyfile(path, draft)
    return names


def read_manifest(folder: Path) -> dict[str, Any]:
    if not _is_ours(folder):
        raise InputError(
            Problem(folder, "these are not gridclear results.", f"Name the folder that holds {MANIFEST}.")
        )
    manifest: dict[str, Any] = json.loads((folder / MANIFEST).read_bytes())
    if manifest["format"] > FORMAT:
        cause = f"this release reads results of format {FORMAT}, not {manifest['format']}."
        raise InputError(Problem(folder / MANIFEST, cause, "Upgrade gridclear."))
    return manifest


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    with atomically(folder / MANIFEST) as draft:
        draft.write_text(json.dumps(manifest, indent=1), encoding="utf-8")


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a draft that takes the place of `path` once whole. Parquet readers skip its hidden name."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _is_ours(folder: Path) -> bool:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        return "gridclear" in manifest["versions"] and isinstance(manifest["format"], int)
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _remove_results(folder: Path) -> None:
    manifest = read_manifest(folder)
    for name in manifest["copies"].values():
        (folder / INPUTS / Path(name).name).unlink(missing_ok=True)
    schedules = [folder / name for name in manifest["schedules"] if name.isidentifier()]
    tables = [parent / table for parent in (folder, *schedules) for table in TABLES]
    for directory in (*tables, *schedules, folder / INPUTS):
        if directory.is_dir() and not directory.is_symlink():
            for part in directory.glob(PART_PATTERN):
                part.unlink()
            if not any(directory.iterdir()):
                directory.rmdir()
    (folder / REPORT).unlink(missing_ok=True)
    (folder / MANIFEST).unlink()
