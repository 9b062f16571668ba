"""The caller's side of a sweep on Dask: members go out as bytes, and their results come back in pieces."""

import logging
import tempfile
import threading
import warnings
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self
from uuid import uuid4

from gridclear.errors import InputError, Problem, RunError
from gridclear.results.folder import MANIFEST
from gridclear.results.folder_lock import start_afresh
from gridclear.results.measures import TABLE
from gridclear.studies.sweep.batch import LOG
from gridclear.studies.sweep.member_process import Receipt, end_sweep, hand_over, run_member
from gridclear.studies.sweep.members import Member

try:
    import cloudpickle
    import dask.system
    import distributed
except ImportError as missing:
    raise InputError(
        Problem(
            "sweep",
            f"this needs Dask, which does not load ({missing}).",
            'Run pip install "dask[distributed]", which is the extra gridclear[dask]; or add --serial.',
        )
    ) from None

LOOPBACK = "127.0.0.1"
BYTES_AT_ONCE = 16 * 2**20
MOST_FETCHES = 3
CONNECT_SECONDS, POLL_SECONDS = 10, 1.0


class _Lost(Exception):
    """A worker went away with results that were still to be fetched."""


class Cluster:
    """A scheduler is reached at once, so that a wrong address is found before anything is written."""

    def __init__(self, address: str | None, workers: int | None, plugin_objects: tuple[object, ...]) -> None:
        self._address, self._workers, self._sweep = address, workers, uuid4().hex
        self._stack, self._one_ended, self._sent = ExitStack(), threading.Event(), 0
        self._client: Any = None
        try:
            cloudpickle.dumps(plugin_objects)
        except Exception as error:
            cause = f"a plug-in object cannot be sent to workers ({error})."
            raise InputError(Problem("plugins", cause, "Give it as a .py file, or run serially.")) from error

    def __enter__(self) -> Self:
        if self._address is not None:
            try:
                self._connect(self._address)
            except (OSError, ValueError, RuntimeError, TypeError) as error:
                cause = f"no Dask scheduler answers at {self._address!r} ({error})."
                fix = "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
                raise InputError(Problem("--scheduler", cause, fix)) from None
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack, suppress(Exception):  # the scheduler may be gone
            if self._client and self._client.status == "running":
                self._client.run(end_sweep, self._sweep, on_error="ignore")

    def run(self, members: dict[str, Member], folder: Path) -> Iterator[tuple[str, str]]:
        if self._client is None:
            self._connect(self._local(min(self._workers or dask.system.CPU_COUNT, len(members))))
        waiting, running, fetches = deque(members), dict[Any, str](), Counter[str]()
        has_warned = False
        try:
            while waiting or running:
                threads = self._threads()
                if not threads and not has_warned:
                    LOG.warning("The scheduler has no workers. Waiting for one.")
                has_warned = not threads
                # Few are sent ahead, as the scheduler holds each one's inputs.
                while waiting and len(running) < 2 * max(threads, 2):
                    name = waiting.popleft()
                    running[self._submit(name, members[name])] = name
                self._one_ended.wait(POLL_SECONDS)
                self._one_ended.clear()
                for future in [each for each in running if each.done()]:
                    name = running[future]
                    try:
                        error = self._collect(future, folder / name)
                    except _Lost as loss:
                        fetches[name] += 1
                        error = f"its results could not be fetched ({loss})."
                        if fetches[name] < MOST_FETCHES:
                            waiting.appendleft(running.pop(future))
                            continue
                    yield running.pop(future), error
        except KeyboardInterrupt:
            for future, name in running.items():
                if future.status == "finished":
                    with suppress(_Lost):
                        self._collect(future, folder / name)
            raise

    def _local(self, members_at_once: int) -> Any:
        """One worker in this process: its threads only wait for children, which never import `__main__`."""
        nowhere = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
        no_pages = {f"distributed.{node}.http.routes": () for node in ("scheduler", "worker")}
        with dask.config.set(no_pages):
            cluster = distributed.LocalCluster(
                n_workers=1,
                threads_per_worker=members_at_once,
                processes=False,
                protocol="tcp://",
                host=LOOPBACK,
                scheduler_port=0,
                dashboard_address=None,
                scheduler_kwargs=nowhere | {"worker_ttl": None},
                memory_limit=0,  # the memory of this process is the caller's
                silence_logs=logging.CRITICAL,
                local_directory=self._stack.enter_context(
                    tempfile.TemporaryDirectory(prefix="gridclear-dask-")
                ),
            )
        return self._stack.enter_context(cluster)

    def _connect(self, where: Any) -> None:
        self._client = distributed.Client(where, timeout=CONNECT_SECONDS, set_as_default=False)
        self._stack.callback(self._client.close)

    def _threads(self) -> int:
        try:
            return int(sum(self._client.nthreads().values()))
        except Exception as error:
            raise RunError(f"the scheduler no longer answers ({error}).") from error

    def _submit(self, name: str, member: Member) -> Any:
        with warnings.catch_warnings():
            # Data that is scattered instead would be lost with the worker that holds it.
            warnings.filterwarnings("ignore", "Sending large graph")
            self._sent += 1
            key, packed = f"gridclear-{uuid4().hex}", cloudpickle.dumps(member)
            future = self._client.submit(run_member, self._sweep, name, packed, key=key, priority=-self._sent)
        future.add_done_callback(lambda _: self._one_ended.set())
        return future

    def _collect(self, future: Any, target: Path) -> str:
        """Why the member failed, if it did."""
        try:
            receipt: Receipt = future.result(CONNECT_SECONDS)
        except distributed.KilledWorker:
            return "every worker that ran it was lost."
        except Exception as error:
            if future.status == "error":
                return f"the cluster cannot run it: {type(error).__name__}: {error}"
            raise _Lost(error) from error
        with tempfile.TemporaryDirectory(prefix=".", dir=target.parent) as draft:
            self._fetch(receipt, Path(draft))
            if receipt.files:
                target.mkdir(exist_ok=True)
                start_afresh(target)
            # The measures come last, as they mark a member as finished.
            for path, _ in sorted(
                receipt.files, key=lambda file: (file[0].startswith(f"{TABLE}/"), file[0] == MANIFEST)
            ):
                (target / path).parent.mkdir(parents=True, exist_ok=True)
                Path(draft, path).replace(target / path)
        return receipt.error

    def _fetch(self, receipt: Receipt, draft: Path) -> None:
        loads, room = [list[tuple[str, int, int]]()], BYTES_AT_ONCE
        for path, size in receipt.files:
            if not (draft / path).resolve().is_relative_to(draft.resolve()):
                raise _Lost(f"{path!r} is outside them")
            for offset in range(0, max(size, 1), BYTES_AT_ONCE):
                if (length := min(size - offset, BYTES_AT_ONCE)) > room:
                    loads, room = [*loads, []], BYTES_AT_ONCE
                loads[-1].append((path, offset, length))
                room -= length
        for pieces in loads:
            try:
                answers = self._client.run(
                    hand_over, receipt.folder, pieces, pieces is loads[-1], workers=[receipt.worker]
                )
                contents = answers[receipt.worker]
            except Exception as error:
                raise _Lost(error) from error
            for (path, _, _), content in zip(pieces, contents, strict=True):
                (draft / path).parent.mkdir(parents=True, exist_ok=True)
                with (draft / path).open("ab") as file:
                    file.write(content)
