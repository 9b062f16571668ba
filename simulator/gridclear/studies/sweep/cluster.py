"""The caller's side of work on Dask: jobs go out as bytes, and their results come back in batches."""

import logging
import tempfile
import threading
import warnings
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, Self
from uuid import uuid4

import cloudpickle
import dask.system
import distributed

from gridclear.errors import InputError, Problem, RunError
from gridclear.studies.sweep.batch import LOG
from gridclear.studies.sweep.member_process import Receipt, end_sweep, hand_over, look_in, run_member

LOOPBACK = "127.0.0.1"
BYTES_AT_ONCE = 16 * 2**20
MOST_LOSSES = 3
CONNECT_SECONDS, POLL_SECONDS = 10, 1.0


class Job(Protocol):
    """A member of a sweep, or a piece of a split run."""

    def resumed(self, folder: Path) -> "Job":
        """What to send out, given what has come back so far."""

    def run(self, folder: Path) -> str:
        """On a worker. Returns why it failed, if it did."""

    def receive(self, files: list[str], draft: Path, folder: Path) -> None:
        """Move files that have come back from `draft` to their place."""


@dataclass
class _Sent:
    name: str
    job: Job
    future: Any
    batches: int = 0  # that have come back


class _Lost(Exception):
    """A worker, or its child, went away with results that were still to be fetched."""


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
            raise InputError(
                Problem("plugins", cause, "Give it as a .py file, or run without Dask.")
            ) from error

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

    def run(
        self, jobs: Mapping[str, Job], folder: Path, *, follow: bool = False
    ) -> Iterator[tuple[str, str]]:
        """Each job's name as it ends, and why it failed. To `follow` is to fetch files while jobs run."""
        if self._client is None:
            self._connect(self._local(min(self._workers or dask.system.CPU_COUNT, len(jobs))))
        waiting, running, losses = deque(jobs), list[_Sent](), Counter[str]()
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
                    future = self._submit(jobs[name].resumed(folder / name), follow)
                    running.append(_Sent(name, jobs[name], future))
                self._one_ended.wait(POLL_SECONDS)
                self._one_ended.clear()
                so_far = self._look_in() if follow else {}
                for sent in list(running):
                    try:
                        if (error := self._collect(sent, so_far, folder / sent.name)) is None:
                            continue
                    except _Lost as loss:
                        sent.future.cancel()
                        losses[sent.name] += 1
                        error = f"it was lost {MOST_LOSSES} times: {loss}"
                        if losses[sent.name] < MOST_LOSSES:
                            running.remove(sent)
                            waiting.appendleft(sent.name)
                            continue
                    running.remove(sent)
                    yield sent.name, error
        except KeyboardInterrupt:
            so_far = self._look_in() if follow else {}
            for sent in running:
                with suppress(_Lost):
                    self._collect(sent, so_far, folder / sent.name)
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

    def _submit(self, job: Job, follow: bool) -> Any:
        with warnings.catch_warnings():
            # Data that is scattered instead would be lost with the worker that holds it.
            warnings.filterwarnings("ignore", "Sending large graph")
            self._sent += 1
            key, packed = f"gridclear-{uuid4().hex}", cloudpickle.dumps(job)
            future = self._client.submit(
                run_member, self._sweep, packed, follow, key=key, priority=-self._sent
            )
        future.add_done_callback(lambda _: self._one_ended.set())
        return future

    def _look_in(self) -> dict[str, Receipt]:
        """By task: what running jobs have written since the last look."""
        with suppress(Exception):  # a batch that goes missing shows in the number of the next
            answers = self._client.run(look_in, self._sweep, on_error="ignore")
            return {key: receipt for answer in answers.values() for key, receipt in answer.items()}
        return {}

    def _collect(self, sent: _Sent, so_far: Mapping[str, Receipt], target: Path) -> str | None:
        """None while the job runs; then why it failed, if it did."""
        if (future := sent.future).key in so_far:
            self._take(sent, so_far[future.key], target)
        if not future.done():
            return None
        try:
            receipt: Receipt = future.result(CONNECT_SECONDS)
        except distributed.KilledWorker:
            return "every worker that ran it was lost."
        except Exception as error:
            if future.status == "error":
                return f"the cluster cannot run it: {type(error).__name__}: {error}"
            raise _Lost(f"its results could not be fetched ({error}).") from error
        self._take(sent, receipt, target)
        return receipt.error

    def _take(self, sent: _Sent, receipt: Receipt, target: Path) -> None:
        if receipt.number != sent.batches:  # as when it has begun again, from further back than need be
            raise _Lost(receipt.error or "its process or its worker ended. It may have run out of memory.")
        with tempfile.TemporaryDirectory(prefix=".", dir=target.parent) as draft:
            self._fetch(receipt, Path(draft))
            if receipt.files:
                sent.job.receive([path for path, _ in receipt.files], Path(draft), target)
        sent.batches += 1

    def _fetch(self, receipt: Receipt, draft: Path) -> None:
        loads, room = [list[tuple[str, int, int]]()], BYTES_AT_ONCE
        for path, size in receipt.files:
            if not (draft / path).resolve().is_relative_to(draft.resolve()):
                raise _Lost(f"{path!r} is outside its results.")
            for offset in range(0, max(size, 1), BYTES_AT_ONCE):
                if (length := min(size - offset, BYTES_AT_ONCE)) > room:
                    loads, room = [*loads, []], BYTES_AT_ONCE
                loads[-1].append((path, offset, length))
                room -= length
        for blocks in loads:
            try:
                answers = self._client.run(
                    hand_over, receipt.folder, blocks, blocks is loads[-1], workers=[receipt.worker]
                )
                contents = answers[receipt.worker]
            except Exception as error:
                raise _Lost(f"its results could not be fetched ({error}).") from error
            for (path, _, _), content in zip(blocks, contents, strict=True):
                (draft / path).parent.mkdir(parents=True, exist_ok=True)
                with (draft / path).open("ab") as file:
                    file.write(content)
