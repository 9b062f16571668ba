"""Where a study's results go."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path
from typing import TypeGuard

from gridclear.errors import RunError
from gridclear.results.folder import MANIFEST
from gridclear.results.folder_lock import claimed
from gridclear.studies.results import Results


def into_folder(
    out: str | PathLike[str] | None,
    overwrite: bool,
    reading: Iterable[Path],
    write: Callable[[Path], object],
    resume: bool = False,
) -> Results:
    """Without `out`, the folder is temporary and lasts as long as the returned object."""
    folder = Path(tempfile.mkdtemp(prefix="gridclear-") if out is None else out)
    try:
        with claimed(folder, overwrite, reading, resume):
            write(folder)
            results = Results(folder)
    except BaseException as error:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        if isinstance(error, OSError):
            raise RunError(f"results could not be written to {folder}: {error}") from error
        raise
    if out is None:
        weakref.finalize(results, shutil.rmtree, folder, ignore_errors=True)
    return results


def is_results(source: object) -> TypeGuard[Results | str | PathLike[str]]:
    """Whether a study is given results, and not a scenario or a network."""
    return isinstance(source, Results) or (
        isinstance(source, str | PathLike) and (Path(source) / MANIFEST).is_file()
    )
