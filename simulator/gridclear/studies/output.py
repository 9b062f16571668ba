"""Where a study's results go."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path

from gridclear.errors import RunError
from gridclear.results.folder import claim
from gridclear.results.reader import Results


def into_folder(
    out: str | PathLike[str] | None, overwrite: bool, reading: Iterable[Path], write: Callable[[Path], object]
) -> Results:
    """Without `out`, the folder is temporary and lasts as long as the returned object."""
    folder = Path(tempfile.mkdtemp(prefix="gridclear-") if out is None else out)
    try:
        claim(folder, overwrite, reading)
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
