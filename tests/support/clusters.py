"""A Dask cluster in processes of its own, and waiting on processes."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
import pytest

posix = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")


def until(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def running_cluster(tmp_path, variables):
    """A scheduler's address and process, and its two workers by pid. Each has a working folder of its own."""
    started = []

    def start(name, *arguments):
        (folder := tmp_path / name).mkdir()
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        env = os.environ | variables | {"DASK_TEMPORARY_DIRECTORY": str(folder)}
        with (folder / "log").open("w") as log:
            words = [sys.executable, "-m", "dask", *arguments, *local]
            started.append(subprocess.Popen(words, cwd=folder, env=env, stdout=log, stderr=log))

    try:
        start("scheduler", "scheduler", "--port", "0", "--scheduler-file", "address.json")
        file = tmp_path / "scheduler/address.json"
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for name in ("first", "second"):
            start(name, "worker", address, "--nthreads", "1", "--no-nanny")
        until(lambda: (tmp_path / "scheduler/log").read_text().count("Register worker") == 2)
        yield address, started[0], {process.pid: process for process in started[1:]}
    finally:
        for process in started:
            process.kill()
            process.wait()
