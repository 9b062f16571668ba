"""Calling HiGHS, so that no refusal goes unseen and a long search can be interrupted."""

import threading
from collections.abc import Mapping

import highspy
import numpy as np

from gridclear.arrays import Floats, Ints
from gridclear.solvers.matrices import Matrix, is_dense
from gridclear.solvers.program import SolverError

Status = highspy.HighsModelStatus
Settings = Mapping[str, str | int | float]
NO_OPTIMUM = (Status.kInfeasible, Status.kUnbounded, Status.kUnboundedOrInfeasible)
REFUSED = highspy.HighsStatus.kError
POLL_SECONDS, STOP_SECONDS = 0.1, 0.5


def check(status: highspy.HighsStatus, what: str) -> None:
    """A warning passes: HiGHS gives one for a negligible coefficient, and for bounds that cross."""
    if status == REFUSED:
        raise SolverError(f"HiGHS refuses {what}; look for a NaN or a huge number")


def new_highs(settings: Settings) -> highspy.Highs:
    highs = highspy.Highs()
    configure(highs, {"output_flag": False, "small_matrix_value": 1e-12, **settings})
    return highs


def configure(highs: highspy.Highs, settings: Settings) -> None:
    for name, value in settings.items():
        if highs.setOptionValue(name, value) == REFUSED:
            raise SolverError(f"HiGHS refuses {name} = {value}")


def add_rows(highs: highspy.Highs, matrix: Matrix, lower: Floats, upper: Floats) -> None:
    check(highs.addRows(len(lower), lower, upper, *_compressed(matrix)), "a row")


def add_columns(highs: highspy.Highs, matrix: Matrix) -> None:
    """With no cost, and held at zero."""
    zeros = np.zeros(matrix.shape[1])
    check(highs.addCols(len(zeros), zeros, zeros, zeros, *_compressed(matrix.T)), "a column")


def _compressed(matrix: Matrix) -> tuple[int, Ints, Ints, Floats]:
    """The number of entries, where each row starts among them, their columns and their values."""
    if is_dense(matrix):
        row, column = np.nonzero(matrix)
        starts, values = np.searchsorted(row, np.arange(len(matrix))), matrix[row, column]
    else:
        matrix = matrix.tocsr()
        starts, column, values = matrix.indptr[:-1], matrix.indices, matrix.data
    return len(values), starts.astype(np.int32), column.astype(np.int32), values


def run_apart(highs: highspy.Highs) -> None:
    """Run in a thread of its own, while this one waits where a signal can reach it.

    HiGHS keeps a pool of workers for each calling thread. A new thread has none, and is told to start
    none, so a forked process never waits for workers that only its parent had.
    """
    finished = threading.Event()
    failures: list[Exception] = []

    def run() -> None:
        try:
            highs.run()  # the model's status tells more than the return code does
        except Exception as error:
            failures.append(error)
        finally:
            finished.set()

    configure(highs, {"threads": 1})
    try:
        threading.Thread(target=run, name="HiGHS", daemon=True).start()
        while not finished.wait(POLL_SECONDS):
            pass
    except BaseException:
        # HiGHS reads its time limit more often than it calls back, and needs no Python to do so.
        configure(highs, {"time_limit": 0.0})
        finished.wait(STOP_SECONDS)
        raise
    if failures:
        raise failures[0]


def stopped(highs: highspy.Highs) -> SolverError:
    return SolverError(f"HiGHS stopped with status {highs.modelStatusToString(highs.getModelStatus())!r}")
