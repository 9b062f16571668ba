"""Write the results in tests/data/format1 again: python tests/format1.py

Every later release must open them, so once format 1 is released, nothing in that folder may change.
"""

import shutil
from contextlib import suppress
from unittest.mock import patch

import gridclear
from gridclear.engine.checkpoint import snapshots
from gridclear.results import folder_lock, store
from support.paths import DATA

FORMAT_1 = DATA / "format1"


def stop_after_six(done, total):
    if done == 6:
        raise KeyboardInterrupt


if __name__ == "__main__":
    finished, stopped = FORMAT_1 / "results", FORMAT_1 / "stopped"
    for folder in finished, stopped:
        shutil.rmtree(folder, ignore_errors=True)
    gridclear.run(FORMAT_1 / "scenario", finished, report=False)
    with (
        patch.object(snapshots, "_warm_periods", lambda *_: 2),
        patch.object(store, "CHUNK_PERIODS", 8),  # for a checkpoint after four periods
        suppress(KeyboardInterrupt),
    ):
        gridclear.run(FORMAT_1 / "day-ahead", stopped, report=False, progress=stop_after_six)
    for folder in finished, stopped:
        (folder / folder_lock.LOCK).unlink(missing_ok=True)
