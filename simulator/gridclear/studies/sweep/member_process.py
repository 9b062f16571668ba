"""A worker's side of a sweep. Members run in a child process, so that none can take its worker down.

The child serves one member after another, and ends when its input closes, as it does if the worker is killed.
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
from typing import NamedTuple

ATTEMPTS = 2  # a process may also be ended from outside, through no fault of its member
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
Child = subprocess.Popen[bytes]


class Receipt(NamedTuple):
    """Where a member's results wait to be fetched."""

    worker: str
    folder: str
    files: list[tuple[str, int]]  # each one's path in the folder, and size
    error: str


class _Site:
    """What one sweep has on this worker."""

    def __init__(self, within: str) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="gridclear-sweep-", dir=within))
        self._lock, self._closed = threading.Lock(), False
        self._children, self._idle = list[Child](), list[Child]()

    def run(self, packed: bytes, folder: Path) -> str:
        for _ in range(ATTEMPTS):
            rmtree(folder, ignore_errors=True)
            child = self._child()
            assert child.stdin and child.stdout
            try:
                pickle.dump((packed, str(folder)), child.stdin)
                child.stdin.flush()
                error = str(pickle.load(child.stdout))
            except (OSError, EOFError, ValueError, pickle.UnpicklingError):
                _end(child)
            else:
                self._idle.append(child)
                return error
        how = f"by signal {-child.returncode}" if child.returncode < 0 else f"with status {child.returncode}"
        return f"its process ended {how}, in each of {ATTEMPTS} attempts. It may have run out of memory."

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


def run_member(sweep: str, name: str, packed: bytes) -> Receipt:
    from distributed import get_worker

    worker = get_worker()
    with _sites_lock:
        if sweep not in _sites:
            _sites[sweep] = _Site(worker.local_directory)
        if (site := _sites[sweep]) is None:
            raise RuntimeError("the sweep has ended")
    folder = site.folder / name
    error = site.run(packed, folder)
    paths = sorted(path for path in folder.rglob("[!.]*") if path.is_file())
    files = [(path.relative_to(folder).as_posix(), path.stat().st_size) for path in paths]
    return Receipt(worker.address, str(folder), files, error)


def hand_over(folder: str, pieces: list[tuple[str, int, int]], is_last: bool) -> list[bytes]:
    """Each piece is a file's path, an offset and a length."""
    contents = []
    for path, offset, length in pieces:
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
