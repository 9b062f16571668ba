"""A worker's side of a sweep or a split run. Jobs run in a child process, so none can take its worker down.

The child serves one job after another, and ends when its input closes, as it does if the worker is killed.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from shutil import rmtree
from typing import Any, NamedTuple
from uuid import uuid4

from gridclear.results.folder import put_in_place

ATTEMPTS = 2  # a process may also be ended from outside, through no fault of its job
WATCH_SECONDS = 1.0
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
Child = subprocess.Popen[bytes]


class Receipt(NamedTuple):
    """Where a batch of a job's files waits to be fetched."""

    worker: str
    folder: str
    files: list[tuple[str, int]]  # each one's path in the folder, and size
    number: int  # from 0, and from 0 again if the job begins again
    error: str = ""


class _Output:
    """What one attempt at a job writes. Files leave it in batches, which the job can no longer change."""

    def __init__(self, worker: str, within: Path) -> None:
        self.folder, self._worker, self._batches = within / uuid4().hex, worker, 0

    def batch(self) -> Receipt:
        """A file at the top, such as a checkpoint, vouches for those in folders, and so is taken first."""
        outbox, files = self.folder.with_suffix(f".{self._batches}"), []
        for pattern in ("[!.]*", "*/**/[!.]*"):
            for path in sorted(filter(Path.is_file, self.folder.glob(pattern))):
                name = path.relative_to(self.folder).as_posix()
                (outbox / name).parent.mkdir(parents=True, exist_ok=True)
                put_in_place(path, outbox / name)
                files.append((name, (outbox / name).stat().st_size))
        self._batches += 1
        return Receipt(self._worker, str(outbox), files, self._batches - 1)


class _Site:
    """What one sweep, or split run, has on this worker."""

    def __init__(self, worker: Any) -> None:
        self._worker = worker
        self.folder = Path(tempfile.mkdtemp(prefix="gridclear-sweep-", dir=worker.local_directory))
        self._lock, self._closed = threading.Lock(), False
        self._children, self._idle = list[Child](), list[Child]()
        self._running: dict[str, _Output] = {}  # by task

    def run(self, task: str, packed: bytes, is_long: bool) -> Receipt:
        for attempt in range(1, ATTEMPTS + 1):
            child, output = self._child(), _Output(self._worker.address, self.folder)
            with self._lock:
                self._running[task] = output
            error = self._answer(task, child, packed, output.folder)
            with self._lock:
                del self._running[task]
            if error is None or is_long:  # a long job's child holds much memory, and would save little time
                _end(child)
            else:
                self._idle.append(child)
            if error is not None or attempt == ATTEMPTS:
                break
            rmtree(output.folder, ignore_errors=True)
            if self._is_cancelled(task):
                raise RuntimeError("its caller has gone")
        if error is None:
            code = child.returncode
            how = f"by signal {-code}" if code < 0 else f"with status {code}"
            error = f"its process ended {how}, in each of {ATTEMPTS} attempts. It may have run out of memory."
        receipt = output.batch()._replace(error=error)
        rmtree(output.folder, ignore_errors=True)
        return receipt

    def so_far(self) -> dict[str, Receipt]:
        with self._lock:
            return {task: output.batch() for task, output in self._running.items()}

    def _answer(self, task: str, child: Child, packed: bytes, folder: Path) -> str | None:
        """None if the child has ended without one."""
        assert child.stdin and child.stdout
        answered = threading.Event()

        def watch() -> None:
            """Dask cannot stop a task that has begun, and a caller that is killed says no goodbye."""
            while not answered.wait(WATCH_SECONDS):
                if self._is_cancelled(task):
                    child.kill()

        threading.Thread(target=watch, daemon=True).start()
        try:
            pickle.dump((packed, str(folder)), child.stdin)
            child.stdin.flush()
            return str(pickle.load(child.stdout))
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return None
        finally:
            answered.set()

    def _is_cancelled(self, task: str) -> bool:
        """A worker that has lost its scheduler closes, but waits for its tasks."""
        state = getattr(self._worker.state.tasks.get(task), "state", "cancelled")
        return state == "cancelled" or self._worker.status.name in ("closing", "closed", "failed")

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for child in self._children:
            _end(child)
        rmtree(self.folder, ignore_errors=True)

    def _child(self) -> Child:
        with self._lock:
            if self._closed:
                raise RuntimeError("the sweep has ended")
            while self._idle:
                if (child := self._idle.pop()).poll() is None:
                    return child
            paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
            child = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=ONE_THREAD | os.environ | {"PYTHONPATH": paths, "TMPDIR": str(self.folder)},
                start_new_session=True,  # Ctrl-C is the caller's to handle
            )
            self._children.append(child)
            return child


_sites: dict[str, _Site | None] = {}  # by sweep; None once it has ended
_sites_lock = threading.Lock()


def run_member(sweep: str, packed: bytes, is_long: bool) -> Receipt:
    from distributed import get_worker

    worker = get_worker()
    with _sites_lock:
        if sweep not in _sites:
            _sites[sweep] = _Site(worker)
        if (site := _sites[sweep]) is None:
            raise RuntimeError("the sweep has ended")
    return site.run(worker.get_current_task(), packed, is_long)


def look_in(sweep: str) -> dict[str, Receipt]:
    return site.so_far() if (site := _sites.get(sweep)) else {}


def hand_over(folder: str, blocks: list[tuple[str, int, int]], is_last: bool) -> list[bytes]:
    """Each block is a file's path, an offset and a length."""
    contents = []
    for path, offset, length in blocks:
        with Path(folder, path).open("rb") as file:
            file.seek(offset)
            contents.append(file.read(length))
    if is_last:
        rmtree(folder, ignore_errors=True)
    return contents


def end_sweep(sweep: str) -> None:
    with _sites_lock:
        site, _sites[sweep] = _sites.get(sweep), None
    if site:
        site.close()


def _end(child: Child) -> None:
    child.kill()
    child.wait()
    for pipe in filter(None, (child.stdin, child.stdout)):
        with suppress(OSError):
            pipe.close()


def _serve() -> None:
    # The pipes are taken from the standard streams, which a plug-in may use.
    asked, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    jobs = SimpleQueue[tuple[bytes, str]]()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(asked))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        packed, folder = jobs.get()
        try:
            error = pickle.loads(packed).run(Path(folder))
        except Exception as failure:
            error = f"the worker cannot load it: {type(failure).__name__}: {failure}"
        sys.stdout.flush()
        pickle.dump(error, answers)
        answers.flush()


if __name__ == "__main__":
    try:
        _serve()
    finally:
        os._exit(1)  # the listener holds a lock that an orderly exit would wait for
