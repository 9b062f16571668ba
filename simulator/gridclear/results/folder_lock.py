"""Taking a folder for one writer, without harm to other files."""

import errno
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from gridclear.errors import InputError, Problem
from gridclear.results.folder import (
    CHECKPOINT,
    DRAFT_PATTERN,
    FORMAT,
    INPUTS,
    MANIFEST,
    MEASURES_CSV,
    MEMBERS,
    PIECES,
    REPORT,
    STARTING,
    is_foreign_page,
    remove_parts,
    remove_static_tables,
    stored_manifest,
    write_manifest,
)

LOCK = ".gridclear-lock"
SYSTEM_FILES = ".DS_Store", "Thumbs.db", "desktop.ini"  # a file browser leaves them in an empty folder
DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def claimed(
    folder: Path, overwrite: bool, reading: Iterable[Path] = (), resume: bool = False
) -> Iterator[None]:
    """Hold a folder against other writers. `overwrite` removes earlier results from it, and nothing else;
    `resume` leaves them there."""
    with ExitStack() as held:
        try:
            if not stored_manifest(folder):  # others' folders get no lock file
                _require_empty(folder)
            held.enter_context(locked(folder))
            if holds_results(folder) and not (overwrite or resume):
                unfinished = stored_manifest(folder)["progress"].get("status") != "finished"
                can_resume = unfinished and stored_manifest(folder).get("study") == "run"
                fix = (
                    "Add --resume to finish them, or --overwrite."
                    if can_resume
                    else "Choose another, or add --overwrite."
                )
                raise InputError(Problem(folder, "this folder holds earlier results.", fix))
            if not (resume and holds_results(folder)):
                start_afresh(folder, reading)
        except OSError as error:
            if error.errno in DISK_FULL:
                raise
            raise InputError(
                Problem(folder, f"results cannot go there ({error.strerror}).", "Choose another folder.")
            ) from None
        yield


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The operating system frees the lock when its process ends, however that comes about."""
    from filelock import FileLock, Timeout

    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(folder / LOCK, timeout=0).acquire()
    except Timeout:
        cause = "another run is writing to this folder."
        raise InputError(Problem(folder, cause, "Wait for it to end, or choose another folder.")) from None
    with held:
        yield


@contextmanager
def borrowed(folder: Path) -> Iterator[None]:
    """Lock a folder of the user's, and leave no lock file in it."""
    with locked(folder):
        try:
            yield
        finally:
            with suppress(OSError):  # Windows refuses, and removes it on release
                if not stored_manifest(folder):
                    (folder / LOCK).unlink()


def holds_results(folder: Path) -> bool:
    """Raises InputError if they are of a newer format."""
    return bool(stored_manifest(folder).get("progress", STARTING) != STARTING)


def start_afresh(folder: Path, reading: Iterable[Path] = ()) -> None:
    """Leave only a manifest that marks the folder as ours, so that a kill at any moment leaves it usable."""
    if earlier := stored_manifest(folder):
        members = _members(folder) if earlier.get("study") in ("compare", "sweep") else None
        replaced = {(each / INPUTS).resolve() for each in (folder, *(members or ()))}
        if any(path.resolve().parent in replaced for path in reading):
            raise InputError(
                Problem(folder, "this study reads files that it would replace.", "Choose another folder.")
            )
        if is_foreign_page(folder / REPORT):
            raise InputError(Problem(folder / REPORT, "gridclear did not write this.", "Move it away."))
        (folder / REPORT).unlink(missing_ok=True)  # first, which makes room on a full disk
        write_manifest(folder, earlier | {"progress": STARTING})
        (folder / CHECKPOINT).unlink(missing_ok=True)
        if "split" in earlier and (folder / PIECES).exists():
            shutil.rmtree(folder / PIECES)
        for name in earlier["copies"].values():
            (folder / INPUTS / Path(name).name).unlink(missing_ok=True)
        if members is not None:
            _remove_members(folder, members)
    else:
        earlier = {"format": FORMAT, "versions": {"gridclear": ""}, "schedules": [], "copies": {}}
        write_manifest(folder, earlier | {"progress": STARTING})
    remove_parts(folder, earlier, kept={})
    remove_static_tables(folder)


def _members(folder: Path) -> list[Path]:
    return [each for each in (folder / MEMBERS).glob("*") if not each.is_symlink() and stored_manifest(each)]


def _remove_members(folder: Path, members: list[Path]) -> None:
    (folder / MEASURES_CSV).unlink(missing_ok=True)
    for member in members:
        start_afresh(member)
        (member / LOCK).unlink(missing_ok=True)
        if list(member.iterdir()) == [member / MANIFEST]:  # a user's files keep it in place
            (member / MANIFEST).unlink()
            member.rmdir()
    with suppress(OSError):
        (folder / MEMBERS).rmdir()


def _require_empty(folder: Path) -> None:
    if folder.exists() and not (
        folder.is_dir()
        and all(path.name in (LOCK, *SYSTEM_FILES) or path.match(DRAFT_PATTERN) for path in folder.iterdir())
    ):
        raise InputError(
            Problem(folder, "other files are already there.", "Choose a new or an empty folder.")
        )
